"""Keeps a doubt local. A ball is the detectors around it, which are searched with the rest of the error held fixed.

Balls grow from the doubted detectors through the columns that BP finds plausible, and those that meet are one.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._native import (
    LANES,
    Bytes,
    Floats,
    Lists,
    Record,
    Words,
    counter,
    inlined,
    lowest_bit,
    prefetch,
    routine,
    shifted,
    word_at,
)
from bpdecode.decoding._beliefs import RANKS, rank_of
from bpdecode.decoding._gf2 import has, root_of
from bpdecode.decoding._model import NEVER, QUAD, Columns, Windows

_AHEAD, _LINES = 3, 4  # detectors, and cache lines of their columns, to prefetch


class BallEffort(NamedTuple):
    """The first two are BP's log-odds against a column."""

    core: float  # a ball takes in every column under this that it touches, and goes on from there
    kept: float  # the search of a ball leaves out those over this
    rings: int  # of all columns, around a detector where BP is distrusted
    near_rings: int  # and around any other doubt
    whole: int = 128  # detectors; so small a window is not worth cutting


class Balls(Record):
    """`doubts` has the first pass's flags for each `marked` detector. The ball in hand is `detectors` and `columns`."""

    def __init__(self, model: Columns, windows: Windows, effort: BallEffort) -> None:
        self.model, self.windows, self.effort = model, windows, effort
        self.size, self.marked = counter(), np.zeros(model.num_detectors + 1, np.int32)
        self.is_marked = np.zeros(model.num_detectors + 8, np.uint8)
        self.is_marked[model.num_detectors] = 1  # the detector that pads the columns
        self.doubts = np.zeros(model.num_detectors, np.uint8)
        self.num_inside, self.inside = (
            counter(),
            np.zeros(model.num_detectors, np.int32),
        )  # marked, in the window in hand
        self.next_seed, self.is_linked = counter(), counter()  # the first is a place in that list
        # Each ball is a tree of detectors. Its root leads a list of its detectors, and one of its columns.
        self.parents = np.zeros(model.num_detectors + 1, np.int32)
        self.next_detector, self.next_column = np.zeros(model.num_detectors, np.int32), np.zeros(model.size, np.int32)
        self.leads = np.zeros(2 * model.num_detectors, np.int32)
        self.is_cut = np.zeros(model.num_detectors, np.uint8)  # whether the window leaves out a column at each
        self.height, self.detectors = counter(), np.zeros(model.num_detectors, np.int32)
        self.width, self.columns = counter(), np.zeros(model.size + 1, np.int32)
        self.doubt = counter()


@inlined
def clear_balls(balls: Balls) -> None:
    for index in range(balls.size):
        balls.is_marked[balls.marked[index]] = balls.doubts[balls.marked[index]] = 0
    balls.size = 0


@inlined
def _mark(balls: Balls, detector: int) -> None:
    balls.marked[balls.size] = detector
    balls.size += 1 - balls.is_marked[detector]
    balls.is_marked[detector] = 1


@inlined
def add_seed(balls: Balls, detector: int, doubt: int) -> None:
    _mark(balls, detector)
    balls.doubts[detector] |= doubt


@routine
def grow_balls(balls: Balls, plausible: Lists, ranks: Bytes, error: Words, core: float, first: int, rings: int) -> int:
    """Grows from the `first` marked detector on. Returns where the last ring's detectors begin."""
    (ends, detectors), limit = balls.model.detectors, rank_of(core)
    marked, is_marked, size = balls.marked, balls.is_marked, balls.size
    for step in range(2 * rings + 1):
        head, last, (start, columns) = first, size, balls.model.rows if step & 1 else plausible
        while head < (last if step & 1 else size):
            for entry in range(start[marked[head]], start[marked[head] + 1]):
                column = columns[entry]
                if step & 1 or ranks[LANES * column] < limit or has(error, column):
                    for place in range(ends[column], ends[column + 1]):
                        detector = marked[size] = detectors[place]
                        size += 1 - is_marked[detector]
                        is_marked[detector] = 1
            head += 1
        first = last if step & 1 else first
    balls.size = size
    return first


@inlined
def begin_balls(balls: Balls) -> None:
    """Starts on another window's."""
    balls.next_seed = balls.is_linked = 0
    balls.num_inside = -1


@routine
def _list_inside(balls: Balls, number: int) -> None:
    start, detectors = balls.windows.detectors
    if balls.num_inside >= 0:
        return
    balls.num_inside = 0
    if balls.size and balls.windows.rows[number]:
        high = detectors[start[number + 1] - 1]
        for first in range(detectors[start[number]], high + 1, 8):
            marks = word_at(balls.is_marked, first)
            while marks and first + (lowest_bit(marks) >> 3) <= high:
                balls.inside[balls.num_inside], marks = first + (lowest_bit(marks) >> 3), marks & (marks - 1)
                balls.num_inside += 1


@routine
def window_doubt(balls: Balls, number: int) -> int:
    """Takes all the doubts in a window's core at once."""
    _list_inside(balls, number)
    balls.doubt = 0
    for index in range(balls.next_seed, balls.num_inside):
        balls.doubt |= balls.doubts[balls.inside[index]] if balls.windows.owner[balls.inside[index]] == number else 0
    balls.next_seed = balls.num_inside
    return balls.doubt


@routine
def next_ball(balls: Balls, number: int, costs: Floats, ranks: Bytes, error: Words) -> bool:
    """Takes a ball around a doubt in this window's core, as far as it lies in the window, if one is left."""
    _list_inside(balls, number)
    while balls.next_seed < balls.num_inside:
        seed = balls.inside[balls.next_seed]
        balls.next_seed += 1
        if balls.doubts[seed] and balls.windows.owner[seed] == number:
            if not balls.is_linked:
                _link(balls, number, costs, ranks, error)
            if _take(balls, root_of(balls.parents, seed)):
                return True
    return False


@inlined
def _link(balls: Balls, number: int, costs: Floats, ranks: Bytes, error: Words) -> None:
    """Sorts the window's marked detectors, and the columns among them, into balls."""
    (start, padded), (ends, detectors), marked = balls.model.padded, balls.model.detectors, balls.is_marked
    own = balls.windows.detectors
    high, parents = own.items[own.start[number + 1] - 1], balls.parents
    balls.is_linked, count, limit = 1, 0, rank_of(balls.effort.kept)
    for place in range(balls.num_inside):
        detector = balls.inside[place]
        parents[detector], balls.leads[2 * detector], balls.leads[2 * detector + 1] = detector, -1, -1
        balls.is_cut[detector] = 0
    for place in range(balls.num_inside):
        detector, first = balls.inside[place], count
        soon = balls.model.led[balls.inside[min(place + _AHEAD, balls.num_inside - 1)]]
        for line in range(0, _LINES * LANES, LANES):
            prefetch(padded, min(start[soon] + line, start[balls.model.size] - 1))
        for column in range(balls.model.led[detector], balls.model.led[detector + 1]):
            inside = (limit == RANKS or ranks[LANES * column] < limit or has(error, column)) & (costs[column] < NEVER)
            for entry in range(start[column], start[column + 1], QUAD):
                quad = shifted(padded, entry)
                inside &= marked[quad[0]] & marked[quad[1]] & marked[quad[2]] & marked[quad[3]] != 0
            balls.columns[count] = column
            count += inside
        root, last, count = root_of(parents, detector), count, first
        for index in range(first, last):
            column = balls.columns[count] = balls.columns[index]
            if detectors[ends[column + 1] - 1] > high:
                balls.is_cut[detector] = 1
                continue
            count += 1
            for entry in range(ends[column] + 1, ends[column + 1]):
                if parents[detectors[entry]] != root:
                    parents[root_of(parents, detectors[entry])] = parents[detectors[entry]] = root
    for index in range(count - 1, -1, -1):
        column = balls.columns[index]
        lead = 2 * root_of(parents, detectors[ends[column]]) + 1
        balls.next_column[column], balls.leads[lead] = balls.leads[lead], column
    for place in range(balls.num_inside - 1, -1, -1):
        detector = balls.inside[place]
        lead = 2 * root_of(parents, detector)
        balls.next_detector[detector], balls.leads[lead] = balls.leads[lead], detector


@inlined
def _take(balls: Balls, root: int) -> bool:
    """Returns whether the ball has columns, and has not been taken before."""
    detector, column, is_cut = balls.leads[2 * root], balls.leads[2 * root + 1], 0
    if column < 0:
        return False
    balls.height = balls.width = balls.doubt = 0
    balls.leads[2 * root + 1] = -1
    while column >= 0:
        balls.columns[balls.width], column = column, balls.next_column[column]
        balls.width += 1
    while detector >= 0:
        balls.doubt, is_cut = balls.doubt | balls.doubts[detector], is_cut | balls.is_cut[detector]
        balls.detectors[balls.height], detector = detector, balls.next_detector[detector]
        balls.height += 1
    for index in range(0 if is_cut else balls.height):  # the next window need not search it again
        balls.doubts[balls.detectors[index]] = 0
    return True
