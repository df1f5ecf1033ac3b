"""A shot leaves if a short search around each doubt in the family agrees with itself, and meets no near rival."""

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._protocol import DECIDED, DEFERRED
from bpdecode.decoding._rungs._weighing import accept, open_next, seed_balls
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DISTRUSTED, SOLVED, begin_balls, search_near


@inlined
def family_search(space: Workspace, lane: Lane, out: Answers) -> int:
    settings, found = space.family_search, space.search.candidates
    if space.first_pass.closest[0] < settings.too_close:
        return DEFERRED
    seed_balls(space, lane)
    for number in range(space.windows.size):
        begin_balls(space.balls)
        while open_next(space, lane, number):
            if not search_near(space.search, lane.costs, lane.ranks, not space.balls.doubt & DISTRUSTED, space.error):
                return DEFERRED
            for entry in range(found.size):
                if found.costs[entry] < settings.margin:
                    return DEFERRED
    accept(space, lane, space.error, out)
    return DECIDED if out.soft else SOLVED
