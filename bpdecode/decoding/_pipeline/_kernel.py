"""Takes shots through the method's steps."""

import math

from bpdecode._native import LANES, Bytes, Floats, Reals, Words, borrow, inlined, kernel, plain_int, routine, shifted
from bpdecode.decoding._beliefs import propagate, reweight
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
from bpdecode.decoding._model import Priors
from bpdecode.decoding._pipeline._gate import admits
from bpdecode.decoding._pipeline._lanes import add_shot, clear_lanes, share_priors
from bpdecode.decoding._pipeline._workspace import Workspace
from bpdecode.decoding._search import (
    DEFERRED,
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

_EXACT_HORIZON = 12.0  # nats; a class further behind cannot change a hard decision


@kernel()
def decode_shots(space: Workspace, priors: Priors, shots: Bytes, queue: Words, answers: Answers) -> int:
    """Takes the queued rows of bit-packed shots through one rung. Returns their statuses, as the bits of a mask."""
    lanes, given, rows, out, zero = space.lanes, borrow(priors), borrow(queue), borrow(answers), plain_int(0)
    width, place, statuses = (lanes.inputs + 7) >> 3, zero, 0
    share_priors(lanes, given)
    share_priors(space.others, given)
    while place < len(queue):
        clear_lanes(lanes)
        while place < len(queue) and lanes.filled < LANES:
            events = shifted(borrow(shots), rows[place] * width)
            admitted = admits(space.gate, given, place, events)
            out.status[rows[place]] = SOLVED if admitted else DEFERRED
            if admitted:
                add_shot(lanes, given, place, events, out.soft)
            place += 1
        if lanes.filled:
            if space.exit.other_sweeps:
                _hear_other_detectors(space, given, borrow(shots), rows)
            propagate(lanes.bp, space.windows.size, lanes.fired, space.sweeps, zero, lanes.ranks)
        for lane in range(lanes.filled):
            shot = rows[lanes.places[lane]]
            out.status[shot] = _decode_lane(space, lane, lane if given.rows > 1 else 0, out, shot)
    for place in range(len(queue)):
        statuses |= 1 << out.status[rows[place]]
    return statuses


@inlined
def _hear_other_detectors(space: Workspace, priors: Priors, shots: Bytes, queue: Words) -> None:
    lanes, others = space.lanes, space.others
    clear_lanes(others)
    for lane in range(lanes.filled):
        place = plain_int(lanes.places[lane])
        add_shot(others, priors, place, shifted(shots, queue[place] * ((lanes.inputs + 7) >> 3)), lane >= 0)
    propagate(others.bp, others.bp.windows.size, others.fired, space.exit.other_sweeps, plain_int(0), others.ranks)
    reweight(space.reweighting, priors, lanes.places, lanes.filled, lanes.bp.weights)


@inlined
def _decode_lane(space: Workspace, lane: int, row: int, out: Answers, shot: int) -> int:
    """A soft call first decides as a hard one would, so that the two never differ."""
    columns, weights, ranks = space.columns, space.lanes.weights, shifted(space.lanes.ranks, lane)
    flipped, zero, whole = shifted(weights.flipped, row * columns.words), plain_int(0), space.windows.size
    if space.exit.other_sweeps:
        weights, row = space.reweighting.weights, lane
    costs, odds = shifted(weights.costs, row * columns.size), shifted(weights.odds, row * columns.size)

    status = solve_patches(space.first_pass, space.lanes.fired, lane, costs, ranks)
    if status != SOLVED:
        return status
    if space.exit.margin and not out.soft:
        if not _is_safe(space, costs, ranks):
            return DEFERRED
        write_prediction(space.decision, space.first_pass.error, flipped, out.soft, out, shot)
        return SOLVED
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
            write_prediction(space.decision, space.error, flipped, soft == 0, out, shot)
    margin = space.exit.margin + (0.0 if space.windows.joint[whole] else space.exit.among_many)
    return DEFERRED if out.soft and out.gap[shot] < margin else SOLVED


@inlined
def _is_safe(space: Workspace, costs: Floats, ranks: Bytes) -> bool:
    """Lightens the first pass's error in the doubted windows. Returns whether all rivals are beyond the margin."""
    first_pass, search, found = space.first_pass, space.search, space.search.candidates
    if first_pass.closest[0] < space.exit.hopeless:
        return False
    for number in range(space.windows.size):
        if first_pass.doubt[number]:
            if not search.effort.ensembles:
                return False
            open_window(search, number, costs, first_pass.error)
            if not search_near(search, costs, ranks, not first_pass.doubt[number] & DISTRUSTED, first_pass.error):
                return False
            for entry in range(found.size):
                if found.costs[entry] < space.exit.margin:
                    return False
    return True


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
