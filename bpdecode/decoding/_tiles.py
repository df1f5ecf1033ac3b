"""Cuts a model into tiles, each searched and scored by itself, so that effort goes where the doubt is.

A tile is a connected component, or an overlapping stretch of a long one. Its core is the part that it answers for.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._pointers import Pointer
from bpdecode.decoding._columns import Lists, Merged, extents, joined
from bpdecode.decoding._effort import Effort

_NEVER_CUT = 512  # detectors
_MOST_EXACT_COLUMNS = 512
_MOST_WHOLE = 1 << 15  # detectors; an elimination takes their square in bits
FEW_DETECTORS = 10
_LEAST_MARGIN = 64
_BLOCK = 128  # BP takes detectors in a random order within such blocks, which keeps a long model's sweep in the cache
MOST_JOINT_OBSERVABLES = 3


class Tiles(NamedTuple):
    """Tile number `size`, one past the last, is the whole model."""

    size: int
    retry_whole: bool  # whether a soft call that finds no rival in any stretch should search the whole model
    owner: Pointer  # the tile whose core holds each detector
    columns: Lists  # those that lie wholly inside, in order
    core_start: Pointer  # the first column of each core
    checks: Lists  # BP's schedule
    variables: Lists  # all that those checks touch, and the tile's columns
    detectors: Lists  # those that any column flips
    rows: Pointer  # how many those are
    exact: Pointer  # whether there are few enough errors for a syndrome to sum them all
    complete: Pointer  # whether there are few enough detectors for the transfer matrix to keep every state
    shared: Pointer  # whether it is one of those two, and can sway another tile's choice even with no event
    joint: Pointer  # whether there are few enough observables to score their combinations


def cut(model: Merged, tanner: scipy.sparse.csr_matrix, effort: Effort) -> Tiles:
    detectors, size = model.checks.shape
    first, last = extents(model.checks)
    rng = np.random.default_rng(0)
    by_variable = tanner.tocsc()
    cores = _cores(model, first, last, effort.exact_spins)
    core_start = np.searchsorted(first, [core[1] for core in cores] + [detectors + 1])
    if cores[-1][1] == detectors and size - core_start[-2] > effort.exact_spins:  # undetected columns are independent
        cores += cores[-1:] * (size - core_start[-2] - 1)
        core_start = np.append(core_start[:-2], np.arange(core_start[-2], size + 1))
    touched = np.bincount(model.checks.indices, minlength=detectors) > 0
    columns, checks, variables, live = [], [], [], []
    owner = np.zeros(detectors, np.int32)
    for tile, (low, core_low, core_high, high) in enumerate([*cores, (0, 0, 0, detectors + 1)]):
        owner[core_low:core_high] = tile
        undetected = low == detectors and tile < len(cores)
        inside = np.arange(*(core_start[tile : tile + 2] if undetected else np.searchsorted(first, [low, high])))
        columns.append(inside[last[inside] < high])
        own = np.arange(low, min(high, detectors))
        live.append(own[touched[own]])
        seen = np.unique(tanner[own].indices)
        ties = by_variable[:, seen[seen >= size]].indices
        checks.append(
            np.concatenate([np.sort(ties[ties >= detectors]), own[np.argsort(own // _BLOCK + rng.random(len(own)))]])
        )
        variables.append(np.union1d(tanner[checks[-1]].indices, columns[-1]))
    rows = np.array([len(own) for own in live], np.int32)
    flipped = [np.unique(model.observables[:, inside].indices) for inside in columns]
    users = np.bincount(np.concatenate(flipped), minlength=model.observables.shape[0]) - 1
    exact = np.array([_is_small(model.checks[:, inside], effort.exact_spins) for inside in columns])
    joint = np.array([len(own) <= MOST_JOINT_OBSERVABLES for own in flipped])
    complete = joint & ~exact & (rows > 0) & (rows <= FEW_DETECTORS) & (effort.states > 0)
    shared = np.array([len(users) > 1 and (users[own] > 1).any() for own in flipped]) & (exact | complete)
    overlapping = any(low < core_low for low, core_low, _, _ in cores)
    return Tiles(
        size=len(cores),
        retry_whole=bool(overlapping and rows[-1] <= _MOST_WHOLE and model.labels.any()),
        owner=owner,
        columns=joined(columns),
        core_start=core_start.astype(np.int32),
        checks=joined(checks),
        variables=joined(variables),
        detectors=joined(live),
        rows=rows,
        exact=exact.astype(np.uint8),
        complete=complete.astype(np.uint8),
        shared=shared.astype(np.uint8),
        joint=joint.astype(np.uint8),
    )


def _cores(
    model: Merged, first: NDArray[np.int64], last: NDArray[np.int64], exact_spins: int
) -> list[tuple[int, int, int, int]]:
    """For each tile: its first detector, its core's first, and the ends of its core and of itself.

    Columns without detectors count as lying on one more detector, after the last.
    """
    detectors = model.checks.shape[0]
    if _is_small(model.checks, exact_spins):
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
            tiles = [(max(low, a - margin), a, b, min(high, b + margin)) for a, b in itertools.pairwise(edges)]
            if pieces == 1 or _holds_every_class(model, first, last, low, high, margin):
                break
            margin *= 2
        cores += tiles
    return cores


def _holds_every_class(
    model: Merged, first: NDArray[np.int64], last: NDArray[np.int64], low: int, high: int, margin: int
) -> bool:
    """Whether undetected errors that span at most two margins, and so fit in a tile, flip the observables freely."""
    begin, end = np.searchsorted(first, [low, high])
    wanted = len(_independent(model.labels[begin:end].view(np.uint64).tolist()))
    labels: list[int] = []
    for start in range(low, high, margin):
        columns = np.arange(*np.searchsorted(first, [start, min(high, start + 2 * margin)]))
        columns = columns[last[columns] < start + 2 * margin]
        if model.labels[columns].any():
            pairs = zip(_as_integers(model.checks[:, columns]), model.labels[columns].tolist(), strict=True)
            both = [vector << 64 | label % 2**64 for vector, label in pairs]
            labels = _independent(labels + [vector for vector in _independent(both) if vector < 2**64])
        if len(labels) == wanted:
            return True
    return False


def _is_small(checks: scipy.sparse.csc_matrix, spins: int) -> bool:
    if checks.shape[1] - len(np.unique(checks.indices)) > spins or checks.shape[1] > _MOST_EXACT_COLUMNS:
        return False
    return checks.shape[1] - len(_independent(_as_integers(checks))) <= spins


def _as_integers(checks: scipy.sparse.csc_matrix) -> list[int]:
    rows, start = np.unique(checks.indices, return_inverse=True)[1].tolist(), checks.indptr.tolist()
    return [sum(1 << row for row in rows[a:b]) for a, b in itertools.pairwise(start)]


def _independent(vectors: list[int]) -> list[int]:
    """An echelon basis of bit vectors. `ldpc.mod2` would take longer to import than a decoder takes to build."""
    basis: dict[int, int] = {}
    for vector in vectors:
        while vector and (lead := vector.bit_length()) in basis:
            vector ^= basis[lead]
        if vector:
            basis[vector.bit_length()] = vector
    return list(basis.values())
