"""A shot of a soft call leaves with the odds of the reweighted family, if its gap is wide. Of a hard one, always."""

import math

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._protocol import DEFERRED
from bpdecode.decoding._rungs._weighing import choose, decide, report_odds, seed_balls, weigh_rivals
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import SOLVED


@inlined
def family_sum(space: Workspace, lane: Lane, out: Answers) -> int:
    for column in range(space.columns.size):
        if space.odds_costs[column] != lane.costs[column]:
            space.odds_costs[column], space.odds[column] = lane.costs[column], math.exp(-lane.costs[column])
    lane, settings = Lane(lane.shot, lane.number, lane.costs, space.odds, lane.flipped, lane.ranks), space.family_sum
    seed_balls(space, lane)
    if not out.soft:
        return SOLVED if decide(space, lane, out) else DEFERRED
    if not weigh_rivals(space, lane, math.inf):
        return DEFERRED
    choose(space, lane, out)
    report_odds(space, lane, out)
    margin = settings.margin + (0.0 if space.windows.joint[space.windows.size] else settings.among_many)
    return DEFERRED if out.gap[lane.shot] < margin else SOLVED
