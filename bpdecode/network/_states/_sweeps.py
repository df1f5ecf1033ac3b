"""The kernel of belief propagation with kets and bras apart. A message costs a few matrix products with its ket."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from bpdecode._native import kernel, plain_int, routine
from bpdecode.network._bp import send
from bpdecode.network._core import Ints, Layout, Numbers, Reals

ONWARD, EVERY, RAW, DENSITIES = range(4)
_KET, _BRA = np.False_, np.True_  # not literals, for each of which numba would compile a routine anew
_with_blas = register_jitable(error_model="numpy")  # np.dot counts references, which a `routine` cannot


class Stack(NamedTuple):
    """Kets in one flat array, each with its physical leg first.

    Attributes:
        entries: those of all the state's kets.
        places: `[sites, 2]`, where each ket starts and ends.
        axis_start: `[sites + 1]`, each one's first axis.
        widths: `[axes]`.
        mixes: `[axes, 2]`, the factors on a matrix and on its transpose that change its basis.
    """

    entries: Numbers
    places: Ints
    axis_start: Ints
    widths: Ints
    mixes: Numbers


def room_for(stack: Stack) -> tuple[Numbers, Numbers]:
    """For a bra at each axis and two kets, and for two matrices."""
    copies = (np.diff(stack.axis_start) + 2) * np.diff(stack.places).ravel()
    dtype, widest = stack.entries.dtype, stack.widths.max(initial=1)
    return np.empty(copies.max(initial=1), dtype), np.empty((2, widest**2), dtype)


@_with_blas
def _cap(source: Numbers, message: Reals, mix: Numbers, after: int, bra: np.bool_, room: Numbers, out: Numbers) -> None:
    """Multiplies one axis of a ket or a bra by a message."""
    width = round(math.sqrt(len(message)))
    matrix = room[: width * width].reshape(width, width)
    last = after == 1 or width == 1
    same, swapped = (mix[0], mix[1]) if last != bra else (mix[1], mix[0])
    for i in range(width):
        for j in range(width):
            matrix[i, j] = same * message[i * width + j] + swapped * message[j * width + i]
    if last:
        np.dot(source.reshape(-1, width), matrix, out.reshape(-1, width))
        return
    for at in range(0, len(source), width * after):
        np.dot(
            matrix,
            source[at : at + width * after].reshape(width, after),
            out[at : at + width * after].reshape(width, after),
        )


@_with_blas
def _join(ket: Numbers, bra: Numbers, width: int, mix: Numbers, after: int, room: Numbers, out: Reals) -> None:
    """Contracts all axes but one, and writes that one's matrix in the real basis."""
    total, part = room[0][: width * width], room[1][: width * width]
    if after == 1 or width == 1:
        np.dot(ket.reshape(-1, width).T, bra.reshape(-1, width), total.reshape(width, width))
    else:
        for i in range(len(total)):
            total[i] = 0.0
        for at in range(0, len(ket), width * after):
            one, other = ket[at : at + width * after], bra[at : at + width * after]
            np.dot(one.reshape(width, after), other.reshape(width, after).T, part.reshape(width, width))
            for i in range(len(total)):
                total[i] += part[i]
    for i in range(width):
        for j in range(width):
            out[i * width + j] = (mix[0] * total[i * width + j] + mix[1] * total[j * width + i]).real


@kernel()
def visit(
    layout: Layout,
    stack: Stack,
    turns: Ints,
    sites: Ints,
    mode: int,
    damping: float,
    messages: Reals,
    sent: Reals,
    densities: Reals,
    room: Numbers,
    matrices: Numbers,
) -> float:
    """Finds what these sites send, and returns the largest residual.

    `ONWARD` updates the messages to neighbours whose `turns` come later, and `EVERY` all of them. `RAW` updates none,
    and leaves in `sent` what leaves by each leg, and in `densities` what leaves by the physical ones, where the
    layout has their entries. `DENSITIES` finds those alone.
    """
    start, worst = layout.message_start, 0.0
    for site in sites:
        source = stack.entries[stack.places[site, 0] : stack.places[site, 1]]
        size, axes, legs = len(source), stack.axis_start[site], layout.leg_start[site] - 1
        degree = stack.axis_start[site + 1] - axes - 1
        first, last = degree + 1, -1
        for axis in range(degree + 1):
            if _is_wanted(layout, turns, site, axis, mode):
                first, last = min(first, axis), axis
        if last < 0:
            continue
        # The bra of an axis has the messages of all later axes, and its ket those of all earlier ones.
        bra = room[degree * size : (degree + 1) * size]
        for i in range(size):
            bra[i] = source[i].conjugate()
        after = plain_int(1)
        for axis in range(degree, first, -1):
            message, earlier = messages[start[legs + axis] : start[legs + axis + 1]], room[(axis - 1) * size :][:size]
            _cap(bra, message, stack.mixes[axes + axis], after, _BRA, matrices[0], earlier)
            bra, after = earlier, after * stack.widths[axes + axis]
        ket, after = source, size
        for axis in range(last + 1):
            width, mix, leg = stack.widths[axes + axis], stack.mixes[axes + axis], legs + axis
            after //= width
            if _is_wanted(layout, turns, site, axis, mode):
                out = sent[start[leg] :] if axis else densities[layout.entry_start[site] :]
                _join(ket, room[axis * size : (axis + 1) * size], width, mix, after, matrices, out)
                if mode < RAW:
                    old = start[layout.opposite[leg]]
                    worst = max(worst, send(sent, start[leg], messages, messages, old, width * width, damping))
            if 0 < axis < last:
                further = room[(degree + 1 + axis % 2) * size :][:size]
                _cap(ket, messages[start[leg] : start[leg + 1]], mix, after, _KET, matrices[0], further)
                ket = further
    return math.sqrt(worst)


@routine
def _is_wanted(layout: Layout, turns: Ints, site: int, axis: int, mode: int) -> bool:
    if axis == 0:
        return mode >= RAW
    if mode == ONWARD:
        return turns[layout.owner[layout.opposite[layout.leg_start[site] + axis - 1]]] > turns[site]
    return mode != DENSITIES
