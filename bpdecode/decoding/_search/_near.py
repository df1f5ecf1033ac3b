"""Searches the window in hand for its lightest error, and for the classes close to it."""

from bpdecode._native import (
    LANES,
    Bytes,
    Floats,
    Words,
    inlined,
    lane_min,
    load,
    maximum,
    minimum,
    plain_int,
    routine,
    shifted,
    splat,
    store,
    where,
)
from bpdecode.decoding._beliefs import RANKS, RANKS_A_NAT, draw_at
from bpdecode.decoding._search._osd import SWEEPS, Search, perturb, rank_ensemble, run_osd, usual_columns

_RANK_NOISE = 1.5 * RANKS_A_NAT
_WIDE = 1 << 14  # columns; among few classes, so wide a window's late disputes are nearly all within one


@routine
def search_near(search: Search, costs: Floats, first_ranks: Bytes, trusted: bool, error: Words) -> bool:
    """Lightens the error and gathers candidates, until enough runs agree. Returns whether they did."""
    for index in range(search.window.width):
        at = LANES * search.window.columns[index]
        search.window.best_ranks[at] = first_ranks[at]
    if trusted and search.effort.quick_runs and _quick_runs_agree(search, costs, first_ranks, error):
        return True
    votes = splat(0.0)  # a lane for each stretch: in a large window, hardly any run is right everywhere at once
    window, ensembles = search.window, search.effort.ensembles
    if window.width > _WIDE and window.windows.joint[window.number]:
        ensembles = min(ensembles, max(4, ensembles // 4))
    for ensemble in range(ensembles):
        perturb(search, costs, ensemble)
        rank_ensemble(search, SWEEPS << min(ensemble, 2), ensemble)
        for member in range(search.effort.members):
            _, dissent = run_osd(search, costs, shifted(search.ranks, member), usual_columns(search), error)
            votes = where(search.candidates.switched, 0.0, votes) + where(dissent, 0.0, 1.0)
            if lane_min(votes) >= search.effort.votes:
                return True
    return False


@inlined
def _quick_runs_agree(search: Search, costs: Floats, first_ranks: Bytes, error: Words) -> bool:
    """Runs without BP, on the first pass's ranks with noise added."""
    window, noise = search.window, where(1, 0.0, _RANK_NOISE)
    for index in range(window.width):
        at = LANES * window.columns[index]
        noisy = first_ranks[at] + noise * load(search.bp.normal, draw_at(at, plain_int(0)))
        store(search.ranks, at, minimum(maximum(noisy, 0.0), RANKS - 1))
    for member in range(search.effort.quick_runs):
        lag, _ = run_osd(search, costs, shifted(search.ranks, member), usual_columns(search), error)
        if lag > search.effort.quick_lag or search.candidates.switched:
            return False
    return True
