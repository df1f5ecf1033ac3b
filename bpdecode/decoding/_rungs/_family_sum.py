"""A shot leaves with the odds of the reweighted family, if its gap is wide."""

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._top import top
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DEFERRED, SOLVED


@inlined
def family_sum(space: Workspace, lane: Lane, out: Answers) -> int:
    status, settings = top(space, lane, out), space.family_sum
    margin = settings.margin + (0.0 if space.windows.joint[space.windows.size] else settings.among_many)
    return DEFERRED if status == SOLVED and out.soft and out.gap[lane.shot] < margin else status
