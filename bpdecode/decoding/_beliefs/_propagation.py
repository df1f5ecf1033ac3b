"""Layered sum-product BP, on 16 lanes at a time.

Messages are odds, and a check carries the chances of even and odd parity, so a sweep has no logarithm, no
subtraction to lose digits in, and no trouble at a prior of one half. BP need not converge: it only ranks the columns.
"""

import numpy as np

from bpdecode._native import (
    LANES,
    Bytes,
    Floats,
    Indices,
    Lists,
    Record,
    Vector,
    aligned_zeros,
    inlined,
    load,
    maximum,
    minimum,
    plain_int,
    prefetch,
    rough_exp,
    rough_log,
    routine,
    splat,
    store,
    where,
)
from bpdecode.decoding._beliefs._ranks import EVEN_RANK, RANKS, RANKS_A_NAT
from bpdecode.decoding._beliefs._schedule import AHEAD, Schedule
from bpdecode.decoding._gf2 import scramble
from bpdecode.decoding._model import Columns

_FROZEN = 60.0  # the weight of a column that cannot happen
_STRONGEST_MESSAGE, _STRONGEST_BELIEF = 1e7, 1e30
_SOFTEN_FROM = 10.0
_LEAST_MEMORY, _MOST_MEMORY = -0.2, 0.3
_DRAWS = 4096


class Beliefs(Record):
    """Each variable, edge and column has a vector of lanes. Every size follows from the graph."""

    def __init__(self, columns: Columns, tanner: Lists, seed: int) -> None:
        self.columns, self.tanner = columns, tanner
        variables, rng = columns.size + tanner.rows - columns.num_detectors, np.random.default_rng(seed)
        self.odds = aligned_zeros(LANES * (variables + 1), np.float32)
        self.messages = aligned_zeros(LANES * (len(tanner.items) + AHEAD), np.float32)
        self.priors = aligned_zeros(LANES * columns.size, np.float32)  # the weights' odds, with memory mixed in
        self.totals = aligned_zeros(LANES * columns.size, np.float32)
        self.scratch = aligned_zeros(4 * LANES * int(np.diff(tanner.start).max(initial=0)), np.float32)
        self.normal = rng.standard_normal(_DRAWS + LANES, np.float32)  # random draws, for `draw_at`
        self.uniform = rng.random(_DRAWS + LANES, np.float32)


@inlined
def draw_at(column: int, stream: int) -> int:
    """Where a column's random lanes start in this stream."""
    return (scramble(column + (stream << 32) + 1) >> 40) & (_DRAWS - 1)


@routine
def sweep(bp: Beliefs, schedule: Schedule, first: int, last: int, fired: Indices) -> None:
    """Updates these checks in turn. `fired` holds each detector's mask of lanes with odd parity, and then a zero."""
    start, variables = schedule.checks
    odds, messages, scratch = bp.odds, bp.messages, bp.scratch
    for check in range(first, last):
        begin, end, parity = start[check], start[check + 1], fired[schedule.detectors[check]]
        even, odd = where(parity, 0.0, 1.0), where(parity, 1.0, 0.0)
        place = 0
        for edge in range(begin, end):
            belief, message = load(odds, LANES * variables[edge]), load(messages, LANES * edge)
            scale = 1.0 / (belief + message)
            off, on = message * scale, belief * scale
            store(scratch, place, off)
            store(scratch, place + LANES, on)
            store(scratch, place + 2 * LANES, even)
            store(scratch, place + 3 * LANES, odd)
            even, odd = even * off + odd * on, odd * off + even * on
            place += 4 * LANES
        even, odd = splat(1.0), splat(0.0)
        for edge in range(end - 1, begin - 1, -1):
            place -= 4 * LANES
            prefetch(messages, LANES * (edge + AHEAD))
            prefetch(odds, LANES * variables[edge + AHEAD])
            off, on = load(scratch, place), load(scratch, place + LANES)
            even_before, odd_before = load(scratch, place + 2 * LANES), load(scratch, place + 3 * LANES)
            message = (even_before * odd + odd_before * even) / (even_before * even + odd_before * odd)
            message = maximum(minimum(message, _STRONGEST_MESSAGE), 1 / _STRONGEST_MESSAGE)
            store(messages, LANES * edge, message)
            belief = maximum(minimum(message * on / off, _STRONGEST_BELIEF), 1 / _STRONGEST_BELIEF)
            store(odds, LANES * variables[edge], belief)
            even, odd = even * off + odd * on, odd * off + even * on


@routine
def propagate(
    bp: Beliefs, schedule: Schedule, weights: Floats, fired: Indices, sweeps: int, memory: int, ranks: Bytes
) -> None:
    """Runs BP from these weights, which it may soften, and ranks the columns by their log-odds over the later sweeps.

    Unless `memory` is 0, each column's prior leans towards its last belief, by a random share from that stream. That
    shakes BP out of the traps that symmetry sets (the idea of Relay-BP, github.com/trmue/relay).
    """
    averaged = (sweeps + 1) // 2
    for edge in range(schedule.checks.start[schedule.size]):
        store(bp.messages, LANES * edge, splat(1.0))
    _start_from_weights(bp, schedule, weights, memory)
    for step in range(-1, sweeps):
        if step >= 0:
            sweep(bp, schedule, schedule.ties, schedule.size, fired)
        sweep(bp, schedule, plain_int(0), schedule.ties, fired)
        if step < 0 or (step < sweeps - averaged and not memory):
            continue
        for index in range(schedule.width):
            column = schedule.columns[index]
            at = LANES * column
            belief = load(bp.odds, at)
            total = rough_log(belief)
            if step > sweeps - averaged:
                total = total + load(bp.totals, at)
            if step == sweeps - 1:
                store(ranks, at, minimum(maximum(EVEN_RANK - total * (RANKS_A_NAT / averaged), 0.0), RANKS - 1))
                continue
            store(bp.totals, at, total)
            if memory:
                prior = rough_exp(0.0 - _remembered(bp, weights, column, memory))
                belief = belief * (prior / load(bp.priors, at))
                store(bp.odds, at, maximum(minimum(belief, _STRONGEST_BELIEF), 1 / _STRONGEST_BELIEF))
                store(bp.priors, at, prior)


@inlined
def _start_from_weights(bp: Beliefs, schedule: Schedule, weights: Floats, memory: int) -> None:
    for index in range(schedule.ties):
        store(bp.odds, LANES * schedule.parts[index], splat(1.0))
    for index in range(schedule.width):
        variable, at = schedule.columns[index], LANES * schedule.columns[index]
        weight = load(weights, at)
        # Tiny priors keep their order but not their size, which messages in float32 could not overcome.
        softened = minimum(weight, _SOFTEN_FROM + rough_log(maximum(weight - (_SOFTEN_FROM - 1), 1.0)))
        weight = maximum(softened, minimum(weight - 1e6, _FROZEN))
        if memory:
            store(weights, at, weight)
            weight = _remembered(bp, weights, variable, memory)
            store(bp.priors, at, rough_exp(0.0 - weight))
        store(bp.odds, at, rough_exp(0.0 - weight))


@inlined
def _remembered(bp: Beliefs, weights: Floats, column: int, stream: int) -> Vector:
    weight = load(weights, LANES * column)
    share = _LEAST_MEMORY + (_MOST_MEMORY - _LEAST_MEMORY) * load(bp.uniform, draw_at(column, stream))
    return maximum(minimum(weight - share * (rough_log(load(bp.odds, LANES * column)) + weight), _FROZEN), -_FROZEN)
