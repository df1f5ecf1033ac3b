"""Adds up the soft output of a stream's stretches.

A stretch that is wrong with probability q has the *doubt* -log(1 - 2q). The doubts of independent stretches add up to
the doubt of their XOR. Column 0 is the nearest rival class's, and the others are the observables'.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bpdecode.decoding import SoftBatch

Doubts = NDArray[np.float64]

_TIE = 40.0  # stands for an infinite doubt, which could not be subtracted


def doubts_of(soft: SoftBatch) -> Doubts:
    """Floats `[shots, 1 + observables]`."""
    wrong = np.column_stack([expit(-soft.gap), np.abs(soft.flip_probability - soft.predictions)])
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-2 * np.minimum(wrong, 0.5)), _TIE)


def soft_batch(flips: NDArray[np.uint8], doubts: Doubts, status: NDArray[np.uint8]) -> SoftBatch:
    wrong = np.where(status[:, None], 0.5, -np.expm1(-doubts) / 2)
    with np.errstate(divide="ignore"):
        gap = np.log1p(-wrong[:, 0]) - np.log(wrong[:, 0])
    return SoftBatch(flips, np.maximum(gap, 0), np.abs(flips - wrong[:, 1:]), status)
