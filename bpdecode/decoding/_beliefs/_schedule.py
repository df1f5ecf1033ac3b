"""The part of the Tanner graph that BP runs on, with its checks in the order of a sweep."""

import numpy as np

from bpdecode._native import Indices, Lists, Record, counter, inlined, routine
from bpdecode.decoding._model import Columns

AHEAD = 48  # edges to prefetch; a large model's messages do not fit in a core's cache
_BLOCK, _STRIDE = 128, 49  # detectors are taken out of order within blocks, which keeps a long sweep in the cache
_UNMET = -2  # in place of an alias, where -1 is for a part of none of the columns


class Schedule(Record):
    """Room for all of `tanner`. The checks that tie parts to their columns come first."""

    def __init__(self, model: Columns, tanner: Lists) -> None:
        parts = tanner.rows - model.num_detectors
        self.model, self.tanner = model, tanner
        self.ties, self.size = counter(), counter()
        self.checks = Lists(np.zeros(tanner.rows + 1, np.int32), np.zeros(len(tanner.items) + AHEAD + 1, np.int32))
        self.detectors = np.zeros(tanner.rows, np.int32)  # of each check; one past the last for a tie
        self.width, self.columns = counter(), np.zeros(model.size, np.int32)
        self.parts = np.zeros(parts, np.int32)  # one for each tie
        self.num_met, self.met = counter(), np.zeros(parts, np.int32)  # the parts on the detectors
        self.aliases = np.full(model.size + parts, _UNMET, np.int32)  # what stands for each variable, while planning


@routine
def plan(schedule: Schedule, columns: Indices, width: int, detectors: Indices, height: int) -> None:
    """Takes these detectors, and these columns, which flip no others."""
    (start, variables), (ends, edges), aliases = schedule.tanner, schedule.checks, schedule.aliases
    schedule.width, schedule.size, schedule.num_met = width, 0, 0
    for index in range(width):
        column = schedule.columns[index] = columns[index]
        aliases[column] = column
    for index in range(height):
        for entry in range(start[detectors[index]], start[detectors[index] + 1]):
            if variables[entry] >= schedule.model.size and aliases[variables[entry]] == _UNMET:
                _tie(schedule, variables[entry])
    schedule.ties = schedule.size
    for place in range((height + _BLOCK - 1) & -_BLOCK):
        index, count = (place & -_BLOCK) | (place * _STRIDE & (_BLOCK - 1)), ends[schedule.size]
        if index < height:
            for entry in range(start[detectors[index]], start[detectors[index] + 1]):
                edges[count] = aliases[variables[entry]]
                count += edges[count] >= 0
            edges[count] = 0  # which a sweep may prefetch
            schedule.detectors[schedule.size], ends[schedule.size + 1] = detectors[index], count
            schedule.size += 1
    for index in range(width):
        aliases[columns[index]] = _UNMET
    for index in range(schedule.num_met):
        aliases[schedule.met[index]] = _UNMET


@inlined
def _tie(schedule: Schedule, part: int) -> None:
    """A part of only one of the columns needs no check: it is that column."""
    (start, variables), (ends, edges), model = schedule.tanner, schedule.checks, schedule.model
    check, count = model.num_detectors + part - model.size, ends[schedule.size]
    for entry in range(start[check], start[check + 1]):
        edges[count] = variables[entry]
        count += schedule.aliases[variables[entry]] >= 0
    schedule.met[schedule.num_met], schedule.num_met = part, schedule.num_met + 1
    held = count - ends[schedule.size]
    schedule.aliases[part] = part if held > 1 else edges[count - 1] if held else -1
    if held > 1:
        edges[count] = schedule.parts[schedule.size] = part
        schedule.detectors[schedule.size], ends[schedule.size + 1] = model.num_detectors, count + 1
        schedule.size += 1
