"""Regions of a network of binary spins and parity factors with positive weights, summed by `region_sum`."""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel, region_sum, routine
from bpdecode.network._bp import LocalState
from bpdecode.network._core import PARITY, Ints, Items, Layout, Reals, in_chunks

MAX_REGION_SPINS = 16
_FLOOR = 1e-305  # stands for a weight of zero
_MILD = 1e-7  # of two weights that are further apart, a rounded bias could swamp the smaller


class SpinRoom(NamedTuple):
    """Scratch space: a bit for each spin of the region, a count for each factor, and `region_sum`'s arrays."""

    marks: Ints
    tables: Reals
    patterns: Items
    costs: Reals
    biases: Reals
    energies: Reals


def spin_room(layout: Layout, spins: int) -> SpinRoom:
    """For regions of up to this many spins. Each lists itself, and fewer parities than states for each factor."""
    states = int(np.diff(layout.entry_start).max(initial=2))
    factors = spins * (1 + states * int(np.diff(layout.leg_start).max(initial=0)))
    marks = np.zeros(len(layout.kinds), np.int64)
    costs, biases = np.empty((2, factors))
    return SpinRoom(marks, np.empty(states), np.empty(factors, np.int32), costs, biases, np.empty(1 << spins))


def spin_region_logs(layout: Layout, state: LocalState, regions: Lists, threads: int) -> Reals:
    """The logarithm of each region's sum, relative to the vacuum's."""
    sizes, logs, fields = np.diff(regions.start), np.empty(regions.rows), np.empty((len(layout.owner), 2))
    spins = int(sizes.max(initial=1))
    factor_fields(layout, state, spin_room(layout, 1), fields)

    def run(first: int, last: int) -> None:
        sum_regions(layout, state, fields, regions, spin_room(layout, spins), first, last, logs)

    in_chunks(run, 200.0 * sizes + 20.0 * 2.0**sizes, threads)
    return logs


@routine
def _fold(layout: Layout, state: LocalState, factor: int, room: SpinRoom) -> tuple[float, float]:
    """Sums a factor over its unmarked spins with their messages, into `room.tables`.

    Returns the logarithm of the table's scale, relative to the factor's local value, and those spins' bias.
    """
    table, origin = room.tables, layout.entry_start[factor]
    states = layout.entry_start[factor + 1] - origin
    for g in range(states):
        table[g] = state.entries[origin + g]
    log_scale, scale, bias = -state.logs[factor], 1.0, 1.0
    for leg in range(layout.leg_start[factor], layout.leg_start[factor + 1]):
        if not room.marks[layout.owner[layout.opposite[leg]]]:
            keep, flip, mask = state.messages[2 * leg], state.messages[2 * leg + 1], layout.masks[leg]
            total = keep + flip
            keep, flip, scale = keep / total, flip / total, scale * total
            if not 1e-100 < scale < 1e100:
                log_scale, scale = log_scale + math.log(scale), 1.0
            if mask:
                bias *= keep - flip
                for g in range(states):
                    if g < g ^ mask:
                        same, other = table[g], table[g ^ mask]
                        table[g], table[g ^ mask] = same * keep + other * flip, other * keep + same * flip
    return (log_scale + math.log(scale) if scale != 1.0 else log_scale), bias


@kernel(_nrt=False)
def factor_fields(layout: Layout, state: LocalState, room: SpinRoom, fields: Reals) -> None:
    """For each leg of a factor, the factor's log weights when only the spin on that leg is in the region."""
    for leg in range(len(layout.owner)):
        if layout.kinds[layout.owner[leg]] == PARITY:
            spin = layout.owner[layout.opposite[leg]]
            room.marks[spin] = 1
            log_scale = _fold(layout, state, layout.owner[leg], room)[0]
            room.marks[spin] = 0
            fields[leg, 0] = log_scale + math.log(max(room.tables[0], _FLOOR))
            fields[leg, 1] = log_scale + math.log(max(room.tables[layout.masks[leg]], _FLOOR))


@routine
def _pattern(layout: Layout, factor: int, parity: int, marks: Ints) -> int:
    """The bits of the marked spins that flip one of a factor's parities."""
    pattern = 0
    for leg in range(layout.leg_start[factor], layout.leg_start[factor + 1]):
        bits, odd = layout.masks[leg] & parity, False
        while bits:
            bits, odd = bits & (bits - 1), not odd
        if odd:
            pattern ^= marks[layout.owner[layout.opposite[leg]]]
    return pattern


@routine
def _add_factor(layout: Layout, state: LocalState, factor: int, room: SpinRoom, count: int) -> tuple[float, int]:
    """Lists a factor for `region_sum`. Returns its log weight with the region's spins at 0, and the new count."""
    table, origin = room.tables, layout.entry_start[factor]
    states = layout.entry_start[factor + 1] - origin
    log_scale, bias = _fold(layout, state, factor, room)
    log_weight = log_scale + math.log(max(table[0], _FLOOR))
    if states == 2 and min(state.entries[origin], state.entries[origin + 1]) > _MILD:
        room.patterns[count], room.biases[count] = _pattern(layout, factor, 1, room.marks), bias
        room.costs[count] = math.log(state.entries[origin] / state.entries[origin + 1])
        return log_weight, count + 1
    # Any other table is a product of factors on one parity each, whose costs are the transform of its logarithm.
    for g in range(states):
        table[g] = math.log(max(table[g], _FLOOR))
    stride = 1
    while stride < states:
        for g in range(states):
            if not g & stride:
                table[g], table[g + stride] = table[g] + table[g + stride], table[g] - table[g + stride]
        stride *= 2
    for parity in range(1, states):
        room.patterns[count], room.biases[count] = _pattern(layout, factor, parity, room.marks), 1.0
        room.costs[count] = 2.0 * table[parity] / states
        count += 1
    return log_weight, count


@kernel()
def sum_regions(
    layout: Layout, state: LocalState, fields: Reals, regions: Lists, room: SpinRoom, first: int, last: int, out: Reals
) -> None:
    """Writes the logarithm of each region's sum over its spins, with all their factors, relative to the vacuum."""
    marks, owner, opposite, leg_start = room.marks, layout.owner, layout.opposite, layout.leg_start
    for region in range(first, last):
        spins = regions.items[regions.start[region] : regions.start[region + 1]]
        for bit, spin in enumerate(spins):
            marks[spin] = 1 << bit
            for leg in range(leg_start[spin], leg_start[spin + 1]):
                marks[owner[opposite[leg]]] += 1
        log_weight, count = 0.0, 0
        for spin in spins:
            down = math.log(max(state.entries[layout.entry_start[spin]], _FLOOR))
            up = math.log(max(state.entries[layout.entry_start[spin] + 1], _FLOOR))
            for leg in range(leg_start[spin], leg_start[spin + 1]):
                factor = owner[opposite[leg]]
                if marks[factor] == 1:
                    down, up = down + fields[opposite[leg], 0], up + fields[opposite[leg], 1]
                elif marks[factor]:
                    factor_weight, count = _add_factor(layout, state, factor, room, count)
                    log_weight += factor_weight
                marks[factor] = 0
            room.patterns[count], room.costs[count], room.biases[count] = marks[spin], down - up, 1.0
            log_weight, count = log_weight + down - state.logs[spin], count + 1
        out[region] = (
            log_weight + region_sum(room.patterns, room.costs, room.biases, count, len(spins), room.energies)[0]
        )
        for spin in spins:
            marks[spin] = 0
