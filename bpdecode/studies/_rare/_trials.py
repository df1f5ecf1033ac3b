"""A series' verdicts on given errors.

Stronger noise makes a decoder that discards keep nothing. So an error that is decoded wrongly has a *shortfall*: 0 if
it is kept, and otherwise the flags that it fires, and how much too narrow its gap is. A flag is a detector that
discards a shot. Levels with slack lead to the failures through the errors of small shortfall.
"""

import time
from typing import NamedTuple

import numpy as np

from bpdecode._basics import Pace
from bpdecode.decoding import Verdicts
from bpdecode.studies._rare._mechanisms import aligned
from bpdecode.studies._rare._noise import Noise
from bpdecode.studies._rare._series import Level, Series
from bpdecode.studies._running import heartbeat
from bpdecode.studies._tasks import Judge, Shots

_MAX_BATCH_FAULTS = 2**21
_SATURATED = 1.0  # an intensity at which a mechanism is nearly a fair coin
NATS_A_FLAG = 5.0
_PROBED_FAULTS = 4096


class OutOfTimeError(Exception):
    """The deadline passed in the middle of some work."""


class _Flags(NamedTuple):
    """Those of a decoder that discards by its own rule. If it is `blind`, it does not decode what it discards."""

    detectors: np.ndarray
    blind: bool


class Trials:
    """Decodes errors for one piece of work, in short batches, and gives up after `seconds`."""

    def __init__(self, series: Series, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self.mechanisms, self._built, self._tasks = series.mechanisms, series.built, series.tasks
        self.padding = self.mechanisms.count
        self.decodes, self.discards, self.seconds = 0, 0, 0.0  # the CPU time of the decoder
        self.discarded: list[np.ndarray] | None = None  # batches of such errors, while a list is put here
        task = series.tasks[0]
        self.discards_by_gap_alone = task.decoder.min_gap > 0 and task.experiment.postselection_mask is None
        self._paces = Pace(), Pace()

    def judge(self, point: int, guided: bool) -> Judge:
        """The point's decoder, or its guide. A decoder that has none is its own."""
        task = self._tasks[point]
        if (point, guided) not in self._built:
            build = task.decoder.compile_guide if guided else task.decoder.compile
            with task.named_in_errors():
                self._built[point, guided] = build(task.experiment)
        return self._built[point, guided] or self.judge(point, False)

    def has_guide(self, point: int) -> bool:
        is_postselected = self._tasks[point].experiment.postselection_mask is not None
        return not is_postselected and self.judge(point, True) is not self.judge(point, False)

    def shortfalls(self, level: Level, errors: np.ndarray, *, every_discard: bool = False) -> np.ndarray:
        """float64[errors]: infinite where the decoder is right, and perhaps where they exceed the level's slack.

        Without `every_discard`, a shot that is decoded rightly is not discarded for its gap, which saves finding that.
        """
        task, pace = self._tasks[level.point], self._paces[level.guided]
        found, start = np.empty(len(errors)), 0
        while len(batch := errors[start : start + min(pace.shots, task.largest_batch)]):
            with pace.step(len(batch)):
                found[start : start + len(batch)] = self._shortfalls(level, batch, every_discard)
            start += len(batch)
        self.decodes += len(errors)
        return found

    def fail(self, level: Level, errors: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """Whether each error counts at a level. One that equals its row of `known`, which do count, is not decoded."""
        if known is None:
            return self.shortfalls(level, errors) <= level.slack
        failed = np.equal(*aligned(self.padding, errors, known)).all(axis=1)
        failed[~failed] = self.fail(level, errors[~failed])
        return failed

    def sample(self, level: Level, shots: int, generator: np.random.Generator) -> tuple[np.ndarray, int]:
        """The errors that fail among so many shots, and at a level with no slack the number of discards."""
        noise = self.noise(level)
        size = max(int(_MAX_BATCH_FAULTS / (noise.mean_faults + 16)), 1)
        failures, before = [], self.discards
        for start in range(0, shots, size):
            errors = noise.draw(min(size, shots - start), generator)
            failures.append(errors[self.shortfalls(level, errors, every_discard=not level.slack) <= level.slack])
        return np.vstack(aligned(self.padding, *failures)), self.discards - before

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

    def _shortfalls(self, level: Level, errors: np.ndarray, every_discard: bool) -> np.ndarray:
        task, shots = self._tasks[level.point], self.mechanisms.shots(errors)
        found = _fired(shots.events, task.experiment.postselection_mask)
        rows = np.flatnonzero(found <= level.slack)
        if len(rows) < len(errors):
            shots = shots.rows(rows)
        options = {"every_gap": every_discard} if task.decoder.min_gap else {}
        verdicts = self._verdicts(level, shots, **options) if len(rows) else Verdicts(np.zeros(0, bool))
        wrong, discarded = verdicts.wrong, verdicts.discarded
        if discarded is not None and discarded.any():
            if verdicts.gaps is not None:
                # Rounded up, so that gaps which differ only in their last digits share a level.
                found[rows] += np.ceil(100 * np.maximum(task.decoder.min_gap - verdicts.gaps, 0)) / 100 / NATS_A_FLAG
            elif not level.slack:
                found[rows] += discarded
            else:
                flags = self._flags(level.point)
                found[rows] += discarded * (0.5 + _fired(shots.events, np.packbits(flags.detectors, bitorder="little")))
                if flags.blind:
                    peeled = self._peeled(errors[rows[discarded]], flags.detectors)
                    wrong[discarded] = self._verdicts(level, peeled).wrong
        self.discards += int(np.count_nonzero(found))
        if self.discarded is not None:
            self.discarded.append(errors[found > 0])
        found[rows[~wrong]] = np.inf
        return found

    def _verdicts(self, level: Level, shots: Shots, **options: bool) -> Verdicts:
        judge = self.judge(level.point, level.guided)
        if time.monotonic() > self._deadline:
            raise OutOfTimeError
        began = time.thread_time()
        with self._tasks[level.point].named_in_errors():
            verdicts = judge(shots, **options)
        self.seconds += time.thread_time() - began
        heartbeat()
        return verdicts

    def _flags(self, point: int) -> _Flags:
        """The detectors of which every fault is discarded on its own. They only steer, so a bad guess adds no bias."""
        if ("flags", point) not in self._built:
            singles = np.arange(self.padding, dtype=np.int32)[:, np.newaxis]
            kept = []
            answers: set[bytes] = set()
            for batch in np.split(singles, range(_PROBED_FAULTS, len(singles), _PROBED_FAULTS)):
                shots = self.mechanisms.shots(batch)
                _, discarded, _, mistakes = self._verdicts(Level(point, 0), shots)
                assert discarded is not None and mistakes is not None
                kept.append(~discarded)
                answers.update(map(bytes, (mistakes ^ shots.flips)[discarded]))
            checks = self.mechanisms.checks[:, : self.mechanisms.detectors]
            self._built["flags", point] = _Flags(checks.T @ np.concatenate(kept) == 0, len(answers) == 1)
        return self._built["flags", point]

    def _peeled(self, errors: np.ndarray, flags: np.ndarray) -> Shots:
        """The shots of the errors without the faults on a fired flag. Faults whose flags cancel stay."""
        checks = self.mechanisms.checks[:, : len(flags)]
        while True:
            shots = self.mechanisms.shots(errors)
            fired = np.unpackbits(shots.events, axis=1, count=len(flags), bitorder="little") & flags
            rows, columns = np.nonzero(errors != self.padding)
            faults, detectors = checks[errors[rows, columns]].nonzero()
            if not len(blamed := faults[fired[rows[faults], detectors] > 0]):
                return shots
            errors[rows[blamed], columns[blamed]] = self.padding


def _fired(events: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """How many of the mask's detectors, as float64[shots]."""
    return np.zeros(len(events)) if mask is None else np.unpackbits(events & mask, axis=1).sum(axis=1, dtype=float)
