"""Shares the work among two costs and a model's views. Work is counted, not timed, so a seed fixes the order."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bpdecode._dem import ErrorModel, deciding_families, merge
from bpdecode._native import Words
from bpdecode.decoding._logicals._stock import Faults, Stock
from bpdecode.decoding._logicals._views import View

_FREE = 1e-9  # the cost of what is no fault, as a path's edge must have some
_LIKELIEST_SHARE, _FALLBACK_SHARE = 0.25, 0.5
_LEAST_WORK, _PATIENCE = 2e7, 4


@dataclasses.dataclass
class _Runner:
    stock: Stock
    runs: Iterator[tuple[list[tuple[int, ...]], int]]
    share: float
    work: float = 0.0


class LogicalSearch:
    """Iterate over it for as long as you can wait. It ends by itself once the fewest faults are proven.

    Attributes:
        faults: the model's distinct errors, which the stocks' errors number.
        fewest: the errors by their number of faults.
        likeliest: the errors by minus the log of the product of their faults' probabilities.
        is_ready: whether every view has run, so that each observable has an error if it can flip.
    """

    def __init__(
        self, model: ErrorModel, rng: np.random.Generator, *, free_coins: bool = False, likeliest: bool = True
    ) -> None:
        """With `free_coins`, an error of probability one half is a gauge's, and counts as no fault.

        Without `likeliest`, that stock only takes what the search for the fewest faults finds.
        """
        self._shares = (1.0, _LIKELIEST_SHARE) if likeliest else (1.0,)
        self.faults, self._rng = Faults(model), rng
        priors, count = self.faults.model.priors, model.observables.shape[0]
        free = free_coins & (priors == 0.5)
        ones, nats = np.where(free, _FREE, 1.0), np.where(free, _FREE, np.maximum(-np.log(priors), _FREE))
        self.fewest, self.likeliest = Stock(ones, nats, count), Stock(nats, ones, count)
        flipped = self.faults.model.observables.getnnz(axis=1) > 0
        self.fewest.floor[~flipped] = self.likeliest.floor[~flipped] = np.inf

    @property
    def is_ready(self) -> bool:
        return not (np.isinf(self.fewest.best) & self.fewest.unproven).any()

    def __iter__(self) -> Iterator[None]:
        families = list(self._families())
        runners = [
            runner
            for stock, share in zip((self.fewest, self.likeliest), self._shares, strict=False)
            for detectors, observables in families
            for runner in self._runners(stock, detectors, observables, share)
        ]
        work, last_gain, gains = 0, 0, 0
        while runners and (self.fewest.unproven.any() or work < max(_LEAST_WORK, _PATIENCE * last_gain)):
            runner = min(runners, key=lambda runner: runner.work)
            if (result := next(runner.runs, None)) is None:
                runners.remove(runner)
                continue
            runner.work, work = runner.work + result[1] / runner.share, work + result[1]
            flips = [(error, *self.faults.flips(error)) for error in dict.fromkeys(result[0])]
            if verified := [(error, observables) for error, detectors, observables in flips if not detectors]:
                self.fewest.add(verified)
                self.likeliest.add(verified)
            if gains < self.likeliest.improvements:
                last_gain, gains = work, self.likeliest.improvements
            yield

    def _families(self) -> Iterator[tuple[np.ndarray, Words]]:
        """Detectors, and up to 64 observables that they decide."""
        model, left = self.faults.model, self.fewest.unproven
        parts = [(one.holds, one.own.observables.getnnz(axis=1) > 0) for one in deciding_families(model, merge(model))]
        for detectors, decided in [*parts, (np.ones(model.checks.shape[0], bool), left)]:
            observables, left = np.flatnonzero(decided & left), left & ~decided
            for first in range(0, len(observables), 64):
                yield detectors, observables[first : first + 64]

    def _runners(self, stock: Stock, detectors: np.ndarray, observables: Words, share: float) -> Iterator[_Runner]:
        view = View(self.faults, detectors, observables, stock)
        yield _Runner(stock, view.runs(self._rng), share)
        if not view.is_faithful:
            yield _Runner(stock, self._whole_runs(stock, observables), share * _FALLBACK_SHARE, 1.0)

    def _whole_runs(self, stock: Stock, observables: Words) -> Iterator[tuple[list[tuple[int, ...]], int]]:
        if stock.unproven[observables].any():
            everything = np.ones(self.faults.model.checks.shape[0], bool)
            yield from View(self.faults, everything, observables, stock).runs(self._rng)
