"""Finds the translations of a periodic lattice whose cells, or whose sublattices, are numbered in row-major order."""

from typing import NamedTuple

import numpy as np

from bpdecode.network._arrays import Ints
from bpdecode.network._graph import Graph

_MOST_SUBLATTICES = 8  # that are numbered one after another, as the Ising lattice's sites and couplings are


class Translations(NamedTuple):
    """A group of translations that moves every bond of the core. Without symmetry it has one element.

    Attributes:
        periods: `[axes]`, the lattice's extent in cells.
        cells: `[elements, axes]`, the coordinates of each element, in row-major order.
        bonds: `[orbits, elements]`, the translates of one bond of each orbit.
        orbit: `[bonds]`, each bond's row in that table, or -1 outside the core.
        element: `[bonds]`, its column.
    """

    periods: Ints
    cells: Ints
    bonds: Ints
    orbit: Ints
    element: Ints


def find_translations(graph: Graph) -> Translations:
    """Tries the cyclic shifts of the tensors' numbers, from the slowest axis to the fastest."""
    core = np.flatnonzero(graph.core)
    axes: list[tuple[int, Ints]] = []
    for sublattices in range(1, _MOST_SUBLATTICES + 1):
        block, left_over = divmod(graph.tensors, sublattices)
        while not left_over and (found := _next_axis(graph, block)):
            stride, moved = found
            axes.append((block // stride, moved))
            block = stride
        if axes:
            break
    table = _orbits(core, axes)
    if table.size != len(core):  # some translation maps a bond to itself, as on a lattice two cells wide
        axes, table = [], core[:, None]
    orbit, element = np.full((2, graph.bonds), -1, np.int64)
    orbit[table], element[table] = np.indices(table.shape)
    periods = np.array([period for period, _ in axes], np.int64)
    cells = np.indices(periods.tolist()).reshape(len(axes), table.shape[1]).T
    return Translations(periods, cells.copy(), table.copy(), orbit, element)


def _next_axis(graph: Graph, block: int) -> tuple[int, Ints] | None:
    """The least shift within blocks of tensors that is a symmetry, and where it takes each bond."""
    strides = np.arange(1, block // 2 + 1)
    keys, sample = graph.ends @ [graph.tensors, 1], graph.ends[:: 1 + graph.bonds // 8]

    def shifted_keys(ends: Ints, stride: int) -> Ints:
        return np.sort(ends - ends % block + (ends + stride) % block, axis=1) @ [graph.tensors, 1]

    for stride in strides[block % strides == 0].tolist() if graph.bonds else []:
        probes = shifted_keys(sample, stride)
        if (keys[np.searchsorted(keys, probes) % len(keys)] != probes).any():
            continue
        shifted = shifted_keys(graph.ends, stride)
        order = np.argsort(shifted, kind="stable")
        if np.array_equal(shifted[order], keys) and np.array_equal(graph.half_weights[order], graph.half_weights):
            return stride, np.argsort(order)
    return None


def _orbits(core: Ints, axes: list[tuple[int, Ints]]) -> Ints:
    """The table `[orbits, elements]` of the translates of each orbit's least bond."""
    if not axes:
        return core[:, None]
    least = np.arange(len(axes[0][1]))
    for period, moved in axes:
        for _ in range(period.bit_length()):
            least, moved = np.minimum(least, least[moved]), moved[moved]
    table = np.unique(least[core])[:, None]
    for period, moved in reversed(axes):
        width = table.shape[1] * period
        while table.shape[1] < width:
            table, moved = np.hstack([table, moved[table]]), moved[moved]
        table = table[:, :width]
    return table
