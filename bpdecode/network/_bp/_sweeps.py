"""The kernels of belief propagation. Messages have unit 2-norm, and tensors are updated one after another."""

import math

import numpy as np

from bpdecode._native import inlined, kernel, plain_int, routine
from bpdecode.network._core import COPY, DENSE, Ints, Layout, Numbers, add_scaled, dot, set_scaled

SAFE_DEGREE = 8  # longer products are rescaled as they grow


def sweep_room(layout: Layout, dtype: np.dtype) -> Numbers:
    """The scratch space `[2, size]` that `sweep` needs."""
    sizes, degrees = np.diff(layout.entry_start), np.diff(layout.leg_start)
    # A dense tensor's partial products halve from leg to leg, except at a leg of dimension 1. A parity tensor keeps
    # its states for each leg and once more. Row 0 holds one tensor's outgoing messages.
    narrow_legs = np.bincount(layout.owner[np.diff(layout.message_start) == 1], minlength=len(sizes))
    dense = (2 + narrow_legs) * sizes + np.diff(layout.message_start[layout.leg_start])
    return np.empty((2, np.where(layout.kinds == DENSE, dense, (degrees + 2) * (sizes + 1)).max(initial=1)), dtype)


@inlined
def _size(value: complex) -> float:
    """A magnitude that needs no square root."""
    return abs(value.real) + abs(value.imag)


@routine
def rescale(values: Numbers, first: int, last: int) -> float:
    """Divides a range by its largest magnitude, and returns that, or 1 if all are zero."""
    largest = 0.0
    for i in range(first, last):
        largest = max(largest, _size(values[i]))
    largest = max(largest, 1e-300) if largest > 0.0 else 1.0
    for i in range(first, last):
        values[i] *= 1.0 / largest
    return largest


@inlined
def _normalise(values: Numbers, first: int, length: int) -> bool:
    """Gives a range unit 2-norm, and says whether it had any."""
    for _ in range(2):
        square = 0.0
        for i in range(length):
            square += values[first + i].real ** 2 + values[first + i].imag ** 2
        if square > 1e-200:
            factor = 1.0 / math.sqrt(square)
            for i in range(length):
                values[first + i] *= factor
            return True
        rescale(values, first, first + length)
    return False


@inlined
def _leave_copy(weights: Numbers, states: int, incoming: Numbers, degree: int, out: Numbers, running: Numbers) -> None:
    for state in range(states):
        running[state] = weights[state]
    for leg in range(degree):
        for state in range(states):
            out[leg * states + state] = running[state]
            running[state] *= incoming[leg * states + state]
        if degree > SAFE_DEGREE:
            rescale(running, plain_int(0), states)
    for state in range(states):
        running[state] = 1.0
    for leg in range(degree - 1, -1, -1):
        for state in range(states):
            out[leg * states + state] *= running[state]
            running[state] *= incoming[leg * states + state]
        if degree > SAFE_DEGREE:
            rescale(running, plain_int(0), states)


@inlined
def _leave_parity(weights: Numbers, states: int, incoming: Numbers, masks: Ints, out: Numbers, work: Numbers) -> None:
    """Convolves directly: a Walsh transform would lose a weight of 1e-17 beside one of 1."""
    degree = len(masks)
    ahead = degree * states  # before it, the distribution of the parities of the legs that precede each leg
    for state in range(states):
        work[state] = 0.0
        work[ahead + state] = weights[state]
    work[0] = 1.0
    for leg in range(degree - 1):
        here, keep, flip = leg * states, incoming[2 * leg], incoming[2 * leg + 1]
        for state in range(states):
            work[here + states + state] = work[here + state] * keep + work[here + (state ^ masks[leg])] * flip
        if degree > SAFE_DEGREE:
            rescale(work, here + states, here + 2 * states)
    for leg in range(degree - 1, -1, -1):
        here, keep, flip = leg * states, incoming[2 * leg], incoming[2 * leg + 1]
        even = odd = keep * 0.0
        for state in range(states):
            before, same, other = work[here + state], work[ahead + state], work[ahead + (state ^ masks[leg])]
            even += before * same
            odd += before * other
            work[here + state] = same * keep + other * flip
        out[2 * leg], out[2 * leg + 1], ahead = even, odd, here
        if degree > SAFE_DEGREE:
            rescale(work, here, here + states)


@routine
def _leave_dense(entries: Numbers, incoming: Numbers, starts: Ints, out: Numbers, work: Numbers) -> None:
    """Costs a few passes over the tensor, whatever its degree."""
    degree = len(starts) - 1
    # The outer products of the last 0, 1, 2, ... messages, end to end.
    work[0], tail, length = 1.0, plain_int(0), plain_int(1)
    for leg in range(degree - 1, 0, -1):
        at, dimension = starts[leg] - starts[0], starts[leg + 1] - starts[leg]
        for i in range(dimension):
            set_scaled(work, tail + length * (i + 1), work, tail, length, incoming[at + i])
        tail, length = tail + length, length * dimension
    rest = tail + length  # the tensor with its first messages absorbed
    source, origin = entries, plain_int(0)
    for leg in range(degree):
        at, dimension = starts[leg] - starts[0], starts[leg + 1] - starts[leg]
        for i in range(dimension):
            out[at + i] = dot(source, origin + i * length, work, tail, length)
        if leg == degree - 1:
            break
        set_scaled(work, rest, source, origin, length, incoming[at])
        for i in range(1, dimension):
            add_scaled(work, rest, source, origin + i * length, length, incoming[at + i])
        source, origin = work, rest
        length //= starts[leg + 2] - starts[leg + 1]
        tail -= length


@inlined
def send(out: Numbers, at: int, incoming: Numbers, messages: Numbers, old: int, size: int, damping: float) -> float:
    """Replaces the message at `old` by the one at `at`, and returns the square of its residual."""
    if not _normalise(out, at, size):
        return 0.0  # the tensor's local value is zero too, which the vacuum reports
    overlap = out[at] * 0.0
    for i in range(size):
        overlap += out[at + i].conjugate() * messages[old + i]
    phase = overlap * 0.0 + 1.0  # a message is defined up to a phase, so it keeps the old one's
    if (overlap.real < 0.0 or overlap.imag != 0.0) and _size(overlap) > 1e-300:
        phase = overlap / abs(overlap)
    change = shift = belief = 0.0
    for i in range(size):
        new, against = out[at + i] * phase, _size(incoming[at + i])
        difference = new - messages[old + i]
        change += difference.real**2 + difference.imag**2
        shift += _size(difference) * against
        belief += _size(new) * against
        messages[old + i] = new - damping * difference if new != 0.0 else new
    if damping > 0.0:
        _normalise(messages, old, size)
    return max(change, min(shift / (belief + 1e-305), 1.0) ** 2)


@kernel(_nrt=False)
def sweep(
    layout: Layout, schedule: Ints, entries: Numbers, messages: Numbers, room: Numbers, backwards: bool, damping: float
) -> float:
    """Updates every message once, and returns the largest residual met.

    A message's residual is the 2-norm of its undamped change or, if that is larger, the relative change of its
    bond's belief. The latter matters where opposite messages nearly exclude each other.
    """
    out, work, start = room[0], room[1], layout.message_start
    two, four = plain_int(2), plain_int(4)  # the common sizes have their own branches, where their loops unroll
    worst = 0.0
    for step in range(len(schedule)):
        tensor = schedule[len(schedule) - 1 - step] if backwards else schedule[step]
        kind, first, last = layout.kinds[tensor], layout.leg_start[tensor], layout.leg_start[tensor + 1]
        if first == last:
            continue
        own = entries[layout.entry_start[tensor] : layout.entry_start[tensor + 1]]
        incoming, masks = messages[start[first] : start[last]], layout.masks[first:last]
        if kind == DENSE:
            _leave_dense(own, incoming, start[first : last + 1], out, work)
        elif kind == COPY and len(own) == 2:
            _leave_copy(own, two, incoming, last - first, out, work)
        elif kind == COPY:
            _leave_copy(own, len(own), incoming, last - first, out, work)
        elif len(own) == 2:
            _leave_parity(own, two, incoming, masks, out, work)
        elif len(own) == 4:
            _leave_parity(own, four, incoming, masks, out, work)
        else:
            _leave_parity(own, len(own), incoming, masks, out, work)
        for leg in range(first, last):
            at, size, old = start[leg] - start[first], start[leg + 1] - start[leg], start[layout.opposite[leg]]
            if size == 2:
                worst = max(worst, send(out, at, incoming, messages, old, two, damping))
            else:
                worst = max(worst, send(out, at, incoming, messages, old, size, damping))
    return math.sqrt(worst)


@kernel(_nrt=False)
def iterate(
    layout: Layout,
    schedule: Ints,
    entries: Numbers,
    messages: Numbers,
    room: Numbers,
    done: int,
    limit: int,
    damping: float,
    tolerance: float,
) -> tuple[int, float]:
    """Sweeps to and fro, counting from `done` up to `limit`. Returns the count and the last residual."""
    residual = math.inf
    while done < limit and residual > tolerance:
        residual = sweep(layout, schedule, entries, messages, room, done % 2 == 0, damping)
        done += 1
    return done, residual
