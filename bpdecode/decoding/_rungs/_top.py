"""Every shot that comes so far leaves here, after the search and the sums."""

import math

from bpdecode._native import plain_int, routine
from bpdecode.decoding._decision import (
    Answers,
    begin_shot,
    begin_window,
    end_window,
    rank,
    write_odds,
    write_prediction,
)
from bpdecode.decoding._gf2 import copy
from bpdecode.decoding._rungs._lanes import Lane
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import DISTRUSTED, OUT_OF_ROOM, SOLVED, complete_search, open_window, search_near
from bpdecode.decoding._sums import sum_candidates, sum_exactly

_EXACT_HORIZON = 12.0  # nats; a class further behind cannot change a hard decision


@routine
def top(space: Workspace, lane: Lane, out: Answers) -> int:
    """A soft call first decides as a hard one would, so that the two never differ."""
    zero, whole = plain_int(0), space.windows.size
    space.searched = 0
    for soft in range(1 + out.soft):
        if not space.searched:
            copy(space.first_pass.error, space.error, zero, space.columns.words)
        excess = _weigh_windows(space, lane, zero, whole, soft == 1)
        if soft and space.windows.retry_whole and not space.rivals.size:  # priors of 0 can make every rival long
            if space.windows.rows[whole] > space.rows:
                return OUT_OF_ROOM
            excess = _weigh_windows(space, lane, whole, whole + 1, soft == 1)
        if not rank(space.ranking):
            return OUT_OF_ROOM
        if soft:
            write_odds(space.decision, space.error, lane.flipped, lane.odds, excess, out, lane.shot)
        else:
            write_prediction(space.decision, space.error, lane.flipped, soft == 0, out, lane.shot)
    return SOLVED


@routine
def _weigh_windows(space: Workspace, lane: Lane, begin: int, end: int, soft: bool) -> float:
    """Lightens the error and finds its rivals in these windows: the doubted ones, or all if `soft`.

    Returns the log Z of its class over its own weight.
    """
    windows, search, window, error, excess = space.windows, space.search, space.search.window, space.error, 0.0
    costs, odds = lane.costs, lane.odds
    begin_shot(space.groups)
    for number in range(begin, end):
        doubt = space.first_pass.doubt[number]
        if not (soft or doubt or windows.exact[number]):
            continue
        if not space.searched:
            open_window(search, number, costs, error)
        if not (soft or window.events or windows.shared[number]):
            continue
        begin_window(space.groups, window, error)
        if windows.exact[number]:
            horizon = math.inf if soft else _EXACT_HORIZON
            excess += sum_exactly(space.exact, window, costs, odds, horizon, error, space.rivals)
        else:
            if not space.searched:
                search_near(search, costs, lane.ranks, not doubt & DISTRUSTED, error)
                space.searched = windows.size == 1
            complete_search(search, costs, soft, error)
            excess += sum_candidates(space.sums, search.candidates, costs, odds, soft, error, space.rivals)
        end_window(space.groups, window, error)
    return excess
