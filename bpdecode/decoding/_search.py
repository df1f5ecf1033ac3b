"""Searches one tile for its lightest error and the classes close to it, with the rest of the error held fixed."""

from bpdecode._jit import routine
from bpdecode._pointers import Pointer, shifted
from bpdecode._simd import LANES, lane_min, load, maximum, minimum, splat, store, where
from bpdecode.decoding._beliefs import RANKS, RANKS_A_NAT, Beliefs, draw_at
from bpdecode.decoding._classes import SWITCHED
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
        found.counts[SWITCHED] = 0
        lag, _ = run(room, found, state, moves, columns, effort, costs, shifted(room.ranks, lane), taken, error)
        if lag > effort.echo_cost or found.counts[SWITCHED]:
            settled = False
            break
    # A lane for each stretch: in a large tile, hardly any run is right everywhere at once.
    votes = splat(0.0)
    for attempt in range(0 if settled else LANES * effort.legs):
        leg, lane = attempt // LANES, attempt % LANES
        if lane == 0:
            perturb(room, bp, columns, space.tiles, tile, effort, costs, leg)
            rank_leg(room, bp, columns, space.tiles, tile, effort, effort.leg_sweeps << min(leg, 2), leg)
        found.counts[SWITCHED] = 0
        _, dissent = run(room, found, state, moves, columns, effort, costs, shifted(room.ranks, lane), taken, error)
        votes = where(found.counts[SWITCHED], 0.0, votes) + where(dissent, 0.0, 1.0)
        if lane_min(votes) >= effort.votes:
            break
