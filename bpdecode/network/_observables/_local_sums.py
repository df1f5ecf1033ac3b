"""Sums the strings around groups of replaced tensors.

One group gives an expectation value, and two give their connected correlation. Each is the mixed derivative of log Z by
a factor on each group's replacement, and so linear in it. Nothing is divided by a replacement's own value, which may
be 0.
"""

import contextlib
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists
from bpdecode.network._bp import DegenerateVacuumError, Vacuum
from bpdecode.network._core import Flags, Ints, Numbers, Tensor, sums_by
from bpdecode.network._loops import Regions, TableTooLargeError, table_for
from bpdecode.network._observables._patch import Patch, Reach
from bpdecode.network._observables._strings import Family, recent_strings, whole_weights
from bpdecode.network._series import (
    CANCELLED,
    NOISE,
    Ahead,
    LoopDecay,
    Tail,
    are_rings,
    beyond_rings,
    loop_values,
    measure_decay,
    region_tensors,
    region_values,
    row_products,
    series_terms,
    vanishing_tail,
)

Replacement = Sequence[Tensor]  # a tensor for each anchor

_FEW_LOOPS = 3
_SCRAMBLES = 4


class LocalSums(NamedTuple):
    """The `values[i, replacement]` up to `weights[i]`, of which the first is 0 and links anchors only on a tree.

    They are `whole` if no string is left out, and `joined` if the order suffices to link the anchors. `scrambled`
    holds a few copies of the terms, in each of which their parts have random signs.
    """

    weights: Ints
    values: Numbers
    whole: bool
    joined: bool
    loops: LoopDecay | None = None
    scrambled: Numbers | None = None
    beyond_rings: float = 0.0  # what heavier loops may add, beside the value's scale, if only rings were summed
    loops_vanish: bool = False  # those of Z itself


class Surroundings:
    """The strings around groups of anchors in a vacuum."""

    def __init__(
        self, vacuum: Vacuum, groups: list[list[int]], reach: Reach, order: int, memory_limit: float, threads: int
    ) -> None:
        self.vacuum, self._reach, self.order, self._threads = vacuum, reach, order, threads
        self.memory_limit = memory_limit
        self._patch = Patch(vacuum, self._reach.tensors)
        self._strings = recent_strings(self._patch.background.graph, tuple(map(len, groups)), order, memory_limit)
        self.is_whole = self._reach.half_weight is not None and self._reach.half_weight <= 2 * order

    def as_ahead(self, expansion: str, replacements: int) -> "Ahead[Surroundings]":
        """With the work that its connected strings take."""
        if self.is_whole and expansion != "cluster":
            return Ahead(self, 0, rings=False, whole=True)
        strings = [family.pieces for family in self._strings.families]
        return Ahead(self, replacements * sum(len(each.bonds.items) for each in strings), all(map(are_rings, strings)))

    @property
    def lacks_loops(self) -> bool:
        """Whether the order joins the anchors, but reaches none of the loops that there are."""
        if self.is_whole or not self._reach.has_loops or not self._strings.joined:
            return False
        bonds, corners, _ = self._strings.families[-1].pieces
        return not (np.diff(bonds.start) >= np.maximum(np.diff(corners.start), 1)).any()

    def list_terms(self, expansion: str) -> None:
        """Raises a `TableTooLargeError` if `sums` would."""
        if self._reach.has_loops and self.order and not (self.is_whole and expansion == "cumulant"):
            _ = self._strings.regions if expansion == "cumulant" else self._strings.clusters

    def vanishing_tail(self, tail: Tail) -> Tail:
        """For a series whose terms are all zero. If the loops are not, a symmetry of the replacement is the cause."""
        background, loops = self._patch.background, self._strings.families[0].pieces
        if np.abs(loop_values(background, loops, self._threads)).max(initial=0) > NOISE:
            return tail
        return vanishing_tail(background, loops, tail)

    def sums(self, expansion: str, replacements: Sequence[Replacement]) -> LocalSums:
        """The loop series, which is not one of connected terms, takes only one group."""
        if not self._reach.has_loops:
            values = self.exact(replacements) if self._reach.half_weight else self.unlinked(replacements)
            return LocalSums(np.zeros(1, np.int64), values[None], whole=True, joined=True)
        if self.order == 0:
            return LocalSums(np.zeros(1, np.int64), self.unlinked(replacements)[None], whole=False, joined=True)
        if self.is_whole and expansion == "cumulant":
            weights = whole_weights(np.array([0, self._reach.half_weight]))
            return LocalSums(weights, np.array([self.unlinked(replacements), self.exact(replacements)]), True, True)
        if expansion == "cumulant":
            weights, values, z = self._by_regions(self._strings.regions, replacements)
            return self._with_loops(LocalSums(weights, values, False, self._strings.joined), z - 1)
        if expansion == "loop" and self._reach.half_weight is not None:
            with contextlib.suppress(TableTooLargeError):
                return self._by_configurations(replacements)
        sums = self._by_clusters(replacements)
        return sums if expansion == "cluster" else self._as_loop_series(sums)

    def exact(self, replacements: Sequence[Replacement]) -> Numbers:
        """The values with the whole patch as one region."""
        everything, once = np.arange(len(self._reach.tensors), dtype=np.int32), np.ones(1, np.int64)
        return self._by_regions(
            Regions(Lists(np.array([0, len(everything)]), everything), once, once[None]), replacements
        )[1][-1]

    def unlinked(self, replacements: Sequence[Replacement]) -> Numbers:
        """The values with each anchor alone in the vacuum."""
        anchors = self._strings.anchors
        products = [self._patch.replaced(dict(enumerate(tensors)), anchors)[1].prod() for tensors in replacements]
        return np.array(products) * (self._strings.colours == 2)  # two groups then have no correlation

    def _with_loops(self, sums: LocalSums, values: Numbers) -> LocalSums:
        """Adds what the values of Z's own loops or regions tell. Many narrow rings are a fair sample."""
        sums = sums._replace(loops_vanish=bool(np.abs(values).max(initial=0) < NOISE))
        loops, background = self._strings.families[0], self._patch.background
        if len(loops.weights) > _FEW_LOOPS and background.implicit is None:
            return sums
        return sums._replace(beyond_rings=beyond_rings(background.graph, loops.pieces) * float(np.linalg.norm(values)))

    def _by_clusters(self, replacements: Sequence[Replacement]) -> LocalSums:
        families, clusters = self._strings.families, self._strings.clusters
        weights, level = np.unique(np.append(0, whole_weights(clusters.weights)), return_inverse=True)
        loops, columns = loop_values(self._patch.background, families[0].pieces, self._threads), []
        signs, scrambled = np.random.default_rng(0).choice([-1.0, 1.0], (_SCRAMBLES, len(level) - 1)), []
        for tensors in replacements:
            coloured = [self._string_values(families[colour], colour, tensors) for colour in range(1, len(families))]
            terms = clusters.coefficients * row_products(
                clusters.strings, np.concatenate([loops, *coloured]), self._threads
            )
            columns.append(np.cumsum(sums_by(level[1:], terms, len(weights))))
            scrambled.append([sums_by(level[1:], row * terms, len(weights)) for row in signs])
        decay = measure_decay(self._patch.background.graph, whole_weights(families[0].weights), loops)
        sums = LocalSums(weights, np.transpose(columns), False, self._strings.joined, decay, np.stack(scrambled, -1))
        return self._with_loops(sums, loops)

    def _by_configurations(self, replacements: Sequence[Replacement]) -> LocalSums:
        loops, strings = self._strings.configurations
        weights = np.unique(whole_weights(strings.weights))

        def by_weight(family: Family, values: Numbers) -> Numbers:
            return sums_by(np.searchsorted(weights, whole_weights(family.weights)), values, len(weights))

        z = by_weight(loops, loop_values(self._patch.background, loops.pieces, self._threads))
        terms = [by_weight(strings, self._string_values(strings, 1, tensors)) for tensors in replacements]
        sums = LocalSums(*_quotients(weights, np.transpose(terms), z), self.is_whole, self._strings.joined)
        return sums._replace(loops_vanish=bool(np.abs(z[1:]).max(initial=0) < NOISE))

    def _as_loop_series(self, sums: LocalSums) -> LocalSums:
        """The replaced network's loop series is that of Z times the clusters', weight by weight."""
        z = _loop_series(self.vacuum, self.order, self._threads)
        clusters = np.zeros((len(z), sums.values.shape[1]), sums.values.dtype)
        clusters[sums.weights] = np.diff(sums.values, axis=0, prepend=0)
        terms = np.transpose([np.convolve(column, z)[: len(z)] for column in clusters.T])
        weights = np.union1d(sums.weights, np.flatnonzero(terms.any(axis=1) | (z != 0)))
        return LocalSums(
            *_quotients(weights, terms[weights], z[weights]), False, sums.joined, loops_vanish=sums.loops_vanish
        )

    def _by_regions(self, regions: Regions, replacements: Sequence[Replacement]) -> tuple[Ints, Numbers, Numbers]:
        """The weights, the values up to each, and the regions' own sums."""
        graph, anchors = self._patch.background.graph, self._strings.anchors
        inside = region_tensors(graph, regions.members, settled=self.vacuum.converged)
        bonds = inside.astype(np.int32) @ graph.incidence() == 2
        missed = (bonds.astype(np.int32) @ graph.incidence()[:anchors].T).toarray() == 0
        z = region_values(self._patch.background, inside, self._threads)
        if (np.abs(z) <= CANCELLED).any():
            raise DegenerateVacuumError(
                "a region that the expansion divides by sums to zero: Z is 0, or try another order"
            )

        def mean(colour: int, tensors: Replacement) -> Numbers:
            background, ratios = self._patch.replaced(self._of_colour(colour, tensors), anchors)
            return region_values(background, inside, self._threads) * _missed_factors(missed, ratios) / z

        columns = [
            mean(1, tensors) if self._strings.colours == 2 else mean(3, tensors) - mean(1, tensors) * mean(2, tensors)
            for tensors in replacements
        ]
        values = np.vstack([self.unlinked(replacements), regions.counts @ np.transpose(columns)])
        return np.append(0, regions.weights), values, z

    def _string_values(self, family: Family, colour: int, tensors: Replacement) -> Numbers:
        background, ratios = self._patch.replaced(self._of_colour(colour, tensors), self._strings.anchors)
        return loop_values(background, family.pieces, self._threads) * _missed_factors(family.missed, ratios)

    def _of_colour(self, colour: int, tensors: Replacement) -> dict[int, Tensor]:
        return {anchor: tensors[anchor] for anchor in np.flatnonzero(self._strings.bits & colour).tolist()}


def _missed_factors(missed: Flags, ratios: Numbers) -> Numbers:
    """An anchor that a piece does not pass is in the vacuum, where its replacement has a value of its own."""
    factors = np.ones(len(missed), ratios.dtype)
    for column, ratio in zip(missed.T, ratios, strict=True):
        factors[column] *= ratio
    return factors


def _quotients(weights: Ints, terms: Numbers, z_terms: Numbers) -> tuple[Ints, Numbers]:
    """The quotients of two series' partial sums, at the weights where that of Z does not vanish."""
    z = np.cumsum(z_terms)
    defined = np.abs(z) > CANCELLED * np.cumsum(np.abs(z_terms))
    if not defined[-1]:
        raise DegenerateVacuumError("the loop series for Z sums to zero: Z is 0, or try another order")
    return weights[defined], np.cumsum(terms, axis=0)[defined] / z[defined, None]


@functools.lru_cache(maxsize=2)
def _loop_series(vacuum: Vacuum, order: int, threads: int) -> Numbers:
    """The terms of the whole network's Z, relative to the vacuum's, from weight 0 to the order."""
    series = table_for(vacuum._network, order)._series("loop")
    terms = series_terms(series, loop_values(vacuum._background, series.loops, threads), "loop", order)
    return np.concatenate([[1], terms[1:], np.zeros(order + 1 - len(terms))])
