"""A model as some of its detectors see it, with the runs on it.

Leaving detectors out merges faults and admits more errors, so what is proven of a view holds for the model. An error
found in it counts only once its own faults fire no detector at all. In the family of a memory experiment they do.
"""

import collections
import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import Words
from bpdecode.decoding._logicals._directions import Directions
from bpdecode.decoding._logicals._growth import MOST_WIDTH, Growth
from bpdecode.decoding._logicals._paths import Paths
from bpdecode.decoding._logicals._stock import TIE, Faults, Stock
from bpdecode.decoding._model import Columns

_SAMPLED_SOURCES = 8
_LEAST_WIDTH, _WIDENING = 16, 4
_RUNS_A_WIDENING = 8  # at one width, before the next has its share
_WORK_A_RUN = 2500  # that Python adds, in the units of the kernels: columns tried
_MOST_ROWS = 8192  # of an elimination that is not strictly needed, as its memory is their square

Run = tuple[list[list[int]], int]  # errors as lists of columns, and the work done


class View:
    """Up to 64 observables, which are the bits of its labels, under one stock's costs.

    Attributes:
        is_faithful: whether each of its errors is one of the model, at the same cost.
    """

    def __init__(self, faults: Faults, detectors: np.ndarray, observables: Words, stock: Stock) -> None:
        model = faults.model
        checks, flips = model.checks.tocsr()[detectors].tocsc(), model.observables.tocsr()[observables].tocsc()
        self._merged = merged = merge(ErrorModel(checks, flips, model.priors))
        self.observables, self.stock = observables, stock
        (start, twins), stray = merged.twins, np.diff(model.checks.indptr) > np.diff(checks.indptr)
        column = np.repeat(np.arange(len(start) - 1), np.diff(start))
        self._faults = twins[np.lexsort((-model.priors[twins], stock.costs[twins], stray[twins], column))[start[:-1]]]
        self._costs = np.minimum.reduceat(stock.costs[twins], start[:-1])
        self._nats = -np.log(model.priors[self._faults])
        self.is_faithful = not (stray[self._faults].any() or (stock.costs[self._faults] > self._costs + TIE).any())
        self._best = np.full(len(observables), np.inf)  # of its own errors
        self._unit = 1.0 if (self._costs == 1).all() else TIE  # of which every error's cost is a multiple

    def runs(self, rng: np.random.Generator) -> Iterator[tuple[list[tuple[int, ...]], int]]:
        """Each run's errors, as faults, and its work. It ends when it can show no more."""
        for errors, work in itertools.chain(self._by_paths(rng), self._by_search(rng)):
            yield [self._lifted(error) for error in errors], work + _WORK_A_RUN * (1 + len(errors))

    def _lifted(self, error: list[int]) -> tuple[int, ...]:
        columns = [column for column, count in collections.Counter(error).items() if count % 2]
        label, cost = np.bitwise_xor.reduce(self._merged.labels[columns]), self._costs[columns].sum()
        flipped = label >> np.arange(len(self._best)) & 1 == 1
        self._best[flipped] = np.minimum(self._best[flipped], cost)
        return tuple(sorted(self._faults[columns].tolist()))

    def _bounds(self) -> np.ndarray:
        """For each observable, the most that an error worth finding costs, or 0 once there is no more to show."""
        bounds = np.minimum(self._best, self.stock.best[self.observables])
        return np.where(self.stock.floor[self.observables] < bounds - TIE, bounds, 0.0)

    def _prove(self, bit: int, missed: float) -> None:
        """No error that the runs have missed costs less than this."""
        observable = self.observables[bit]
        missed = self._unit * math.ceil(missed / self._unit - 1e-6) if missed < math.inf else missed
        floor = min(missed, self._best[bit], self.stock.best[observable])
        self.stock.floor[observable] = max(self.stock.floor[observable], floor)

    def _flips(self, bit: int) -> np.ndarray:
        return self._merged.labels >> bit & 1 == 1

    def _by_paths(self, rng: np.random.Generator) -> Iterator[Run]:
        checks = self._merged.checks
        is_graphlike = np.diff(checks.indptr).max(initial=0) <= 2
        for bit in np.flatnonzero(self._bounds()).tolist():
            paths = Paths(checks, self._flips(bit), self._costs)
            sources = paths.sources
            if not is_graphlike:
                sources = np.append(sources[0], rng.permutation(sources[1:])[:_SAMPLED_SOURCES])
            for _, errors in paths.search(sources):
                yield errors, 0
            if is_graphlike:
                self._prove(bit, math.inf)

    def _by_search(self, rng: np.random.Generator) -> Iterator[Run]:
        """Eliminations and growth get equal work, since either may be what this model needs."""
        if not self._bounds().any():
            return
        columns = Columns(self._merged)
        is_whole = columns.num_detectors <= _MOST_ROWS or np.isinf(self._bounds()).any()
        rows = columns.num_detectors if is_whole else _MOST_ROWS
        directions = Directions(self._merged, columns, self._costs, self._nats, rows)
        if np.isinf(self._bounds()).any():
            yield directions.whole(rng)
            for bit in np.flatnonzero(np.isinf(self._best)).tolist():
                self._prove(bit, math.inf)
        growth = Growth(columns, self._costs)
        floors = np.zeros(columns.size)  # for each column, the least cost of a missed error that holds it
        ways = {
            (directions.stretches(self._bounds(), rng) for _ in itertools.count()): 2.0,
            self._ever_wider(growth, floors, rng): 1.0,
            self._ever_deeper(growth, floors, rng): 1.0,
        }
        spent = dict.fromkeys(ways, 0.0)
        while self._bounds().any():
            way = min(spent, key=spent.__getitem__)
            if (run := next(way, None)) is None:
                del spent[way]
            else:
                spent[way] += (run[1] + _WORK_A_RUN) / ways[way]
                yield run

    def _ever_deeper(self, growth: Growth, floors: np.ndarray, rng: np.random.Generator) -> Iterator[Run]:
        """Rules out one cost after another, which is far quicker than seeking the best error."""
        step, cap, width = max(float(self._costs.min()), 1.0), 1.0, _LEAST_WIDTH
        while cap < self._bounds().max() and width <= MOST_WIDTH:
            cap += step
            while width <= MOST_WIDTH and (yield from self._pass(growth, width, floors, rng, cap)):
                width *= _WIDENING

    def _ever_wider(self, growth: Growth, floors: np.ndarray, rng: np.random.Generator) -> Iterator[Run]:
        """Ever more widths share the work, and each leaves once it has grown from every column."""
        passes: dict[int, Iterator[Run]] = {}
        spent: dict[int, int] = {}
        widest, runs = _LEAST_WIDTH // _WIDENING, 0
        while passes or widest < MOST_WIDTH:
            if (runs >= _RUNS_A_WIDENING or widest not in passes) and widest < MOST_WIDTH:
                widest, runs = widest * _WIDENING, 0
                passes[widest] = self._pass(growth, widest, floors, rng)
                spent[widest] = min(spent.values(), default=0)
            width = min(spent, key=spent.__getitem__)
            if (run := next(passes[width], None)) is None:
                del passes[width], spent[width]
            else:
                spent[width], runs = spent[width] + run[1] + _WORK_A_RUN, runs + (width == widest)
                yield run

    def _pass(
        self, growth: Growth, width: int, floors: np.ndarray, rng: np.random.Generator, cap: float = math.inf
    ) -> Generator[Run, None, bool]:
        """Grows from each column that flips an observable, as every logical error holds one.

        With a `cap` it seeks only what costs less, and gives up, returning True, where the width may have missed any.
        """
        labels, bits = self._merged.labels, np.arange(len(self.observables))
        for column in rng.permutation(np.flatnonzero(labels)).tolist():
            bounds = self._bounds()
            if floors[column] < min(cap, bounds[labels[column] >> bits & 1 == 1].max()):
                errors, floor, work = growth.run(column, np.minimum(bounds, cap - 3 * TIE), width, rng)
                yield errors, work
                floors[column] = max(floors[column], min(floor, cap))
                if floor < cap < math.inf:
                    return True
        for bit in np.flatnonzero(self._bounds()).tolist():
            self._prove(bit, floors[self._flips(bit)].min(initial=math.inf))
        return False
