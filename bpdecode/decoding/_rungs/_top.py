"""Every shot that comes so far leaves here, after the search and the sums on the whole model."""

import math

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._weighing import RIVAL_BEYOND, decide, report_odds, seed_balls, weigh_rivals
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import OUT_OF_ROOM, SOLVED


@inlined
def top(space: Workspace, lane: Lane, max_gap: float, out: Answers) -> int:
    """A soft call first decides as a hard one would, so that the two never differ."""
    seed_balls(space, lane)
    space.horizon[0] = max_gap + RIVAL_BEYOND if max_gap < math.inf else -math.inf
    if not decide(space, lane, out):
        return OUT_OF_ROOM
    if out.soft:
        if not weigh_rivals(space, lane, max_gap):
            return OUT_OF_ROOM
        report_odds(space, lane, out)
    return SOLVED
