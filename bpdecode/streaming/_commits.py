"""Decodes a stream's seams and windows, and keeps what they commit."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode.streaming._odds import Doubts, doubts_of
from bpdecode.streaming._priors import Priors
from bpdecode.streaming._seams import crossing_doubts, settle
from bpdecode.streaming._stretches import Kind, Placed, Seam, Stretches, Window
from bpdecode.streaming._submodels import Bits

Rows = NDArray[np.int64]


class Events(NamedTuple):
    """Bits `[shots, detectors]`, whose first column is the detector `origin`."""

    bits: Bits
    origin: int

    def of(self, shots: Rows, start: int, stop: int) -> Bits:
        """A copy."""
        return self.bits[shots, start - self.origin : stop - self.origin]


class _Attempt(NamedTuple):
    """What some windows would commit, for some shots. Arrays are `[windows, shots, ...]`."""

    crossed: Bits  # as `Settled` has it, for the cut before each window, and one more row for the cut after the last
    flips: Bits
    doubts: Doubts
    failed: NDArray[np.bool_]


class Commits:
    """The state of each shot between two windows.

    Attributes:
        windows: How many are committed.
        stuck_at: For each shot, the window in which no errors explained its events, or -1.
    """

    def __init__(self, stretches: Stretches, shots: int, soft: bool) -> None:
        self._stretches, self._soft, self._reach = stretches, soft, stretches.schedule.reach
        observables = stretches.timeline.num_observables
        self.windows, self.priors = 0, Priors()
        self.flips = np.zeros((shots, observables), np.uint8)
        self.doubts = np.zeros((shots, 1 + observables if soft else 0))
        self.stuck_at = np.full(shots, -1, np.int64)
        self._crossed = np.zeros((shots, 2 * self._reach + observables), np.uint8)

    def advance(self, events: Events, count: int) -> None:
        """Commits the next windows. Each shot's result is the same however many are taken at once."""
        shots = np.flatnonzero(self.stuck_at < 0)
        if count > 1 and self.priors:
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
            for doubts in attempt.doubts if self._soft else ():  # in order, as floats round
                self.doubts[rows] += doubts[good]
        self.stuck_at[failed], self.flips[failed] = self.windows, 0
        self.windows += count

    def _attempt(self, events: Events, shots: Rows, count: int, *, anchored: bool) -> _Attempt:
        numbers, shape = range(self.windows, self.windows + count), (count, len(shots))
        attempt = _Attempt(
            np.zeros((count + 1, len(shots), self._crossed.shape[1]), np.uint8),
            np.zeros((*shape, self.flips.shape[1]), np.uint8),
            np.zeros((*shape, self.doubts.shape[1])),
            np.zeros(shape, bool),
        )
        attempt.crossed[0] = self._crossed[shots]
        find_seam = self._stretches.anchored_seam if anchored else self._stretches.seam
        seams = [find_seam(number) for number in numbers if number < self._stretches.schedule.cuts]
        for places, alike in _groups(seams):
            step = max(1, alike[0].stretch.whole.model.most_rows // len(alike))
            for first in range(0, len(shots), step):
                rows = slice(first, first + step)
                syndromes = np.stack([events.of(shots[rows], seam.start, seam.stop) for seam in alike])
                if anchored:
                    syndromes[0, :, : self._reach] ^= attempt.crossed[0, rows, self._reach : 2 * self._reach]
                self._settle_cuts(alike[0], syndromes, shots[rows], places, _Attempt._make(a[:, rows] for a in attempt))
        for places, windows in _groups([self._stretches.window(number) for number in numbers]):
            syndromes = np.stack([events.of(shots, window.start, window.stop) for window in windows])
            self._decode_windows(windows[0], syndromes, shots, places, attempt)
        return attempt

    def _settle_cuts(self, seam: Placed[Seam], syndromes: Bits, shots: Rows, places: Rows, out: _Attempt) -> None:
        (*shape, width), priors_of = syndromes.shape, partial(self.priors.of, seam, shots)
        settled = settle(seam.stretch, syndromes.reshape(shape[0] * shape[1], width), priors_of)
        out.crossed[places + 1] = settled.crossed.reshape(*shape, settled.crossed.shape[1])
        out.failed[places] |= settled.failed.reshape(shape)
        if self._soft:
            out.doubts[places] += crossing_doubts(seam.stretch, settled, priors_of).reshape(*shape, -1)

    def _decode_windows(
        self, window: Placed[Window], syndromes: Bits, shots: Rows, places: Rows, out: _Attempt
    ) -> None:
        reach, model, (*shape, width) = self._reach, window.stretch.closed, syndromes.shape
        syndromes[:, :, :reach] ^= out.crossed[places, :, reach : 2 * reach]
        syndromes[:, :, width - reach :] ^= out.crossed[places + 1, :, :reach]
        syndromes, priors = syndromes.reshape(shape[0] * shape[1], width), self.priors.of(window, shots, model)
        if self._soft:
            soft = model.soft(syndromes, priors)
            flips, failed = soft.predictions, soft.status != 0
            out.doubts[places] += doubts_of(soft).reshape(*shape, -1)
        else:
            flips, failed = model.predict(syndromes, priors)
        out.flips[places] = flips.reshape(*shape, flips.shape[1]) ^ out.crossed[places + 1, :, 2 * reach :]
        out.failed[places] |= failed.reshape(shape)


def _groups(stretches: list[Placed[Kind]]) -> Iterator[tuple[Rows, list[Placed[Kind]]]]:
    """Those that can share a batch, with their places in the list."""
    places: dict[object, list[int]] = {}
    for place, placed in enumerate(stretches):
        places.setdefault(placed.stretch, []).append(place)
    for own in places.values():
        yield np.array(own), [stretches[place] for place in own]
