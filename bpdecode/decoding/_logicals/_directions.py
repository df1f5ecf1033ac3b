"""Logical errors from eliminations, in random orders.

Each column that depends on earlier ones makes a move with them, and those moves span all that fire no detector. So one
elimination of all columns finds an error for every observable that has any. A light error is a move only if all its
columns but one are pivots, which is far likelier in a short stretch of detectors, such as a round, that just holds it.
"""

import collections
from typing import NamedTuple

import numpy as np

from bpdecode._dem import Merged, extents
from bpdecode._native import Bytes, Indices, Reals, Words, borrow, kernel, lowest_bit
from bpdecode.decoding._gf2 import Basis, extend, reduce_column, restart, toggle, toggle_pivots
from bpdecode.decoding._logicals._stock import TIE
from bpdecode.decoding._model import Columns

_SHORTEST, _LENGTHENING, _REMEMBERED = 12, 1.25, 16
_WORK_A_RUN, _WORK_A_CALL = 2500, 50_000
# How strongly an order favours likely columns, and columns of few detectors. Each suits the errors of some circuit.
_LEANINGS = ((0, 0), (0, 0), (0, -1), (0, 1), (2, 0), (6, 0))


class _Recipe(NamedTuple):
    length: int
    by_chance: float
    by_degree: float


class Directions:
    """Eliminates stretches of up to `rows` detectors. `nats` is minus the log of each column's probability."""

    def __init__(self, model: Merged, columns: Columns, costs: Reals, nats: Reals, rows: int) -> None:
        self._columns, self._costs, self._nats, self._basis = columns, costs, nats, Basis(columns, rows)
        self._degrees, (self._first, self._last) = np.diff(model.checks.indptr), extents(model.checks)
        self._silent, self._moves = np.zeros(columns.num_detectors, np.uint8), np.zeros((64, columns.words), np.int64)
        steps = np.arange(1 + int(np.log(max(rows / _SHORTEST, 1)) / np.log(_LENGTHENING)))
        self._spent = dict.fromkeys(np.ceil(rows / _LENGTHENING**steps).astype(int).tolist(), 0)
        self._lucky: collections.deque[_Recipe] = collections.deque(maxlen=_REMEMBERED)
        self._credit, self._ties = 0.0, 0
        self._least = np.zeros(64)  # for each bit, the last run's cheapest move or its bound

    def whole(self, rng: np.random.Generator) -> tuple[list[list[int]], int]:
        """The cheapest move for each bit of the labels, and the work done."""
        recipe = _Recipe(self._columns.num_detectors, 1, 0)
        return self._run(0, recipe, np.arange(self._columns.size), np.full(64, np.inf), rng)

    def stretches(self, bounds: Reals, rng: np.random.Generator) -> tuple[list[list[int]], int]:
        """Runs until a move meets the bound of one of its bits, or for a moment.

        All lengths get equal work. Recipes that have lately met a bound get as much again, and less as they only tie.
        """
        total, least = 0, np.pad(bounds + TIE, (0, 64 - len(bounds)))
        while True:
            if repeats := self._credit > 0 and len(self._lucky) > 0:
                recipe = self._lucky[rng.integers(len(self._lucky))]
            else:
                recipe = _Recipe(
                    min(self._spent, key=self._spent.__getitem__), *_LEANINGS[rng.integers(len(_LEANINGS))]
                )
            # Both ends of the model, where a circuit differs most, are as likely as any other place to be held.
            length, last_start = recipe.length, self._columns.num_detectors - recipe.length
            start = min(max(int(rng.integers(-length // 8, last_start + length // 8 + 1)), 0), last_start)
            begin, end = np.searchsorted(self._first, [start, start + length])
            taken = begin + np.flatnonzero(self._last[begin:end] < start + length)
            errors, work = self._run(start, recipe, taken, least, rng)
            self._spent[length] += 0 if repeats else work
            self._credit += -work * (1 + self._ties / _REMEMBERED) if repeats else work * bool(self._lucky)
            if errors:
                self._lucky.append(recipe)
                self._ties = 0 if (self._least < least - 2 * TIE).any() else self._ties + 1
            if (total := total + work) > _WORK_A_CALL or errors:
                return errors, total

    def _run(
        self, start: int, recipe: _Recipe, taken: Words, bounds: Reals, rng: np.random.Generator
    ) -> tuple[list[list[int]], int]:
        keys = recipe.by_chance * self._nats[taken] + recipe.by_degree * self._degrees[taken]
        order = taken[np.argsort(keys + rng.logistic(size=len(taken)))].astype(np.int32)
        self._least, detectors = bounds.copy(), np.arange(start, start + recipe.length, dtype=np.int32)
        _cheapest_moves(self._basis, detectors, self._silent, order, self._costs, self._least, self._moves.reshape(-1))
        distinct = sorted({move.tobytes() for move in self._moves[self._least < bounds]})
        bits = (np.unpackbits(np.frombuffer(move, np.uint8), bitorder="little") for move in distinct)
        return [np.flatnonzero(move).tolist() for move in bits], _WORK_A_RUN + 8 * len(taken) + recipe.length**2 // 16


@kernel(_nrt=False)
def _cheapest_moves(
    basis: Basis, detectors: Indices, silent: Bytes, order: Indices, costs: Reals, least: Reals, moves: Words
) -> None:
    height, size, words = len(detectors), len(order), basis.columns.words
    detectors, silent, order = borrow((detectors, silent, order))
    restart(basis, detectors, height, silent)
    extend(basis, order, 0, size)
    for index in range(basis.num_free):
        column, label, bound = basis.free[index], basis.free_labels[index], 0.0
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
