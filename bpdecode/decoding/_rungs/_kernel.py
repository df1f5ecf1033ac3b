"""Takes shots through the method's steps."""

from bpdecode._native import LANES, Bytes, Words, borrow, inlined, kernel, plain_int, shifted
from bpdecode.decoding._beliefs import propagate, reweight
from bpdecode.decoding._decision import (
    Answers,
)
from bpdecode.decoding._model import Priors
from bpdecode.decoding._rungs._family_pass import family_pass
from bpdecode.decoding._rungs._family_search import family_search
from bpdecode.decoding._rungs._family_sum import family_sum
from bpdecode.decoding._rungs._gate import admits
from bpdecode.decoding._rungs._lanes import Lane, add_shot, clear_lanes, share_priors
from bpdecode.decoding._rungs._settings import FAMILY_PASS, FAMILY_SEARCH, FAMILY_SUM
from bpdecode.decoding._rungs._top import top
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import (
    DEFERRED,
    SOLVED,
    solve_patches,
)

_KEEP_EMPTY = True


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
            if space.other_sweeps:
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
        add_shot(
            others, priors, place, shifted(shots, queue[place] * ((lanes.inputs + 7) >> 3)), plain_int(_KEEP_EMPTY) != 0
        )
    propagate(others.bp, others.bp.windows.size, others.fired, space.other_sweeps, plain_int(0), others.ranks)
    reweight(space.reweighting, priors, lanes.places, lanes.filled, lanes.bp.weights)


@inlined
def _decode_lane(space: Workspace, place: int, row: int, out: Answers, shot: int) -> int:
    columns, weights = space.columns, space.lanes.weights
    flipped = shifted(weights.flipped, row * columns.words)
    if space.other_sweeps:
        weights, row = space.reweighting.weights, place
    costs, odds = shifted(weights.costs, row * columns.size), shifted(weights.odds, row * columns.size)
    lane = Lane(shot, costs, odds, flipped, shifted(space.lanes.ranks, place))
    status = solve_patches(space.first_pass, space.lanes.fired, place, costs, lane.ranks)
    if status != SOLVED:
        return status
    if space.kind == FAMILY_PASS:
        return family_pass(space, lane, out)
    if space.kind == FAMILY_SEARCH:
        return family_search(space, lane, out)
    if space.kind == FAMILY_SUM:
        return family_sum(space, lane, out)
    return top(space, lane, out)
