"""Combines a shot's spots into whole classes, and into each observable's chance of a flip."""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._jit import inlined, routine
from bpdecode._pointers import Pointer
from bpdecode.decoding._bits import INDEX_MASK, Table, clear_table, move_least_to_front, place_of, table, toggle, wide
from bpdecode.decoding._columns import Columns
from bpdecode.decoding._rivals import OVERFLOW, RIVALS, Rivals


class Ranking(NamedTuple):
    """The likeliest classes over the spots so far. Each is a chain of rivals, one from each of some spots."""

    capacity: int
    labels: Pointer
    log_odds: Pointer
    chains: Pointer  # the last link, or -1
    new_labels: Pointer
    new_log_odds: Pointer
    new_heaviest: Pointer  # of the combinations that give the label
    new_chains: Pointer
    new_rivals: Pointer
    link_rivals: Pointer
    link_before: Pointer
    options: Pointer  # the rivals of the spot in hand
    chances: Pointer  # that this spot flips each observable
    parities: Pointer
    keys: Pointer
    table: Table


def ranking(columns: Columns, kept: Rivals, capacity: int, candidates: int) -> Ranking:
    def words(size: int) -> Pointer:
        return np.zeros(size, np.int64)

    return Ranking(
        capacity,
        words(capacity),
        np.zeros(capacity),
        words(capacity),
        words(candidates),
        np.zeros(candidates),
        np.zeros(candidates),
        words(candidates),
        words(candidates),
        words(8 * kept.capacity),
        words(8 * kept.capacity),
        words(kept.capacity + 1),
        np.zeros(columns.num_observables),
        np.zeros(columns.num_observables, np.uint8),
        words(candidates),
        table(candidates),
    )


@routine
def _list_options(room: Ranking, kept: Rivals, spot: int) -> int:
    """Lists -1, which stands for no move, and then the spot's rivals."""
    room.options[0], count = -1, 1
    for rival in range(spot, kept.counts[RIVALS] if kept.spots[spot] == spot else 0):
        if kept.spots[rival] == spot and kept.log_odds[rival] > -math.inf:
            room.options[count] = rival
            count += 1
    return count


@inlined
def _log_add(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@routine
def rank(room: Ranking, kept: Rivals) -> int:
    """Fills the ranking, in no order, with odds against the lightest error's own class. Returns its size."""
    room.labels[0], room.log_odds[0], room.chains[0] = 0, 0.0, -1
    size, links = 1, 0
    for spot in range(kept.counts[RIVALS]):
        options = _list_options(room, kept, spot)
        if options == 1:
            continue
        mask, count = clear_table(room.table, size * options), 0
        for entry in range(size):
            for option in range(options):
                rival = room.options[option]
                label = room.labels[entry] ^ (kept.labels[rival] if option else 0)
                log_odds = room.log_odds[entry] + (kept.log_odds[rival] if option else 0.0)
                place = place_of(room.table, mask, label)
                new = wide(room.table.values[place])
                if new < 0:
                    new = room.table.values[place] = count
                    count += 1
                    room.new_labels[new], room.new_log_odds[new], room.new_heaviest[new] = label, log_odds, -math.inf
                else:
                    room.new_log_odds[new] = _log_add(room.new_log_odds[new], log_odds)
                if log_odds > room.new_heaviest[new]:
                    room.new_heaviest[new], room.new_chains[new], room.new_rivals[new] = (
                        log_odds,
                        room.chains[entry],
                        rival,
                    )
        for new in range(count):
            room.keys[new] = int(min(max(-room.new_log_odds[new], -5e5), 5e5) * 2.0**17) * (INDEX_MASK + 1) + new
        size = move_least_to_front(room.keys, count, room.capacity)
        if links + size > 8 * kept.capacity:
            kept.counts[OVERFLOW] = 1
            return 1
        for entry in range(size):
            new = room.keys[entry] & INDEX_MASK
            room.labels[entry], room.log_odds[entry] = room.new_labels[new], room.new_log_odds[new]
            room.chains[entry] = room.new_chains[new]
            if room.new_rivals[new] >= 0:
                room.link_rivals[links], room.link_before[links] = room.new_rivals[new], room.new_chains[new]
                room.chains[entry] = links
                links += 1
    return size


@inlined
def likeliest(room: Ranking, size: int, skipped: int) -> int:
    """The best entry but the skipped one, or -1."""
    best = -1
    for entry in range(size):
        if entry != skipped and (best < 0 or room.log_odds[entry] > room.log_odds[best]):
            best = entry
    return best


@routine
def move_to_class(room: Ranking, kept: Rivals, entry: int, error: Pointer) -> None:
    """Turns the lightest error into a member of an entry's class."""
    link = room.chains[entry]
    while link >= 0:
        for index in range(kept.start[room.link_rivals[link]], kept.start[room.link_rivals[link] + 1]):
            toggle(error, kept.columns[index])
        link = room.link_before[link]


@routine
def add_flips(columns: Columns, listed: Pointer, first: int, last: int, flips: Pointer) -> None:
    """Toggles the observables that the columns `listed[first:last]` flip."""
    for index in range(first, last):
        for entry in range(columns.observables.start[listed[index]], columns.observables.start[listed[index] + 1]):
            flips[columns.observables.items[entry]] ^= 1


@routine
def spread_flips(room: Ranking, kept: Rivals, columns: Columns, chances: Pointer) -> None:
    """Turns the lightest error's flips, given as 0 and 1, into each observable's chance of a flip."""
    for spot in range(kept.counts[RIVALS]):
        options, total, unseen = _list_options(room, kept, spot), 0.0, 0.0
        if options == 1:
            continue
        for option in range(1, options):
            total = _log_add(total, kept.log_odds[room.options[option]])
        for option in range(1, options):
            unseen += math.exp(kept.log_unseen[room.options[option]] - total)
        # Unseen classes are taken to flip each observable as often as the spot's rivals do, near and far alike.
        for option in range(1, options):
            rival = room.options[option]
            add_flips(columns, kept.columns, kept.start[rival], kept.start[rival + 1], room.parities)
            chance = (math.exp(kept.log_odds[rival] - total) + unseen / (options - 1)) / (1 + unseen)
            for observable in range(columns.num_observables):
                room.chances[observable] += chance * room.parities[observable]
                room.parities[observable] = 0
        for observable in range(columns.num_observables):
            before, flip = chances[observable], min(room.chances[observable], 1.0)
            chances[observable], room.chances[observable] = before * (1 - flip) + flip * (1 - before), 0.0
