"""The unit of work: one decoder on a range of one experiment's shots. This is what runs on a worker."""

import collections
import contextlib
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import sinter
import stim

from bpdecode.studies._decoders import Judge, StudyDecoder, Verdicts
from bpdecode.studies._experiment import Experiment, describe
from bpdecode.studies._shots import ShotStream

_KEPT_DECODERS = 3
_MAX_BATCH_BITS = 2**24
_MAX_BATCH_SHOTS = 2**17

# Dask runs batches on several threads, and other packages' decoders are not safe to share.
_per_thread = threading.local()


class Batch(NamedTuple):
    """The verdicts on the shots of one task from `start` on, the time that they took, and who gave them."""

    strong_id: str
    start: int
    verdicts: Verdicts
    seconds: float
    version: str | None = None


class Task:
    """A decoder on an experiment: one row of the combined results."""

    def __init__(self, experiment: Experiment, decoder: StudyDecoder, seed: int) -> None:
        self.experiment, self.decoder, self.seed = experiment, decoder, seed
        self.metadata = experiment.metadata | decoder.metadata()
        self.detectors = max(experiment.circuit.num_detectors, 1)
        self.largest_batch = min(max(_MAX_BATCH_BITS // (4 * self.detectors), 1), _MAX_BATCH_SHOTS)
        self.strong_id = sinter.Task(**self.sinter_arguments()).strong_id()

    def sinter_arguments(self) -> dict:
        """The arguments of this task's `sinter.Task`, whose `strong_id` sees options through the label and metadata.

        The error model is left empty: it follows from the circuit, and its last digits differ between machines.
        """
        return {
            "circuit": self.experiment.circuit,
            "detector_error_model": stim.DetectorErrorModel(),
            "decoder": self.decoder.label,
            "json_metadata": self.metadata,
            "skip_validation": True,
        }

    def check(self) -> None:
        """Tries the decoder, so that a wrong choice is refused at once, and kernels compile before workers start."""
        self.run(0, 1)

    def run(self, start: int, stop: int) -> Batch:
        """Samples and decodes the shots from `start` up to `stop`."""
        with self._named_in_errors():
            stream, judge = self._prepared()
            began = time.perf_counter()
            verdicts = judge(stream.take(start, stop))
            seconds = time.perf_counter() - began
        return Batch(self.strong_id, start, verdicts, seconds, self.decoder.version())

    def _prepared(self) -> tuple[ShotStream, Judge]:
        kept = vars(_per_thread).setdefault("kept", collections.OrderedDict())
        key = self.strong_id, self.seed
        if key not in kept:
            stream, judge = ShotStream(self.experiment, self.seed), self.decoder.compile(self.experiment)
            judge(stream.take(0, 1))  # loading or compiling kernels is no part of the recorded time
            kept[key] = stream, judge
            if len(kept) > _KEPT_DECODERS:
                kept.popitem(last=False)
        kept.move_to_end(key)
        return kept[key]

    @contextlib.contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{self.decoder.label} on {describe(self.experiment.metadata)}: {cause}") from error


def forget_decoders() -> None:
    """Frees the decoders that this thread has built."""
    vars(_per_thread).clear()
