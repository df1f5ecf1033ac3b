"""A class's partition function, by the cumulant expansion around one of its members.

Each move that keeps the class is a spin. log Z = -weight + sum over spins j of log Z(N + j) / Z(N), where the region
N holds the cheaper spins most strongly coupled to j. The spins outside it are pinned to the member.
"""

import math
from typing import NamedTuple

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer, shifted
from bpdecode._simd import lowest_bit
from bpdecode.decoding._bits import INDEX_MASK, copy, has, list_bits, move_least_to_front, sort, sort_key
from bpdecode.decoding._classes import FIRST_WORD, LAST_WORD
from bpdecode.decoding._elimination import extend, restart
from bpdecode.decoding._gathering import add_move, gather
from bpdecode.decoding._moves import HOLDER_WORDS, MOVE_WORDS, MOVES, Pool, make_move, shorten
from bpdecode.decoding._regions import add_spin, choose_region, last_spin_odds
from bpdecode.decoding._window import HEIGHT, WIDTH
from bpdecode.decoding._workspace import Sums, Workspace

_MOST_RESTARTS = 8
_NEGLIGIBLE_COST = 14.0


class Sum(NamedTuple):
    """A class's log Z within a tile, and its parts, in nats."""

    log_z: float
    descent: float  # from the member given to the lightest one reached
    spread: float  # what the other members add to that one
    core_spread: float  # the part of it that lies in the tile's core
    doubt: float  # the coupling that the regions left out


@inlined
def _is_independent(room: Sums, moves: Pool, move: int, spins: int) -> bool:
    """Whether a move is no sum of the spins so far. If so it joins their echelon form."""
    words = moves.counts[MOVE_WORDS]
    row = shifted(room.echelon, spins * words)
    copy(shifted(moves.bits, move * words), row, 0, words)
    for word in range(words - 1, -1, -1):  # from the free columns' slots, which few moves share
        while row[word]:
            lead = 64 * word + lowest_bit(row[word])
            if room.leaders[lead] < 0:
                room.leaders[lead] = spins
                return True
            for other in range(word + 1):
                row[other] ^= room.echelon[room.leaders[lead] * words + other]
    return False


@routine
def _expand(space: Workspace, member: Pointer, core: tuple[int, int]) -> tuple[float, float, float]:
    """The sum of the spins' terms, the core's part of it, and its doubt. It may lighten the member."""
    room, region, moves, effort = space.sums, space.regions, space.moves, space.effort
    count, slots, total, owned = moves.counts[MOVES], 64 * moves.counts[MOVE_WORDS], 0.0, 0.0
    doubt = 0.0
    for restarts in range(_MOST_RESTARTS + 1 if count else 0):
        shorten(moves, member)
        if not effort.region:
            break
        for move in range(count):
            moves.keys[move] = sort_key(moves.costs[move], move)
        sort(moves.keys, count)
        for slot in range(slots):
            room.leaders[slot] = -1
        for word in range(slots * moves.counts[HOLDER_WORDS]):
            region.holders[word] = 0
        for spin in range(64 * moves.counts[HOLDER_WORDS]):
            region.chances[spin] = 0.0
        total = owned = doubt = 0.0
        lighter = size = spin = 0
        for index in range(count):
            move = region.moves[spin] = moves.keys[index] & INDEX_MASK
            if moves.costs[move] > _NEGLIGIBLE_COST:
                break
            if not _is_independent(room, moves, move, spin):
                continue
            size, left_out = choose_region(region, moves, effort, spin)
            odds, lighter = last_spin_odds(region, moves, size)
            if lighter and restarts < _MOST_RESTARTS:
                break  # many regions would each count that member, so expand around it instead
            add_spin(region, moves, spin, odds)
            term, spin, lighter = math.log1p(odds), spin + 1, 0
            total += term
            doubt += term * min(left_out, 1.0)
            owned += term if core[0] <= moves.slot_columns[moves.listed[0]] < core[1] else 0.0
        if not lighter:
            break
        for index in range(size):
            if lighter >> index & 1:
                make_move(moves, region.members[index], member)
    return total, owned, doubt


@inlined
def log_weight(odds: Pointer, listed: Pointer, count: int) -> float:
    """The log of the odds of these columns together."""
    total = 0.0
    for index in range(count):
        total += math.log(odds[listed[index]])
    return total


@routine
def class_sum(
    space: Workspace, costs: Pointer, odds: Pointer, member: Pointer, label: int, core: tuple[int, int]
) -> Sum:
    """Sums the member's class within the tile, whose columns `window.order` holds, the most promising first."""
    tile, moves, columns, effort, seen = space.window, space.moves, space.columns, space.effort, space.found.seen
    first, last = space.found.counts[FIRST_WORD], space.found.counts[LAST_WORD]
    order, scratch = space.sums.order, tile.solution
    start = log_weight(odds, order, list_bits(member, first, last, order))
    for word in range(first, last):
        scratch[word] = member[word] ^ tile.outside[word]
    count = held = list_bits(scratch, first, last, order)
    for index in range(min(tile.counts[WIDTH], int(effort.score_columns_a_row * tile.counts[HEIGHT]))):
        if not has(member, tile.order[index]):
            order[count] = tile.order[index]
            count += 1
    restart(space.basis, columns, tile.detectors, tile.counts[HEIGHT], tile.syndrome)
    extend(space.basis, columns, order, 0, count)
    gather(
        moves, space.basis, columns, costs, member, effort.spins + int(effort.spins_a_column * held), 0, effort.extras
    )
    count = 0
    for entry in range(seen.size[0]):
        moves.keys[count] = sort_key(seen.costs[entry], entry)
        count += seen.labels[entry] == label
    for index in range(move_least_to_front(moves.keys, count, effort.extras)):
        for word in range(first, last):
            scratch[word] = member[word] ^ seen.members[(moves.keys[index] & INDEX_MASK) * columns.words + word]
        add_move(moves, costs, member, order, list_bits(scratch, first, last, order))
    total, owned, doubt = _expand(space, member, core)
    end = log_weight(odds, order, list_bits(member, first, last, order))
    return Sum(end + total, end - start, total, owned, doubt)
