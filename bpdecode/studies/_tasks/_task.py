"""The unit of work: one decoder on a range of one experiment's shots. This is what runs on a worker."""

import contextlib
import functools
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sinter
import stim

from bpdecode._basics import whole_number
from bpdecode.decoding import fires
from bpdecode.noise import Erasure
from bpdecode.studies._tasks._decoders import Judge, Ours, StudyDecoder
from bpdecode.studies._tasks._experiment import Experiment, describe, rounded_text
from bpdecode.studies._tasks._names import resolve
from bpdecode.studies._tasks._shots import ShotStream

_MAX_BATCH_BITS = 2**24
_MAX_BATCH_SHOTS = 2**17
_BLAME = "raised by the decoder "


class Batch(NamedTuple):
    """The shots of one task from `start` on: which failed, which were discarded, and their gaps if recorded."""

    start: int
    failed: np.ndarray
    discarded: np.ndarray
    gaps: np.ndarray | None
    seconds: float
    version: str | None


class Task:
    """A decoder on an experiment: one row of the combined results. A copy that runs keeps its decoder built."""

    def __init__(self, experiment: Experiment, decoder: StudyDecoder, seed: int) -> None:
        self.experiment, self.decoder, self.seed = experiment, decoder, seed
        mask = experiment.postselection_mask
        self.metadata = experiment.metadata | decoder.metadata() | ({} if mask is None else {"postselected": True})
        self.detectors = max(experiment.circuit.num_detectors, 1)
        width = self.detectors * (8 if isinstance(experiment.noise, Erasure) else 1)  # with a row of priors a shot
        self.largest_batch = min(max(_MAX_BATCH_BITS // width, 1), _MAX_BATCH_SHOTS)
        heralds = experiment.heralds if isinstance(decoder, Ours) else None
        # The error model is left empty: it follows from the circuit, and its last digits differ between machines.
        self.strong_id = sinter.Task(
            circuit=rounded_text(experiment),
            detector_error_model=stim.DetectorErrorModel(),
            decoder=decoder.label,
            postselection_mask=mask,
            json_metadata=self.metadata if heralds is None else [self.metadata, heralds],
            skip_validation=True,
        ).strong_id()

    def run(self, start: int, stop: int) -> Batch:
        """Samples and decodes the shots from `start` up to `stop`."""
        with self.named_in_errors():
            stream, judge = self._prepared
            began = time.perf_counter()
            shots, mask = stream.take(start, stop), self.experiment.postselection_mask
            discarded = fires(shots.events, mask)
            failed, gaps = np.zeros_like(discarded), np.zeros(len(discarded), np.float32)
            kept = slice(None) if mask is None else np.flatnonzero(~discarded)
            if not discarded.all():
                verdicts = judge(shots.rows(kept))
                failed[kept] = verdicts.failed
                discarded[kept] = False if verdicts.discarded is None else verdicts.discarded
                gaps[kept] = 0 if verdicts.gaps is None else verdicts.gaps
            seconds = time.perf_counter() - began
        recorded = gaps if self.decoder.metadata().get("gaps") else None
        return Batch(start, failed, discarded, recorded, seconds, self.decoder.version())

    @functools.cached_property
    def _prepared(self) -> tuple[ShotStream, Judge]:
        stream, judge = ShotStream(self.experiment, self.seed), self.decoder.compile(self.experiment)
        judge(stream.take(0, 1))  # loading or compiling kernels is no part of the recorded time
        return stream, judge

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """A `ValueError` is given the task's name. Any other error keeps its type, and gets the name as a note."""
        place = " on ".join(filter(None, [self.decoder.label, describe(self.experiment.metadata)]))
        try:
            yield
        except ValueError as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{place}: {cause}") from error
        except Exception as error:
            error.add_note(_BLAME + place)
            raise


def blamed(error: BaseException) -> str | None:
    """One line on an error, if it came from a decoder."""
    notes = [note for note in getattr(error, "__notes__", ()) if note.startswith(_BLAME)]
    return f"{notes[0].removeprefix(_BLAME)}: {type(error).__name__}: {error}" if notes else None


def checked_tasks(
    experiments: Iterable[Experiment],
    names: Iterable[str],
    custom: Mapping[str, sinter.Decoder] | None,
    seed: int | None,
    *,
    gaps: bool = False,
) -> list[Task]:
    """Each decoder on each experiment, from a study's arguments."""
    seed = secrets.randbits(128) if seed is None else whole_number("seed", seed, least=0)
    experiments = [experiments] if isinstance(experiments, Experiment) else list(experiments)
    names = [names] if isinstance(names, str) else list(names)
    decoders = [resolve(name, custom or {}, gaps=gaps) for name in names]
    if not experiments or not decoders:
        raise ValueError("a study needs at least one experiment and one decoder")
    if gaps and not any(isinstance(decoder, Ours) for decoder in decoders):
        raise ValueError(f"only bpdecode reports gaps, and it is not among the decoders {', '.join(names)}")
    for experiment in experiments:
        if not isinstance(experiment, Experiment):
            raise TypeError(f"experiments must be Experiment objects, such as sweep makes, not {experiment!r}")
    # A trial refuses a wrong choice at once, and compiles kernels before workers start. A decoder that suits the
    # smallest noisy experiment nearly always suits the rest.
    smallest = min(experiments, key=lambda one: (one.metadata.get("p") == 0, one.circuit.num_detectors))
    for decoder in decoders:
        Task(smallest, decoder, seed).run(0, 1)
    tasks = (Task(experiment, decoder, seed) for experiment in experiments for decoder in decoders)
    return list({task.strong_id: task for task in tasks}.values())
