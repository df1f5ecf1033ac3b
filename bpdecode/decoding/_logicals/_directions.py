"""Logical errors from eliminations, in random orders that favour the cheap columns.

Each column that depends on earlier ones makes a move with them, and those moves span all that fire no detector. So one
elimination of all columns finds an error for every observable that has any. A light error is a move only if all its
columns but one are pivots, which is far likelier in a short stretch of detectors, such as a round, that just holds it.
"""

import collections

import numpy as np

from bpdecode._dem import Merged, extents
from bpdecode._native import Bytes, Indices, Reals, Words, borrow, kernel, lowest_bit, plain_int
from bpdecode.decoding._gf2 import Basis, extend, reduce_column, restart, toggle, toggle_pivots
from bpdecode.decoding._logicals._stock import TIE
from bpdecode.decoding._model import Columns

_SHORTEST, _LENGTHENING, _REMEMBERED = 12, 1.25, 16
_WORK_A_RUN, _WORK_A_CALL = 2500, 50_000


class Directions:
    """Eliminates stretches of up to `rows` detectors."""

    def __init__(self, model: Merged, columns: Columns, costs: Reals, rows: int) -> None:
        self._columns, self._costs, self._basis = columns, costs, Basis(columns, rows)
        self._first, self._last = extents(model.checks)
        self._silent, self._moves = np.zeros(columns.num_detectors, np.uint8), np.zeros((64, columns.words), np.int64)
        steps = np.arange(1 + int(np.log(max(rows / _SHORTEST, 1)) / np.log(_LENGTHENING)))
        self._spent = dict.fromkeys(np.ceil(rows / _LENGTHENING**steps).astype(int).tolist(), 0)
        self._lucky: collections.deque[int] = collections.deque(maxlen=_REMEMBERED)
        self._credit = 0

    def whole(self, rng: np.random.Generator) -> tuple[list[list[int]], int]:
        """The cheapest move for each bit of the labels, and the work done."""
        return self._run(0, self._columns.num_detectors, np.arange(self._columns.size), np.full(64, np.inf), rng)

    def stretches(self, bounds: Reals, rng: np.random.Generator) -> tuple[list[list[int]], int]:
        """Runs until a move meets the bound of one of its bits, or for a moment.

        Half of the work goes to all lengths alike, and half to those that have lately met a bound.
        """
        total, least = 0, np.pad(bounds + TIE, (0, 64 - len(bounds)))
        while True:
            exploits = self._credit > 0 and len(self._lucky) > 0
            length = (
                self._lucky[rng.integers(len(self._lucky))]
                if exploits
                else min(self._spent, key=self._spent.__getitem__)
            )
            # Both ends of the model, where a circuit differs most, are as likely as any other place to be held.
            last_start = self._columns.num_detectors - length
            start = min(max(int(rng.integers(-length // 8, last_start + length // 8 + 1)), 0), last_start)
            begin, end = np.searchsorted(self._first, [start, start + length])
            errors, work = self._run(
                start, length, begin + np.flatnonzero(self._last[begin:end] < start + length), least, rng
            )
            self._spent[length] += 0 if exploits else work
            self._credit, total = self._credit + (-work if exploits else work), total + work
            if errors:
                self._lucky.append(length)
            if errors or total > _WORK_A_CALL:
                return errors, total

    def _run(
        self, start: int, length: int, taken: Words, bounds: Reals, rng: np.random.Generator
    ) -> tuple[list[list[int]], int]:
        order = taken[np.argsort(self._costs[taken] + rng.logistic(size=len(taken)))].astype(np.int32)
        least, detectors = bounds.copy(), np.arange(start, start + length, dtype=np.int32)
        _cheapest_moves(self._basis, detectors, self._silent, order, self._costs, least, self._moves.reshape(-1))
        distinct = sorted({move.tobytes() for move in self._moves[least < bounds]})
        bits = (np.unpackbits(np.frombuffer(move, np.uint8), bitorder="little") for move in distinct)
        return [np.flatnonzero(move).tolist() for move in bits], _WORK_A_RUN + 8 * len(taken) + length**2 // 16


@kernel(_nrt=False)
def _cheapest_moves(
    basis: Basis, detectors: Indices, silent: Bytes, order: Indices, costs: Reals, least: Reals, moves: Words
) -> None:
    height, size, words = len(detectors), len(order), basis.columns.words
    detectors, silent, order = borrow((detectors, silent, order))
    restart(basis, detectors, height, silent)
    extend(basis, order, plain_int(0), size)
    for index in range(basis.num_free):
        column, label, bound = plain_int(basis.free[index]), basis.free_labels[index], 0.0
        bits = label
        while bits:
            bound, bits = max(bound, least[lowest_bit(bits)]), bits & (bits - 1)
        if not label:
            continue
        reduce_column(basis, column, basis.reduced)
        cost = costs[column]
        for word in range((height + 63) >> 6):
            bits = basis.reduced[word]
            while bits and cost < bound:
                cost, bits = cost + costs[basis.pivot_of[64 * word + lowest_bit(bits)]], bits & (bits - 1)
        while label:
            bit, label = lowest_bit(label), label & (label - 1)
            if cost < least[bit]:
                least[bit], move = cost, moves[bit * words : (bit + 1) * words]
                for word in range(words):
                    move[word] = 0
                toggle(move, column)
                toggle_pivots(basis, basis.reduced, move)
