"""Finds the windows whose minimal trellis is small enough to sweep, forwards and back."""

import dataclasses
import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse

from bpdecode._dem import Merged, as_integers, independent
from bpdecode._native import Bytes, Lists, Record, Words, joined
from bpdecode.decoding._model._frontiers import Frontiers
from bpdecode.decoding._model._windows import Windows

_MOST_CELLS = 1 << 21  # states over all steps, unless the decoder's own sums are exact
_MOST_BITS = 16
_MOST_ROWS = 1024


class _Step(NamedTuple):
    mask: int  # the bits that the column flips
    closed: int  # the bit of the check that ends at it, or 0
    states: int


@dataclasses.dataclass(eq=False, repr=False)
class Trellises(Record):
    """A state has a bit for each half-finished check. The last three arrays have an entry for each step of `order`."""

    order: Lists  # each window's columns; none if it is too wide
    swept: Bytes  # by window: whether it has a trellis
    most_cells: int
    masks: Words
    closed: Words
    states: Words


def trellises(model: Merged, windows: Windows, frontiers: Frontiers, only_exact: bool) -> Trellises:
    """The plans. With `only_exact`, for just those windows that the decoder itself sums exactly."""
    orders, steps, swept, most_cells = [], [], np.zeros(windows.size, np.uint8), 0
    for window in range(windows.size):
        order, columns = (
            own.items[own.start[window] : own.start[window + 1]] for own in (frontiers.order, windows.columns)
        )
        order, is_exact = order if len(order) else columns, windows.exact[window] or frontiers.complete[window]
        is_tried = is_exact or (not only_exact and windows.rows[window] <= _MOST_ROWS)
        plan = _minimal_trellis(model.checks[:, order]) if is_tried else None
        if plan is not None and ((cells := sum(step.states for step in plan)) <= _MOST_CELLS or is_exact):
            steps += plan
            swept[window], most_cells = 1, max(most_cells, cells)
        orders.append(order if swept[window] else order[:0])
    masks, closed, states = np.array(steps, np.int64).reshape(-1, 3).T.copy()
    return Trellises(joined(orders), swept, most_cells, masks, closed, states)


def _minimal_trellis(checks: scipy.sparse.csc_matrix) -> list[_Step] | None:
    """Combines the checks so that no two start or end together, which leaves the fewest half finished at each step."""
    starting: dict[int, int] = {}
    rows = checks[np.unique(checks.indices)].T.tocsc()
    used = np.unique(rows.indices).tolist()  # `as_integers` numbers only the columns that some check holds
    for row in sorted(independent(as_integers(rows))):
        while (first := (row & -row).bit_length() - 1) in starting:
            row ^= starting[first]
        starting[first] = row

    steps, spare, lent = [_Step(0, 0, 1)] * checks.shape[1], list(range(_MOST_BITS)), dict[int, int]()
    places = {column: place for place, column in enumerate(used)}
    for column in range(checks.shape[1]):
        place = places.get(column, len(used))
        if place in starting:
            if not spare:
                return None
            lent[heapq.heappop(spare)] = starting[place]
        ending = [bit for bit, row in lent.items() if row >> place == 1]
        mask = sum((row >> place & 1) << bit for bit, row in lent.items())
        steps[column] = _Step(mask, sum(1 << bit for bit in ending), 1 << max(lent, default=-1) + 1)
        for bit in ending:
            del lent[bit]
            heapq.heappush(spare, bit)
    return steps
