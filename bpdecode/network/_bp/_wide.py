"""Belief propagation in numbers of unlimited range, for products that float64 cannot hold.

A wide number is a complex mantissa times `_STEP` to a whole power, and zero has the power -inf. It is as precise as
a float and several times slower, so BP turns to it only where a float might underflow.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import kernel, routine
from bpdecode.network._core import DENSE, PARITY, Ints, Layout, Numbers, Reals

Wide = Reals  # [numbers, 3]: the mantissa's real and imaginary parts, and the power
_Number = tuple[complex, float]

_BITS = 200
_STEP, _HIGH, _LOW = 2.0**_BITS, 2.0 ** (_BITS / 2), 2.0 ** (-_BITS / 2)
_ZERO, _ONE = (0j, -math.inf), (1 + 0j, 0.0)


class Totals(NamedTuple):
    """Sums of ranges of wide terms: each one's log magnitude and phase, and each term's share of its sum."""

    logs: Reals
    phases: Numbers
    shares: Numbers


def widened(values: Numbers) -> Wide:
    sizes = np.maximum(np.abs(values.real), np.abs(values.imag))
    powers = np.rint(np.frexp(sizes)[1] / _BITS).astype(np.int32)
    real, imaginary = np.ldexp(values.real, -_BITS * powers), np.ldexp(values.imag, -_BITS * powers)
    return np.column_stack([real, imaginary, np.where(sizes > 0, powers, -math.inf)])


def narrowed(wide: Wide, dtype: np.dtype) -> Numbers:
    """The nearest floats."""
    bits = (_BITS * np.clip(wide[:, 2], -8, 8)).astype(np.int32)
    real = np.ldexp(wide[:, 0], bits)
    return real if dtype.kind == "f" else real + 1j * np.ldexp(wide[:, 1], bits)


def products(one: Wide, other: Wide) -> Wide:
    mantissas = (one[:, 0] + 1j * one[:, 1]) * (other[:, 0] + 1j * other[:, 1])
    return np.column_stack([mantissas.real, mantissas.imag, one[:, 2] + other[:, 2]])


def totals(terms: Wide, start: Ints, dtype: np.dtype, cancelled: float = 0.0) -> Totals:
    """Sums the ranges between these starts. A sum below `cancelled` times its terms' sizes counts as zero."""
    top = np.maximum.reduceat(terms[:, 2], start[:-1])
    top[np.isinf(top)] = 0.0
    aligned = narrowed(terms - np.outer(np.repeat(top, np.diff(start)), [0, 0, 1]), dtype)
    sums = np.add.reduceat(aligned, start[:-1])
    vanishing = np.abs(sums) <= cancelled * np.add.reduceat(np.abs(aligned), start[:-1])
    sums[vanishing] = 1.0
    logs = np.where(vanishing, -math.inf, np.log(np.abs(sums)) + top * math.log(_STEP))
    return Totals(logs, sums / np.abs(sums), aligned / np.repeat(sums, np.diff(start)))


def times_exponential(wide: Wide, logs: Reals) -> Wide:
    powers = np.rint(logs / math.log(_STEP))
    rest = np.exp(logs - powers * math.log(_STEP))
    return products(wide, np.column_stack([rest, np.zeros(len(rest)), powers]))


@routine
def _tidy(mantissa: complex, power: float) -> _Number:
    size = abs(mantissa.real) + abs(mantissa.imag)
    if size == 0.0 or power == -math.inf:
        return _ZERO
    while size < _LOW:
        mantissa, size, power = mantissa * _STEP, size * _STEP, power - 1.0
    return (mantissa * (1.0 / _STEP), power + 1.0) if size > _HIGH else (mantissa, power)


@routine
def _times(one: _Number, other: _Number) -> _Number:
    return _tidy(one[0] * other[0], one[1] + other[1])


@routine
def _plus(one: _Number, other: _Number) -> _Number:
    large, small = (one, other) if one[1] >= other[1] else (other, one)
    if small[1] < large[1] - 1.0:
        return large
    return _tidy(large[0] + small[0] * (1.0 if small[1] == large[1] else 1.0 / _STEP), large[1])


@routine
def _float(number: _Number, power: float) -> complex:
    """A number in units of `_STEP` to this power."""
    return number[0] if number[1] == power else number[0] * _STEP ** min(number[1] - power, 4.0)


@routine
def _get(wide: Wide, at: int) -> _Number:
    return complex(wide[at, 0], wide[at, 1]), wide[at, 2]


@routine
def _put(wide: Wide, at: int, number: _Number) -> None:
    wide[at, 0], wide[at, 1], wide[at, 2] = number[0].real, number[0].imag, number[1]


@routine
def _leave_entrywise(
    layout: Layout, tensor: int, entries: Wide, messages: Wide, out: Wide, around: Wide, work: Wide
) -> None:
    """A dense or copy tensor. `work` holds a number for each leg."""
    first, last, start = layout.leg_start[tensor], layout.leg_start[tensor + 1], layout.message_start
    origin, dense = layout.entry_start[tensor], layout.kinds[tensor] == DENSE
    for at in range(start[first], start[last]):
        _put(out, at, _ZERO)
    for entry in range(layout.entry_start[tensor + 1] - origin):
        later, stride = _ONE, 1
        for leg in range(last - 1, first - 1, -1):
            dimension = start[leg + 1] - start[leg]
            _put(work, leg - first, later)
            later = _times(later, _get(messages, start[leg] + entry // stride % dimension))
            stride *= dimension if dense else 1
        _put(around, origin + entry, later)
        earlier = _get(entries, origin + entry)
        for leg in range(first, last):
            dimension = start[leg + 1] - start[leg]
            stride //= dimension if dense else 1
            at = start[leg] + entry // stride % dimension
            _put(out, at, _plus(_get(out, at), _times(earlier, _get(work, leg - first))))
            earlier = _times(earlier, _get(messages, at))


@routine
def _leave_parity(
    layout: Layout, tensor: int, entries: Wide, messages: Wide, out: Wide, around: Wide, work: Wide
) -> None:
    """`work` holds the distribution of the parities before each leg, and after the last."""
    first, degree = layout.leg_start[tensor], layout.leg_start[tensor + 1] - layout.leg_start[tensor]
    origin, states = layout.entry_start[tensor], layout.entry_start[tensor + 1] - layout.entry_start[tensor]
    for state in range(states):
        _put(work, state, _ZERO if state else _ONE)
    for leg in range(degree):
        at, mask, here = layout.message_start[first + leg], layout.masks[first + leg], leg * states
        for state in range(states):
            kept = _times(_get(work, here + state), _get(messages, at))
            flipped = _times(_get(work, here + (state ^ mask)), _get(messages, at + 1))
            _put(work, here + states + state, _plus(kept, flipped))
    for state in range(states):
        _put(around, origin + state, _get(work, degree * states + state))
        _put(work, degree * states + state, _get(entries, origin + state))
    for leg in range(degree - 1, -1, -1):
        at, mask, here = layout.message_start[first + leg], layout.masks[first + leg], leg * states
        even = odd = _ZERO
        for state in range(states):
            before = _get(work, here + state)
            same, other = _get(work, here + states + state), _get(work, here + states + (state ^ mask))
            even, odd = _plus(even, _times(before, same)), _plus(odd, _times(before, other))
            _put(work, here + state, _plus(_times(same, _get(messages, at)), _times(other, _get(messages, at + 1))))
        _put(out, at, even)
        _put(out, at + 1, odd)


@routine
def _normalise(wide: Wide, first: int, size: int) -> bool:
    top, square = -math.inf, 0.0
    for at in range(first, first + size):
        top = max(top, wide[at, 2])
    if top == -math.inf:
        return False
    for at in range(first, first + size):
        square += abs(_float(_get(wide, at), top)) ** 2
    for at in range(first, first + size):
        _put(wide, at, _times(_get(wide, at), (1.0 / math.sqrt(square) + 0j, -top)))
    return True


@routine
def _send(out: Wide, at: int, messages: Wide, old: int, size: int, damping: float) -> float:
    """Replaces the message at `old` by the one at `at`, and returns its residual as `sweep` defines it."""
    if not _normalise(out, at, size):
        return 0.0
    overlap, change, level = 0j, 0.0, _ONE[1]
    for i in range(size):
        overlap += _float(_get(out, at + i), level).conjugate() * _float(_get(messages, old + i), level)
    phase = overlap * (1.0 / abs(overlap)) if abs(overlap) > 1e-300 else 1 + 0j
    shift = belief = _ZERO
    for i in range(size):
        new, previous, against = (
            _times(_get(out, at + i), (phase, level)),
            _get(messages, old + i),
            _get(messages, at + i),
        )
        difference = _plus(new, (-previous[0], previous[1]))
        change += abs(_float(difference, level)) ** 2
        moved, held = _times(difference, against), _times(new, against)
        shift, belief = _plus(shift, (abs(moved[0]) + 0j, moved[1])), _plus(belief, (abs(held[0]) + 0j, held[1]))
        if new[0] != 0.0:
            new = _plus(_times(new, (1.0 - damping + 0j, level)), _times(previous, (damping + 0j, level)))
        _put(messages, old + i, new)
    _normalise(messages, old, size)
    relative = abs(_float(shift, belief[1])) / abs(belief[0]) if belief[0] != 0.0 else abs(shift[0]) * _STEP
    return max(math.sqrt(change), min(relative, 1.0))


@kernel(_nrt=False)
def _visit(
    layout: Layout,
    order: Ints,
    entries: Wide,
    messages: Wide,
    room: tuple[Wide, Wide, Wide],
    send: bool,
    damping: float,
) -> float:
    out, around, work = room
    start, worst = layout.message_start, 0.0
    for tensor in order:
        if layout.kinds[tensor] == PARITY:
            _leave_parity(layout, tensor, entries, messages, out, around, work)
        else:
            _leave_entrywise(layout, tensor, entries, messages, out, around, work)
        if send:
            for leg in range(layout.leg_start[tensor], layout.leg_start[tensor + 1]):
                old, size = start[layout.opposite[leg]], start[leg + 1] - start[leg]
                worst = max(worst, _send(out, start[leg], messages, old, size, damping))
    return worst


class WideSweeps:
    """Sweeps over one network's entries."""

    def __init__(self, layout: Layout, schedule: Ints, entries: Numbers) -> None:
        self._layout, self._orders, self.entries = layout, (schedule, schedule[::-1].copy()), widened(entries)
        work = (np.diff(layout.leg_start) + 1) * np.where(layout.kinds == PARITY, np.diff(layout.entry_start), 1)
        self._room = np.empty((layout.message_start[-1], 3)), np.empty((len(entries), 3)), np.empty((work.max(), 3))

    def sweep(self, messages: Wide, *, backwards: bool, damping: float = 0.0) -> float:
        """Updates every message once, and returns the largest residual met."""
        return _visit(self._layout, self._orders[backwards], self.entries, messages, self._room, True, damping)

    def environments(self, messages: Wide) -> Wide:
        """For each entry or weight, what the incoming messages multiply it by."""
        _visit(self._layout, self._orders[0], self.entries, messages, self._room, False, 0.0)
        return self._room[1].copy()
