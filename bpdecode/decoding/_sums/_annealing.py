"""Measures the gap between two classes by annealing, where so many spins are tied together that regions fail.

A rival's errors are the own class's with one move added. So turning the costs of that move's columns into their
opposites turns the one sum into the other. Markov chains over the spins follow that change and back, 16 in a vector.
The mean work is at least the gap on the way out, and at most the gap on the way back, so the result checks itself.
Spins far from the move cancel, however poorly the regions sum them.
"""

import numpy as np

from bpdecode._native import (
    LANES,
    Floats,
    Indices,
    Record,
    Vector,
    Words,
    aligned_zeros,
    below,
    counter,
    inlined,
    lane_sum,
    load,
    on_demand,
    routine,
    splat,
    store,
    where,
)
from bpdecode.decoding._gf2 import Pool, has, list_slots, scramble
from bpdecode.decoding._model import Columns

_DRAWS = 1 << 12
_COLUMNS_A_SPIN = 32  # on average; spins that find no room are left out
_FROZEN = 14.0  # nats; a dearer spin never flips
_LIVELY = 3.0  # nats; a full pool with no dearer spin has left out some that matter
_SHARES = (np.random.default_rng(0).permutation(_DRAWS + LANES) + 0.5) / (_DRAWS + LANES)
_THRESHOLDS = np.log(_SHARES / (1 - _SHARES)).astype(np.float32)  # a spin flips if it costs less than its draw


class Annealing(Record):
    """Room for the spins of two pools. The columns that the chains follow are numbered as sites."""

    def __init__(self, columns: Columns, moves: Pool) -> None:
        self.capacity, self.room = min(columns.size, 4 * len(moves.slot_costs)), 2 * moves.capacity * _COLUMNS_A_SPIN
        self.spins, self.sites, self.draws = counter(), counter(), counter()
        self.crowded = counter()  # whether spins that matter found no room
        self.start = np.zeros(2 * moves.capacity + 1, np.int32)
        self.items = np.zeros(self.room, np.int32)  # each spin's sites
        self.site_of = np.zeros(columns.size, np.int32)  # wherever `site_columns` agrees
        self.site_columns = np.zeros(self.capacity, np.int32)
        self.costs = np.zeros(self.capacity, np.float32)  # as they stand on the way
        self.signs = aligned_zeros(LANES * self.capacity, np.float32)  # -1 in the chains that hold the column
        self.path = np.zeros(self.capacity, np.int32)  # the sites of the move between the classes
        self.thresholds = _THRESHOLDS


@inlined
def keep_spins(stage: Annealing, spins: int, sites: int) -> None:
    """Forgets all but so many of the first spins, and their sites."""
    stage.spins, stage.sites, stage.draws = spins, sites, 0


@inlined
def _site(stage: Annealing, column: int) -> int:
    """The column's site, or -1."""
    site = stage.site_of[column]
    return site if site < stage.sites and stage.site_columns[site] == column else -1


@on_demand
def take_spins(stage: Annealing, moves: Pool) -> None:
    """Adds a pool's moves. They need not be independent of those that are there."""
    dearest = 0.0
    for move in range(moves.size):
        dearest = max(dearest, moves.costs[move])
        length, end = list_slots(moves, move), stage.start[stage.spins]
        if moves.costs[move] > _FROZEN or end + length > stage.room:
            stage.crowded |= moves.costs[move] < _LIVELY
            continue
        for entry in range(length):
            column = moves.slot_columns[moves.listed[entry]]
            if _site(stage, column) < 0:  # two pools' slots fit
                stage.site_of[column], stage.site_columns[stage.sites] = stage.sites, column
                stage.sites += 1
            stage.items[end + entry] = stage.site_of[column]
        stage.spins += 1
        stage.start[stage.spins] = end + length
    left_out = moves.basis.num_free > moves.size >= moves.capacity - moves.spare
    stage.crowded |= left_out and dearest < _LIVELY


@routine
def _sweep(stage: Annealing) -> None:
    """Offers each spin to each chain, by the heat bath."""
    signs, items = stage.signs, stage.items
    for spin in range(stage.spins):
        cost = splat(0.0)
        for entry in range(stage.start[spin], stage.start[spin + 1]):
            cost = cost + stage.costs[items[entry]] * load(signs, LANES * items[entry])
        flips = below(cost, load(stage.thresholds, (scramble(stage.draws + spin + 1) >> 40) & (_DRAWS - 1)))
        if flips:
            factor = where(flips, -1.0, 1.0)
            for entry in range(stage.start[spin], stage.start[spin + 1]):
                store(signs, LANES * items[entry], factor * load(signs, LANES * items[entry]))
    stage.draws += stage.spins


@inlined
def _walk(stage: Annealing, costs: Floats, length: int, steps: int, side: float) -> Vector:
    """Each chain's mean cost of the move, as its columns' costs go from `side` times their own to the opposite."""
    total = splat(0.0)
    for step in range(-(steps // 8), steps):  # the first sweeps only settle the chains
        scale = side * min(1.0, 1 - (2 * step + 1) / steps)
        for index in range(length):
            stage.costs[stage.path[index]] = scale * costs[stage.site_columns[stage.path[index]]]
        _sweep(stage)
        for index in range(length if step >= 0 else 0):
            total = total + costs[stage.site_columns[stage.path[index]]] * load(stage.signs, LANES * stage.path[index])
    return total / steps


@on_demand
def anneal(
    stage: Annealing, costs: Floats, error: Words, move: Indices, columns: int, steps: int
) -> tuple[float, float]:
    """The gap from the error's class to that of the error plus these columns, and the variance of that estimate."""
    for site in range(stage.sites):
        stage.costs[site] = costs[stage.site_columns[site]]
        store(stage.signs, LANES * site, splat(-1.0 if has(error, stage.site_columns[site]) else 1.0))
    length, fixed = 0, 0.0
    for index in range(columns):
        if _site(stage, move[index]) < 0:
            fixed += -costs[move[index]] if has(error, move[index]) else costs[move[index]]
        else:
            stage.path[length] = stage.site_of[move[index]]
            length += 1
    total = lag = splat(0.0)
    for turn in range(2):
        work = _walk(stage, costs, length, steps, 1.0 - 2.0 * turn)
        total, lag = total + 0.5 * work, 0.5 * work - lag
    mean = lane_sum(total) / LANES
    scatter = lane_sum((total - mean) * (total - mean)) / (LANES * (LANES - 1))
    gap, hysteresis = fixed + mean, lane_sum(lag) / LANES
    return gap, scatter + (hysteresis / 2) ** 2 + (gap**2 if stage.crowded else 0.0)
