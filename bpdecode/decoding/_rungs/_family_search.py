"""A shot leaves if a short search of the reweighted family agrees with itself, and meets no near rival."""

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers, write_prediction
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DEFERRED, DISTRUSTED, SOLVED, open_window, search_near


@inlined
def family_search(space: Workspace, lane: Lane, out: Answers) -> int:
    first_pass, search, found = space.first_pass, space.search, space.search.candidates
    if first_pass.closest[0] < space.family_search.too_close:
        return DEFERRED
    for number in range(space.windows.size):
        if first_pass.doubt[number]:
            open_window(search, number, lane.costs, first_pass.error)
            if not search_near(
                search, lane.costs, lane.ranks, not first_pass.doubt[number] & DISTRUSTED, first_pass.error
            ):
                return DEFERRED
            for entry in range(found.size):
                if found.costs[entry] < space.family_search.margin:
                    return DEFERRED
    write_prediction(space.decision, first_pass.error, lane.flipped, out.soft, out, lane.shot)
    return SOLVED
