"""Writes the weights of a coset network for one class member and one set of priors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Lists, Reals, Words, kernel, routine
from bpdecode.network import Layout

# Messages multiply several weights, and float64 ends at 700 nats. So a ratio of weights beyond this many nats is
# compressed, in a way that keeps order and ties. The member's own probability stays exact, so this errs
# only where the class holds an error that is far likelier than the member.
_COMPRESSED_NATS = 60.0


class Cosets(NamedTuple):
    """What all coset networks of a model share. The spins are the first tensors, and the factors follow.

    Attributes:
        layout: the network's layout.
        factors: each factor's mechanisms: one, or three whose joint flip has been summed out.
        generators: the mechanisms of every generator, whether it is a spin or has been summed out.
    """

    layout: Layout
    factors: Lists
    generators: Lists


class WeightRoom(NamedTuple):
    """Scratch space: the member, each factor's log weights `[factors, 4]`, and the state that counts as its first."""

    member: NDArray[np.uint8]
    logs: Reals
    origins: Words


def weight_room(cosets: Cosets) -> WeightRoom:
    factors = cosets.factors.rows
    return WeightRoom(
        np.empty(len(cosets.factors.items), np.uint8), np.empty((factors, 4)), np.empty(factors, np.int64)
    )


@routine
def _log_weights(factors: Lists, priors: Reals, room: WeightRoom) -> bool:
    """Fills `room.logs`, by each factor's change from the member. Says whether the member is possible."""
    possible = True
    for factor in range(len(room.logs)):
        mechanisms, logs = factors.items[factors.start[factor] : factors.start[factor + 1]], room.logs[factor]
        states = 2 if len(mechanisms) == 1 else 4
        for state in range(4):
            logs[state] = -math.inf
        for change in range(1 << len(mechanisms)):
            log_weight, weight = 0.0, 1.0
            for bit, mechanism in enumerate(mechanisms):
                prior = priors[mechanism] if room.member[mechanism] != change >> bit & 1 else 1.0 - priors[mechanism]
                if prior < 1e-100:
                    log_weight += math.log(prior)
                else:
                    weight *= prior
            state, log_weight = change if change < states else 7 - change, log_weight + math.log(weight)
            low, high = min(logs[state], log_weight), max(logs[state], log_weight)
            logs[state] = high if low == -math.inf else high + math.log1p(math.exp(low - high))
        possible &= logs[0] > -math.inf
    return possible


@kernel()
def _move_to_possible(generators: Lists, priors: Reals, member: NDArray[np.uint8]) -> None:
    """Moves the member within its class until it obeys every prior of 0 or 1, if it can, by elimination."""
    mechanisms = len(member)
    pivots, moves, rank = np.zeros(mechanisms, np.int64), np.zeros((len(generators.start), mechanisms), np.uint8), 0
    for generator in range(len(generators.start) - 1):
        move = moves[rank]
        for mechanism in generators.items[generators.start[generator] : generators.start[generator + 1]]:
            move[mechanism] = 1
        for earlier in range(rank):
            if move[pivots[earlier]]:
                for mechanism in range(mechanisms):
                    move[mechanism] ^= moves[earlier, mechanism]
        pivot = 0
        while pivot < mechanisms and not (move[pivot] and (priors[pivot] == 0.0 or priors[pivot] == 1.0)):
            pivot += 1
        if pivot == mechanisms:
            for mechanism in range(mechanisms):
                move[mechanism] = 0
            continue
        pivots[rank], rank = pivot, rank + 1
        if member[pivot] != priors[pivot]:
            for mechanism in range(mechanisms):
                member[mechanism] ^= move[mechanism]


@routine
def _descend(layout: Layout, spins: int, room: WeightRoom) -> None:
    """Flips single spins while that makes the member likelier, and notes the flips in `room.origins`."""
    for factor in range(len(room.origins)):
        room.origins[factor] = 0
    moved = True
    while moved:
        moved = False
        for spin in range(spins):
            legs, gain = layout.opposite[layout.leg_start[spin] : layout.leg_start[spin + 1]], 0.0
            for leg in legs:
                factor = layout.owner[leg] - spins
                origin = room.origins[factor]
                gain += room.logs[factor, origin ^ layout.masks[leg]] - room.logs[factor, origin]
            if gain > 1e-9:
                moved = True
                for leg in legs:
                    room.origins[layout.owner[leg] - spins] ^= layout.masks[leg]


@kernel()
def _fill_weights(
    cosets: Cosets, member: NDArray[np.uint8], priors: Reals, room: WeightRoom, entries: Reals
) -> tuple[float, float]:
    """Writes every tensor's weights, each scaled to a largest of 1. With all spins at 0 they give a light member.

    Returns:
        The logarithm of the scale that was taken out, and that member's log probability; -inf for both if the
        class is impossible.
    """
    for mechanism in range(len(member)):
        room.member[mechanism] = member[mechanism]
    for attempt in range(2):
        if _log_weights(cosets.factors, priors, room):
            break
        if attempt:
            return -math.inf, -math.inf
        _move_to_possible(cosets.generators, priors, room.member)
    layout = cosets.layout
    spins = len(layout.kinds) - len(room.logs)
    _descend(layout, spins, room)
    for at in range(2 * spins):
        entries[at] = 1.0
    log_scale = log_member = 0.0
    for factor in range(len(room.logs)):
        own = entries[layout.entry_start[spins + factor] : layout.entry_start[spins + factor + 1]]
        base, largest = room.logs[factor, room.origins[factor]], 0.0
        for state in range(len(own)):
            ratio = room.logs[factor, state ^ room.origins[factor]] - base
            if abs(ratio) > _COMPRESSED_NATS:
                ratio = math.copysign(_COMPRESSED_NATS + math.log1p(abs(ratio) - _COMPRESSED_NATS), ratio)
            own[state], largest = ratio, max(largest, ratio)
        for state in range(len(own)):
            own[state] = math.exp(own[state] - largest)
        log_scale, log_member = log_scale + base + largest, log_member + base
    return log_scale, log_member


@kernel()
def fill_rows(
    cosets: Cosets, members: NDArray[np.uint8], priors: Reals, room: WeightRoom, entries: Reals, logs: Reals
) -> None:
    """Does that for each member, with priors `[1 or members, mechanisms]`. The results go to `logs[2, members]`."""
    for row in range(len(members)):
        logs[0, row], logs[1, row] = _fill_weights(cosets, members[row], priors[row % len(priors)], room, entries[row])
