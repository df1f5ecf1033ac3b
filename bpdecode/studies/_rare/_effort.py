"""How a slow decoder's time is best shared among the levels, from what the pilot measured.

Each level adds a variance that falls as one over its effort. Neyman's rule then gives each an effort that grows as the
root of that variance over its cost.
"""

from typing import NamedTuple

import numpy as np

from bpdecode.studies._rare._series import Level

LEAST_EFFORT, MOST_EFFORT = 1.0, 8.0

_STEP_VARIANCE = 1.5  # of the weight that one failure has a step later, relative to its mean
# The last level's failures descend from the few above that need few faults. Their share is taken as this power of the
# fall in the rate, which lies between those of surface and bicycle circuits.
_LASTING = 0.3
_LEAST_SECONDS = 1e-9


class Visit(NamedTuple):
    """A level, its rate, and the decoder's seconds that a family took to get there from the level before."""

    level: Level
    rate: float
    seconds: float


def work(visits: list[Visit]) -> float:
    """The seconds for a unit of relative variance at the last level, if the first is sampled."""
    shares = efforts(visits)
    return float((shares @ _seconds(visits)) * (_variances(visits) / shares).sum())


def efforts(visits: list[Visit]) -> np.ndarray:
    """The failures that each level is to hold, for each that is sampled at the first."""
    roots = np.sqrt(_variances(visits) / _seconds(visits))
    return np.clip(roots / roots[0], LEAST_EFFORT, MOST_EFFORT)


def _seconds(visits: list[Visit]) -> np.ndarray:
    return np.maximum([visit.seconds for visit in visits], _LEAST_SECONDS)


def _variances(visits: list[Visit]) -> np.ndarray:
    """What each level adds to the relative variance of a family's last weight."""
    variances = (np.array([visit.rate for visit in visits]) / visits[-1].rate) ** _LASTING
    variances[1:] *= _STEP_VARIANCE
    return variances
