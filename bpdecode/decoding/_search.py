"""Searches one tile for its lightest error and the classes close to it, with the rest of the error held fixed."""

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, shifted
from bpdecode._simd import LANES, load, maximum, minimum, store, where
from bpdecode.decoding._beliefs import RANKS, RANKS_A_NAT, Beliefs, draw_at
from bpdecode.decoding._classes import SWITCHES
from bpdecode.decoding._effort import Effort
from bpdecode.decoding._runs import perturb, rank_leg, run
from bpdecode.decoding._window import HEIGHT, WIDTH, Window
from bpdecode.decoding._workspace import Workspace


@routine
def _echo(room: Window, bp: Beliefs, effort: Effort, first_ranks: Pointer) -> None:
    """Ranks the columns 16 ways without BP, by adding noise to the first pass's ranks."""
    noise = where(1, 0.0, effort.echo_noise * RANKS_A_NAT)
    for index in range(room.counts[WIDTH]):
        at = LANES * room.columns[index]
        room.promise[at] = first_ranks[at]
        store(
            room.ranks, at, minimum(maximum(first_ranks[at] + noise * load(bp.normal, draw_at(at, 0)), 0.0), RANKS - 1)
        )


@routine
def search(space: Workspace, tile: int, costs: Pointer, first_ranks: Pointer, alarmed: bool) -> None:
    """Lightens the error and gathers its rivals, until enough runs agree."""
    room, found, bp, effort, error = space.window, space.found, space.beliefs, space.effort, space.lanes.error
    state, moves, columns = space.basis, space.moves, space.columns
    taken = int(effort.columns_a_row * room.counts[HEIGHT])
    settled = effort.echoes > 0 and not alarmed
    if settled:
        _echo(room, bp, effort, first_ranks)
    for lane in range(effort.echoes if settled else 0):
        switches = found.counts[SWITCHES]
        _, lag = run(room, found, state, moves, columns, effort, costs, shifted(room.ranks, lane), taken, error)
        if lag > effort.echo_cost or switches != found.counts[SWITCHES]:
            settled = False
            break
    votes = 0
    for attempt in range(0 if settled else LANES * effort.legs):
        if attempt % LANES == 0:
            leg = attempt // LANES
            perturb(room, bp, columns, space.tiles, tile, effort, costs, leg)
            rank_leg(room, bp, columns, space.tiles, tile, effort, effort.leg_sweeps * (2 if leg else 1), leg)
        switches = found.counts[SWITCHES]
        label, lag = run(
            room, found, state, moves, columns, effort, costs, shifted(room.ranks, attempt % LANES), taken, error
        )
        votes = (label == 0 and lag <= effort.vote_cost) + (votes if switches == found.counts[SWITCHES] else 0)
        if votes == effort.votes:
            break
