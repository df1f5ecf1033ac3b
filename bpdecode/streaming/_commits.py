"""Decodes a stream's seams and windows, and keeps what they commit."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from bpdecode._native import Words
from bpdecode.decoding import Priors
from bpdecode.streaming._odds import Doubts, doubts_of, stretch_limit
from bpdecode.streaming._priors import GivenPriors
from bpdecode.streaming._seams import crossing_doubts, settle
from bpdecode.streaming._stretches import Copies, Stretch, Stretches
from bpdecode.streaming._submodels import Bits, Mask


class Events(NamedTuple):
    """Bits `[shots, detectors]`, whose first column is the detector `origin`."""

    bits: Bits
    origin: int

    def of(self, shots: Words, starts: Words, width: int) -> Bits:
        """A copy `[starts, shots, width]`."""
        (height, length), (down, across) = self.bits.shape, self.bits.strides
        ranges = as_strided(self.bits, (length - width + 1, height, width), (across, down, across))
        return ranges[(starts - self.origin)[:, None], shots]


class _Attempt(NamedTuple):
    """What some windows would commit, for some shots. Arrays are `[windows, shots, ...]`."""

    crossed: Bits  # as `Settled` has it, for the cut before each window, and one more row for the cut after the last
    flips: Bits
    doubts: Doubts
    failed: Mask


class Commits:
    """The state of each shot between two windows. `max_gap` is None for hard output.

    Attributes:
        windows: How many are committed.
        stuck_at: For each shot, the window in which no errors explained its events, or -1.
    """

    def __init__(self, stretches: Stretches, shots: int, max_gap: float | None) -> None:
        self._stretches, self._reach = stretches, stretches.schedule.reach
        self._limit = None if max_gap is None else stretch_limit(max_gap, stretches.schedule.cuts)
        observables = stretches.timeline.num_observables
        self.windows, self.priors = 0, GivenPriors()
        self.flips = np.zeros((shots, observables), np.uint8)
        self.doubts = np.zeros((shots, 0 if max_gap is None else 1 + observables))
        self.stuck_at = np.full(shots, -1, np.int64)
        self._crossed = np.zeros((shots, 2 * self._reach + observables), np.uint8)

    def advance(self, events: Events, count: int) -> None:
        """Commits the next windows. Each shot's result is the same however many are taken at once."""
        shots = np.flatnonzero(self.stuck_at < 0)
        if count > 1 and self.priors.rows:
            for _ in range(count):
                self.advance(events, 1)
            return
        attempts = [(shots, self._attempt(events, shots, count, anchored=False))] if len(shots) else []
        failed = shots[attempts[0][1].failed.any(axis=0)] if attempts else shots
        if len(failed) and count > 1:
            self.advance(events, count // 2)
            return self.advance(events, count - count // 2)
        # Two seams can disagree on a quantity that the window conserves, such as the parity of a toric code's events.
        if len(failed) and self.windows < self._stretches.schedule.cuts:
            attempts.append((failed, retry := self._attempt(events, failed, 1, anchored=True)))
            failed = failed[retry.failed[0]]
        for rows, attempt in attempts:
            good = ~attempt.failed.any(axis=0)
            rows = rows[good]
            self.flips[rows] ^= np.bitwise_xor.reduce(attempt.flips[:, good])
            self._crossed[rows] = attempt.crossed[-1, good]
            if self._limit is not None:  # in order, as floats round
                self.doubts[rows] = np.cumsum([self.doubts[rows], *attempt.doubts[:, good]], axis=0)[-1]
        self.stuck_at[failed], self.flips[failed] = self.windows, 0
        self.windows += count

    def _attempt(self, events: Events, shots: Words, count: int, *, anchored: bool) -> _Attempt:
        run, reach, limit = self._stretches.run(self.windows, count, anchored=anchored), self._reach, self._limit
        out = _Attempt(
            np.zeros((count + 1, len(shots), self._crossed.shape[1]), np.uint8),
            np.zeros((count, len(shots), self.flips.shape[1]), np.uint8),
            np.zeros((count, len(shots), self.doubts.shape[1])),
            np.zeros((count, len(shots)), bool),
        )
        out.crossed[0] = self._crossed[shots]

        def by_window(rows: NDArray[Any]) -> NDArray[Any]:
            return rows.reshape(len(rows) // len(shots), len(shots), *rows.shape[1:])

        for seams in run.seams:
            seam, numbers, _ = seams
            syndromes, priors = self._inputs(seams, events, shots)
            if anchored:
                syndromes[:, :reach] ^= out.crossed[0, :, reach : 2 * reach]
            settled = settle(seam, syndromes, priors)
            out.crossed[numbers + 1], out.failed[numbers] = by_window(settled.crossed), by_window(settled.failed)
            if limit is not None:
                out.doubts[numbers] = by_window(crossing_doubts(seam, settled, priors, limit))
        for windows in run.windows:
            window, numbers, _ = windows
            (syndromes, priors), after = self._inputs(windows, events, shots), out.crossed[numbers + 1]
            by_window(syndromes)[:, :, :reach] ^= out.crossed[numbers, :, reach : 2 * reach]
            by_window(syndromes)[:, :, window.width - reach :] ^= after[:, :, :reach]
            if limit is None:
                flips, failed = window.closed.predict(syndromes, priors)
            else:
                soft = window.closed.soft(syndromes, priors, limit)
                flips, failed = soft.predictions, soft.status != 0
                out.doubts[numbers] += by_window(doubts_of(soft, limit))
            out.flips[numbers] = by_window(flips) ^ after[:, :, 2 * reach :]
            out.failed[numbers] |= by_window(failed)
        return out

    def _inputs(self, copies: Copies[Stretch], events: Events, shots: Words) -> tuple[Bits, Priors]:
        """The syndromes and priors, with a row for each shot of each copy."""
        stretch, starts = copies.stretch, copies.starts + self._stretches.schedule.start(self.windows)
        syndromes = events.of(shots, starts, stretch.width).reshape(len(starts) * len(shots), stretch.width)
        priors = self.priors.of(stretch, starts, shots)
        return syndromes, priors if stretch.heralds is None else stretch.heralds.priors(syndromes, priors)
