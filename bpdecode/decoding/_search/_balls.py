"""Keeps a doubt local. A ball is the detectors around it, which are searched with the rest of the error held fixed.

Balls grow from the doubted detectors through the columns that BP finds plausible, and those that meet are one.
"""

from typing import NamedTuple

import numpy as np

from bpdecode._native import LANES, Bytes, Floats, Indices, Record, Words, counter, inlined, plain_int, routine, shifted
from bpdecode.decoding._beliefs import rank_of
from bpdecode.decoding._gf2 import has
from bpdecode.decoding._model import NEVER, QUAD, Columns, Windows


class BallEffort(NamedTuple):
    """The first three are BP's log-odds against a column."""

    core: float  # a ball takes in every column under this that it touches, and goes on from there
    reach: float  # each ring adds those under this
    kept: float  # the search of a ball leaves out those over this
    rings: int


class Balls(Record):
    """`doubts` has the first pass's flags for each `marked` detector. The ball in hand is `detectors` and `columns`."""

    def __init__(self, model: Columns, windows: Windows, effort: BallEffort) -> None:
        self.model, self.windows, self.effort = model, windows, effort
        self.size, self.marked = counter(), np.zeros(model.num_detectors + 1, np.int32)
        self.is_marked = np.zeros(model.num_detectors + 1, np.uint8)
        self.is_marked[-1] = 1  # the detector that pads the columns
        self.doubts = np.zeros(model.num_detectors, np.uint8)
        self.number, self.next_seed = counter(), counter()  # the window in hand, and a place in its list of detectors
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
def grow_balls(balls: Balls, ranks: Bytes, error: Words) -> None:
    (start, columns), (ends, detectors), effort = balls.model.rows, balls.model.detectors, balls.effort
    first = 0
    for step in range(2 * effort.rings + 1):
        head, last, limit = first, balls.size, rank_of(effort.reach if step & 1 else effort.core)
        while head < (last if step & 1 else balls.size):
            for entry in range(start[balls.marked[head]], start[balls.marked[head] + 1]):
                column = columns[entry]
                if ranks[LANES * column] < limit or has(error, column):
                    for place in range(ends[column], ends[column + 1]):
                        _mark(balls, detectors[place])
            head += 1
        first = last if step & 1 else first


@inlined
def begin_balls(balls: Balls) -> None:
    """Starts on another window's."""
    balls.number, balls.next_seed = -1, 0


@routine
def window_doubt(balls: Balls, number: int) -> int:
    """Takes all the doubts in a window's core at once."""
    start, detectors = balls.windows.detectors
    balls.doubt = 0
    for entry in range(start[number] + balls.next_seed, start[number + 1] if balls.size else 0):
        balls.doubt |= balls.doubts[detectors[entry]] if balls.windows.owner[detectors[entry]] == number else 0
    balls.next_seed = balls.windows.rows[number]
    return balls.doubt


@routine
def next_ball(balls: Balls, number: int, costs: Floats, ranks: Bytes, error: Words) -> bool:
    """Takes a ball around a doubt in this window's core, as far as it lies in the window, if one is left."""
    start, detectors = balls.windows.detectors
    while balls.size and balls.next_seed < balls.windows.rows[number]:
        seed = plain_int(detectors[start[number] + balls.next_seed])
        balls.next_seed += 1
        if balls.doubts[seed] and balls.windows.owner[seed] == number:
            if balls.number != number:
                _link(balls, number, costs, ranks, error)
            if _take(balls, _root(balls.parents, seed)):
                return True
    return False


@inlined
def _root(parents: Indices, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = plain_int(parents[item])
    return item


@inlined
def _link(balls: Balls, number: int, costs: Floats, ranks: Bytes, error: Words) -> None:
    """Sorts the window's marked detectors, and the columns among them, into balls."""
    (start, padded), (ends, detectors), marked = balls.model.padded, balls.model.detectors, balls.is_marked
    own = balls.windows.detectors
    low, high, parents = own.items[own.start[number]], own.items[own.start[number + 1] - 1], balls.parents
    balls.number, count, limit = number, 0, rank_of(balls.effort.kept)
    for detector in range(low, high + 1):
        parents[detector], balls.leads[2 * detector], balls.leads[2 * detector + 1] = detector, -1, -1
        balls.is_cut[detector] = 0
    for detector in range(low, high + 1):
        first = count
        for column in range(balls.model.led[detector], balls.model.led[detector + 1] * marked[detector]):
            inside = ((ranks[LANES * column] < limit) | has(error, column)) & (costs[column] < NEVER)
            for entry in range(start[column], start[column + 1], QUAD):
                quad = shifted(padded, entry)
                inside &= marked[quad[0]] & marked[quad[1]] & marked[quad[2]] & marked[quad[3]] != 0
            balls.columns[count] = column
            count += inside
        root, last, count = _root(parents, detector), count, first
        for index in range(first, last):
            column = balls.columns[count] = balls.columns[index]
            if detectors[ends[column + 1] - 1] > high:
                balls.is_cut[detector] = 1
                continue
            count += 1
            for entry in range(ends[column] + 1, ends[column + 1]):
                if parents[detectors[entry]] != root:
                    parents[_root(parents, plain_int(detectors[entry]))] = parents[detectors[entry]] = root
    for index in range(count - 1, -1, -1):
        column = balls.columns[index]
        lead = 2 * _root(parents, plain_int(detectors[ends[column]])) + 1
        balls.next_column[column], balls.leads[lead] = balls.leads[lead], column
    for detector in range(high, low - 1, -1):
        if marked[detector]:
            lead = 2 * _root(parents, detector)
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
