"""Finds the translations of a periodic lattice whose cells, sublattices or sites are numbered in row-major order."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel
from bpdecode.network._core import Flags, Graph, Ints, stoppable

_MOST_SUBLATTICES = 8  # that are numbered one after another, as the Ising lattice's sites and couplings are


class Translations(NamedTuple):
    """A group of translations that moves each of some bonds or tensors. Without symmetry it has one element.

    Attributes:
        periods: `[axes]`, the lattice's extent in cells.
        cells: `[elements, axes]`, the coordinates of each element, in row-major order.
        members: `[orbits, elements]`, the translates of one member of each orbit.
        orbit: each bond's or tensor's row in that table, or -1.
        element: its column.
    """

    periods: Ints
    cells: Ints
    members: Ints
    orbit: Ints
    element: Ints


class _Shift(NamedTuple):
    """One step along an axis: where it takes each tensor and each bond."""

    period: int
    tensors: Ints
    bonds: Ints


def find_translations(graph: Graph) -> Translations:
    """The group as it moves the bonds of the core."""
    core, shifts = np.flatnonzero(graph.core), _find_shifts(graph)
    table = _orbits(core, [(shift.period, shift.bonds) for shift in shifts])
    if table.size != len(core):  # some translation maps a bond to itself, as on a lattice two cells wide
        shifts, table = [], core[:, None]
    return translations_of(table, [shift.period for shift in shifts], graph.bonds)


def tensor_translations(graph: Graph) -> Translations:
    """The same group as it moves the tensors."""
    shifts, tensors = _find_shifts(graph), np.arange(graph.tensors)
    table = _orbits(tensors, [(shift.period, shift.tensors) for shift in shifts])
    return translations_of(table, [shift.period for shift in shifts], graph.tensors)


def translations_of(table: Ints, periods: list[int], members: int) -> Translations:
    """The group with this table `[orbits, elements]`, of which there may be further members outside it."""
    orbit, element = np.full((2, members), -1, np.int64)
    orbit[table], element[table] = np.indices(table.shape)
    cells = np.indices(periods).reshape(len(periods), table.shape[1]).T
    return Translations(np.array(periods, np.int64), cells.copy(), table.copy(), orbit, element)


def translates(found: Lists, group: Translations) -> tuple[Lists, Ints]:
    """Every translate of the rows, once and in ascending order, and the row that each comes from.

    A row starts with its root, which is a member of column 0 in the group's table. Of each set of translates, the
    rows must hold just those that have this root.
    """
    lengths = np.diff(found.start)
    held = np.add.reduceat(
        group.orbit[found.items] == np.repeat(group.orbit[found.items[found.start[:-1]]], lengths), found.start[:-1]
    )
    # A translate is met once for each member of the root's orbit that it holds, so these counts are exact.
    rows, items = (
        sum(int(sizes[held == count].sum()) * len(group.cells) // count for count in np.unique(held).tolist())
        for sizes in (np.ones_like(lengths), lengths)
    )
    moved, origins = Lists(np.zeros(rows + 1, np.int64), np.empty(items, np.int32)), np.empty(rows, np.int64)
    if stoppable(_translate, found, group, moved, origins) != rows:
        raise AssertionError("the rows do not hold every translate that has their root")
    return moved, origins


@kernel(_nrt=False)
def _translate(found: Lists, group: Translations, out: Lists, origins: Ints, stop: Flags) -> int:
    """Writes the translates in which the root comes first in its orbit. Returns their number; -1 if `out` is full."""
    count = 0
    for row in range(len(found.start) - 1):
        members = found.items[found.start[row] : found.start[row + 1]]
        for shift in range(len(group.cells)):
            if stop[0]:
                return count
            begin = end = out.start[count]
            for writing in range(2):
                if writing and (count == len(origins) or begin + len(members) > len(out.items)):
                    return -1
                for member in members:
                    if not writing and group.orbit[member] != group.orbit[members[0]]:
                        continue
                    element = 0
                    for axis in range(len(group.periods)):
                        place = group.cells[group.element[member], axis] + group.cells[shift, axis]
                        period = group.periods[axis]
                        element = element * period + (place - period if place >= period else place)
                    if writing:
                        moved, at = group.members[group.orbit[member], element], end
                        while at > begin and out.items[at - 1] > moved:
                            out.items[at] = out.items[at - 1]
                            at -= 1
                        out.items[at] = moved
                        end += 1
                    elif element < shift:
                        end = -1
                        break
                if end < 0:
                    break
            if end >= 0:
                origins[count], out.start[count + 1] = row, end
                count += 1
    return count


def _find_shifts(graph: Graph) -> list[_Shift]:
    """Those of the numbering or, failing that, those of the sites, which the tensors between them then follow."""
    if shifts := _cyclic_shifts(graph):
        return shifts
    start, halves = graph.halves
    between = np.diff(start) == 2
    if not between.any() or not (between[graph.ends].sum(axis=1) == 1).all():
        return []
    sites, links = np.flatnonzero(~between), np.flatnonzero(between)
    ends = np.sort(np.searchsorted(sites, graph.ends.ravel()[halves[start[links, None] + [0, 1]] ^ 1]), axis=1)
    order = np.lexsort(ends.T[::-1])
    if (ends[:, 0] == ends[:, 1]).any() or not np.diff(ends[order], axis=0).any(axis=1).all():
        return []  # links in parallel could be carried round the lattice into each other
    for shift in _cyclic_shifts(Graph(ends[order], np.full(len(links), 2), graph.spins[sites])):
        tensors = np.empty(graph.tensors, np.int64)
        tensors[sites], tensors[links[order]] = sites[shift.tensors], links[order][shift.bonds]
        if (lifted := _as_shift(graph, shift.period, tensors)) is None:
            return []
        shifts.append(lifted)
    return shifts


def _cyclic_shifts(graph: Graph) -> list[_Shift]:
    """Tries the cyclic shifts of the tensors' numbers, from the slowest axis to the fastest."""
    shifts: list[_Shift] = []
    for sublattices in range(1, _MOST_SUBLATTICES + 1):
        block, left_over = divmod(graph.tensors, sublattices)
        while not left_over and (shift := _next_axis(graph, block)):
            shifts.append(shift)
            block //= shift.period
        if shifts:
            break
    return shifts


def _next_axis(graph: Graph, block: int) -> _Shift | None:
    """The least shift within blocks of tensors that is a symmetry."""
    strides = np.arange(1, block // 2 + 1)
    keys, sample = graph.ends @ [graph.tensors, 1], graph.ends[:: 1 + graph.bonds // 8]

    def moved(tensors: Ints, stride: int) -> Ints:
        return np.asarray(tensors - tensors % block + (tensors + stride) % block, np.int64)

    for stride in strides[block % strides == 0].tolist() if graph.bonds else []:
        probes = np.sort(moved(sample, stride), axis=1) @ np.array([graph.tensors, 1])
        if (keys[np.searchsorted(keys, probes) % len(keys)] != probes).any():
            continue
        if shift := _as_shift(graph, block // stride, moved(np.arange(graph.tensors), stride)):
            return shift
    return None


def _as_shift(graph: Graph, period: int, tensors: Ints) -> _Shift | None:
    """This move of the tensors, if it is a symmetry."""
    keys, shifted = (np.sort(ends, axis=1) @ [graph.tensors, 1] for ends in (graph.ends, tensors[graph.ends]))
    order = np.argsort(shifted, kind="stable")
    alike = (
        np.array_equal(graph.half_weights[order], graph.half_weights) and (graph.spins[tensors] == graph.spins).all()
    )
    return _Shift(period, tensors, np.argsort(order)) if alike and np.array_equal(shifted[order], keys) else None


def _orbits(core: Ints, axes: list[tuple[int, Ints]]) -> Ints:
    """The table `[orbits, elements]` of the translates of each orbit's least member."""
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
