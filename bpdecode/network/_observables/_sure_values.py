"""A floor on the error of a value that BP is all but sure of.

Its light strings are then tiny, as they all pass an unlikely state. What flips it may be one heavy loop, such as a
codeword, of which those strings give no hint. The series for log Z meets such loops all over the network.
"""

import functools
import math

import numpy as np

from bpdecode._native import places_of
from bpdecode.network._bp import DegenerateVacuumError, Vacuum, doubts_of, lost_doubt
from bpdecode.network._loops import small_table
from bpdecode.network._series import Request, TooWideError, expand

_SURE = 0.01
_MOST_BONDS, _CHEAP_BYTES = 2000, 1e7


def hidden_share(vacuum: Vacuum, anchors: list[int], order: int, *, unmoved: bool) -> float:
    """The anchors' share of the error of log Z, if that is cheap to find and their own strings say too little.

    They do if BP is sure of an anchor or has frozen, or if they leave the value `unmoved`.
    """
    network, layout = vacuum._network, vacuum._network._layout
    if network._implicit is not None or network.num_bonds > _MOST_BONDS:
        return 0.0
    doubts = doubts_of(layout, vacuum._messages)[places_of(layout.leg_start, np.array(anchors, np.int64))]
    is_sure, lost = network._nonnegative and ((doubts > 0) & (doubts < _SURE)).any(), lost_doubt(vacuum)
    if not (is_sure or lost or unmoved):
        return 0.0
    return max(lost, _error_of_log_z(vacuum, order) * min(order / network.num_tensors, 1.0))


@functools.lru_cache(maxsize=4)
def _error_of_log_z(vacuum: Vacuum, order: int) -> float:
    if (table := small_table(vacuum._network._graph, order, "cluster", _CHEAP_BYTES)) is None:
        return 0.0
    try:
        estimate = expand(vacuum, Request("cluster", table, 1), rivals=False).tail.estimate
    except (DegenerateVacuumError, TooWideError):
        return 0.0
    return estimate if estimate < math.inf else 0.0
