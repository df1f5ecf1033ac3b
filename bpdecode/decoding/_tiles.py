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

_NEVER_CUT = 512  # detectors
_LEAST_MARGIN = 64
_BLOCK = 128  # BP takes detectors in a random order within such blocks, which keeps a long model's sweep in the cache
MOST_JOINT_OBSERVABLES = 3


class Tiles(NamedTuple):
    """Tile number `size`, one past the last, is the whole model."""

    size: int
    owner: Pointer  # the tile whose core holds each detector
    columns: Lists  # those that lie wholly inside, in order
    core_start: Pointer  # the first column of each core
    checks: Lists  # BP's schedule
    variables: Lists  # all that those checks touch, and the tile's columns
    rows: Pointer  # how many detectors
    exact: Pointer  # whether there are few enough errors for a syndrome to sum them all
    joint: Pointer  # whether there are few enough observables to score their combinations


def cut(model: Merged, tanner: scipy.sparse.csr_matrix, exact_spins: int) -> Tiles:
    """The tiles. One with at most `exact_spins` more columns than its rank is exact."""
    detectors, size = model.checks.shape
    first, last = extents(model.checks)
    rng = np.random.default_rng(0)
    by_variable = tanner.tocsc()
    cores = _cores(model, first, last, exact_spins)
    columns, checks, variables = [], [], []
    owner = np.zeros(detectors, np.int32)
    for tile, (low, core_low, core_high, high) in enumerate([*cores, (0, 0, 0, detectors + 1)]):
        owner[core_low:core_high] = tile
        inside = np.arange(*np.searchsorted(first, [low, high]))
        columns.append(inside[last[inside] < high])
        own = np.arange(low, min(high, detectors))
        seen = np.unique(tanner[own].indices)
        ties = by_variable[:, seen[seen >= size]].indices
        checks.append(
            np.concatenate([np.sort(ties[ties >= detectors]), own[np.argsort(own // _BLOCK + rng.random(len(own)))]])
        )
        variables.append(np.union1d(tanner[checks[-1]].indices, columns[-1]))
    return Tiles(
        len(cores),
        owner,
        joined(columns),
        np.searchsorted(first, [core[1] for core in cores] + [detectors + 1]).astype(np.int32),
        joined(checks),
        joined(variables),
        np.array([min(high, detectors) - low for low, _, _, high in cores], np.int32),
        np.array([_is_small(model.checks[:, inside], exact_spins) for inside in columns[:-1]], np.uint8),
        np.array(
            [len(np.unique(model.observables[:, c].indices)) <= MOST_JOINT_OBSERVABLES for c in columns], np.uint8
        ),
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
    if checks.shape[1] - len(np.unique(checks.indices)) > spins or checks.shape[1] > _NEVER_CUT:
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
