"""Fits the rates, held near their starting values by as much as held-out shots ask for.

A mechanism's log rate is its starting one plus a sum of factors. The factors come in levels, from those that many
mechanisms share to those of one alone. Each level has a normal prior, whose spread is zero if the level is not used.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import scipy.optimize
import scipy.sparse

from bpdecode._dem import Rounds, matrix_of, numbered
from bpdecode._native import Reals
from bpdecode.learning._likelihood import Counts, Likelihood

LEAST_RATE, MOST_RATE = 1e-300, 8.0
BROAD, SINGLE, ADDED = "the whole device", "each mechanism", "added mechanisms"

_FIRST_SPREAD, _LEAST_SPREAD, _MOST_SPREAD = 1 / 4, 1 / 64, 4.0
_EVIDENCE = 3.0  # held-out nats that a level must gain; a useless one does so with a chance under exp(-3)
_SETTLED = 0.02  # nats gained in a step, at which a fit stops
_SETTLED_A_FACTOR = 2e-5
_MOST_STEPS = 60

Levels = dict[str, scipy.sparse.csr_matrix]  # by name, [mechanisms, factors]


@dataclasses.dataclass(frozen=True)
class Fit:
    """The levels in use with their spreads and factors, and the rates that these give."""

    spreads: dict[str, float]
    factors: dict[str, Reals]
    rates: Reals


def levels_of(supports: list[tuple[int, ...]], rounds: Rounds, known: int) -> Levels:
    """The levels for mechanisms with these detectors. Those from `known` on were added to the model."""
    shapes = [rounds.shape(support) for support in supports]
    times = [[rounds.times[detector] for detector in support] for support in supports]
    lags = [max(own, default=0) - min(own, default=0) for own in times]
    ends = [(0 in own, rounds.count - 1 in own) for own in times]
    levels = {
        BROAD: _side_by_side(
            _groups(0 for _ in supports), _groups(zip(map(len, supports), lags, strict=True)), _means(times)
        )
    }
    if rounds.count > 1:
        places = _means([[rounds.places[detector] for detector in support] for support in supports])
        levels["rounds tied"] = _side_by_side(places, _groups(shapes), _groups(zip(shapes, ends, strict=True)))
    levels["each detector"] = _means(supports)
    levels[SINGLE] = _groups(supports)
    patterns = numbered(supports)
    if (is_twin := np.bincount(patterns)[patterns] > 1).any():
        levels["observables"] = _groups(range(len(supports)))[:, is_twin]
    if known < len(supports):
        nothing = scipy.sparse.csr_matrix((known, len(set(shapes[known:]))))
        levels[ADDED] = scipy.sparse.vstack([nothing, _groups(shapes[known:])], "csr")
    return levels


def _groups(keys: Iterable[Hashable]) -> scipy.sparse.csr_matrix:
    return _means(numbered(keys)[:, None].tolist())


def _means(members: list[list[int]] | list[tuple[int, ...]]) -> scipy.sparse.csr_matrix:
    """Gives each mechanism the mean of its members' factors."""
    matrix = matrix_of(members, max((max(own, default=0) for own in members), default=0) + 1).T
    return scipy.sparse.diags(1 / np.maximum(np.diff(matrix.indptr), 1)) @ matrix


def _side_by_side(*blocks: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
    return scipy.sparse.hstack(blocks, "csr")


@dataclasses.dataclass(frozen=True)
class Fitter:
    """Fits the factors of some levels to tables of counts."""

    likelihood: Likelihood
    start: Reals
    levels: Levels
    on_step: Callable[[dict[str, float]], None]

    def unfitted(self) -> Fit:
        return Fit({}, {}, self.start)

    def fit(self, spreads: dict[str, float], counts: Counts, shots: int, near: Fit) -> Fit:
        """The likeliest factors under priors of these spreads, searched for from `near`."""
        if not spreads:
            return self.unfitted()
        design = _side_by_side(*(self.levels[name] for name in spreads))
        sizes = [self.levels[name].shape[1] for name in spreads]
        precision = np.repeat([spread**-2 for spread in spreads.values()], sizes)
        first = np.concatenate([near.factors.get(name, np.zeros(n)) for name, n in zip(spreads, sizes, strict=True)])
        rates = self._rates(design @ first)
        information = shots * rates**2 * self.likelihood.information(rates)
        unit = 1 / np.sqrt(precision + design.power(2).T @ information)  # about one standard error

        def loss(steps: Reals) -> tuple[float, Reals]:
            self.on_step(spreads)
            factors = first + unit * steps
            rates = self._rates(design @ factors)
            value, slope = self.likelihood.with_slope(rates, counts)
            pull = precision * factors
            return pull @ factors / 2 - value, unit * (pull - design.T @ (slope * rates * (rates < MOST_RATE)))

        size = max(1.0, -self.likelihood.by_context(rates, counts).sum())
        tolerance = (_SETTLED + _SETTLED_A_FACTOR * len(first)) / size
        options = {"maxiter": _MOST_STEPS, "maxfun": 2 * _MOST_STEPS, "ftol": tolerance}
        found = scipy.optimize.minimize(loss, np.zeros(len(first)), jac=True, method="L-BFGS-B", options=options)
        factors = first + unit * found.x
        by_level = dict(zip(spreads, np.split(factors, np.cumsum(sizes)[:-1]), strict=True))
        return Fit(spreads, by_level, self._rates(design @ factors))

    def choose(self, counts: Counts, shots: int, held_out: Counts) -> Fit:
        """Takes in one level after another, each at the spread that predicts the held-out shots best."""

        def scored(spreads: dict[str, float], near: Fit) -> tuple[float, Fit]:
            fit = self.fit(spreads, counts, shots, near)
            return float(self.likelihood.by_context(fit.rates, held_out).sum()), fit

        def tuned(name: str, score: float, fit: Fit, ratios: tuple[float, ...]) -> tuple[float, Fit]:
            for ratio in ratios:
                began = fit
                while _LEAST_SPREAD <= (spread := fit.spreads[name] * ratio) <= _MOST_SPREAD:
                    new_score, new_fit = scored(fit.spreads | {name: spread}, fit)
                    gain = new_score - score
                    if gain > 0:
                        score, fit = new_score, new_fit
                    if gain < _EVIDENCE / 3:
                        break
                if fit is not began:
                    break
            return score, fit

        def grown(names: list[str], score: float, fit: Fit) -> tuple[float, Fit]:
            for name in names:
                new_score, new_fit = tuned(name, *scored(fit.spreads | {name: _FIRST_SPREAD}, fit), (2, 1 / 2))
                if new_score > score + _EVIDENCE:
                    score, fit = new_score, new_fit
            return score, fit

        names = [name for name in self.levels if name != ADDED]
        base = scored({ADDED: 1.0} if ADDED in self.levels else {}, self.unfitted())
        score, fit = grown(names, *base)
        # If single mechanisms differ most, the broad levels only stood in for them, so try the other order.
        if fit.spreads.get(SINGLE, 0) >= _FIRST_SPREAD and list(fit.spreads)[ADDED in fit.spreads] != SINGLE:
            others = [name for name in fit.spreads if name not in (ADDED, SINGLE)]
            other_score, other = grown([SINGLE, *others], *base)
            if other_score > score - _EVIDENCE:
                return other
        return fit

    def _rates(self, shifts: Reals) -> Reals:
        return np.clip(self.start * np.exp(np.minimum(shifts, 600)), LEAST_RATE, MOST_RATE)
