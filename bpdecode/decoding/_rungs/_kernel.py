"""Takes shots through BP and the first pass, and then to the routine of their rung."""

from bpdecode._native import Bytes, Words, borrow, inlined, kernel, shifted
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._model import Priors
from bpdecode.decoding._rungs._family_lanes import load_family
from bpdecode.decoding._rungs._family_pass import family_pass
from bpdecode.decoding._rungs._family_search import family_search
from bpdecode.decoding._rungs._family_sum import family_sum
from bpdecode.decoding._rungs._focus import focus
from bpdecode.decoding._rungs._lanes import Lane, load_shots, rank_lanes, share_priors
from bpdecode.decoding._rungs._protocol import DEFERRED, Leads
from bpdecode.decoding._rungs._settings import FAMILY_PASS, FAMILY_SEARCH, FOCUS, TOP
from bpdecode.decoding._rungs._top import top
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import OUT_OF_ROOM, SOLVED, solve_patches


@kernel()
def decode_shots(
    space: Workspace, priors: Priors, shots: Bytes, leads: Leads, queue: Words, max_gap: float, answers: Answers
) -> bool:
    """Takes the queued rows of bit-packed shots through one rung. Returns whether any needs more room."""
    lanes, given, rows, out = space.lanes, borrow(priors), borrow(queue), borrow(answers)
    place, end, is_cramped = 0, len(queue), False
    space.max_gap[0], space.first_pass.wants_descent = max_gap, out.classes > 0 and not out.soft
    for index in range(end):
        out.status[rows[index]] = SOLVED
    if space.kind in (TOP, FOCUS):
        share_priors(lanes, given)
    while place < end:
        if space.kind == FOCUS:
            out.status[rows[place]] = focus(space, given, place, borrow(leads), out, rows[place])
            place += 1
            continue
        if space.kind == TOP:
            place = load_shots(lanes, given, borrow(shots), rows, place, end, out.soft)
        else:
            place = load_family(
                space.family, given, borrow(shots), rows, place, end, space.other_sweeps, out.soft, out.status
            )
        if lanes.filled:
            rank_lanes(lanes, space.sweeps)
        for number in range(lanes.filled):
            row, shot = number if given.rows > 1 or space.kind != TOP else 0, rows[lanes.places[number]]
            at, flipped = row * space.columns.size, shifted(lanes.weights.flipped, row * space.columns.words)
            costs, odds = shifted(lanes.weights.costs, at), shifted(lanes.weights.odds, at)
            lane = Lane(shot, number, costs, odds, flipped, shifted(lanes.ranks, number))
            out.status[shot] = _decode_lane(space, lane, max_gap, out)
    for index in range(end):
        is_cramped |= out.status[rows[index]] == OUT_OF_ROOM
    return is_cramped


@inlined
def _decode_lane(space: Workspace, lane: Lane, max_gap: float, out: Answers) -> int:
    status = solve_patches(space.first_pass, space.first_effort, space.lanes.fired, lane.number, lane.costs, lane.ranks)
    if status != SOLVED:
        return status if space.kind == TOP else DEFERRED
    if space.kind == TOP:
        return top(space, lane, max_gap, out)
    if space.kind == FAMILY_PASS:
        return family_pass(space, lane, max_gap, out)
    if space.kind == FAMILY_SEARCH:
        return family_search(space, lane, max_gap, out)
    return family_sum(space, lane, out)
