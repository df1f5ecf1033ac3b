"""Contracts many small dense networks, two tensors at a time. Those of one shape share one plan."""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import kernel, routine
from bpdecode.network._arrays import Ints, Numbers, Reals, offsets
from bpdecode.network._corners import Pieces
from bpdecode.network._layout import Layout
from bpdecode.network._network import MAX_DENSE_ENTRIES
from bpdecode.network._workers import in_chunks

_MAX_RANK = MAX_DENSE_ENTRIES.bit_length()
_SMALL_PRODUCT = 256  # multiplications, below which a call to BLAS costs more than it saves


class _Plans(NamedTuple):
    """For each shape, the pairs of corners to merge in turn, the largest tensor, all tensors' entries and the work."""

    start: Ints
    pairs: Ints
    largest: Reals
    entries: Reals
    steps: Reals


def too_wide() -> ValueError:
    return ValueError(
        f"a loop or region needs a tensor of more than {MAX_DENSE_ENTRIES:,} entries, which is the limit; "
        "lower the order"
    )


def contract_pieces(
    layout: Layout, pieces: Pieces, widths: Ints, corner_start: Ints, corner_entries: Numbers, threads: int
) -> Numbers:
    """The value of each piece, given the width of each leg and the entries of each corner."""
    owners = layout.owner[layout.half_leg]
    bond_widths = widths[layout.half_leg[::2]]
    corner_tensor = owners[pieces.halves.items[pieces.halves.start[:-1]]]
    graph = pieces, owners, bond_widths, corner_tensor, len(layout.kinds)
    sizes = np.diff(pieces.corners.start)
    keys = np.empty(len(sizes), np.int64)
    in_chunks(lambda first, last: _shape_keys(*graph, first, last, keys), 10.0 * sizes, threads)
    _, examples, shape = np.unique(keys, return_index=True, return_inverse=True)
    start = offsets(sizes[examples])
    plans = _Plans(start, np.full((start[-1], 2), -1, np.int64), *np.ones((3, len(examples))))
    in_chunks(lambda first, last: _plan(*graph, examples, first, last, plans), 10.0 * sizes[examples] ** 2, threads)
    if plans.largest.max(initial=0) > MAX_DENSE_ENTRIES:
        raise too_wide()
    batch, values = np.argsort(shape, kind="stable"), np.empty(len(sizes), corner_entries.dtype)

    def run(first: int, last: int) -> None:
        shapes = shape[batch[first:last]]
        arena = np.empty(int(plans.entries[shapes].max(initial=1)), values.dtype)
        room = np.empty((2, int(plans.largest[shapes].max(initial=1))), values.dtype)
        labels = np.empty((sizes.max(initial=1) + 3, _MAX_RANK + 3), np.int64)
        corners = corner_tensor, corner_start, corner_entries
        _execute(layout, pieces, bond_widths, corners, plans, batch[first:last], shapes, arena, room, labels, values)

    in_chunks(run, plans.steps[shape[batch]], threads)
    return values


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
            if best < 0 or plans.largest[shape] > MAX_DENSE_ENTRIES:
                break
            kept, merged = ends[best, 0], ends[best, 1]
            plans.pairs[step, 0], plans.pairs[step, 1] = kept, merged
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


# A row of `labels` describes a tensor: its rank, where it starts in the arena, and then its bonds.
_RANK, _PLACE, _BONDS = 0, 1, 2


@routine
def _transpose(arena: Numbers, tensor: Ints, wanted: Ints, widths: Ints, strides: Ints, out: Numbers) -> None:
    """Copies a tensor with its axes in the wanted order. `strides` is scratch space `[2, rank]`."""
    rank, total = tensor[_RANK], 1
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


@kernel()
def _execute(
    layout: Layout,
    pieces: Pieces,
    widths: Ints,
    corners: tuple[Ints, Ints, Numbers],
    plans: _Plans,
    batch: Ints,
    shapes: Ints,
    arena: Numbers,
    room: Numbers,
    labels: Ints,
    values: Numbers,
) -> None:
    corner_tensor, corner_start, corner_entries = corners
    marks, orders = np.zeros(len(widths), np.int64), np.zeros((4, 2 * _MAX_RANK), np.int64)
    left, right, strides, left_room, right_room = orders[0], orders[1], orders[2:], room[0], room[1]
    for item in range(len(batch)):
        piece, top, vanishes = batch[item], 0, False
        bonds = pieces.bonds.items[pieces.bonds.start[piece] : pieces.bonds.start[piece + 1]]
        for bond in bonds:
            vanishes |= widths[bond] == 0
        if vanishes:
            values[piece] = 0.0
            continue
        for bond in bonds:
            marks[bond] = widths[bond] > 1
        nodes = pieces.corners.start[piece + 1] - pieces.corners.start[piece]
        for node in range(nodes):
            corner, rank = pieces.corners.items[pieces.corners.start[piece] + node], 0
            for leg in range(layout.leg_start[corner_tensor[corner]], layout.leg_start[corner_tensor[corner] + 1]):
                if marks[layout.leg_bond[leg]]:
                    labels[node, _BONDS + rank] = layout.leg_bond[leg]
                    rank += 1
            labels[node, _RANK], labels[node, _PLACE] = rank, top
            for at in range(corner_start[corner], corner_start[corner + 1]):
                arena[top] = corner_entries[at]
                top += 1
        for step in range(plans.start[shapes[item]], plans.start[shapes[item] + 1]):
            if plans.pairs[step, 0] < 0:
                break
            one, other = labels[plans.pairs[step, 0]], labels[plans.pairs[step, 1]]
            # The first tensor becomes a matrix [free, shared] and the second [shared, free].
            free = common = 0
            rows = inner = columns = 1
            for axis in range(other[_RANK]):
                marks[other[_BONDS + axis]] = 2
            for axis in range(one[_RANK]):
                bond = one[_BONDS + axis]
                if marks[bond] == 2:
                    right[common], marks[bond], common, inner = bond, 0, common + 1, inner * widths[bond]
                else:
                    left[free], free, rows = bond, free + 1, rows * widths[bond]
            for axis in range(common):
                left[free + axis] = right[axis]
            rank = common
            for axis in range(other[_RANK]):
                bond = other[_BONDS + axis]
                if marks[bond]:
                    right[rank], marks[bond], rank, columns = bond, 1, rank + 1, columns * widths[bond]
            _transpose(arena, one, left, widths, strides, left_room)
            _transpose(arena, other, right, widths, strides, right_room)
            if rows * inner * columns < _SMALL_PRODUCT:
                for row in range(rows):
                    for column in range(columns):
                        total = arena[0] * 0.0
                        for i in range(inner):
                            total += left_room[row * inner + i] * right_room[i * columns + column]
                        arena[top + row * columns + column] = total
            else:
                np.dot(
                    left_room[: rows * inner].reshape(rows, inner),
                    right_room[: inner * columns].reshape(inner, columns),
                    arena[top : top + rows * columns].reshape(rows, columns),
                )
            for axis in range(free + rank - common):
                one[_BONDS + axis] = left[axis] if axis < free else right[axis - free + common]
            one[_RANK], one[_PLACE], other[_RANK] = free + rank - common, top, -1
            top += rows * columns
        values[piece] = 1.0
        for node in range(nodes):
            if labels[node, _RANK] == 0:
                values[piece] *= arena[labels[node, _PLACE]]
