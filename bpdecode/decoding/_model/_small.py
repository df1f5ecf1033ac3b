"""Finds the windows that are small enough to sum exactly, and the cheaper of the two ways to do so.

Sets of columns or of detectors are held as the bits of Python integers.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from bpdecode._dem import as_integers, independent
from bpdecode._native import Indices

INEXACT, BY_SPINS, BY_STATES = range(3)
MOST_EXACT_SPINS = 14
_MOST_SPIN_COLUMNS = 512
_MOST_CHECK_BITS, _MOST_CLASS_BITS = 10, 12
_MOST_STEPS = 1 << 22  # columns times states
_MOST_ROWS = 256  # more are not worth a rank test
_SPINS_A_STEP = 4  # a step of the trellis costs about as much as so many of the transform over spins


class ExactPlan(NamedTuple):
    """By spins, every error with the shot's syndrome is listed. By states, a trellis holds each syndrome and class."""

    method: int = INEXACT
    class_bits: int = 0  # there are at most 2 ** class_bits classes
    state_bits: int = 0
    codes: Indices = np.zeros(0, np.int32)  # the state that each column gives; its class is in the low bits


def plan_exact_sum(checks: scipy.sparse.csc_matrix, observables: scipy.sparse.csc_matrix) -> ExactPlan:
    """The plan for a window with these columns."""
    width, spins = checks.shape[1], count_few_spins(checks)
    listed = ExactPlan() if spins is None else ExactPlan(BY_SPINS, min(spins, len(np.unique(observables.indices))))
    if len(np.unique(checks.indices)) + len(np.unique(observables.indices)) > _MOST_ROWS or width > _MOST_STEPS >> 8:
        return listed
    check_rows = independent(_rows(checks))
    if len(check_rows) > _MOST_CHECK_BITS:
        return listed
    class_rows = independent(check_rows + _rows(observables))[len(check_rows) :]
    steps = width << len(check_rows) + len(class_rows)
    if len(class_rows) > _MOST_CLASS_BITS or steps > _MOST_STEPS:
        return listed
    if spins is not None and spins << spins <= _SPINS_A_STEP * steps:
        return listed
    rows = class_rows + check_rows
    codes = [sum((row >> column & 1) << bit for bit, row in enumerate(rows)) for column in range(width)]
    return ExactPlan(BY_STATES, len(class_rows), len(rows), np.array(codes, np.int32))


def count_few_spins(checks: scipy.sparse.csc_matrix) -> int | None:
    """The dimension of the errors that flip no detector, unless they are too many to list."""
    width = checks.shape[1]
    if width > _MOST_SPIN_COLUMNS or width - len(np.unique(checks.indices)) > MOST_EXACT_SPINS:
        return None
    spins = width - len(independent(as_integers(checks)))
    return spins if spins <= MOST_EXACT_SPINS else None


def _rows(matrix: scipy.sparse.csc_matrix) -> list[int]:
    rows: dict[int, int] = {}
    for row, column in zip(*(axis.tolist() for axis in matrix.tocoo().coords), strict=True):
        rows[row] = rows.get(row, 0) | 1 << column
    return list(rows.values())
