"""Finds mechanisms that the shots demand and the model lacks.

The total rate of the mechanisms that flip all of a set of detectors follows from the mean signs of its subsets. Every
pair of detectors is screened for more of it than the model has. A suspect pair may be a mechanism itself, or part of
two known ones that strike together, so the larger sets are tested first and take their share from the smaller.
"""

import functools
import itertools
from collections import defaultdict

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy.typing import NDArray

from bpdecode._dem import Rounds, Shape, numbered, sets_of
from bpdecode._native import Reals
from bpdecode.learning._likelihood import Contexts
from bpdecode.learning._sample import Sample

Support = tuple[int, ...]

_FALSE_ALARM = 1e-3  # the chance that a right model gains a mechanism
_SUSPECT = 4.0  # standard errors
_FARTHEST = 2048  # pairs are screened up to this difference in their numbers
_PARTS = 8  # the likeliest known mechanisms of a detector, which are tried as parts
_LARGEST = 6  # detectors in a new mechanism
_MOST_A_DETECTOR = 2  # new mechanisms, on average; each slows every decoder
_LEAST_ALLOWED = 20
_SUSPECTS_A_MECHANISM = 2
_KEPT = 2 / 3  # of its rate, by an independent mechanism
_RULED_OUT = 0.01  # expected strikes in all the shots; a fit cannot raise so rare a mechanism, so it counts as missing
_FAINTEST_SIGN = 0.02

_hadamard = functools.cache(scipy.linalg.hadamard)


def missing_mechanisms(
    checks: scipy.sparse.csc_matrix, rates: Reals, shots: Sample, rounds: Rounds, usable: np.ndarray
) -> dict[Support, float]:
    """The detectors and rough rate of each, among the `usable` detectors. `rates` were fitted to the shots."""
    search = _Search(checks, rates, shots, rounds, usable)
    allowed = max(_LEAST_ALLOWED, _MOST_A_DETECTOR * checks.shape[0])
    groups = search.candidates(_SUSPECTS_A_MECHANISM * allowed)
    tests = checks.shape[0] * min(checks.shape[0], _FARTHEST) + len(groups)
    threshold = -scipy.special.ndtri(_FALSE_ALARM / max(tests, 1))

    found = []
    for group in sorted(groups, key=lambda group: (-len(group[0]), -len(group))):
        group = [support for support in group if support not in search.known]
        if group and (result := search.test(group))[0] > threshold:
            found.append((result[0] ** 2 / len(group), group, result[1]))
            search.accept(group, result[1])
    chosen: dict[Support, float] = {}
    for _, group, rate in sorted(found, reverse=True):
        if len(chosen) + len(group) <= allowed:
            chosen |= dict.fromkeys(group, rate)
    return chosen


def are_independent(found: dict[Support, float], fitted: Reals, rounds: Rounds) -> NDArray[np.bool_]:
    """Which keep most of their rate in a fit, which sees each beside its neighbours.

    One that fades there was a piece of something larger, such as the burst of errors from a leaked qubit.
    """
    shapes = numbered(map(rounds.shape, found))
    return (np.bincount(shapes, fitted) > _KEPT * np.bincount(shapes, list(found.values())))[shapes]


def joint_rates(sets: list[Support], shots: Sample) -> tuple[Reals, Reals]:
    """The rate of the mechanisms that flip all rows of each set, and its variance. The sets have one size."""
    size = len(sets[0])
    counts = shots.patterns(Contexts.of([list(rows) for rows in sets], [])).reshape(len(sets), -1)
    totals = counts.sum(axis=1) + 1.0
    chances = (counts + 2.0**-size) / totals[:, None]
    transform = _hadamard(2**size, float)
    signs = chances @ transform
    # The last row of the transform is the parity of each subset.
    terms = transform[-1] * 2.0**-size
    clipped = np.maximum(signs, _FAINTEST_SIGN)
    influence = (terms / clipped) @ transform
    variance = ((chances * influence**2).sum(axis=1) - (chances * influence).sum(axis=1) ** 2) / totals
    # A random detector hides what it is correlated with, though not that it is random.
    is_hidden = ((signs.min(axis=1) < _FAINTEST_SIGN) & (size > 1)) | (totals == 1)
    return np.log(clipped) @ terms, np.where(is_hidden, np.inf, np.maximum(variance, totals**-2))


class _Search:
    def __init__(
        self, checks: scipy.sparse.csc_matrix, rates: Reals, shots: Sample, rounds: Rounds, usable: np.ndarray
    ) -> None:
        self.rates, self.shots, self.rounds, self.usable = rates, shots, rounds, usable
        self.supports = [tuple(support) for support in sets_of(checks)]
        self.known = set(itertools.compress(self.supports, rates * shots.count > _RULED_OUT))
        self.around = [set(mechanisms) for mechanisms in sets_of(checks.tocsr())]
        self.shared = (checks @ scipy.sparse.diags(rates) @ checks.T).tocsr()
        self.taken: defaultdict[Support, float] = defaultdict(float)  # by the strongest accepted set that contains each

    def candidates(self, most_pairs: int) -> list[list[Support]]:
        """Groups of sets to test: a set's copies in all rounds, or one set alone."""
        alone, repeated = self._screen()
        hinted = repeated.keys() | {self.rounds.shape(pair) for pair in alone}
        neighbours = [set(row) for row in sets_of(self.shared)]
        parts = [
            [self.supports[mechanism] for mechanism in sorted(around, key=lambda m: (-self.rates[m], m))[:_PARTS]]
            for around in self.around
        ]

        def explanations(pair: Support) -> set[Support]:
            sets = {pair}
            for first, second in itertools.product(parts[pair[0]], parts[pair[1]]):
                if len(first) + len(second) <= _LARGEST and set(first).isdisjoint(second):
                    links = itertools.product(first, second)
                    if all(b in neighbours[a] or self.rounds.shape((a, b)) in hinted for a, b in links):
                        sets.add(tuple(sorted(first + second)))
            return sets

        singles = [(detector,) for detector in np.flatnonzero(self.usable).tolist()]
        pooled = {pair: repeated.get(self.rounds.shape(pair), 0.0) for pair in alone}
        pairs = sorted((pair for pair in alone if alone[pair] > pooled[pair] / 1.5), key=lambda pair: -alone[pair])
        pairs = pairs[:most_pairs]
        groups = [[support] for support in sorted(set(singles).union(*map(explanations, pairs)))]
        if self.rounds.count > 1:
            strongest = sorted(repeated, key=lambda shape: -repeated[shape])
            strongest = strongest[: max(_LEAST_ALLOWED, most_pairs // self.rounds.count)]
            suspects = (self.rounds.copies(shape) for shape in strongest if repeated[shape] > _SUSPECT)
            pairs = [copies[len(copies) // 2] for copies in suspects]  # the first and last rounds have other parts
            shapes = {self.rounds.shape(support) for support in set(singles).union(*map(explanations, pairs))}
            for shape in sorted(shapes):
                copies = [copy for copy in self.rounds.copies(shape) if self.usable[list(copy)].all()]
                groups += [copies] if len(copies) > 1 else []
        return groups

    def test(self, group: list[Support]) -> tuple[float, float]:
        """By how many standard errors the group's mean rate exceeds the model's, and that excess."""
        measured, variance = joint_rates(group, self.shots)
        excess = measured - [self._modelled(support) for support in group]
        if np.sort(excess)[(len(excess) - 1) // 2] < excess.mean() / 2:  # a few rounds, which are tested alone
            return 0.0, 0.0
        return float(excess.sum() / np.sqrt(variance.sum())), float(excess.mean())

    def accept(self, group: list[Support], rate: float) -> None:
        for support in group:
            self.known.add(support)
            for size in range(1, len(support)):
                for subset in itertools.combinations(support, size):
                    self.taken[subset] = max(self.taken[subset], rate)

    def _modelled(self, support: Support) -> float:
        containing = set.intersection(*(self.around[detector] for detector in support))
        return float(self.rates[list(containing)].sum()) + self.taken.get(support, 0.0)

    def _screen(self) -> tuple[dict[Support, float], dict[Shape, float]]:
        """The scores of the suspect pairs, and of the shapes that are half as suspect over all their rounds."""
        detectors, places, times = len(self.usable), np.array(self.rounds.places), np.array(self.rounds.times)
        fired, shown = self.shots.tally(slice(detectors))
        chances, width = fired / np.maximum(shown, 1), int(places.max(initial=0)) + 1
        signs, firsts = 1 - 2 * chances, np.flatnonzero(self.usable)
        lags = int((times[np.minimum(firsts + _FARTHEST, detectors) - 1] - times[firsts]).max(initial=0)) + 1
        alone: dict[Support, float] = {}
        repeated: dict[Shape, float] = {}
        for place, own in itertools.groupby(sorted(firsts.tolist(), key=places.item), places.item):
            sums = np.zeros((2, lags * width if self.rounds.count > 1 else 0))
            for first in own:
                others = slice(first + 1, min(first + _FARTHEST, detectors))
                shared = np.minimum(self.shared[first, others].toarray()[0], 2)
                covariance = signs[first] * signs[others] * np.expm1(4 * shared) / 4
                seen, shots = self.shots.tally(others, first) * self.usable[others]
                expected = shots * np.maximum(chances[first] * chances[others] + covariance, 0)
                scores = _surprise(seen, expected)
                alone |= {(first, first + 1 + int(i)): float(scores[i]) for i in np.flatnonzero(scores > _SUSPECT)}
                if sums.size:
                    sums[:, (times[others] - times[first]) * width + places[others]] += seen, expected
            scores = _surprise(*sums)
            for key in np.flatnonzero(scores > _SUSPECT / 2).tolist():
                repeated[tuple(sorted([(place, 0), (key % width, key // width)]))] = float(scores[key])
        return alone, repeated


def _surprise(seen: np.ndarray, expected: np.ndarray) -> Reals:
    """A Poisson count's excess, in standard errors."""
    return 2 * (np.sqrt(seen) - np.sqrt(expected))
