"""The values of loops and of regions in a vacuum, relative to the vacuum's own."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from bpdecode._jit import kernel
from bpdecode.network._arrays import Ints, Numbers, Ragged, Reals, offsets
from bpdecode.network._chains import with_chains
from bpdecode.network._corners import Pieces, split_into_corners
from bpdecode.network._layout import Layout
from bpdecode.network._local import CLOSED, LocalState, absorb, absorb_room, all_closed, excited_bases
from bpdecode.network._network import MAX_DENSE_ENTRIES
from bpdecode.network._pairwise import contract_pieces, too_wide
from bpdecode.network._vacuum import Vacuum, out_of_range
from bpdecode.network._workers import in_chunks

_SAFE_GAIN = 650.0  # nats, which leave what has underflowed below 1e-25


class Openings(NamedTuple):
    """How corners leave legs open: each leg's matrix, `[dimension, width]`, lies behind the messages."""

    widths: Ints
    basis_start: Ints
    corner_start: Ints


def openings(layout: Layout, halves: Ragged, *, excited: bool) -> Openings:
    dimensions = np.diff(layout.message_start)
    widths = dimensions - excited
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.multiply.reduceat(widths[layout.half_leg[halves.items]].astype(np.float64), halves.start[:-1])
    if not (sizes.max(initial=0) <= MAX_DENSE_ENTRIES and sizes.sum() <= 4 * MAX_DENSE_ENTRIES):
        raise too_wide()
    return Openings(widths, layout.message_start[-1] + offsets(dimensions * widths), offsets(sizes.astype(np.int64)))


def loop_values(vacuum: Vacuum, loops: Pieces, threads: int) -> Numbers:
    """Each loop's correction Z_l."""
    if loops.bonds.rows == 0:
        return np.zeros(0)
    layout, state = vacuum._network._layout, vacuum._state
    opened = openings(layout, loops.halves, excited=True)
    vectors = np.empty(opened.basis_start[-1], state.messages.dtype)
    vectors[: len(state.messages)] = state.messages
    excited_bases(layout, vectors, opened.basis_start)
    return _piece_values(layout, state._replace(messages=vectors), loops, opened, threads, vacuum._wide is not None)


def region_values(vacuum: Vacuum, members: Ragged, threads: int) -> Numbers:
    """Each region's exact sum, by general contraction. A region of spins takes in all their factors."""
    layout, graph, state = vacuum._network._layout, vacuum._network._graph, vacuum._state
    inside = members.matrix(graph.tensors)
    if graph.spins.any():
        inside = inside @ graph.incidence() @ graph.incidence().T
    layout, graph, state, inside = with_chains(layout, graph, state, scipy.sparse.csr_array(inside > 0))
    regions = split_into_corners(graph, Ragged.from_matrix(inside.astype(np.int32) @ graph.incidence() == 2))
    opened = openings(layout, regions.halves, excited=False)
    vectors = np.zeros(opened.basis_start[-1], state.messages.dtype)
    vectors[: len(state.messages)] = state.messages
    leg = np.repeat(np.arange(len(opened.widths)), opened.widths)
    diagonal = np.arange(len(leg)) - layout.message_start[leg]
    vectors[opened.basis_start[leg] + diagonal * (opened.widths[leg] + 1)] = 1.0
    return _piece_values(layout, state._replace(messages=vectors), regions, opened, threads, vacuum._wide is not None)


def _piece_values(
    layout: Layout, state: LocalState, pieces: Pieces, opened: Openings, threads: int, wide: bool
) -> Numbers:
    dtype, halves, sizes = state.messages.dtype, pieces.halves, np.diff(opened.corner_start)
    entries = np.empty(opened.corner_start[-1], dtype)
    tensors = layout.owner[layout.half_leg[halves.items[halves.start[:-1]]]]
    widest = np.ones(len(layout.kinds), np.int64)
    np.maximum.at(widest, tensors, sizes)

    def fill(first: int, last: int) -> None:
        room = absorb_room(layout, dtype, widest)
        corner_values(layout, state, halves, opened, all_closed(layout), room, first, last, entries)

    steps = np.diff(layout.leg_start)[tensors] * (20.0 + sizes) + 4.0 * np.diff(layout.entry_start)[tensors]
    in_chunks(fill, steps, threads)
    if wide:
        _require_range(pieces, opened.corner_start, entries)
    if (sizes != 1).any():
        return contract_pieces(layout, pieces, opened.widths, opened.corner_start, entries, threads)
    values, steps = np.empty(pieces.corners.rows, dtype), 2.0 * np.diff(pieces.corners.start)
    in_chunks(lambda first, last: products(pieces.corners, entries, first, last, values), steps, threads)
    return values


def _require_range(pieces: Pieces, corner_start: Ints, entries: Numbers) -> None:
    """Refuses a piece whose large corners could make something count that has underflowed in another."""
    largest = np.maximum.reduceat(np.append(np.abs(entries), 0.0), corner_start[:-1])
    gains = np.log(np.maximum(np.where(np.diff(corner_start) > 0, largest, 1.0), 1.0))
    if not (pieces.corners.matrix(len(gains)) @ gains < _SAFE_GAIN).all():
        raise out_of_range()


@kernel(_nrt=False)
def corner_values(
    layout: Layout,
    state: LocalState,
    halves: Ragged,
    opened: Openings,
    marks: Ints,
    room: Numbers,
    first: int,
    last: int,
    out: Numbers,
) -> None:
    """Writes the entries of corners, divided by their tensors' local values. `marks` is all closed."""
    for corner in range(first, last):
        if opened.corner_start[corner] == opened.corner_start[corner + 1]:
            continue  # a bond of dimension 1 cannot be excited
        own = halves.items[halves.start[corner] : halves.start[corner + 1]]
        tensor = layout.owner[layout.half_leg[own[0]]]
        for half in own:
            marks[layout.half_leg[half]] = opened.basis_start[layout.half_leg[half]]
        size, log_scale = absorb(layout, state.entries, state.messages, marks, opened.widths, tensor, room)
        for half in own:
            marks[layout.half_leg[half]] = CLOSED
        factor = math.exp(log_scale - state.logs[tensor]) / state.phases[tensor]
        for i in range(size):
            out[opened.corner_start[corner] + i] = room[0, i] * factor


@kernel(_nrt=False)
def products(rows: Ragged, factors: Numbers, first: int, last: int, out: Numbers | Reals) -> None:
    """Writes the product of `factors` over each row's items."""
    for row in range(first, last):
        product = out.dtype.type(1)
        for at in range(rows.start[row], rows.start[row + 1]):
            product *= factors[rows.items[at]]
        out[row] = product
