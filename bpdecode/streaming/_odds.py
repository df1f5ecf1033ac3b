"""Adds up the soft output of a stream's stretches.

A stretch that is wrong with probability q has the *doubt* -log(1 - 2q). The doubts of independent stretches add up to
the doubt of their XOR. Column 0 is the nearest rival class's, and the others are the observables'.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bpdecode.decoding import SoftBatch

Doubts = NDArray[np.float64]

_TIE = 40.0  # stands for an infinite doubt, which could not be subtracted
_SLACK = 3.0  # nats past `max_gap`: the doubts that are left out widen a narrower gap by at most about exp(-3)


def stretch_limit(max_gap: float, cuts: int) -> float:
    """The gap past which a stretch's doubt is left out. All such doubts together cannot matter to the stream's."""
    return max_gap + _SLACK + math.log(2 * cuts + 1)


def doubts_of(soft: SoftBatch, limit: float) -> Doubts:
    """Floats `[shots, 1 + observables]`."""
    wrong = np.column_stack([expit(-soft.gap), np.abs(soft.flip_probability - soft.predictions)])
    wrong[soft.gap >= limit] = 0
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-2 * np.minimum(wrong, 0.5)), _TIE)


def soft_batch(flips: NDArray[np.uint8], doubts: Doubts, status: NDArray[np.uint8], max_gap: float) -> SoftBatch:
    wrong = np.where(status[:, None], 0.5, np.maximum(-np.expm1(-doubts) / 2, expit(-max_gap - _SLACK)))
    with np.errstate(divide="ignore"):
        gap = np.log1p(-wrong[:, 0]) - np.log(wrong[:, 0])
    return SoftBatch(flips, np.maximum(gap, 0), np.abs(flips - wrong[:, 1:]), status)
