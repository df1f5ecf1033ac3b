"""Decodes a stream's seams and windows, and keeps what they commit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode.decoding import Decoder, ImpossibleSyndromeError
from bpdecode.streaming._odds import Doubts, doubts_of
from bpdecode.streaming._priors import Priors
from bpdecode.streaming._stretches import Placed, Stretches, Submodel

Bits = NDArray[np.uint8]
Rows = NDArray[np.int64]

_MEMBER_BYTES = 1 << 22
_LEAST_ROWS = 64


class Events(NamedTuple):
    """Bits `[shots, detectors]`, whose first column is the detector `origin`."""

    bits: Bits
    origin: int

    def of(self, shots: Rows, start: int, stop: int) -> Bits:
        """A copy."""
        return self.bits[shots, start - self.origin : stop - self.origin]


class _Attempt(NamedTuple):
    """What some windows would commit, for some shots. Arrays are `[windows, shots, ...]`."""

    crossed: Bits  # `across_cut` for the cut before each window, and one more row for the cut after the last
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
            step = max(_LEAST_ROWS, _MEMBER_BYTES // (alike[0].stretch.open.decoder.num_errors + 1)) // len(alike) + 1
            for first in range(0, len(shots), step):
                rows = slice(first, first + step)
                syndromes = np.stack([events.of(shots[rows], seam.start, seam.stop) for seam in alike])
                if anchored:
                    syndromes[0, :, : self._reach] ^= attempt.crossed[0, rows, self._reach : 2 * self._reach]
                self._settle_cuts(alike[0], syndromes, shots[rows], places, _Attempt._make(a[:, rows] for a in attempt))
        for places, alike in _groups([self._stretches.window(number) for number in numbers]):
            syndromes = np.stack([events.of(shots, window.start, window.stop) for window in alike])
            self._decode_windows(alike[0], syndromes, shots, places, attempt)
        return attempt

    def _settle_cuts(self, seam: Placed, syndromes: Bits, shots: Rows, places: Rows, out: _Attempt) -> None:
        stretch, shape = seam.stretch, syndromes.shape[:2]
        syndromes = syndromes.reshape(shape[0] * shape[1], -1)
        members, status = stretch.open.decoder._members(_packed(syndromes), self.priors.of(seam, stretch.open, shots))
        crossed = stretch.across_cut.of(members)
        out.crossed[places + 1] = crossed.reshape(*shape, crossed.shape[1])
        out.failed[places] |= status.reshape(shape) != 0
        if self._soft:
            # The windows cannot see a rival that crosses the cut. It is one that the seam has and its halves lack.
            syndromes ^= stretch.across_edges.of(members)
            whole = self._doubts(seam, stretch.closed, syndromes, shots)
            cut = (stretch.shape.cut or 0) - stretch.shape.start
            syndromes[:, cut - self._reach : cut + self._reach] ^= crossed[:, : 2 * self._reach]
            crossing = np.maximum(whole - self._doubts(seam, stretch.halves, syndromes, shots), 0)
            out.doubts[places] += crossing.reshape(*shape, -1)

    def _doubts(self, seam: Placed, model: Submodel, syndromes: Bits, shots: Rows) -> Doubts:
        return doubts_of(model.decoder.decode_soft_batch(syndromes, priors=_given(self.priors.of(seam, model, shots))))

    def _decode_windows(self, window: Placed, syndromes: Bits, shots: Rows, places: Rows, out: _Attempt) -> None:
        reach, model, (*shape, width) = self._reach, window.stretch.closed, syndromes.shape
        syndromes[:, :, :reach] ^= out.crossed[places, :, reach : 2 * reach]
        syndromes[:, :, width - reach :] ^= out.crossed[places + 1, :, :reach]
        packed, priors = _packed(syndromes.reshape(shape[0] * shape[1], width)), self.priors.of(window, model, shots)
        if self._soft:
            soft = model.decoder.decode_soft_batch(packed, bit_packed_shots=True, priors=_given(priors))
            flips, status = soft.predictions, soft.status
            out.doubts[places] += doubts_of(soft).reshape(*shape, -1)
        else:
            flips, status = _predict(model.decoder, packed, priors)
        out.flips[places] = flips.reshape(*shape, flips.shape[1]) ^ out.crossed[places + 1, :, 2 * reach :]
        out.failed[places] |= status.reshape(shape) != 0


def _groups(stretches: list[Placed]) -> Iterator[tuple[Rows, list[Placed]]]:
    """Those that can share a batch, with their places in the list."""
    places: dict[object, list[int]] = {}
    for place, placed in enumerate(stretches):
        places.setdefault(placed.stretch, []).append(place)
    for own in places.values():
        yield np.array(own), [stretches[place] for place in own]


def _packed(syndromes: Bits) -> Bits:
    return np.packbits(syndromes, axis=1, bitorder="little")


def _given(priors: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
    """As the decoder's public methods take them."""
    return priors[0] if priors is not None and len(priors) == 1 else priors


def _predict(decoder: Decoder, packed: Bits, priors: NDArray[np.float64] | None) -> tuple[Bits, Bits]:
    """Flips and status, going on past impossible shots."""
    try:
        flips = decoder.decode_batch(packed, bit_packed_shots=True, priors=_given(priors))
        return flips, np.zeros(len(packed), np.uint8)
    except ImpossibleSyndromeError:
        flips, status = np.zeros((len(packed), decoder.num_observables), np.uint8), np.zeros(len(packed), np.uint8)
    step = max(_LEAST_ROWS, _MEMBER_BYTES // (decoder.num_errors + 1))
    for rows in (slice(first, first + step) for first in range(0, len(packed), step)):
        status[rows] = decoder._members(packed[rows], priors if priors is None or len(priors) == 1 else priors[rows])[1]
    if (possible := status == 0).any():
        own = priors if priors is None or len(priors) == 1 else priors[possible]
        flips[possible] = decoder.decode_batch(packed[possible], bit_packed_shots=True, priors=_given(own))
    return flips, status
