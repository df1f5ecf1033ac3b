"""Each column's exact probability in a narrow window, by the forward-backward algorithm on its trellis.

The paths are the changes to a known error that keep its syndrome, so they start and end in state 0.
"""

import math

import numpy as np

from bpdecode._native import Reals, Record, Words, inlined, routine, shifted
from bpdecode.decoding._gf2 import has
from bpdecode.decoding._model import Trellises

_LEAST_LOG = -600.0  # a less likely error could underflow, so its window is summed in logarithms, which is slower


class Sweeps(Record):
    """Room for the largest of the trellises."""

    def __init__(self, plans: Trellises) -> None:
        states = int(plans.states.max(initial=1))
        self.plans = plans
        self.before = np.zeros(plans.most_cells + states, np.float64)  # each state's weight before each step
        self.after = np.zeros(states, np.float64)  # the weight of the rest of the way, from each state
        self.spare = np.zeros(states, np.float64)


@inlined
def _plus(one: float, two: float, in_logs: bool) -> float:
    if not in_logs:
        return one + two
    gap = abs(one - two)  # NaN if both are impossible
    return max(one, two) + (math.log1p(math.exp(-gap)) if gap < math.inf else 0.0)


@inlined
def _times(one: float, two: float, in_logs: bool) -> float:
    return one + two if in_logs else one * two


@inlined
def _branches(odds: float, held: bool, in_logs: bool) -> tuple[float, float]:
    """The weights of leaving a column as the error has it, and of changing it."""
    off, on = (0.0, np.log(odds)) if in_logs else (1 / (1 + odds), odds / (1 + odds))
    return (on, off) if held else (off, on)


@routine
def sweep_window(stage: Sweeps, number: int, odds: Reals, error: Words, chances: Reals) -> None:
    """Writes the probability of each of the window's columns, given the error's syndrome and its other columns."""
    plans, log_chance = stage.plans, 0.0
    begin, end, order = plans.order.start[number], plans.order.start[number + 1], plans.order.items
    for step in range(begin, end):
        log_chance += (np.log(odds[order[step]]) if has(error, order[step]) else 0.0) - odds[order[step]]
    in_logs = log_chance < _LEAST_LOG
    zero, one = (-math.inf, 0.0) if in_logs else (0.0, 1.0)

    at, reached = 0, 1
    stage.before[0] = one
    for step in range(begin, end):
        states, mask, now = plans.states[step], plans.masks[step], shifted(stage.before, at)
        keep, change = _branches(odds[order[step]], has(error, order[step]), in_logs)
        for state in range(reached, states):
            now[state] = zero
        for state in range(states):
            total = _plus(_times(keep, now[state], in_logs), _times(change, now[state ^ mask], in_logs), in_logs)
            now[states + state] = zero if state & plans.closed[step] else total
        at, reached = at + states, states

    after, spare, reached = stage.after, stage.spare, 1
    after[0] = one
    for step in range(end - 1, begin - 1, -1):
        states, mask, held = plans.states[step], plans.masks[step], has(error, order[step])
        keep, change = _branches(odds[order[step]], held, in_logs)
        at, kept, changed = at - states, zero, zero
        for state in range(states):
            spare[state] = zero if state >= reached or state & plans.closed[step] else after[state]
        for state in range(states):
            straight, across = _times(keep, spare[state], in_logs), _times(change, spare[state ^ mask], in_logs)
            kept = _plus(kept, _times(stage.before[at + state], straight, in_logs), in_logs)
            changed = _plus(changed, _times(stage.before[at + state], across, in_logs), in_logs)
            after[state] = _plus(straight, across, in_logs)
        on, total, reached = kept if held else changed, _plus(kept, changed, in_logs), states
        chances[order[step]] = math.exp(on - total) if in_logs else on / total
