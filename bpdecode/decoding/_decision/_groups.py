"""Sorts a shot's rivals into groups. Rivals that touch exclude each other, and groups are taken to be independent."""

import numpy as np

from bpdecode._native import Indices, Record, Words, counter, inlined, routine
from bpdecode.decoding._gf2 import copy, list_bits
from bpdecode.decoding._model import Columns
from bpdecode.decoding._search import ActiveWindow
from bpdecode.decoding._sums import Rivals, clear_rivals


class Groups(Record):
    """A group has the number of its first rival."""

    def __init__(self, columns: Columns, rivals: Rivals) -> None:
        self.columns, self.rivals = columns, rivals
        # The first rivals of the last window, of this one, and of its part in hand.
        self.earlier, self.latest, self.current = counter(), counter(), counter()
        self.group_of = np.zeros(rivals.capacity, np.int64)  # -1 for a copy of an earlier rival
        self.withdrawn = np.zeros(rivals.capacity, np.uint8)
        self.options = np.zeros(rivals.capacity + 1, np.int64)
        self.before = np.zeros(columns.words, np.int64)  # the error, as the window found it
        self.listed = np.zeros(columns.size, np.int32)
        self.stamp, self.stamps = counter(), np.zeros(columns.num_detectors, np.int64)  # on the move in hand


@inlined
def begin_shot(groups: Groups) -> None:
    groups.earlier = groups.latest = 0
    clear_rivals(groups.rivals)


@inlined
def begin_window(groups: Groups, window: ActiveWindow, error: Words, is_first: bool) -> None:
    """Begins a whole window, or one of its balls. Those do not touch each other, but may touch the last window's."""
    if is_first:
        groups.earlier, groups.latest = groups.latest, groups.rivals.size
    groups.current = groups.rivals.size
    copy(error, groups.before, window.first_word, window.last_word)


@routine
def end_window(groups: Groups, window: ActiveWindow, error: Words) -> None:
    """Groups the window's rivals. Where it has changed the error, the last window's are outdated."""
    rivals, first, last = groups.rivals, window.first_word, window.last_word
    for word in range(first, last):
        groups.before[word] ^= error[word]
    _stamp(groups, groups.listed, 0, list_bits(groups.before, first, last, groups.listed))
    for rival in range(groups.earlier, groups.current):
        groups.withdrawn[rival] |= _touches(groups, rival)
    one_group, leader = window.windows.joint[window.number] or window.windows.exact[window.number], -1
    for new in range(groups.current, rivals.size):
        _stamp(groups, rivals.columns, rivals.start[new], rivals.start[new + 1])
        group = -1 if _is_a_weaker_copy(groups, new) else new
        if group >= 0 and one_group:
            group = leader = new if leader < 0 else leader
        for rival in range(groups.current, group if not one_group else 0):
            if groups.group_of[rival] >= 0 and _touches(groups, rival):
                group = groups.group_of[rival]
                break
        groups.group_of[new], groups.withdrawn[new] = group, group < 0


@inlined
def _is_a_weaker_copy(groups: Groups, new: int) -> bool:
    """Two overlapping windows can see the same rival. This withdraws the earlier one, unless that is the likelier."""
    rivals = groups.rivals
    for rival in range(groups.earlier, groups.current):
        if rivals.labels[rival] == rivals.labels[new] and not groups.withdrawn[rival] and _touches(groups, rival):
            if rivals.log_odds[rival] >= rivals.log_odds[new]:
                return True
            groups.withdrawn[rival] = 1
    return False


@routine
def _stamp(groups: Groups, listed: Indices, first: int, last: int) -> None:
    start, detectors = groups.columns.detectors
    groups.stamp += 1
    for index in range(first, last):
        for entry in range(start[listed[index]], start[listed[index] + 1]):
            groups.stamps[detectors[entry]] = groups.stamp


@routine
def _touches(groups: Groups, rival: int) -> bool:
    rivals, (start, detectors) = groups.rivals, groups.columns.detectors
    for index in range(rivals.start[rival], rivals.start[rival + 1]):
        for entry in range(start[rivals.columns[index]], start[rivals.columns[index] + 1]):
            if groups.stamps[detectors[entry]] == groups.stamp:
                return True
    return False


@routine
def list_options(groups: Groups, group: int) -> int:
    """Lists -1, which stands for no move, and then the group's rivals. Returns how many that makes."""
    groups.options[0], count = -1, 1
    for rival in range(group, groups.rivals.size if groups.group_of[group] == group else 0):
        if groups.group_of[rival] == group and not groups.withdrawn[rival]:
            groups.options[count] = rival
            count += 1
    return count
