"""Contracts many small dense networks, two tensors at a time. Those of one shape share one plan."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import kernel, offsets, routine
from bpdecode.network._core import MAX_DENSE_ENTRIES, Ints, Layout, Numbers, Reals, in_chunks, sum_of_chunks
from bpdecode.network._loops import Pieces

_MAX_RANK = MAX_DENSE_ENTRIES.bit_length()  # as every axis that is listed is at least 2 wide
_SMALL_PRODUCT = 256  # multiplications, below which a call to BLAS costs more than it saves


class _Plans(NamedTuple):
    """For each shape, the pairs of corners to merge in turn, the largest tensor, all tensors' entries and the work."""

    start: Ints
    pairs: Ints
    largest: Reals
    entries: Reals
    steps: Reals


class _Wiring(NamedTuple):
    """What the kernels need of the layout, each bond's width, and each corner's tensor and first entry."""

    leg_start: Ints
    leg_bond: Ints
    widths: Ints
    corner_tensor: Ints
    corner_start: Ints


class _Room(NamedTuple):
    """Scratch space for one piece of n corners, whose 2n - 1 tensors may each have an adjoint."""

    arena: Numbers  # the entries of them all
    matrices: Numbers  # the two sides of one product
    labels: Ints  # a row for each: its rank, where it starts in the arena, and then its bonds
    program: Ints  # the rows to contract and that of the result: n - 1 steps, and twice as many for the adjoints
    marks: Ints  # one for each bond
    orders: Ints  # rows of one tensor's axes: the order of each side of a product, and `_transpose`'s strides


_RANK, _PLACE, _BONDS = 0, 1, 2


class TooWideError(ValueError):
    """A loop or region needs too large a tensor."""


def too_wide() -> TooWideError:
    return TooWideError(
        f"a loop or region needs a tensor of more than {MAX_DENSE_ENTRIES:,} entries, which is the limit; "
        "lower the order"
    )


class Batch:
    """Pieces with their plans, given the width of each leg and where each corner's entries start."""

    def __init__(self, layout: Layout, pieces: Pieces, widths: Ints, corner_start: Ints, threads: int) -> None:
        owners, bond_widths = layout.owner[layout.half_leg], widths[layout.half_leg[::2]]
        corner_tensor = owners[pieces.halves.items[pieces.halves.start[:-1]]]
        graph = pieces, owners, bond_widths, corner_tensor, len(layout.kinds)
        sizes = np.diff(pieces.corners.start)
        keys = np.empty(len(sizes), np.int64)
        in_chunks(lambda first, last: _shape_keys(*graph, first, last, keys), 10.0 * sizes, threads)
        _, examples, shape = np.unique(keys, return_index=True, return_inverse=True)
        start = offsets(np.maximum(sizes[examples] - 1, 0))
        plans = _Plans(start, np.zeros((start[-1], 2), np.int64), *np.ones((3, len(examples))))
        in_chunks(lambda first, last: _plan(*graph, examples, first, last, plans), 10.0 * sizes[examples] ** 2, threads)
        if plans.largest.max(initial=0) > MAX_DENSE_ENTRIES:
            raise too_wide()
        self._wiring = _Wiring(layout.leg_start, layout.leg_bond, bond_widths, corner_tensor, corner_start)
        self._pieces, self._plans, self._threads, self._nodes = pieces, plans, threads, int(sizes.max(initial=1))
        self._order = np.argsort(shape, kind="stable")
        self._shapes = shape[self._order]

    def values(self, entries: Numbers) -> Numbers:
        """The value of each piece, from the corners' entries."""
        values, no_adjoints = np.empty(len(self._order), entries.dtype), np.zeros(0, entries.dtype)
        steps = self._plans.steps[self._shapes]
        in_chunks(lambda first, last: self._run(first, last, entries, values, no_adjoints), steps, self._threads)
        return values

    def adjoints(self, entries: Numbers, seeds: Numbers) -> Numbers:
        """The derivative of the sum of `seeds` times the values, by each of the corners' entries."""

        def run(first: int, last: int) -> Numbers:
            adjoints = np.zeros_like(entries)
            self._run(first, last, entries, seeds, adjoints)
            return adjoints

        return sum_of_chunks(run, 3 * self._plans.steps[self._shapes], self._threads) if len(entries) else entries

    def _run(self, first: int, last: int, entries: Numbers, values: Numbers, adjoints: Numbers) -> None:
        shapes, plans = self._shapes[first:last], self._plans
        room = _Room(
            arena=np.empty((2 if len(adjoints) else 1) * int(plans.entries[shapes].max(initial=1)), entries.dtype),
            matrices=np.empty((2, int(plans.largest[shapes].max(initial=1))), entries.dtype),
            labels=np.empty((4 * self._nodes, _BONDS + _MAX_RANK), np.int64),
            program=np.empty((3 * self._nodes, 3), np.int64),
            marks=np.zeros(len(self._wiring.widths), np.int64),
            orders=np.zeros((4, 2 * _MAX_RANK), np.int64),
        )
        if not _execute(
            self._pieces, self._wiring, plans, self._order[first:last], shapes, room, entries, values, adjoints
        ):
            raise too_wide()


@kernel()
def _shape_keys(
    pieces: Pieces, owners: Ints, widths: Ints, corner_tensor: Ints, tensors: int, first: int, last: int, keys: Ints
) -> None:
    node = np.zeros(tensors, np.int64)
    for piece in range(first, last):
        for at in range(pieces.corners.start[piece], pieces.corners.start[piece + 1]):
            node[corner_tensor[pieces.corners.items[at]]] = at - pieces.corners.start[piece]
        key = 1
        for bond in pieces.bonds.items[pieces.bonds.start[piece] : pieces.bonds.start[piece + 1]]:
            for part in (node[owners[2 * bond]], node[owners[2 * bond + 1]], widths[bond]):
                key = (key ^ key >> 29 ^ part) * 0x5851F42D4C957F2D + 1
        keys[piece] = key


@kernel()
def _plan(
    pieces: Pieces,
    owners: Ints,
    widths: Ints,
    corner_tensor: Ints,
    tensors: int,
    examples: Ints,
    first: int,
    last: int,
    plans: _Plans,
) -> None:
    """Greedily merges the pair that frees the most entries, and of equal ones the cheapest."""
    node = np.zeros(tensors, np.int64)
    for shape in range(first, last):
        piece = examples[shape]
        corners = pieces.corners.items[pieces.corners.start[piece] : pieces.corners.start[piece + 1]]
        bonds = pieces.bonds.items[pieces.bonds.start[piece] : pieces.bonds.start[piece + 1]]
        size, shared = np.zeros(len(corners)), np.zeros(len(bonds))  # `shared` is 1 or less on a bond that is gone
        ends, seen = np.zeros((len(bonds), 2), np.int64), np.zeros(len(corners), np.int64)
        gone = np.zeros(len(corners), np.int64)
        for i in range(len(corners)):
            node[corner_tensor[corners[i]]], size[i] = i, 1.0
        for i in range(len(bonds)):
            shared[i] = widths[bonds[i]]
            for side in range(2):
                ends[i, side] = node[owners[2 * bonds[i] + side]]
                size[ends[i, side]] *= shared[i]
        for i in range(len(corners)):
            plans.largest[shape] = max(plans.largest[shape], size[i])
            plans.entries[shape] += size[i]
            _fuse(ends, shared, seen, i, i)
        for step in range(plans.start[shape], plans.start[shape + 1]):
            best, best_score = -1, np.inf
            for i in range(len(bonds)):
                if shared[i] > 1.0:
                    one, other = size[ends[i, 0]], size[ends[i, 1]]
                    score = one * other / shared[i] * (1.0 / shared[i] + 1e-9) - one - other
                    if score < best_score:
                        best, best_score = i, score
            if plans.largest[shape] > MAX_DENSE_ENTRIES:
                break
            if best < 0:  # only numbers are left
                kept = merged = 0
                for i in range(len(corners)):
                    if not gone[i]:
                        kept, merged = merged, i
                plans.pairs[step, 0], plans.pairs[step, 1], gone[merged] = kept, merged, 1
                plans.entries[shape] += 1.0
                continue
            kept, merged = ends[best, 0], ends[best, 1]
            plans.pairs[step, 0], plans.pairs[step, 1], gone[merged] = kept, merged, 1
            plans.steps[shape] += 200.0 + size[kept] + size[merged] + 0.1 * size[kept] * size[merged] / shared[best]
            size[kept] = size[kept] / shared[best] * size[merged] / shared[best]
            plans.largest[shape] = max(plans.largest[shape], size[kept])
            plans.entries[shape] += size[kept] + 1.0
            shared[best] = 0.0
            _fuse(ends, shared, seen, kept, merged)


@routine
def _fuse(ends: Ints, shared: Reals, seen: Ints, kept: int, merged: int) -> None:
    """Moves the bonds of `merged` to `kept`, and makes one bond of those that run in parallel from there."""
    for i in range(len(shared)):
        for side in range(2):
            if shared[i] > 1.0 and (ends[i, side] == kept or ends[i, side] == merged):
                ends[i, side], far = kept, ends[i, 1 - side]
                twin = seen[far]
                parallel = ends[twin, 0] + ends[twin, 1] == kept + far and (
                    ends[twin, 0] == far or ends[twin, 1] == far
                )
                if twin < i and shared[twin] > 1.0 and parallel:
                    shared[twin], shared[i] = shared[twin] * shared[i], 0.0
                else:
                    seen[far] = i


@routine
def _transpose(arena: Numbers, tensor: Ints, wanted: Ints, widths: Ints, strides: Ints, out: Numbers) -> None:
    """Copies a tensor with its axes in the wanted order. `strides` is scratch space `[2, rank]`."""
    rank, total = tensor[_RANK], 1
    if rank == 0:
        out[0] = arena[tensor[_PLACE]]
        return
    for axis in range(rank - 1, -1, -1):
        for place in range(rank):
            if wanted[place] == tensor[_BONDS + axis]:
                strides[0, place], strides[1, place] = total, 0
        total *= widths[tensor[_BONDS + axis]]
    source, run, stride = tensor[_PLACE], widths[wanted[rank - 1]], strides[0, rank - 1]
    for target in range(0, total, run):
        for i in range(run):
            out[target + i] = arena[source + i * stride]
        for place in range(rank - 2, -1, -1):
            source += strides[0, place]
            strides[1, place] += 1
            if strides[1, place] < widths[wanted[place]]:
                break
            source -= strides[0, place] * strides[1, place]
            strides[1, place] = 0


@routine
def _load(pieces: Pieces, wiring: _Wiring, piece: int, entries: Numbers, room: _Room) -> int:
    """Puts the corners in the first rows. Returns the entries used, or -1 if the arena lacks room for them."""
    bonds, top = pieces.bonds.items[pieces.bonds.start[piece] : pieces.bonds.start[piece + 1]], 0
    for bond in bonds:
        room.marks[bond] = wiring.widths[bond] > 1
    for node in range(pieces.corners.start[piece + 1] - pieces.corners.start[piece]):
        corner, rank = pieces.corners.items[pieces.corners.start[piece] + node], 0
        tensor, first, last = wiring.corner_tensor[corner], wiring.corner_start[corner], wiring.corner_start[corner + 1]
        if top + last - first > len(room.arena):
            return -1
        for leg in range(wiring.leg_start[tensor], wiring.leg_start[tensor + 1]):
            if room.marks[wiring.leg_bond[leg]]:
                room.labels[node, _BONDS + rank] = wiring.leg_bond[leg]
                rank += 1
        room.labels[node, _RANK], room.labels[node, _PLACE] = rank, top
        for at in range(first, last):
            room.arena[top] = entries[at]
            top += 1
    for bond in bonds:
        room.marks[bond] = 0
    return top


@routine
def _write_program(pairs: Ints, room: _Room) -> None:
    """Step i makes row n + i. The adjoint of row r is row 2n + r, which the same kind of step makes."""
    nodes, program = len(pairs) + 1, room.program
    for node in range(nodes):
        program[2 * nodes + node, 0] = node  # for now, the row that holds this corner
    for step in range(nodes - 1):
        kept, merged = 2 * nodes + pairs[step, 0], 2 * nodes + pairs[step, 1]
        program[step, 0], program[step, 1], program[step, 2] = program[kept, 0], program[merged, 0], nodes + step
        program[kept, 0] = nodes + step
    for step in range(nodes - 1):
        for side in range(2):
            back = nodes - 1 + 2 * (nodes - 2 - step) + side
            program[back, 0], program[back, 1] = 3 * nodes + step, program[step, 1 - side]
            program[back, 2] = 2 * nodes + program[step, side]


@routine
def _as_matrices(one: Ints, other: Ints, result: Ints, widths: Ints, room: _Room, top: int) -> tuple[int, int, int]:
    """Lays two tensors out as `[rows, inner]` and `[inner, columns]`, and labels their product. No rows: no room."""
    marks, left, right = room.marks, room.orders[0], room.orders[1]
    free = common = 0
    rows = inner = columns = 1
    for axis in range(other[_RANK]):
        marks[other[_BONDS + axis]] = 1
    for axis in range(one[_RANK]):
        bond = one[_BONDS + axis]
        if marks[bond]:
            right[common], marks[bond], common, inner = bond, 0, common + 1, inner * widths[bond]
        else:
            left[free], free, rows = bond, free + 1, rows * widths[bond]
    for axis in range(common):
        left[free + axis] = right[axis]
    rank = common
    for axis in range(other[_RANK]):
        bond = other[_BONDS + axis]
        if marks[bond]:
            right[rank], marks[bond], rank, columns = bond, 0, rank + 1, columns * widths[bond]
    # The plan has sized the room, but pieces are matched to plans by a hash.
    if max(rows * inner, inner * columns, rows * columns) > room.matrices.shape[1] or top + rows * columns > len(
        room.arena
    ):
        return 0, 0, 0
    _transpose(room.arena, one, left, widths, room.orders[2:], room.matrices[0])
    _transpose(room.arena, other, right, widths, room.orders[2:], room.matrices[1])
    for axis in range(free + rank - common):
        result[_BONDS + axis] = left[axis] if axis < free else right[axis - free + common]
    result[_RANK], result[_PLACE] = free + rank - common, top
    return rows, inner, columns


@kernel()
def _execute(
    pieces: Pieces,
    wiring: _Wiring,
    plans: _Plans,
    batch: Ints,
    shapes: Ints,
    room: _Room,
    entries: Numbers,
    values: Numbers,
    adjoints: Numbers,
) -> bool:
    """Writes the pieces' `values`, or adds to any `adjoints` with the values as seeds. False if it lacks room."""
    arena, labels, left, right = room.arena, room.labels, room.matrices[0], room.matrices[1]
    for item in range(len(batch)):
        piece, vanishes = batch[item], len(adjoints) > 0 and values[batch[item]] == 0.0
        corners = pieces.corners.items[pieces.corners.start[piece] : pieces.corners.start[piece + 1]]
        for bond in pieces.bonds.items[pieces.bonds.start[piece] : pieces.bonds.start[piece + 1]]:
            vanishes |= wiring.widths[bond] == 0
        if vanishes or len(corners) == 0:
            if len(adjoints) == 0:
                values[piece] = 0.0 if vanishes else 1.0
            continue
        nodes, top = len(corners), _load(pieces, wiring, piece, entries, room)
        pairs = plans.pairs[plans.start[shapes[item]] : plans.start[shapes[item] + 1]]
        if not 0 <= top < len(arena) or len(pairs) != nodes - 1:
            return False
        _write_program(pairs, room)
        labels[4 * nodes - 2, _RANK], labels[4 * nodes - 2, _PLACE], arena[top] = 0, top, values[piece]
        top += 1
        for step in range((nodes - 1) * (3 if len(adjoints) else 1)):
            one, other, result = (
                labels[room.program[step, 0]],
                labels[room.program[step, 1]],
                labels[room.program[step, 2]],
            )
            rows, inner, columns = _as_matrices(one, other, result, wiring.widths, room, top)
            if rows == 0:
                return False
            if rows * inner * columns < _SMALL_PRODUCT:
                for row in range(rows):
                    for column in range(columns):
                        total = arena.dtype.type(0)
                        for i in range(inner):
                            total += left[row * inner + i] * right[i * columns + column]
                        arena[top + row * columns + column] = total
            else:
                np.dot(
                    left[: rows * inner].reshape(rows, inner),
                    right[: inner * columns].reshape(inner, columns),
                    arena[top : top + rows * columns].reshape(rows, columns),
                )
            top += rows * columns
        if len(adjoints) == 0:
            values[piece] = arena[labels[2 * nodes - 2, _PLACE]]
            continue
        for node in range(nodes):
            _transpose(arena, labels[2 * nodes + node], labels[node, _BONDS:], wiring.widths, room.orders[2:], left)
            first = wiring.corner_start[corners[node]]
            for at in range(wiring.corner_start[corners[node] + 1] - first):
                adjoints[first + at] += left[at]
    return True
