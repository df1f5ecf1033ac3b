"""One tensor in its vacuum: its local value, and what is left of it when some legs stay open."""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import inlined, kernel, plain_int, routine
from bpdecode.network._bp._sweeps import SAFE_DEGREE, rescale
from bpdecode.network._core import COPY, DENSE, Graph, Implicit, Ints, Layout, Numbers, Reals, add_scaled, set_scaled

CLOSED = -1
VANISHING = 1e-14  # an overlap that is this small beside its terms is rounding noise


class LocalState(NamedTuple):
    """A vacuum for the kernels: the entries, the balanced messages, and each tensor's local value in polar form."""

    entries: Numbers
    messages: Numbers
    logs: Reals
    phases: Numbers


class Background(NamedTuple):
    """A network in its vacuum. It is `wide` if BP needed more range than floats have."""

    layout: Layout
    graph: Graph
    state: LocalState
    wide: bool
    implicit: Implicit | None = None


class Step(NamedTuple):
    """The contraction of one leg of a tensor `[before, dimension, after]` with a matrix `[dimension, width]`.

    A copy or parity tensor is `[before, after]`, where the last axis runs over its states.
    """

    kind: int
    mask: int
    at: int  # where the matrix starts
    dimension: int
    width: int
    before: int
    after: int


@inlined
def absorb_leg(step: Step, source: Numbers, vectors: Numbers, target: Numbers) -> None:
    kind, mask, at, dimension, width, before, after = step
    for block in range(before):
        for column in range(width):
            row, into = block * after, (block * width + column) * after
            if kind == DENSE and after == 1:
                total = target.dtype.type(0)
                for i in range(dimension):
                    total += source[row * dimension + i] * vectors[at + i * width + column]
                target[into] = total
            elif kind == DENSE:
                set_scaled(target, into, source, row * dimension, after, vectors[at + column])
                for i in range(1, dimension):
                    add_scaled(
                        target, into, source, row * dimension + i * after, after, vectors[at + i * width + column]
                    )
            elif kind == COPY:
                for j in range(after):
                    target[into + j] = source[row + j] * vectors[at + j * width + column]
            else:
                keep, flip = vectors[at + column], vectors[at + width + column]
                for j in range(after):
                    target[into + j] = source[row + j] * keep + source[row + (j ^ mask)] * flip


@routine
def _close_copy(layout: Layout, weights: Numbers, vectors: Numbers, opened: Ints, tensor: int, room: Numbers) -> float:
    """Multiplies a copy tensor's weights by its closed legs' messages, into `room[0]`, and returns their log scale.

    Each state has a scale of its own on the way, as one that falls far behind may yet win.
    """
    top = -1e300
    for state in range(len(weights)):
        value, log = weights[state], 0.0
        for leg in range(layout.leg_start[tensor], layout.leg_start[tensor + 1]):
            if opened[leg] == CLOSED:
                value *= vectors[layout.message_start[leg] + state]
                size = abs(value.real) + abs(value.imag)
                if size > 1e4 or 1e-305 < size < 1e-4:
                    value, log = value * (1.0 / size), log + math.log(size)
        room[0, state], room[1, state] = value, log
        top = max(top, log + math.log(abs(value)))
    for state in range(len(weights)):
        room[0, state] *= math.exp(min(room[1, state].real - top, 700.0))
    return top if top > -1e300 else 0.0


@routine
def absorb(
    layout: Layout, entries: Numbers, vectors: Numbers, opened: Ints, widths: Ints, tensor: int, room: Numbers
) -> tuple[int, float]:
    """Contracts a tensor with a message on each closed leg, and with a matrix on each open one.

    Args:
        layout: the network's layout.
        entries: its entries.
        vectors: its messages, followed by the matrices `[dimension, width]`.
        opened: for each leg, where its matrix starts, or `CLOSED`.
        widths: the width of each leg's matrix.
        tensor: which tensor.
        room: `[2, size]`. Row 0 receives the result, with its axes in the order of the legs.

    Returns:
        The number of entries, and the logarithm of a factor that was taken out of them.
    """
    kind, first, last = layout.kinds[tensor], layout.leg_start[tensor], layout.leg_start[tensor + 1]
    source = entries[layout.entry_start[tensor] : layout.entry_start[tensor + 1]]
    size = states = len(source)
    turn, log_scale = 0, 0.0
    if kind == COPY and last - first > SAFE_DEGREE:
        log_scale = _close_copy(layout, source, vectors, opened, tensor, room)
        source, turn = room[0], 1
    for opening in range(turn, 2):  # closed legs first, since they shrink the tensor
        before = 1
        for leg in range(first, last):
            dimension = layout.message_start[leg + 1] - layout.message_start[leg]
            if (opened[leg] != CLOSED) != opening:
                before *= dimension if kind == DENSE and not opening else 1
                continue
            at, width = (opened[leg], widths[leg]) if opening else (layout.message_start[leg], 1)
            after = size // (before * dimension) if kind == DENSE else states
            target = room[turn]
            absorb_leg(Step(kind, layout.masks[leg], at, dimension, width, before, after), source, vectors, target)
            before *= width
            source, size, turn = target, before * after, 1 - turn
            if last - first > SAFE_DEGREE:
                log_scale += math.log(rescale(target, plain_int(0), size))
    stride = 1 if kind == DENSE else states
    for i in range(size // stride):
        total = source[i * stride]
        if kind == COPY:
            for j in range(1, states):
                total += source[i * stride + j]
        room[0, i] = total
    return size // stride, log_scale


@kernel(_nrt=False)
def balance(layout: Layout, messages: Numbers) -> int:
    """Scales the two messages of every bond to an overlap of 1. Returns a leg where that fails, or -1."""
    for leg in range(len(layout.opposite)):
        if leg < layout.opposite[leg]:
            here, there = layout.message_start[leg], layout.message_start[layout.opposite[leg]]
            dimension = layout.message_start[leg + 1] - here
            overlap, terms = messages[here] * 0.0, 0.0
            for i in range(dimension):
                overlap += messages[here + i] * messages[there + i]
                terms += abs(messages[here + i] * messages[there + i])
            if not abs(overlap) > max(VANISHING * terms, 1e-305):
                return leg
            root = math.sqrt(abs(overlap))
            for i in range(dimension):
                messages[here + i] *= 1.0 / root
                messages[there + i] *= root / overlap
    return -1


@kernel(_nrt=False)
def local_values(layout: Layout, state: LocalState, closed: Ints, room: Numbers) -> None:
    """Writes the log magnitude and the phase of each tensor's contraction with all its messages."""
    entries, messages, logs, phases = state
    for tensor in range(len(layout.kinds)):
        log_scale = absorb(layout, entries, messages, closed, closed, tensor, room)[1]
        magnitude = abs(room[0, 0])
        logs[tensor] = math.log(magnitude) + log_scale if magnitude > 1e-305 else -math.inf
        phases[tensor] = room[0, 0] / magnitude if magnitude > 1e-305 else 1.0


def fill_local_values(layout: Layout, state: LocalState, implicit: Implicit | None, tensors: int | None = None) -> None:
    """Writes the local values of the first tensors, or of all."""
    first = layout._replace(kinds=layout.kinds[:tensors])
    if implicit is None:
        local_values(first, state, all_closed(layout), absorb_room(layout, state.messages.dtype))
        return
    values = implicit.local_values(first, state.entries, state.messages)
    with np.errstate(divide="ignore"):
        state.logs[: len(values)] = np.log(np.abs(values))
    state.phases[: len(values)] = np.where(values == 0, 1, np.sign(values))


def blank_state(layout: Layout, entries: Numbers, messages: Numbers) -> LocalState:
    return LocalState(entries, messages, np.zeros(len(layout.kinds)), np.ones(len(layout.kinds), messages.dtype))


def all_closed(layout: Layout) -> Ints:
    return np.full(len(layout.owner), CLOSED, np.int64)


def absorb_room(layout: Layout, dtype: np.dtype, open_entries: Ints | int = 1) -> Numbers:
    """The scratch space for `absorb`, if it leaves each tensor with at most `open_entries`.

    No matrix is wider than its leg, so a dense tensor only shrinks. The others grow by each open leg's width.
    """
    sizes = np.diff(layout.entry_start)
    return np.empty((2, np.where(layout.kinds == DENSE, sizes, sizes * open_entries).max(initial=1)), dtype)


@kernel(_nrt=False)
def excited_bases(layout: Layout, vectors: Numbers, basis_start: Ints) -> None:
    """Writes a matrix `[dimension, dimension - 1]` for each leg behind the balanced messages in `vectors`.

    For a bond whose tensors receive the messages b and a, the matrices U and V give U V^T = 1 - b a^T, which
    projects out the vacuum. An excited bond is so one dimension narrower, and a binary one is a plain product.
    """
    for leg in range(len(layout.opposite)):
        other = layout.opposite[leg]
        if leg > other:
            continue
        b, a = layout.message_start[leg], layout.message_start[other]
        dimension = layout.message_start[leg + 1] - b
        pivot = 0
        for i in range(dimension):
            if abs(vectors[a + i] * vectors[b + i]) > abs(vectors[a + pivot] * vectors[b + pivot]):
                pivot = i
        for column in range(dimension - 1):
            k = column + (column >= pivot)
            for i in range(dimension):
                at, unit = i * (dimension - 1) + column, 1.0 if i == k else 0.0
                vectors[basis_start[leg] + at] = -vectors[a + k] / vectors[a + pivot] if i == pivot else unit
                vectors[basis_start[other] + at] = unit - vectors[b + k] * vectors[a + i]
