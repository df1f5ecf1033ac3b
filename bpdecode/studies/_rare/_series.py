"""One decoder on experiments that differ only in their probabilities, and its verdicts on given errors."""

import collections
import hashlib
import json
import re
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import stim

from bpdecode._basics import Pace
from bpdecode.files import check_model_size, circuit_model
from bpdecode.noise import Erasure
from bpdecode.studies._curves import is_number
from bpdecode.studies._decoders import Judge
from bpdecode.studies._experiment import Experiment
from bpdecode.studies._rare._mechanisms import Mechanisms, aligned, structure
from bpdecode.studies._rare._noise import Noise
from bpdecode.studies._task import Task

_KEPT_SERIES = 2
_MAX_BATCH_FAULTS = 2**21
_SATURATED = 1.0  # an intensity at which a mechanism is nearly a fair coin

_per_thread = threading.local()


class OutOfTimeError(Exception):
    """The deadline passed in the middle of some work."""


class Level(NamedTuple):
    """Noise that is up to exp(height) times that of a point, which is decoded by that point's decoder.

    If `scaled`, all intensities grow alike; if not, each goes towards that of the point before. `stir` is the share
    of the faults that a move changes on the way to this level. If `guided`, the decoder's guide stands in for it.
    """

    point: int
    height: float
    scaled: bool = True
    stir: float = 0.0
    guided: bool = False


class ModelExperiment(Experiment):
    """A detector error model, with a circuit that has the same errors for the decoders that take circuits."""

    def __init__(self, model: stim.DetectorErrorModel) -> None:
        check_model_size(model)
        if not model.num_observables:
            raise ValueError("the model has no observable, so no shot could fail")
        detectors, qubits = model.num_detectors, model.num_detectors + model.num_observables
        text = str(model.without_tags().flattened())
        errors = "\n".join(re.findall(r"^error.*", text, re.MULTILINE)).replace("error", "E").replace("^", "")
        errors = re.sub(r"L([0-9]+)", lambda target: f"X{detectors + int(target[1])}", errors.replace("D", "X"))
        reads = [
            f"M {q}\n{'DETECTOR' if q < detectors else f'OBSERVABLE_INCLUDE({q - detectors})'}" for q in range(qubits)
        ]
        circuit = stim.Circuit("\n".join([errors, *(f"{read} rec[-1]" for read in reads)]))
        # The circuit has lost the decomposition, which a matching decoder's answers depend on.
        super().__init__(circuit, {"model": hashlib.sha256(text.encode()).hexdigest()[:12]})
        self.detector_error_model = model


class Series:
    """The points of one curve, highest noise first. This is what is sent to a worker."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks = list(tasks)
        self.id = hashlib.sha256(" ".join(task.strong_id for task in tasks).encode()).hexdigest()

    def generator(self, stream: int) -> np.random.Generator:
        """Random numbers that depend on the seed, the series and the stream alone."""
        digest = hashlib.sha256(f"{self.tasks[0].seed} {self.id} {stream}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def prepared(self) -> tuple[Mechanisms, dict[tuple[int, bool], Judge | None]]:
        """The mechanisms, and the decoders and guides that this thread has built so far."""
        kept = vars(_per_thread).setdefault("kept", collections.OrderedDict())
        if self.id not in kept:
            kept[self.id] = Mechanisms([_model(task.experiment) for task in self.tasks]), {}
            if len(kept) > _KEPT_SERIES:
                kept.popitem(last=False)
        kept.move_to_end(self.id)
        return kept[self.id]


def in_series(tasks: Iterable[Task]) -> list[Series]:
    """Joins the tasks that differ only in p, where their circuits have the same mechanisms."""
    curves = collections.defaultdict(list)
    for task in tasks:
        if isinstance(task.experiment.noise, Erasure):
            raise ValueError("rare failures cannot be estimated under erasure, whose heralds are no part of its model")
        labels = task.metadata | {"p": None} if is_number(task.metadata.get("p")) else task.strong_id
        curves[json.dumps([task.decoder.label, labels], sort_keys=True)].append(task)
    found: list[Series] = []
    for curve in curves.values():
        alike = collections.defaultdict(list)
        for task in sorted(curve, key=lambda task: -task.metadata["p"] if len(curve) > 1 else 0):
            alike[structure(_model(task.experiment)) if len(curve) > 1 else b""].append(task)
        found += map(Series, alike.values())
    return found


def forget_series() -> None:
    """Frees the decoders that this thread has built."""
    vars(_per_thread).clear()


class Trials:
    """Decodes errors for one piece of work. Between short batches it calls `tick`, and gives up after `seconds`."""

    def __init__(self, series: Series, seconds: float, tick: Callable[[], None] | None = None) -> None:
        self._deadline = time.monotonic() + seconds
        self.mechanisms, self._judges = series.prepared()
        self.padding = self.mechanisms.count
        self.decodes, self.seconds = 0, 0.0  # the CPU time of the decoder
        self._tasks, self._tick, self._paces = series.tasks, tick, (Pace(), Pace())

    def judge(self, point: int, guided: bool) -> Judge:
        """The point's decoder, or its guide. A decoder that has none is its own."""
        task = self._tasks[point]
        if (point, guided) not in self._judges:
            build = task.decoder.compile_guide if guided else task.decoder.compile
            with task._named_in_errors():
                self._judges[point, guided] = build(task.experiment)
        return self._judges[point, guided] or self.judge(point, False)

    def has_guide(self, point: int) -> bool:
        return self.judge(point, True) is not self.judge(point, False)

    def verdicts(self, point: int, errors: np.ndarray, guided: bool = False) -> tuple[np.ndarray, int]:
        """Whether each error makes the point's decoder fail, and how many it discards."""
        task, failed, discards, start = self._tasks[point], np.zeros(len(errors), bool), 0, 0
        judge, pace = self.judge(point, guided), self._paces[guided]
        with task._named_in_errors():
            while len(batch := errors[start : start + min(pace.shots, task.largest_batch)]):
                if time.monotonic() > self._deadline:
                    raise OutOfTimeError
                began = time.thread_time()
                with pace.step(len(batch)):
                    verdicts = judge(self.mechanisms.shots(batch))
                self.seconds += time.thread_time() - began
                failed[start : start + len(batch)] = verdicts.failed
                discards += 0 if verdicts.discarded is None else int(verdicts.discarded.sum())
                start += len(batch)
                if self._tick:
                    self._tick()
        self.decodes += len(errors)
        return failed, discards

    def fail(self, point: int, errors: np.ndarray, known: np.ndarray | None = None, guided: bool = False) -> np.ndarray:
        """Whether each error fails. One that equals its row of `known`, which do fail, is not decoded."""
        if known is None:
            return self.verdicts(point, errors, guided)[0]
        failed = np.equal(*aligned(self.padding, errors, known)).all(axis=1)
        failed[~failed] = self.verdicts(point, errors[~failed], guided)[0]
        return failed

    def sample(self, level: Level, shots: int, generator: np.random.Generator) -> tuple[np.ndarray, int]:
        """The errors that fail among so many shots, and the number of discards."""
        noise = self.noise(level)
        size = max(int(_MAX_BATCH_FAULTS / (noise.mean_faults + 16)), 1)
        failures, discards = [], 0
        for start in range(0, shots, size):
            errors = noise.draw(min(size, shots - start), generator)
            failed, discarded = self.verdicts(level.point, errors, level.guided)
            failures.append(errors[failed])
            discards += discarded
        return np.vstack(aligned(self.padding, *failures)), discards

    def noise(self, level: Level) -> Noise:
        """The noise at a level."""
        own = self.mechanisms.intensities[level.point]
        if not level.height:
            return Noise(self.mechanisms, own)
        if level.scaled:
            raised = np.minimum(np.log(own) + level.height, np.log(np.maximum(own, _SATURATED)))
        else:
            rise = np.log(self.mechanisms.intensities[level.point - 1]) - np.log(own)
            raised = np.log(own) + rise * (level.height / self.height_to_previous(level.point))
        return Noise(self.mechanisms, np.exp(raised))

    def height_to_previous(self, point: int) -> float:
        """The height at which a point's noise is that of the point before."""
        return float(np.abs(np.diff(np.log(self.mechanisms.intensities[point - 1 : point + 1]), axis=0)).max())

    def height_of_saturation(self, point: int) -> float:
        """The height beyond which the noise grows no more."""
        return float(-np.log(self.mechanisms.intensities[point].min(initial=_SATURATED) / _SATURATED))


def _model(experiment: Experiment) -> stim.DetectorErrorModel:
    is_given = isinstance(experiment, ModelExperiment)
    return experiment.detector_error_model if is_given else circuit_model(experiment.circuit)
