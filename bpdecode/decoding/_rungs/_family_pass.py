"""A shot leaves if the first pass on the deciding family leaves nothing in doubt."""

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers, write_prediction
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DEFERRED, SOLVED


@inlined
def family_pass(space: Workspace, lane: Lane, out: Answers) -> int:
    for number in range(space.windows.size):
        if space.first_pass.doubt[number]:
            return DEFERRED
    write_prediction(space.decision, space.first_pass.error, lane.flipped, out.soft, out, lane.shot)
    return SOLVED
