"""Combines a shot's groups of rivals into whole classes, and into each observable's chance of a flip."""

import math

import numpy as np

from bpdecode._native import Bytes, Indices, Reals, Record, Words, counter, inlined, routine
from bpdecode.decoding._decision._groups import Groups, list_options
from bpdecode.decoding._gf2 import INDEX_MASK, Table, clear_table, move_least_to_front, place_of, toggle
from bpdecode.decoding._model import Columns

_LINKS_A_RIVAL = 8


class Ranking(Record):
    """The `capacity` likeliest classes over the groups so far. Each is a chain of rivals, from different groups.

    `rank` checks that there is room for a group's `combinations` with those, and for the links.
    """

    def __init__(self, groups: Groups, capacity: int, combinations: int) -> None:
        self.groups, self.capacity, self.size = groups, capacity, counter()
        self.labels = np.zeros(capacity, np.int64)
        self.log_odds = np.zeros(capacity, np.float64)
        self.chains = np.zeros(capacity, np.int64)  # the last link, or -1

        self.combinations = combinations
        self.new_labels = np.zeros(combinations, np.int64)
        self.new_log_odds = np.zeros(combinations, np.float64)
        self.new_heaviest = np.zeros(combinations, np.float64)  # of the combinations that give the label
        self.new_chains = np.zeros(combinations, np.int64)
        self.new_rivals = np.zeros(combinations, np.int64)
        self.keys = np.zeros(combinations, np.int64)
        self.table = Table(combinations)

        self.links = _LINKS_A_RIVAL * groups.rivals.capacity
        self.link_rivals = np.zeros(self.links, np.int64)
        self.link_before = np.zeros(self.links, np.int64)

        self.chances = np.zeros(groups.columns.num_observables, np.float64)  # that the group in hand flips each
        self.floors = np.zeros(groups.columns.num_observables, np.float64)  # the highest of its rivals'
        self.parities = np.zeros(groups.columns.num_observables, np.uint8)


@inlined
def _log_add(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@routine
def rank(ranking: Ranking) -> bool:
    """Fills the ranking, in no order, with odds against the lightest error's own class. Returns whether it fitted."""
    rivals = ranking.groups.rivals
    ranking.labels[0], ranking.log_odds[0], ranking.chains[0] = 0, 0.0, -1
    size, links = 1, 0
    for group in range(rivals.size):
        options = list_options(ranking.groups, group)
        if options == 1:
            continue
        if size * options > ranking.combinations:
            return False
        mask, count = clear_table(ranking.table, size * options), 0
        for entry in range(size):
            for option in range(options):
                rival = ranking.groups.options[option]
                label = ranking.labels[entry] ^ (rivals.labels[rival] if option else 0)
                log_odds = ranking.log_odds[entry] + (rivals.log_odds[rival] if option else 0.0)
                place = place_of(ranking.table, mask, label)
                new = ranking.table.values[place]
                if new < 0:
                    new = ranking.table.values[place] = count
                    count += 1
                    ranking.new_labels[new], ranking.new_log_odds[new], ranking.new_heaviest[new] = (
                        label,
                        log_odds,
                        -math.inf,
                    )
                else:
                    ranking.new_log_odds[new] = _log_add(ranking.new_log_odds[new], log_odds)
                if log_odds > ranking.new_heaviest[new]:
                    ranking.new_heaviest[new] = log_odds
                    ranking.new_chains[new], ranking.new_rivals[new] = ranking.chains[entry], rival
        for new in range(count):
            ranking.keys[new] = int(min(max(-ranking.new_log_odds[new], -5e5), 5e5) * 2.0**17) * (INDEX_MASK + 1) + new
        size = move_least_to_front(ranking.keys, count, ranking.capacity)
        if links + size > ranking.links:
            return False
        for entry in range(size):
            new = ranking.keys[entry] & INDEX_MASK
            ranking.labels[entry], ranking.log_odds[entry] = ranking.new_labels[new], ranking.new_log_odds[new]
            ranking.chains[entry] = ranking.new_chains[new]
            if ranking.new_rivals[new] >= 0:
                ranking.link_rivals[links], ranking.link_before[links] = (
                    ranking.new_rivals[new],
                    ranking.new_chains[new],
                )
                ranking.chains[entry] = links
                links += 1
    ranking.size = size
    return not rivals.overflowed


@inlined
def likeliest(ranking: Ranking, skipped: int) -> int:
    """The best entry but the skipped one, or -1."""
    best = -1
    for entry in range(ranking.size):
        if entry != skipped and (best < 0 or ranking.log_odds[entry] > ranking.log_odds[best]):
            best = entry
    return best


@routine
def move_to_class(ranking: Ranking, entry: int, error: Words) -> None:
    """Turns the lightest error into a member of an entry's class."""
    rivals, link = ranking.groups.rivals, ranking.chains[entry]
    while link >= 0:
        for index in range(rivals.start[ranking.link_rivals[link]], rivals.start[ranking.link_rivals[link] + 1]):
            toggle(error, rivals.columns[index])
        link = ranking.link_before[link]


@routine
def add_flips(columns: Columns, listed: Indices, first: int, last: int, flips: Bytes) -> None:
    """Toggles the observables that the columns `listed[first:last]` flip."""
    for index in range(first, last):
        for entry in range(columns.observables.start[listed[index]], columns.observables.start[listed[index] + 1]):
            flips[columns.observables.items[entry]] ^= 1


@routine
def spread_flips(ranking: Ranking, chances: Reals) -> float:
    """Turns the lightest error's flips, given as 0 and 1, into each observable's chance of a flip.

    Returns the log of the sum of all the classes' odds.
    """
    rivals, columns, log_sum = ranking.groups.rivals, ranking.groups.columns, 0.0
    for group in range(rivals.size):
        options, total, unseen = list_options(ranking.groups, group), 0.0, 0.0
        if options == 1:
            continue
        for option in range(1, options):
            total = _log_add(total, rivals.log_odds[ranking.groups.options[option]])
        log_sum += total
        for option in range(1, options):
            unseen += math.exp(rivals.log_unseen[ranking.groups.options[option]] - total)
        # Unseen classes are taken to flip each observable as often as the group's rivals do, near and far alike.
        for option in range(1, options):
            rival = ranking.groups.options[option]
            add_flips(columns, rivals.columns, rivals.start[rival], rivals.start[rival + 1], ranking.parities)
            chance = (math.exp(rivals.log_odds[rival] - total) + unseen / (options - 1)) / (1 + unseen)
            for observable in range(columns.num_observables):
                ranking.chances[observable] += chance * ranking.parities[observable]
                floor = rivals.floors[rival] * ranking.parities[observable]
                ranking.floors[observable], ranking.parities[observable] = max(ranking.floors[observable], floor), 0
        for observable in range(columns.num_observables):
            floor = ranking.floors[observable]
            before, flip = chances[observable], min(max(ranking.chances[observable], floor), 1 - floor)
            chances[observable] = min(before * (1 - flip) + flip * (1 - before), 1.0)
            ranking.chances[observable] = ranking.floors[observable] = 0.0
    return log_sum
