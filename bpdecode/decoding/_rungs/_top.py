"""Every shot that comes so far leaves here, after the search and the sums on the whole model."""

import math

from bpdecode._native import Words, inlined, on_demand, shifted
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import has, list_bits
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._settings import FEW_COLUMNS
from bpdecode.decoding._rungs._weighing import RIVAL_BEYOND, decide, report_odds, seed_balls, weigh_rivals
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import OUT_OF_ROOM, SOLVED

_NARROW = 6.0  # nats


@inlined
def top(space: Workspace, lane: Lane, max_gap: float, out: Answers) -> int:
    """A soft call first decides as a hard one would, so that the two never differ."""
    seed_balls(space, lane)
    space.horizon[0] = (max_gap if max_gap < math.inf else _NARROW) + RIVAL_BEYOND if out.soft else -math.inf
    if not decide(space, lane, out):
        return OUT_OF_ROOM
    if space.first_pass.wants_descent:
        _lighten(space, lane, shifted(out.members, lane.shot * out.classes * space.columns.words))
    if out.soft:
        # With one observable and a rival close by, those further behind change nothing.
        is_narrow = space.rivals.size > 0 and space.columns.num_observables == 1 and not out.classes
        if is_narrow and space.columns.size > FEW_COLUMNS and max_gap == math.inf:
            max_gap = _NARROW
        if not weigh_rivals(space, lane, max_gap):
            return OUT_OF_ROOM
        report_odds(space, lane, out)
    return SOLVED


@on_demand
def _lighten(space: Workspace, lane: Lane, member: Words) -> None:
    """The search leaves alone what cannot change the class, but a caller who asks for the error wants a light one."""
    descent, listed, change = space.first_pass.descent, space.decision.listed, 0.0
    for index in range(list_bits(descent, 0, space.columns.words, listed)):
        is_held = has(member, listed[index]) != has(lane.flipped, listed[index])
        change += -lane.costs[listed[index]] if is_held else lane.costs[listed[index]]
    for word in range(space.columns.words if change < 0 else 0):
        member[word] ^= descent[word]
