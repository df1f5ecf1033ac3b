"""The table of a graph's loops, clusters and regions, which every network on that graph can use."""

import os
from collections.abc import Hashable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bpdecode._basics import whole_number
from bpdecode._native import Lists
from bpdecode.network._core import Graph, Ints, Reals, TensorNetwork, known_expansion, real_number, require_network
from bpdecode.network._loops._clusters import Clusters, connected_clusters, no_clusters
from bpdecode.network._loops._corners import Pieces, split_into_corners, tensors_of
from bpdecode.network._loops._counting import Regions, count_regions, whole_regions
from bpdecode.network._loops._recent import Recent
from bpdecode.network._loops._search import BYTES_A_BOND, LoopSearch, TableTooLargeError
from bpdecode.network._loops._storage import Stored, read_table, write_table

MEMORY_LIMIT = 2e9
_HIGHEST_ORDER = 1 << 30  # no table reaches it, and sums of such weights still fit the kernels' integers
_DEFAULT_ORDER, _DEFAULT_BONDS = 8, 200  # by default, the loops may list each bond this often, or fill a megabyte
_RECENT_TABLES = 16


class Series(NamedTuple):
    """The terms of a loop or cluster series: single loops, and products of them with their coefficients."""

    loops: Pieces
    loop_weights: Ints
    products: Lists
    product_weights: Ints
    coefficients: Reals
    sums_log_z: bool  # and not Z


class LoopTable:
    """The connected loops of a graph up to a weight, with the clusters and regions that they form.

    `contract` builds tables as it needs them and remembers the last few. Build one yourself to look into it, to
    save it, or to raise the memory limit. It serves every network whose tensors are joined in the same way,
    whatever their entries, labels, bond dimensions and order of axes, at its order or any lower one.

    Attributes:
        order: the largest weight in the table.
    """

    order: int
    _graph: Graph
    _memory_limit: float

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("make a LoopTable with LoopTable.build or LoopTable.load")

    @classmethod
    def _on(cls, graph: Graph, order: int, memory_limit: float = MEMORY_LIMIT) -> "LoopTable":
        """A table whose parts are each found on first use."""
        table = object.__new__(cls)
        table._graph, table.order, table._memory_limit = graph, min(order, _HIGHEST_ORDER), memory_limit
        return table

    @classmethod
    def build(
        cls, network: TensorNetwork, *, order: int, expansion: str = "cluster", memory_limit: float = MEMORY_LIMIT
    ) -> "LoopTable":
        """Lists the loops of a network's graph.

        Args:
            network: any network on the graph.
            order: the largest weight, which is a number of bonds.
            expansion: the one to prepare for now. Others are prepared when they are first used.
            memory_limit: roughly the most bytes that the loops, the clusters or the regions may take.

        Raises:
            ValueError: if the order would pass the limit.
        """
        limit = real_number("memory_limit", memory_limit, least=1)
        table = cls._on(require_network(network)._graph, whole_number("order", order, least=0), limit)
        table._fill(known_expansion(expansion))
        return table

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LoopTable":
        """Reads a table that `save` wrote. Raises a ValueError if the file is damaged, or of another version."""
        stored = read_table(path)
        table = cls._on(stored.graph, stored.order)
        for name, part in (("_loops", stored.loops), ("_clusters", stored.clusters), ("_regions", stored.regions)):
            if part is not None:
                setattr(table, name, part)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all that the table has found so far, as a versioned `.npz` archive of plain arrays."""
        write_table(path, Stored(self._graph, self.order, *map(vars(self).get, ("_loops", "_clusters", "_regions"))))

    @property
    def loop_counts(self) -> dict[int, int]:
        """The number of connected loops of each weight that has any."""
        return _histogram(self._weights)

    @property
    def cluster_counts(self) -> dict[int, int]:
        """The number of connected clusters of each weight that has any, single loops included."""
        return _histogram(np.concatenate([self._weights, self._clusters.loops.sums(self._weights)]))

    def loops(self, network: TensorNetwork) -> Iterator[tuple[Hashable, ...]]:
        """Yields each connected loop, lightest first, as the labels that `network` gives its bonds."""
        self._check_graph(network)
        legs, (start, bonds) = network._layout.half_leg[::2], self._loops
        for loop in range(self._loops.rows):
            yield tuple(network._labels[leg] for leg in legs[bonds[start[loop] : start[loop + 1]]])

    def clusters(self) -> Iterator[tuple[tuple[int, ...], Fraction]]:
        """Yields each connected cluster, as its loops' places in `loops`, with its Ursell coefficient."""
        for loop in range(self._loops.rows):
            yield (loop,), Fraction(1)
        (start, loops), numerators = self._clusters
        for cluster, numerator in enumerate(numerators):
            members = tuple(sorted(loops[start[cluster] : start[cluster + 1]].tolist()))
            yield members, Fraction(int(numerator), len(members))

    def __repr__(self) -> str:
        return f"<LoopTable of order {self.order} on {self._graph.tensors} tensors and {self._graph.bonds} bonds>"

    def _fill(self, expansion: str) -> None:
        if expansion == "cumulant":
            _ = self._regions
        else:
            _ = self._loops if expansion == "none" else self._series(expansion)

    def _check_graph(self, network: TensorNetwork) -> None:
        if require_network(network)._graph.fingerprint != self._graph.fingerprint:
            raise ValueError(f"{self!r} was built for another graph than that of {network!r}")

    def _up_to(self, order: int) -> "LoopTable":
        if order > self.order and self.order < _HIGHEST_ORDER:
            raise ValueError(f"order is {order}, but the table only reaches order {self.order}")
        if order >= self.order:
            return self
        lower = recent_table(self._graph, order, self._memory_limit)
        if "_loops" in vars(self) and "_loops" not in vars(lower):  # its other parts refer to the loops that it has
            lower._loops = self._loops.head(int(np.searchsorted(self._weights, order, side="right")))
        return lower

    @cached_property
    def _loops(self) -> Lists:
        return LoopSearch(self._graph).loops(self.order, self._memory_limit)

    @cached_property
    def _weights(self) -> Ints:
        return self._graph.weights(self._loops)

    @cached_property
    def _pieces(self) -> Pieces:
        return split_into_corners(self._graph, self._loops)

    @cached_property
    def _clusters(self) -> Clusters:
        supports = tensors_of(self._graph, self._pieces)
        return connected_clusters(supports, self._weights, self._graph.tensors, self.order, self._memory_limit)

    @cached_property
    def _regions(self) -> Regions:
        if self.order >= self._graph.full_order > 0:
            return whole_regions(self._graph)
        supports = tensors_of(self._graph, self._pieces)
        return count_regions(self._graph, supports, self._weights, self.order, self._memory_limit)

    def _series(self, expansion: str) -> Series:
        return self._cluster_series if expansion == "cluster" else self._loop_series

    @cached_property
    def _cluster_series(self) -> Series:
        return _series_of(self._pieces, self._weights, self._clusters, sums_log_z=True)

    @cached_property
    def _loop_series(self) -> Series:
        # The loop series is the exponential of the cluster series, weight by weight, which spares a large graph
        # its disconnected loops. Near full order it is the clusters that are too many.
        if 2 * self.order < self._graph.full_order:
            return self._cluster_series
        try:
            loops = LoopSearch(self._graph, connected=False).loops(self.order, self._memory_limit)
        except TableTooLargeError:
            return self._cluster_series
        pieces = split_into_corners(self._graph, loops)
        return _series_of(pieces, self._graph.weights(loops), no_clusters(), sums_log_z=False)


def _series_of(loops: Pieces, weights: Ints, clusters: Clusters, *, sums_log_z: bool) -> Series:
    coefficients = clusters.numerators / np.diff(clusters.loops.start)
    return Series(loops, weights, clusters.loops, clusters.loops.sums(weights), coefficients, sums_log_z)


def _histogram(weights: Ints) -> dict[int, int]:
    return dict(zip(*(column.tolist() for column in np.unique(weights, return_counts=True)), strict=True))


def recent_table(graph: Graph, order: int | None, memory_limit: float = MEMORY_LIMIT) -> LoopTable:
    def build() -> LoopTable:
        if order is not None:
            return LoopTable._on(graph, order)
        budget = 1e6 + _DEFAULT_BONDS * BYTES_A_BOND * graph.bonds
        search = LoopSearch(graph)
        return recent_table(graph, search.reaching_a_loop(search.affordable_order(_DEFAULT_ORDER, budget), budget))

    table = _tables.get((graph.fingerprint, order), build)
    table._memory_limit = max(table._memory_limit, memory_limit)
    return table


def _size(table: LoopTable) -> int:
    return BYTES_A_BOND * len(table._loops.items) if "_loops" in vars(table) else 0


_tables, _small_tables = Recent(_size, items=_RECENT_TABLES), Recent(_size, items=_RECENT_TABLES)


def table_for(network: TensorNetwork, order: int | None, table: LoopTable | None = None) -> LoopTable:
    """The table of this order: part of the given one, or a recent one. With no order, the default one."""
    if table is None:
        order = network._defaults.order if order is None else whole_number("order", order, least=0)
        return recent_table(network._graph, order)
    if not isinstance(table, LoopTable):
        raise TypeError(f"table must be a LoopTable, not {type(table).__name__}")
    table._check_graph(network)
    return table if order is None else table._up_to(whole_number("order", order, least=0))


def small_table(graph: Graph, order: int, expansion: str, memory_limit: float) -> LoopTable | None:
    """A filled table, or None if it would pass a limit that is too low to matter to any other table."""

    def build() -> LoopTable:
        table = LoopTable._on(graph, order, memory_limit)
        try:
            table._fill(expansion)
        except TableTooLargeError:
            return LoopTable._on(graph, 0)
        return table

    table = _small_tables.get((graph.fingerprint, order, expansion, memory_limit), build)
    return table if table.order else None


def default_table(graph: Graph) -> LoopTable:
    """The table of the highest order, up to 8, that is still cheap on this graph; or that of its lightest loop."""
    return recent_table(graph, None)
