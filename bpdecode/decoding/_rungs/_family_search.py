"""A shot leaves if a short search around each doubt in the family agrees with itself, and meets no near rival."""

import math

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._protocol import DEFERRED
from bpdecode.decoding._rungs._weighing import RIVAL_BEYOND, leave_decided, open_next, seed_balls
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DISTRUSTED, begin_balls, search_near


@inlined
def family_search(space: Workspace, lane: Lane, max_gap: float, out: Answers) -> int:
    settings, found, is_rivalled = space.family_search, space.search.candidates, False
    if space.first_pass.closest[0] < settings.too_close:
        return DEFERRED
    seed_balls(space, lane)
    for number in range(space.windows.size):
        begin_balls(space.balls)
        while open_next(space, lane, number):
            is_trusted, ensembles = not space.balls.doubt & DISTRUSTED, settings.search.ensembles
            if not search_near(space.search, lane.costs, lane.ranks, is_trusted, ensembles, space.error):
                return DEFERRED
            for entry in range(found.size):
                is_rivalled |= found.costs[entry] < max_gap + RIVAL_BEYOND
                if found.costs[entry] < settings.margin:
                    return DEFERRED
    return leave_decided(space, lane, space.error, math.inf if is_rivalled else max_gap, out)
