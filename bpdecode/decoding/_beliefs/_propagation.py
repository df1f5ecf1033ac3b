"""Layered sum-product BP, on 16 lanes at a time.

Messages and beliefs are 16-bit log-odds, as a large model's sweep is bound by memory, and a check carries the chance of
odd parity. So a sweep has one division an edge, and no trouble at a prior of one half. BP need not converge, or be
exact: it only ranks the columns.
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
    chance_of,
    in_nats,
    in_steps,
    inlined,
    load,
    log_odds_of,
    maximum,
    minimum,
    prefetch,
    rough_log,
    routine,
    splat,
    store,
)
from bpdecode.decoding._beliefs._ranks import EVEN_RANK, RANKS, RANKS_A_NAT
from bpdecode.decoding._beliefs._schedule import AHEAD, Schedule
from bpdecode.decoding._gf2 import scramble
from bpdecode.decoding._model import Columns

_FROZEN = 60.0  # the weight of a column that cannot happen
_LEAST_CHANCE = 2.0**-23  # that a message gives to either value
_SOFTEN_FROM = 10.0
_LEAST_MEMORY, _MOST_MEMORY = -0.2, 0.3
_DRAWS = 4096


class Beliefs(Record):
    """Each variable, edge and column has a vector of lanes. Every size follows from the graph."""

    def __init__(self, columns: Columns, tanner: Lists, seed: int) -> None:
        self.columns, self.tanner = columns, tanner
        variables, rng = columns.size + tanner.rows - columns.num_detectors, np.random.default_rng(seed)
        self.log_odds = aligned_zeros(LANES * (variables + 1), np.int16)
        self.messages = aligned_zeros(LANES * (len(tanner.items) + AHEAD), np.int16)
        self.priors = aligned_zeros(LANES * columns.size, np.int16)  # with memory mixed in
        self.means = aligned_zeros(LANES * columns.size, np.int16)
        self.scratch = aligned_zeros(2 * LANES * int(np.diff(tanner.start).max(initial=0)), np.float32)
        self.normal = rng.standard_normal(_DRAWS + LANES, np.float32)  # random draws, for `draw_at`
        self.uniform = rng.random(_DRAWS + LANES, np.float32)


@inlined
def draw_at(column: int, stream: int) -> int:
    """Where a column's random lanes start in this stream."""
    return (scramble(column + (stream << 32) + 1) >> 40) & (_DRAWS - 1)


@routine
def sweep(bp: Beliefs, schedule: Schedule, first: int, last: int, fired: Indices, is_first: bool) -> None:
    """Updates these checks in turn. The first time, they have no messages yet.

    `fired` holds each detector's mask of lanes with odd parity, and then a zero.
    """
    start, variables = schedule.checks
    log_odds, messages, scratch = bp.log_odds, bp.messages, bp.scratch
    for check in range(first, last):
        begin, end, parity = start[check], start[check + 1], fired[schedule.detectors[check]]
        odd, place = splat(0.0), 0
        for edge in range(begin, end):
            at = LANES * variables[edge]
            prefetch(messages, LANES * (edge + AHEAD))
            unheard = load(log_odds, at)
            if not is_first:
                unheard = unheard - load(messages, LANES * edge)
                store(log_odds, at, unheard)
            chance = chance_of(unheard)
            store(scratch, place, chance)
            store(scratch, place + LANES, odd)
            odd, place = _either(odd, chance), place + 2 * LANES
        odd = splat(0.0)
        for edge in range(end - 1, begin - 1, -1):
            at, place = LANES * variables[edge], place - 2 * LANES
            prefetch(log_odds, LANES * variables[edge + AHEAD])
            rest = _either(odd, load(scratch, place + LANES))
            message = log_odds_of(minimum(maximum(rest, _LEAST_CHANCE), 1 - _LEAST_CHANCE), parity)
            store(messages, LANES * edge, message)
            store(log_odds, at, load(log_odds, at) + message)
            odd = _either(odd, load(scratch, place))


@inlined
def _either(first: Vector, second: Vector) -> Vector:
    """The chance of just one of two independent events."""
    return first * (1.0 - 2.0 * second) + second


@routine
def propagate(
    bp: Beliefs, schedule: Schedule, weights: Floats, fired: Indices, sweeps: int, memory: int, ranks: Bytes
) -> None:
    """Runs BP from these weights, which it may soften, and ranks the columns by their log-odds over the later sweeps.

    Unless `memory` is 0, each column's prior leans towards its last belief, by a random share from that stream. That
    shakes BP out of the traps that symmetry sets (the idea of Relay-BP, github.com/trmue/relay).
    """
    averaged = (sweeps + 1) // 2
    share = 0.999 / max(averaged, 1)  # a little less, so that the mean of saturated beliefs stays within range
    _start_from_weights(bp, schedule, weights, memory)
    for step in range(-1, sweeps):
        if step >= 0:
            sweep(bp, schedule, schedule.ties, schedule.size, fired, step == 0)
        sweep(bp, schedule, 0, schedule.ties, fired, step < 0)
        if step < 0 or (step < sweeps - averaged and not memory):
            continue
        for index in range(schedule.width):
            column = schedule.columns[index]
            at = LANES * column
            belief = load(bp.log_odds, at)
            mean = in_nats(belief) * share
            if step > sweeps - averaged:
                mean = mean + in_nats(load(bp.means, at))
            if step == sweeps - 1:
                store(ranks, at, minimum(maximum(EVEN_RANK - mean * RANKS_A_NAT, 0.0), RANKS - 1))
                continue
            store(bp.means, at, in_steps(mean))
            if memory:
                prior = in_steps(0.0 - _remembered(bp, weights, column, memory))
                store(bp.log_odds, at, belief + (prior - load(bp.priors, at)))
                store(bp.priors, at, prior)


@inlined
def _start_from_weights(bp: Beliefs, schedule: Schedule, weights: Floats, memory: int) -> None:
    for index in range(schedule.ties):
        store(bp.log_odds, LANES * schedule.parts[index], in_steps(0.0))
    for index in range(schedule.width):
        variable, at = schedule.columns[index], LANES * schedule.columns[index]
        weight = load(weights, at)
        # Tiny priors keep their order but not their size, which messages could not overcome.
        softened = minimum(weight, _SOFTEN_FROM + rough_log(maximum(weight - (_SOFTEN_FROM - 1), 1.0)))
        weight = maximum(softened, minimum(weight - 1e6, _FROZEN))
        if memory:
            store(weights, at, weight)
            weight = _remembered(bp, weights, variable, memory)
            store(bp.priors, at, in_steps(0.0 - weight))
        store(bp.log_odds, at, in_steps(0.0 - weight))


@inlined
def _remembered(bp: Beliefs, weights: Floats, column: int, stream: int) -> Vector:
    weight = load(weights, LANES * column)
    share = _LEAST_MEMORY + (_MOST_MEMORY - _LEAST_MEMORY) * load(bp.uniform, draw_at(column, stream))
    return maximum(minimum(weight - share * (in_nats(load(bp.log_odds, LANES * column)) + weight), _FROZEN), -_FROZEN)
