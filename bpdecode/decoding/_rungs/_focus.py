"""A shot that the screen doubts leaves here, after the search and the sums on the whole model's columns in a ball."""

from bpdecode._native import inlined
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._gf2 import toggle
from bpdecode.decoding._model import Priors
from bpdecode.decoding._rungs._lanes import Lane, weigh_lane
from bpdecode.decoding._rungs._protocol import Leads
from bpdecode.decoding._rungs._weighing import decide, report_odds, weigh_again
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DISTRUSTED, OUT_OF_ROOM, SOLVED, add_seed, clear_balls


@inlined
def focus(space: Workspace, priors: Priors, place: int, leads: Leads, out: Answers, shot: int) -> int:
    """The answers are those of the balls alone."""
    weights = space.lanes.weights
    if priors.rows > 1:
        weigh_lane(space.lanes, priors, place, 0)
    lane = Lane(shot, 0, weights.costs, weights.odds, weights.flipped, space.lanes.ranks)
    for word in range(space.columns.words):
        space.error[word] = 0
    for entry in range(leads.columns.start[shot], leads.columns.start[shot + 1]):
        toggle(space.error, leads.columns.items[entry])
    clear_balls(space.balls)
    for entry in range(leads.detectors.start[shot], leads.detectors.start[shot + 1]):
        add_seed(space.balls, leads.detectors.items[entry], DISTRUSTED)  # as no BP has run
    if not decide(space, lane, out):
        return OUT_OF_ROOM
    if out.soft:
        for entry in range(leads.detectors.start[shot], leads.detectors.start[shot + 1]):
            add_seed(space.balls, leads.detectors.items[entry], DISTRUSTED)
        if not weigh_again(space, lane):
            return OUT_OF_ROOM
        report_odds(space, lane, out)
    return SOLVED
