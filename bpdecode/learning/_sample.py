"""Shots laid out for counting, and the detectors that are broken in them."""

import dataclasses

import numpy as np
import scipy.special
from numpy.typing import NDArray

from bpdecode._native import Reals
from bpdecode.learning._likelihood import Contexts, Counts, count_patterns

_CHUNK = 4096  # shots that are unpacked at a time
_FALSE_ALARM = 1e-9  # the chance that a sound detector is called broken


@dataclasses.dataclass(frozen=True)
class Sample:
    """`bits[row]` holds a detector's or an observable's bit of each shot, 64 to a word."""

    bits: NDArray[np.int64]
    count: int

    @classmethod
    def of(cls, parts: list[tuple[NDArray[np.uint8], int]], chosen: NDArray[np.int64], invert: NDArray) -> "Sample":
        """The chosen shots of some bit-packed tables, each with its width. Rows where `invert` is set are inverted."""
        bits = np.zeros((len(invert), -(-len(chosen) // 64) * 8), np.uint8)
        for start in range(0, len(chosen), _CHUNK):
            some = chosen[start : start + _CHUNK]
            table = np.hstack([np.unpackbits(part[some], axis=1, count=n, bitorder="little") for part, n in parts])
            packed = np.packbits(np.ascontiguousarray((table ^ invert).T), axis=1, bitorder="little")
            bits[:, start // 8 : start // 8 + packed.shape[1]] = packed
        return cls(bits.view(np.int64), len(chosen))

    def fired(self) -> NDArray[np.int64]:
        """In how many shots each row is set."""
        return np.bitwise_count(self.bits.view(np.uint64)).sum(axis=1, dtype=np.int64)

    def fired_with(self, row: int, others: slice) -> NDArray[np.int64]:
        """In how many shots each of some rows is set together with `row`."""
        return np.bitwise_count((self.bits[others] & self.bits[row]).view(np.uint64)).sum(axis=1, dtype=np.int64)

    def patterns(self, contexts: Contexts) -> Counts:
        """How often each context shows each pattern."""
        return count_patterns(contexts, self.bits, self.count)


def broken_detectors(fired: NDArray[np.int64], shots: int, expected: Reals) -> tuple[NDArray, NDArray]:
    """Which detectors are stuck and which dead, as masks, given each one's probability under the model.

    Independent errors fire a detector in at most half the shots, so one that clearly fires more is stuck. A dead one
    never fires, although it clearly would if it were as noisy as the others, beside their model.
    """
    stuck = scipy.special.bdtrc(fired - 1, shots, 0.5) < _FALSE_ALARM
    noisiness = min(1.0, fired[~stuck].sum() / max(shots * expected[~stuck].sum(), 1e-300))
    silence = shots * np.log1p(-expected * noisiness)
    dead = (fired == 0) & (silence < np.log(_FALSE_ALARM))
    return stuck, dead
