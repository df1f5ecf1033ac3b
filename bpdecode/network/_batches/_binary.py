"""A batch of signed networks of binary spins and two-state parity factors."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import expit

from bpdecode._native import WORDS, Lists, Spares, aligned_zeros
from bpdecode.network._batches._lanes import (
    PAIR,
    Corners,
    Products,
    Room,
    Wiring,
    add_products,
    add_regions,
    enter_vacua,
    open_corners,
    settle,
)
from bpdecode.network._batches._terms import counted_regions, default_order
from bpdecode.network._core import COPY, PARITY, Defaults, Flags, Graph, Ints, Items, Layout, Reals, TensorNetwork, wire
from bpdecode.network._loops import Pieces, recent_table, split_into_corners
from bpdecode.network._series import highest_weight, region_bonds, region_tensors

_TOLERANCE, _MAX_SWEEPS = 1e-12, 120
_QUICK = 1e-6, 40
_BONDS_A_CALL = 500_000  # of all networks together, between two chances for Ctrl-C


class Values(NamedTuple):
    """Each network's estimates of Z, `[2, networks]`: the series', and BP's own.

    They are `sound` if they are numbers and, in a cluster series, all loops are below 1.
    """

    logs: Reals
    signs: Reals
    sound: Flags


class BinaryBatch:
    """Networks that differ only in their weights, `[networks, factors + spins, 2]`. Threads can share a batch.

    Args:
        matrix: sparse `[factors, spins]`, with an entry for each bond.
        expansion: the one to sum.
        order: the largest loop weight; by default up to 8, as far as loops are few and have at most 6 spins.
    """

    def __init__(self, matrix: Any, *, expansion: str, order: int | None) -> None:
        self._layout, self._graph = _wired(matrix)
        graph, halves = self._graph, self._graph.halves
        bonds, spins = Lists(halves.start, halves.items >> 1), graph.ends[:, 1].astype(np.int32)
        self._wiring = Wiring(matrix.shape[0], graph.tensors, bonds, spins)
        self._bonds_of = graph.incidence()[matrix.shape[0] :].T.astype(np.float64)  # `[bonds, spins]`
        order = 0 if expansion == "none" else default_order(graph) if order is None else order
        self._defaults = Defaults(expansion, order, 0.0, 100 * _TOLERANCE, _MAX_SWEEPS, newton=False, restarts=False)
        if expansion in ("cluster", "loop"):
            series = recent_table(graph, order)._series(expansion)
            self._pieces, ones = series.loops, np.ones(len(series.loop_weights))
            self._loops = Products(len(ones), series.loops.corners, series.loop_weights, ones)
            self._clusters = Products(len(series.coefficients), *series[2:5])
            self._top, self._sums_log_z = highest_weight(series, expansion, order), series.sums_log_z
        else:
            regions, counts = counted_regions(graph, order)
            inside = region_bonds(graph, region_tensors(graph, regions, settled=True))
            linked = np.flatnonzero(np.diff(inside.start))  # any other region sums to 1
            self._pieces = split_into_corners(graph, inside.take(linked))
            self._patterns, sizes = _patterns(graph, self._pieces)
            self._regions = Products(len(linked), self._pieces.corners, sizes, counts[linked].astype(np.float64))
        start, items = self._pieces.halves
        tensors = graph.ends.ravel()[items[start[:-1]]].astype(np.int32)
        self._corners = Corners(len(tensors), tensors, Lists(start, items >> 1), np.zeros(0))
        self._idle: Spares[tuple[Room, Corners, Reals]] = Spares()

    def pinned(self, settings: np.ndarray) -> Reals:
        """The messages `[networks, bonds, 2]` that are sure of these values `[networks, spins]` of the spins."""
        return np.take(np.eye(2), settings[:, self._wiring.spin - self._wiring.factors], axis=0)

    def settle(self, weights: Reals, messages: Reals, *, quickly: bool = False) -> Flags:
        """Runs BP in place, and says for each network whether it converged or, `quickly`, came close in few sweeps."""
        done, seats = np.zeros(len(weights), np.uint8), np.zeros(PAIR, np.int64)
        space = self._idle.take(self._new_space)
        stride = max(WORDS, _BONDS_A_CALL // (1 + self._graph.bonds))
        tolerance, limit = _QUICK if quickly else (_TOLERANCE, _MAX_SWEEPS)
        for first in range(0, len(weights), stride):
            rows = slice(first, first + stride)
            arrays = weights[rows].ravel(), messages[rows].reshape(-1)
            settle(self._wiring, space[0], seats, *arrays, tolerance, limit, done[rows])
        self._idle.append(space)
        return done.astype(np.bool_)

    def most_doubtful(self, weights: Reals, messages: Reals) -> tuple[Ints, Reals]:
        """For each network, the tensor of the spin that BP is least sure of, and the chance of its other value."""
        if not self._bonds_of.shape[1]:
            return np.zeros(len(weights), np.int64), np.zeros(len(weights))
        with np.errstate(all="ignore"):
            own, heard = (
                np.log(each[..., 1] / each[..., 0]) for each in (weights[:, self._wiring.factors :], messages)
            )
            doubts = np.nan_to_num(expit(-np.abs(own + heard @ self._bonds_of)))
        return self._wiring.factors + doubts.argmax(axis=1), doubts.max(axis=1)

    def values(self, weights: Reals, messages: Reals) -> Values:
        """Sums the expansion around these fixed points."""
        room, corners, loops = space = self._idle.take(self._new_space)
        both, expansion = np.zeros((2, 2, len(weights))), self._defaults.expansion
        logs, signs = both[:, 0]
        is_series = expansion in ("cluster", "loop")
        sums = np.zeros((-(-len(weights) // WORDS), self._top + 1 if is_series else 0, WORDS))
        for group, own in enumerate(sums):
            rows = slice(WORDS * group, WORDS * (group + 1))
            enter_vacua(self._wiring, room, weights[rows].ravel(), messages[rows].ravel(), logs[rows], signs[rows])
            both[:, 1, rows] = both[:, 0, rows]
            open_corners(self._wiring, room, corners, is_series)
            if is_series:
                add_products(self._loops, corners.values, loops, own.reshape(-1))
                add_products(self._clusters, loops, loops[:0], own.reshape(-1))
            else:
                add_regions(self._regions, self._patterns, corners.values, room.lanes, logs[rows], signs[rows])
        self._idle.append(space)
        if not is_series:
            return Values(both[0], both[1], logs < np.inf)
        terms = sums.transpose(1, 0, 2).reshape(self._top + 1, -1)[:, : len(weights)]
        with np.errstate(all="ignore"):
            if expansion == "cluster":
                logs += terms[1:].sum(axis=0)
                return Values(both[0], both[1], (logs < np.inf) & (terms[0] < 1))
            ratios = 1 + (_exponential(terms) if self._sums_log_z else terms)[1:].sum(axis=0)
            logs += np.log(np.abs(ratios))
        signs *= np.sign(ratios)
        return Values(both[0], both[1], logs < np.inf)

    def network(self, weights: Reals, messages: Reals) -> TensorNetwork:
        """One network, which starts BP from these messages."""
        room = self._idle.take(self._new_space)[0]
        enter_vacua(self._wiring, room, weights.ravel(), messages.ravel(), np.zeros(1), np.zeros(1))
        to_factors, to_spins = room.to_factors[::WORDS].reshape(-1, 2), messages[self._layout.leg_bond[len(messages) :]]
        start = np.nan_to_num(np.concatenate([to_factors, to_spins]).ravel(), nan=1.0)
        return TensorNetwork._from_layout(
            self._layout, self._graph, weights.flatten(), start=start, rival_starts=[], defaults=self._defaults
        )

    def sum_of(self, parts: list[tuple[float, TensorNetwork]], matrix: Any, weights: Reals) -> TensorNetwork:
        """The network of another matrix, whose value is known to be this sum, and which `contract` evaluates so."""
        network = TensorNetwork._from_layout(*_wired(matrix), weights.flatten(), defaults=self._defaults)
        network._parts = parts
        return network

    def _new_space(self) -> tuple[Room, Corners, Reals]:
        graph, loops = self._graph, 0
        if self._defaults.expansion in ("cluster", "loop"):  # only those that are in clusters are kept
            loops = 1 + int(self._clusters.rows.items.max(initial=0))
        sizes = PAIR * graph.tensors, PAIR * graph.bonds, PAIR * graph.bonds, 2 * PAIR * graph.max_degree
        room = Room(*(aligned_zeros(size, np.float64) for size in (*sizes, WORDS * graph.tensors, WORDS)))
        corners = self._corners._replace(values=aligned_zeros(PAIR * self._corners.size, np.float64))
        return room, corners, aligned_zeros(WORDS * loops, np.float64)


def _wired(matrix: Any) -> tuple[Layout, Graph]:
    """The bonds are numbered as the entries of the matrix are, row by row."""
    (start, spins), (factors, size) = Lists.from_matrix(scipy.sparse.csr_array(matrix, copy=True)), matrix.shape
    layout, graph = wire(
        kinds=np.repeat([PARITY, COPY], [factors, size]),
        degrees=np.concatenate([np.diff(start), np.bincount(spins, minlength=size)]),
        sizes=np.full(factors + size, 2),
        labels=np.concatenate([np.arange(len(spins)), np.argsort(spins, kind="stable")]),
        dimensions=np.full(2 * len(spins), 2),
        masks=np.repeat([1, 0], len(spins)),
    )
    return layout, graph


def _patterns(graph: Graph, regions: Pieces) -> tuple[Items, np.ndarray]:
    """For each corner of each region, the bits of the spins on its open bonds. And each region's number of spins."""
    (start, corners), halves = regions.corners, regions.halves.take(regions.corners.items.astype(np.int64))
    if not len(corners):
        return np.zeros(0, np.int32), np.zeros(0, np.int64)
    region = np.repeat(np.repeat(np.arange(len(start) - 1), np.diff(start)), np.diff(halves.start))
    keys, number = np.unique(region * graph.tensors + graph.ends[halves.items >> 1, 1], return_inverse=True)
    firsts = np.searchsorted(keys, np.arange(len(start)) * graph.tensors)
    return np.bitwise_or.reduceat(1 << (number - firsts[region]), halves.start[:-1]).astype(np.int32), np.diff(firsts)


def _exponential(terms: Reals) -> Reals:
    """Of a power series `[weights, networks]` without its constant, by Z' = Z (log Z)'."""
    slopes, result = terms * np.arange(len(terms))[:, None], np.ones_like(terms)
    for weight in range(1, len(terms)):
        result[weight] = (slopes[weight:0:-1] * result[:weight]).sum(axis=0) / weight
    return result
