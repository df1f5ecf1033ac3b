"""The values of loops and of regions in a vacuum, relative to the vacuum's own."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from bpdecode._native import Lists, kernel, offsets
from bpdecode.network._bp import (
    CLOSED,
    Background,
    LocalState,
    absorb,
    absorb_room,
    all_closed,
    excited_bases,
    out_of_range,
)
from bpdecode.network._core import MAX_DENSE_ENTRIES, Graph, Ints, Layout, Numbers, Reals, in_chunks
from bpdecode.network._loops import Pieces, split_into_corners
from bpdecode.network._series._chains import with_chains
from bpdecode.network._series._pairwise import Batch, too_wide

_SAFE_GAIN = 650.0  # nats, which leave what has underflowed below 1e-25


class Openings(NamedTuple):
    """How corners leave legs open: each leg's matrix, `[dimension, width]`, lies behind the messages."""

    widths: Ints
    basis_start: Ints
    corner_start: Ints


def openings(layout: Layout, halves: Lists, *, excited: bool) -> Openings:
    dimensions = np.diff(layout.message_start)
    widths = dimensions - excited
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.multiply.reduceat(widths[layout.half_leg[halves.items]].astype(np.float64), halves.start[:-1])
    if not (sizes.max(initial=0) <= MAX_DENSE_ENTRIES and sizes.sum() <= 4 * MAX_DENSE_ENTRIES):
        raise too_wide()
    return Openings(widths, layout.message_start[-1] + offsets(dimensions * widths), offsets(sizes.astype(np.int64)))


class Corners(NamedTuple):
    """The `entries` of corners, divided by their tensors' local values. The background holds the legs' matrices too."""

    background: Background
    halves: Lists
    tensors: Ints
    opened: Openings
    entries: Numbers

    @property
    def steps(self) -> Reals:
        layout, sizes = self.background.layout, np.diff(self.opened.corner_start)
        return (
            np.diff(layout.leg_start)[self.tensors] * (20.0 + sizes) + 4.0 * np.diff(layout.entry_start)[self.tensors]
        )

    @property
    def widest(self) -> Ints:
        """For each tensor, the most entries in one of its corners."""
        widest = np.ones(self.background.graph.tensors, np.int64)
        np.maximum.at(widest, self.tensors, np.diff(self.opened.corner_start))
        return widest


def loop_values(background: Background, loops: Pieces, threads: int) -> Numbers:
    """Each loop's correction Z_l."""
    if background.implicit is not None:
        return _implicit_values(background, loops.bonds, excited=True)
    return piece_values(excited_corners(background, loops.halves, threads), loops, threads)


def region_values(background: Background, inside: scipy.sparse.csr_array, threads: int) -> Numbers:
    """Each region's exact sum, by general contraction. A tensor with no bond inside the region counts as 1."""
    if background.implicit is not None:
        return _implicit_values(background, region_bonds(background.graph, inside), excited=False)
    corners, regions, _ = region_corners(background, inside, threads)
    return piece_values(corners, regions, threads)


def _implicit_values(background: Background, bonds: Lists, *, excited: bool) -> Numbers:
    layout, _, (entries, messages, logs, phases), _, implicit = background
    assert implicit is not None
    return implicit.piece_values(layout, entries, messages, np.exp(logs) * phases, bonds, excited=excited)


def region_bonds(graph: Graph, inside: scipy.sparse.csr_array) -> Lists:
    return Lists.from_matrix(inside.astype(np.int32) @ graph.incidence() == 2)


def region_tensors(graph: Graph, members: Lists, *, settled: bool) -> scipy.sparse.csr_array:
    """The matrix `[regions, tensors]` of what each region holds. A spin brings its factors.

    Once BP has `settled`, a factor with one bond to the region is just its message, and is left out.
    """
    inside = members.matrix(graph.tensors)
    if graph.spins.any():
        inside = inside + (
            inside.multiply(graph.spins).tocsr() @ (graph.incidence() @ graph.incidence().T) > settled
        ).multiply(~graph.spins)
    return scipy.sparse.csr_array(inside > 0)


def excited_corners(background: Background, halves: Lists, threads: int) -> Corners:
    """Corners whose open legs hold what is left when the vacuum is projected out."""
    opened = openings(background.layout, halves, excited=True)
    vectors = _behind_messages(background.state.messages, opened)
    excited_bases(background.layout, vectors, opened.basis_start)
    return _corners(background, vectors, halves, opened, threads)


def region_corners(
    background: Background, inside: scipy.sparse.csr_array, threads: int
) -> tuple[Corners, Pieces, Ints]:
    """The regions' corners, the regions as pieces, and the places of the messages in the corners' own background."""
    background, inside, moved = with_chains(background, inside)
    layout, graph, state, *_ = background
    regions = split_into_corners(graph, region_bonds(graph, inside))
    opened = openings(layout, regions.halves, excited=False)
    vectors = _behind_messages(state.messages, opened)
    leg = np.repeat(np.arange(len(opened.widths)), opened.widths)
    diagonal = np.arange(len(leg)) - layout.message_start[leg]
    vectors[opened.basis_start[leg] + diagonal * (opened.widths[leg] + 1)] = 1.0
    return _corners(background, vectors, regions.halves, opened, threads), regions, moved


def piece_values(corners: Corners, pieces: Pieces, threads: int) -> Numbers:
    opened, entries = corners.opened, corners.entries
    if corners.background.wide:
        _require_range(pieces, opened.corner_start, entries)
    if (np.diff(opened.corner_start) != 1).any():
        return Batch(corners.background.layout, pieces, opened.widths, opened.corner_start, threads).values(entries)
    return row_products(pieces.corners, entries, threads)


def row_products(rows: Lists, factors: Numbers, threads: int) -> Numbers:
    values = np.empty(rows.rows, factors.dtype)
    in_chunks(lambda first, last: products(rows, factors, first, last, values), 2.0 * np.diff(rows.start), threads)
    return values


def _behind_messages(messages: Numbers, opened: Openings) -> Numbers:
    vectors = np.zeros(opened.basis_start[-1], messages.dtype)
    vectors[: len(messages)] = messages
    return vectors


def _corners(background: Background, vectors: Numbers, halves: Lists, opened: Openings, threads: int) -> Corners:
    layout, state = background.layout, background.state._replace(messages=vectors)
    tensors = layout.owner[layout.half_leg[halves.items[halves.start[:-1]]]]
    entries = np.empty(opened.corner_start[-1], vectors.dtype)
    corners = Corners(background._replace(state=state), halves, tensors, opened, entries)
    widest = corners.widest

    def fill(first: int, last: int) -> None:
        room = absorb_room(layout, vectors.dtype, widest)
        corner_values(layout, state, halves, opened, all_closed(layout), room, first, last, entries)

    in_chunks(fill, corners.steps, threads)
    return corners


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
    halves: Lists,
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
def products(rows: Lists, factors: Numbers, first: int, last: int, out: Numbers | Reals) -> None:
    """Writes the product of `factors` over each row's items."""
    for row in range(first, last):
        product = out.dtype.type(1)
        for at in range(rows.start[row], rows.start[row + 1]):
            product *= factors[rows.items[at]]
        out[row] = product
