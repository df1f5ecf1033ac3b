"""Layered sum-product BP, on 16 shots or 16 variations of one shot at a time.

Messages are odds, and a check carries the chances of even and odd parity, so a sweep has no logarithm, no
subtraction to lose digits in, and no trouble at a prior of one half. BP need not converge: it only ranks the columns.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, aligned_zeros
from bpdecode._simd import LANES, load, maximum, minimum, prefetch, rough_exp, rough_log, splat, store, where
from bpdecode.decoding._bits import scramble, wide
from bpdecode.decoding._columns import Columns, Lists
from bpdecode.decoding._tiles import Tiles

RANKS_A_NAT, EVEN_RANK, RANKS = 6.0, 64.0, 256  # a rank is a byte that grows with the log-odds against a column
FROZEN = 60.0  # BP's weight for a column that cannot happen
_STRONGEST_MESSAGE, _STRONGEST_BELIEF = 1e7, 1e30
_SOFTEN_FROM = 10.0
_DRAWS = 4096
_AHEAD = 32  # edges to prefetch; a large model's messages do not fit in a core's cache


class Beliefs(NamedTuple):
    """Each variable, edge and column has a vector of lanes."""

    tanner: Lists
    odds: Pointer
    messages: Pointer
    weights: Pointer  # of the columns, which the caller sets
    priors: Pointer  # their odds, with memory mixed in
    totals: Pointer
    scratch: Pointer
    normal: Pointer  # random draws
    uniform: Pointer


def beliefs(tanner: Lists, variables: int, columns: int, seed: int) -> Beliefs:
    rng = np.random.default_rng(seed)
    tanner = Lists(tanner.start, np.pad(tanner.items, (0, _AHEAD)))
    sizes = variables + 1, len(tanner.items), columns, columns, columns, 4 * int(np.diff(tanner.start).max(initial=0))
    odds, messages, weights, priors, totals, scratch = (aligned_zeros(LANES * size, np.float32) for size in sizes)
    draws = rng.standard_normal(_DRAWS + LANES, np.float32), rng.random(_DRAWS + LANES, np.float32)
    return Beliefs(tanner, odds, messages, weights, priors, totals, scratch, *draws)


@inlined
def draw_at(column: int, leg: int) -> int:
    """Where a column's random lanes start in this leg."""
    return (scramble(column + (leg << 32) + 1) >> 40) & (_DRAWS - 1)


@routine
def sweep(state: Beliefs, checks: Pointer, first: int, last: int, fired: Pointer) -> None:
    """Updates `checks[first:last]` in turn. `fired` holds each check's mask of lanes with odd parity."""
    start, variables = state.tanner
    odds, messages, scratch = state.odds, state.messages, state.scratch
    for index in range(first, last):
        check = checks[index]
        begin, end = start[check], start[check + 1]
        even, odd = where(fired[check], 0.0, 1.0), where(fired[check], 1.0, 0.0)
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
            prefetch(messages, LANES * (edge + _AHEAD))
            prefetch(odds, LANES * variables[edge + _AHEAD])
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
    state: Beliefs,
    tiles: Tiles,
    tile: int,
    columns: Columns,
    fired: Pointer,
    sweeps: int,
    leg: int,
    memory: tuple[float, float],
    ranks: Pointer,
) -> None:
    """Runs BP on a tile from `state.weights`, and ranks its columns by their log-odds over the later sweeps.

    After leg 0, each column's prior leans towards its last belief, by a random share within `memory`. That shakes BP
    out of the traps that symmetry sets (the idea of Relay-BP, github.com/trmue/relay).
    """
    checks, first, last = tiles.checks.items, wide(tiles.checks.start[tile]), wide(tiles.checks.start[tile + 1])
    ties = first
    for index in range(first, last):
        ties += checks[index] >= columns.num_detectors
        for edge in range(state.tanner.start[checks[index]], state.tanner.start[checks[index] + 1]):
            store(state.messages, LANES * edge, splat(1.0))
    for index in range(tiles.variables.start[tile], tiles.variables.start[tile + 1]):
        variable = tiles.variables.items[index]
        if variable >= columns.size:
            store(state.odds, LANES * variable, splat(1.0))
            continue
        at = LANES * variable
        weight = load(state.weights, at)
        # Tiny priors keep their order but not their size, which messages in float32 could not overcome.
        softened = minimum(weight, _SOFTEN_FROM + rough_log(maximum(weight - (_SOFTEN_FROM - 1), 1.0)))
        weight = maximum(softened, minimum(weight - 1e6, FROZEN))
        if leg:
            store(state.weights, at, weight)
            weight = _remembered(state, variable, leg, memory)
            store(state.priors, at, rough_exp(0.0 - weight))
        store(state.odds, at, rough_exp(0.0 - weight))
    averaged = (sweeps + 1) // 2
    for step in range(-1, sweeps):
        if step >= 0:
            sweep(state, checks, ties, last, fired)
        sweep(state, checks, first, ties, fired)
        if step < 0 or (step < sweeps - averaged and not leg):
            continue
        for index in range(tiles.columns.start[tile], tiles.columns.start[tile + 1]):
            column = tiles.columns.items[index]
            at = LANES * column
            belief = load(state.odds, at)
            total = rough_log(belief)
            if step > sweeps - averaged:
                total = total + load(state.totals, at)
            if step == sweeps - 1:
                store(ranks, at, minimum(maximum(EVEN_RANK - total * (RANKS_A_NAT / averaged), 0.0), RANKS - 1))
                continue
            store(state.totals, at, total)
            if leg:
                prior = rough_exp(0.0 - _remembered(state, column, leg, memory))
                belief = belief * (prior / load(state.priors, at))
                store(state.odds, at, maximum(minimum(belief, _STRONGEST_BELIEF), 1 / _STRONGEST_BELIEF))
                store(state.priors, at, prior)


@inlined
def _remembered(state: Beliefs, column: int, leg: int, memory: tuple[float, float]) -> Pointer:
    weight = load(state.weights, LANES * column)
    share = memory[0] + (memory[1] - memory[0]) * load(state.uniform, draw_at(column, leg))
    return maximum(minimum(weight - share * (rough_log(load(state.odds, LANES * column)) + weight), FROZEN), -FROZEN)


@routine
def order_by_rank(columns: Pointer, count: int, ranks: Pointer, limit: int, counts: Pointer, order: Pointer) -> None:
    """Sorts columns by one lane of their ranks, all of which are under `limit`."""
    for rank in range(limit):
        counts[rank] = 0
    for index in range(count):
        counts[ranks[LANES * columns[index]]] += 1
    total = 0
    for rank in range(limit):
        counts[rank], total = total, total + counts[rank]
    for index in range(count):
        column = columns[index]
        rank = ranks[LANES * column]
        order[counts[rank]] = column
        counts[rank] += 1
