"""The search and the sums of one shot, a window or a ball at a time. Where they return False, there was no room."""

import math

from bpdecode._native import Words, inlined, lowest_bit, routine, shifted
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
from bpdecode.decoding._rungs._protocol import DECIDED
from bpdecode.decoding._rungs._workspace import Workspace
from bpdecode.decoding._search import (
    DISTRUSTED,
    DOUBTED,
    SOLVED,
    FirstPassEffort,
    add_seed,
    begin_balls,
    clear_balls,
    complete_search,
    grow_balls,
    next_ball,
    open_ball,
    open_window,
    search_near,
    solve_patches,
    window_doubt,
)
from bpdecode.decoding._sums import sum_candidates, sum_exactly, take_candidates

WIDEST_LOCAL_GAP = 13.0  # the first pass does not meet rivals that are further behind
_EXACT_HORIZON = 12.0  # nats; a class further behind cannot change a hard decision
# Nats over the widest gap wanted: one elimination overrates a rival, and so does its lightest member alone.
RIVAL_BEYOND, _SUMMED_BEYOND = 8.0, 4.0
_SOFT_CORE = 5.0  # nats; a rival that is behind runs through less plausible columns than one that could win
_HARD, _LOCAL, _EVERYWHERE = range(3)  # what is sought: rivals that could win, all around the doubts, or all


@routine
def seed_balls(space: Workspace, lane: Lane) -> None:
    """Takes over the first pass's error and its doubts."""
    copy(space.first_pass.error, space.error, 0, space.columns.words)
    space.opened = space.num_rivalled = 0
    _grow_balls(space, lane, space.balls.effort.core)


@routine
def _grow_balls(space: Workspace, lane: Lane, core: float) -> None:
    """Around the first pass's doubts and the rivals noted. Those where BP is distrusted get more rings."""
    first_pass, balls, first = space.first_pass, space.balls, 0
    clear_balls(balls)
    for flag in (DISTRUSTED, DOUBTED):
        for index in range(space.num_rivalled if flag == DOUBTED else 0):
            add_seed(balls, space.rivalled[index], flag)
        for index in range(first_pass.num_doubted):
            if first_pass.doubts[first_pass.doubted[index]] & flag:
                add_seed(balls, first_pass.doubted[index], first_pass.doubts[first_pass.doubted[index]])
        rings = balls.effort.near_rings if flag == DOUBTED else balls.effort.rings - balls.effort.near_rings
        if space.has_balls:
            first = grow_balls(balls, first_pass.rows, lane.ranks, space.error, core, first, rings)


@routine
def open_next(space: Workspace, lane: Lane, number: int) -> bool:
    """Opens the next doubted part of a window, if there is one."""
    if space.is_taken_whole[number]:
        if not window_doubt(space.balls, number):
            return False
        open_window(space.search, number, lane.costs, space.error)
    else:
        if not next_ball(space.balls, number, lane.costs, lane.ranks, space.error):
            return False
        open_ball(space.search, number, space.balls, lane.costs, space.error)
    return True


@routine
def decide(space: Workspace, lane: Lane, out: Answers) -> bool:
    """Predicts the likeliest class, from the rivals around the doubts."""
    _weigh_windows(space, lane, 0, space.windows.size, _HARD)
    if not rank(space.ranking):
        return False
    choose(space, lane, out)
    return True


@routine
def seek_rivals(space: Workspace, lane: Lane, max_gap: float) -> bool:
    """Runs the first pass again, so that it doubts just the detectors of the rivals that may be within `max_gap`."""
    effort = FirstPassEffort(max_gap + space.plausible_beyond, max_gap + RIVAL_BEYOND, math.inf, math.inf)
    return solve_patches(space.first_pass, effort, space.lanes.fired, lane.number, lane.costs, lane.ranks) == SOLVED


@routine
def leave_decided(space: Workspace, lane: Lane, error: Words, max_gap: float, out: Answers) -> int:
    """Predicts an error's own class. A soft call is done too if no rival may be within `max_gap`."""
    write_prediction(space.decision, error, lane.flipped, False, out, lane.shot)
    if not out.soft:
        return SOLVED
    if max_gap == math.inf or not seek_rivals(space, lane, max_gap) or space.first_pass.num_doubted:
        return DECIDED
    out.gap[lane.shot] = math.inf
    for at in range(lane.shot * space.columns.num_observables, (lane.shot + 1) * space.columns.num_observables):
        out.flips[at] = out.predictions[at]
    return SOLVED


@routine
def weigh_rivals(space: Workspace, lane: Lane, max_gap: float) -> bool:
    """Ranks the classes for a soft call: everywhere, or else around the rivals that may be within `max_gap`."""
    windows, whole = space.windows, space.windows.size
    if max_gap < math.inf:
        if not seek_rivals(space, lane, max_gap):
            return False
        _grow_balls(space, lane, max(space.balls.effort.core, _SOFT_CORE))
    in_hand = space.opened == 1 == windows.size and space.search.window.height == windows.rows[0]
    if in_hand and (max_gap == math.inf or space.balls.size):
        return weigh_again(space, lane)
    _weigh_windows(space, lane, 0, whole, _LOCAL if max_gap < math.inf else _EVERYWHERE)
    if max_gap < math.inf and not space.rivals.size and space.num_rivalled:
        _weigh_windows(space, lane, 0, whole, _EVERYWHERE)  # the balls have lost a rival that was seen
    if max_gap == math.inf and windows.retry_whole and not space.rivals.size:  # priors of 0 can make every rival long
        if windows.rows[whole] > space.rows:
            return False
        _weigh_windows(space, lane, whole, whole + 1, _EVERYWHERE)
    return rank(space.ranking)


@routine
def weigh_again(space: Workspace, lane: Lane) -> bool:
    """Ranks the classes for a soft call, around the same doubts."""
    if space.opened == 1:
        begin_shot(space.groups)
        space.excess[0] = 0.0
        _weigh_part(space, lane, _LOCAL, space.opened)
    else:
        _weigh_windows(space, lane, 0, space.windows.size, _LOCAL)
    return rank(space.ranking)


@routine
def _weigh_windows(space: Workspace, lane: Lane, begin: int, end: int, scope: int) -> None:
    """Lightens the error, and finds its rivals in these windows."""
    windows, window = space.windows, space.search.window
    begin_shot(space.groups)
    space.excess[0], space.opened = 0.0, 0
    for number in range(begin, end):
        begin_balls(space.balls)
        parts, is_whole = 0, scope == _EVERYWHERE or windows.exact[number] != 0
        if is_whole:
            window_doubt(space.balls, number)
            open_window(space.search, number, lane.costs, space.error)
        while not parts if is_whole else open_next(space, lane, number):
            is_wanted = scope != _HARD or window.events > 0 or windows.shared[number] > 0
            parts, space.opened = parts + 1, space.opened + (1 if is_wanted else 2)
            if is_wanted:
                if not windows.exact[number]:
                    _search_part(space, lane, scope)
                _weigh_part(space, lane, scope, parts)


@inlined
def _is_capped(space: Workspace, scope: int) -> bool:
    """Whether only narrow gaps are wanted, around rivals that have been seen. Those need no long search."""
    return scope == _LOCAL and space.max_gap[0] < math.inf


@inlined
def _search_part(space: Workspace, lane: Lane, scope: int) -> None:
    search, is_trusted = space.search, not space.balls.doubt & DISTRUSTED
    ensembles = min(search.effort.ensembles, 1) if _is_capped(space, scope) else search.effort.ensembles
    search_near(search, lane.costs, lane.ranks, is_trusted, ensembles, space.error)


@routine
def _weigh_part(space: Workspace, lane: Lane, scope: int, part: int) -> None:
    """Sums the part that has been searched, which has this number in its window, from one."""
    window, found, error, soft = space.search.window, space.search.candidates, space.error, scope != _HARD
    begin_window(space.groups, window, error, part == 1)
    if space.windows.exact[window.number]:
        horizon = math.inf if soft else _EXACT_HORIZON
        space.excess[0] += sum_exactly(space.exact, window, lane.costs, lane.odds, horizon, error, space.rivals)
    else:
        far_runs = 0 if _is_capped(space, scope) else space.search.effort.far_runs
        complete_search(space.search, lane.costs, soft, far_runs, error)
        lightest = math.inf
        for entry in range(found.size):
            lightest = min(lightest, found.costs[entry])
        if soft and lightest > min(space.unsummed, space.max_gap[0] + _SUMMED_BEYOND):
            take_candidates(space.sums, found, error, space.rivals)
        else:
            space.excess[0] += sum_candidates(space.sums, found, lane.costs, lane.odds, soft, error, space.rivals)
        for entry in range(found.size if not soft else 0):
            if found.costs[entry] < space.horizon[0]:
                _note_rival(space, shifted(found.members, entry * space.columns.words))
    end_window(space.groups, window, error)


@inlined
def _note_rival(space: Workspace, member: Words) -> None:
    window, (start, detectors) = space.search.window, space.columns.detectors
    for word in range(window.first_word, window.last_word):
        move = member[word] ^ space.error[word]
        while move and space.num_rivalled < space.columns.num_detectors:
            space.rivalled[space.num_rivalled], move = detectors[start[64 * word + lowest_bit(move)]], move & (move - 1)
            space.num_rivalled += 1


@inlined
def choose(space: Workspace, lane: Lane, out: Answers) -> None:
    """Predicts the likeliest of the classes that were ranked."""
    write_prediction(space.decision, space.error, lane.flipped, True, out, lane.shot)


@inlined
def report_odds(space: Workspace, lane: Lane, out: Answers) -> None:
    write_odds(space.decision, space.error, lane.flipped, lane.odds, space.excess[0], out, lane.shot)
