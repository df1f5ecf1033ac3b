"""Cuts a model into decoding windows, each searched and summed by itself, so that effort goes where the doubt is.

A window is a connected component, or an overlapping stretch of a long one. Its core is the part that it answers for.
"""

import dataclasses
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import Merged, as_integers, echelon, extents, independent
from bpdecode._native import Bytes, Indices, Lists, Record, joined
from bpdecode.decoding._model._small import MOST_EXACT_SPINS, ExactPlan, count_few_spins, plan_exact_sum

_NEVER_CUT = 512  # detectors
_MOST_WHOLE = 1 << 15  # detectors; an elimination takes their square in bits
_LEAST_MARGIN = 64
MOST_JOINT_OBSERVABLES = 3


@dataclasses.dataclass(eq=False, repr=False)
class Windows(Record):
    """Arrays and lists go by window. Window number `size`, one past the last, is the whole model."""

    size: int
    retry_whole: bool  # whether a soft call that finds no rival in any stretch should search the whole model
    owner: Indices  # by detector: the window whose core holds it
    columns: Lists  # those that lie wholly inside, in order
    core_start: Indices  # the first column of the core
    detectors: Lists  # those that any column flips
    rows: Indices  # how many those are
    joint: Bytes  # whether there are few enough observables to score their combinations
    exact: Bytes  # its `ExactPlan.method`, which is 0 unless it can be summed whole
    class_bits: Indices  # and the rest of that plan
    state_bits: Indices
    codes: Lists
    shared: Bytes  # whether it is exact, and can sway another window's choice even with no event


def cut(model: Merged) -> Windows:
    detectors, size = model.checks.shape
    first, last = extents(model.checks)
    cores = _cores(model, first, last)
    core_start = np.searchsorted(first, [core[1] for core in cores] + [detectors + 1])
    if cores[-1][1] == detectors and size - core_start[-2] > MOST_EXACT_SPINS:  # undetected columns are independent
        cores += cores[-1:] * (size - core_start[-2] - 1)
        core_start = np.append(core_start[:-2], np.arange(core_start[-2], size + 1))
    touched = np.bincount(model.checks.indices, minlength=detectors) > 0
    columns, live = [], []
    owner = np.zeros(detectors, np.int32)
    for window, (low, core_low, core_high, high) in enumerate([*cores, (0, 0, 0, detectors + 1)]):
        owner[core_low:core_high] = window
        undetected = low == detectors and window < len(cores)
        inside = np.arange(*(core_start[window : window + 2] if undetected else np.searchsorted(first, [low, high])))
        columns.append(inside[last[inside] < high])
        own = np.arange(low, min(high, detectors))
        live.append(own[touched[own]])
    rows = np.array([len(own) for own in live], np.int32)
    observables = [model.observables[:, inside] for inside in columns]
    flipped = [np.unique(own.indices) for own in observables]
    users = np.bincount(np.concatenate(flipped), minlength=model.observables.shape[0]) - 1
    plans = [plan_exact_sum(model.checks[:, own], flips) for own, flips in zip(columns[:-1], observables, strict=False)]
    plans.append(ExactPlan())
    exact = np.array([plan.method for plan in plans], np.uint8)
    overlapping = any(low < core_low for low, core_low, _, _ in cores)
    return Windows(
        size=len(cores),
        retry_whole=bool(overlapping and rows[-1] <= _MOST_WHOLE and model.labels.any()),
        owner=owner,
        columns=joined(columns),
        core_start=core_start.astype(np.int32),
        detectors=joined(live),
        rows=rows,
        joint=np.array([len(own) <= MOST_JOINT_OBSERVABLES for own in flipped], np.uint8),
        exact=exact,
        class_bits=np.array([plan.class_bits for plan in plans], np.int32),
        state_bits=np.array([plan.state_bits for plan in plans], np.int32),
        codes=joined([plan.codes for plan in plans]),
        shared=np.array([len(users) > 1 and (users[own] > 1).any() for own in flipped], np.uint8) & (exact > 0),
    )


def _cores(model: Merged, first: NDArray[np.int64], last: NDArray[np.int64]) -> list[tuple[int, int, int, int]]:
    """For each window: its first detector, its core's first, and the ends of its core and of itself.

    Columns without detectors count as lying on one more detector, after the last.
    """
    detectors = model.checks.shape[0]
    if count_few_spins(model.checks) is not None:
        return [(0, 0, detectors + 1, detectors + 1)]
    bounds = [0, *(np.flatnonzero(np.diff(model.component)) + 1).tolist(), detectors, detectors + 1]
    cores = []
    for low, high in itertools.pairwise(bounds):
        begin, end = np.searchsorted(first, [low, high])
        if begin == end:
            continue
        # A rival wanders further in time where the code is wider, and a column reaches across about one round.
        reach = int((last[begin:end] - first[begin:end]).max())
        margin = max(_LEAST_MARGIN, round(reach * math.sqrt(reach) / 2.5))
        while True:
            pieces = (high - low) // (2 * margin) if high - low > max(_NEVER_CUT, 6 * margin) else 1
            edges = np.linspace(low, high, pieces + 1).astype(int).tolist()
            windows = [(max(low, a - margin), a, b, min(high, b + margin)) for a, b in itertools.pairwise(edges)]
            if pieces == 1 or _holds_every_class(model, first, last, low, high, margin):
                break
            margin *= 2
        cores += windows
    return cores


def _holds_every_class(
    model: Merged, first: NDArray[np.int64], last: NDArray[np.int64], low: int, high: int, margin: int
) -> bool:
    """Whether undetected errors that span at most two margins, and so fit in a window, flip the observables freely."""
    begin, end = np.searchsorted(first, [low, high])
    wanted = len(independent(model.labels[begin:end].view(np.uint64).tolist()))
    labels: list[int] = []
    for start in range(low, high, margin):
        columns = np.arange(*np.searchsorted(first, [start, min(high, start + 2 * margin)]))
        columns = columns[last[columns] < start + 2 * margin]
        if model.labels[columns].any():
            pairs = zip(as_integers(model.checks[:, columns]), model.labels[columns].tolist(), strict=True)
            for vector in echelon(vector << 64 | label % 2**64 for vector, label in pairs):
                if vector < 2**64 and len(labels := independent([*labels, vector])) == wanted:
                    return True
    return not wanted
