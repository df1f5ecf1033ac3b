"""Takes shots through the method's steps."""

import math

from bpdecode._integers import plain_int
from bpdecode._jit import inlined, kernel, routine
from bpdecode._pointers import Bytes, Floats, Reals, borrow, shifted
from bpdecode.decoding._beliefs import propagate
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
from bpdecode.decoding._model import Weights
from bpdecode.decoding._pipeline._lanes import fill_lanes
from bpdecode.decoding._pipeline._workspace import Workspace
from bpdecode.decoding._search import (
    DISTRUSTED,
    OUT_OF_ROOM,
    SOLVED,
    add_products,
    open_window,
    search_far,
    search_near,
    solve_patches,
)
from bpdecode.decoding._sums import sum_candidates, sum_exactly

_SWEEPS = 4
_EXACT_HORIZON = 12.0  # nats; a class further behind cannot change a hard decision


@kernel()
def decode_shots(space: Workspace, weights: Weights, shots: Bytes, count: int, answers: Answers) -> None:
    """Decodes `count` bit-packed shots. One whose status is `OUT_OF_ROOM` needs a larger workspace."""
    lanes, given, out, shot = space.lanes, borrow(weights), borrow(answers), plain_int(0)
    while shot < count:
        shot = fill_lanes(lanes, given, borrow(shots), shot, count, out.soft)
        if lanes.filled:
            propagate(lanes.bp, space.windows.size, lanes.fired, plain_int(_SWEEPS), plain_int(0), lanes.ranks)
        for lane in range(lanes.filled):
            out.status[lanes.shots[lane]] = _decode_lane(space, given, lane, out)


@inlined
def _decode_lane(space: Workspace, weights: Weights, lane: int, out: Answers) -> int:
    """A soft call first decides as a hard one would, so that the two never differ."""
    columns, shot, ranks = space.columns, space.lanes.shots[lane], shifted(space.lanes.ranks, lane)
    row = shot % weights.rows
    costs, odds = shifted(weights.costs, row * columns.size), shifted(weights.odds, row * columns.size)
    flipped, zero, whole = shifted(weights.flipped, row * columns.words), plain_int(0), space.windows.size

    status = solve_patches(space.first_pass, space.lanes.fired, lane, costs, ranks)
    if status != SOLVED:
        return status
    space.searched = 0
    for soft in range(1 + out.soft):
        if not space.searched:
            copy(space.first_pass.error, space.error, zero, columns.words)
        excess = _weigh_windows(space, zero, whole, costs, odds, ranks, soft == 1)
        if soft and space.windows.retry_whole and not space.rivals.size:  # priors of 0 can make every rival long
            if space.windows.rows[whole] > space.rows:
                return OUT_OF_ROOM
            excess = _weigh_windows(space, whole, whole + 1, costs, odds, ranks, soft == 1)
        if not rank(space.ranking):
            return OUT_OF_ROOM
        if soft:
            write_odds(space.decision, space.error, flipped, odds, excess, out, shot)
        else:
            write_prediction(space.decision, space.error, flipped, out, shot)
    return SOLVED


@routine
def _weigh_windows(
    space: Workspace, begin: int, end: int, costs: Floats, odds: Reals, ranks: Bytes, soft: bool
) -> float:
    """Lightens the error and finds its rivals in these windows: the doubted ones, or all if `soft`.

    Returns the log Z of its class over its own weight.
    """
    windows, search, window, error, excess = space.windows, space.search, space.search.window, space.error, 0.0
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
                search_near(search, costs, ranks, not doubt & DISTRUSTED, error)
                space.searched = windows.size == 1
            if soft:
                search_far(search, costs, error)
            for _ in range(1 + soft if windows.joint[number] else 0):  # twice gives the products of three
                add_products(search.candidates, costs, error)
            excess += sum_candidates(space.sums, search.candidates, costs, odds, soft, error, space.rivals)
        end_window(space.groups, window, error)
    return excess
