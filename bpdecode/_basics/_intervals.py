"""The confidence interval of a failure rate."""

import numpy as np
from numpy.typing import ArrayLike

CONFIDENCE = 0.95


def binomial_interval(errors: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The Clopper-Pearson interval of each failure rate."""
    from scipy.special import betaincinv  # slow to import, and a refused input never needs it

    errors, shots = np.asarray(errors), np.asarray(shots)
    tail = (1 - CONFIDENCE) / 2
    low = np.where(errors > 0, betaincinv(errors, shots - errors + 1, tail), 0)
    high = np.where(errors < shots, betaincinv(errors + 1, shots - errors, 1 - tail), 1)
    return low, high
