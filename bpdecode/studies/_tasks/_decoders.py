"""The decoders that a study can run, behind one interface: shots in, verdicts out."""

import abc
import dataclasses
import functools
import importlib.metadata
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import bpdecode
from bpdecode._basics import DECODER_REVISION
from bpdecode.decoding import LAST_GAP_BIN, RoughDecoder, Verdicts, verdicts_of
from bpdecode.noise import Erasure
from bpdecode.studies._tasks._experiment import Experiment, has_heralds
from bpdecode.studies._tasks._shots import Shots

Judge = Callable[..., Verdicts]
"""It takes `Shots`. That of a decoder with a `min_gap` also takes `every_gap=False`, to seek only wrong shots' gaps."""


class StudyDecoder(abc.ABC):
    """A decoder and its options, which together have the name `label` in the results."""

    label: str
    min_gap: float = 0.0

    def metadata(self) -> dict[str, Any]:
        """What tells its rows from those of another decoder of the same label."""
        return {}

    @abc.abstractmethod
    def version(self) -> str | None:
        """The version that gives its answers in this process, if that is known."""

    @abc.abstractmethod
    def compile(self, experiment: Experiment) -> Judge:
        """Builds the decoder for one experiment. Its post-selected detectors are left to the caller."""

    def compile_guide(self, experiment: Experiment) -> Judge | None:
        """Builds a cheaper decoder that fails on much the same errors, if there is one. Splitting may follow it."""
        return None


@dataclasses.dataclass
class Ours(StudyDecoder):
    """With `gaps`, it also reports each shot's gap."""

    label: str
    options: dict[str, Any]
    gaps: bool
    min_gap: float = 0.0

    def metadata(self) -> dict[str, Any]:
        return {"gaps": 1} if self.gaps else {}

    def version(self) -> str | None:
        return version_of("bpdecode")

    def compile(self, experiment: Experiment) -> Judge:
        noise = experiment.noise
        options: dict[str, Any] = {"threads": 1, **self.options}
        if experiment.code is not None and noise is not None:
            decoder = bpdecode.Decoder.from_code(experiment.code, noise, **options)
        elif experiment.heralds is not None:
            model = experiment.whole_model()
            decoder = bpdecode.Decoder.from_detector_error_model(model, heralds=experiment.heralds, **options)
        else:
            gauges = experiment.allow_gauge_detectors
            decoder = bpdecode.Decoder.from_stim_circuit(experiment.circuit, allow_gauge_detectors=gauges, **options)

        def decoded(shots: Shots, **limits: float) -> Verdicts:
            priors = noise.priors(shots.erased) if isinstance(noise, Erasure) else None
            return verdicts_of(decoder, shots.events, shots.flips, priors=priors, **limits)

        def judge(shots: Shots, *, every_gap: bool = True) -> Verdicts:
            if every_gap:
                return decoded(shots, min_gap=self.min_gap, max_gap=LAST_GAP_BIN if self.gaps else 0)
            wrong, gaps = decoded(shots).wrong, np.full(len(shots.events), self.min_gap)
            gaps[wrong] = decoded(shots.rows(wrong), min_gap=self.min_gap).gaps
            return Verdicts(wrong, gaps < self.min_gap, gaps)

        return judge

    def compile_guide(self, experiment: Experiment) -> Judge | None:
        # Another method can fail in other ways, and the guide knows of no gap, herald or gauge.
        is_plain = not (self.min_gap or has_heralds(experiment) or experiment.allow_gauge_detectors)
        if self.options.keys() - {"preset", "seed"} or not is_plain:
            return None
        decoder = RoughDecoder(experiment.circuit)
        return lambda shots: Verdicts(decoder.fails(shots.events, shots.flips))


@functools.cache
def version_of(package: str) -> str | None:
    """The version of a package's answers, as in "pymatching 2.4.0", or None if it states none."""
    if package == "bpdecode":
        return f"bpdecode revision {DECODER_REVISION}"
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        stated = getattr(sys.modules.get(package), "__version__", None)
        return f"{package} {stated}" if isinstance(stated, str) else None
