"""The lightest logical errors that have been found, and what is proven of the rest."""

import bisect
from collections.abc import Iterable

import numpy as np

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import Reals

TIE = 1e-7  # costs that are this close are equal
_KEPT = 10

Error = tuple[int, ...]


class Faults:
    """A model's distinct errors that can happen.

    Attributes:
        model: a mechanism for each, with the chance that an odd number of its twins occur.
        errors: for each, the first of its twins among the input's errors.
    """

    def __init__(self, model: ErrorModel) -> None:
        possible = np.flatnonzero(model.priors > 0)
        twins = merge(
            ErrorModel(model.checks[:, possible], model.observables[:, possible], model.priors[possible])
        ).twins
        self.errors, priors = possible[twins.items[twins.start[:-1]]], model.priors[possible[twins.items]]
        chances = priors[twins.start[:-1]]
        for rank in range(1, int(np.diff(twins.start).max(initial=0))):
            more = np.flatnonzero(np.diff(twins.start) > rank)
            chances[more] += priors[twins.start[more] + rank] * (1 - 2 * chances[more])
        self.errors, chances = self.errors[chances > 0], chances[chances > 0]
        self.model = ErrorModel(model.checks[:, self.errors], model.observables[:, self.errors], chances)

    def flips(self, error: Iterable[int]) -> tuple[set[int], set[int]]:
        """The detectors and the observables."""
        flipped: tuple[set[int], set[int]] = set(), set()
        for fault in error:
            for odd, matrix in zip(flipped, (self.model.checks, self.model.observables), strict=True):
                odd.symmetric_difference_update(
                    matrix.indices[matrix.indptr[fault] : matrix.indptr[fault + 1]].tolist()
                )
        return flipped


class Stock:
    """The cheapest errors for each observable. Of equal ones it prefers those that are cheaper by `ties`.

    Attributes:
        costs: each fault's.
        best: for each observable, the least cost found, or inf.
        floor: for each, a cost below which there is provably none.
        hits: for each, the runs that reached `best`.
        least_hits: the runs that reached the least of all.
        improvements: how often `best` has fallen.
    """

    def __init__(self, costs: Reals, ties: Reals, observables: int) -> None:
        self.costs, self._ties = costs, ties
        self.best, self.floor = np.full(observables, np.inf), np.zeros(observables)
        self.hits, self.least_hits, self.improvements = np.zeros(observables, np.int64), 0, 0
        self._kept: list[list[tuple[float, float, Error]]] = [[] for _ in range(observables)]

    @property
    def unproven(self) -> np.ndarray:
        return self.floor < self.best - TIE

    def add(self, found: list[tuple[Error, set[int]]]) -> None:
        """Takes the verified errors of one run, each with the observables that it flips."""
        least = self.best.min(initial=np.inf)
        reached: dict[int, float] = {}
        for error, observables in found:
            entry = round(float(self.costs[list(error)].sum()), 9), float(self._ties[list(error)].sum()), error
            for observable in observables:
                kept = self._kept[observable]
                if entry not in kept:
                    bisect.insort(kept, entry)
                    del kept[_KEPT:]
                reached[observable] = kept[0][0] if entry[0] <= kept[0][0] + TIE else reached.get(observable, np.inf)
        for observable, cost in reached.items():
            if cost < self.best[observable] - TIE:
                self.best[observable], self.hits[observable] = cost, 0
                self.improvements += 1
            self.hits[observable] += cost < np.inf
        if (cost := min(reached.values(), default=np.inf)) < np.inf and cost <= least + TIE:
            self.least_hits = 1 if cost < least - TIE else self.least_hits + 1

    def errors(self, observables: Iterable[int]) -> list[tuple[float, Error]]:
        """The cheapest that flip any of these, with their costs."""
        entries = sorted({entry for observable in observables for entry in self._kept[observable]})
        return [(cost, error) for cost, _, error in entries[:_KEPT]]
