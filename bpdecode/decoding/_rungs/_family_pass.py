"""A shot leaves if the first pass on the deciding family leaves nothing in doubt."""

import math

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._protocol import DECIDED, DEFERRED
from bpdecode.decoding._rungs._weighing import accept
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import SOLVED


@inlined
def family_pass(space: Workspace, lane: Lane, max_gap: float, out: Answers) -> int:
    if space.first_pass.num_doubted:
        return DEFERRED
    accept(space, lane, space.first_pass.error, out)
    if not out.soft:
        return SOLVED
    out.gap[lane.shot] = math.inf
    for at in range(lane.shot * space.columns.num_observables, (lane.shot + 1) * space.columns.num_observables):
        out.flips[at] = out.predictions[at]
    return SOLVED if max_gap <= space.family_pass.least_gap else DECIDED
