"""A shot leaves if the first pass on the deciding family leaves nothing in doubt."""

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._protocol import DEFERRED
from bpdecode.decoding._rungs._weighing import leave_decided
from bpdecode.decoding._rungs._workspace import Workspace


@inlined
def family_pass(space: Workspace, lane: Lane, max_gap: float, out: Answers) -> int:
    return (
        DEFERRED if space.first_pass.num_doubted else leave_decided(space, lane, space.first_pass.error, max_gap, out)
    )
