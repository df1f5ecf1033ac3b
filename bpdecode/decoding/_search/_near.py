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
    routine,
    shifted,
    splat,
    store,
    where,
)
from bpdecode.decoding._beliefs import RANKS, RANKS_A_NAT, draw_at
from bpdecode.decoding._search._osd import Search, penalise, perturb, rank_ensemble, run_osd, usual_columns

_RANK_NOISE = 1.5 * RANKS_A_NAT
_CLOSE = 3.0  # nats
_PENALISED_SHARE, _ODD_LANES = 0.4, 0xAAAA
# In so wide a ball, or window of few classes, late disputes are nearly all within a class. It gets fewer ensembles.
_WIDE = 1 << 14  # columns
# A whole window of many is rugged: runs that have disagreed also agree in error, as BP falls into one trap. So each
# ensemble raises the votes needed, and after two, most are wild: they have more noise, and few sweeps.
_MOST_RAISES, _TAME_EVERY, _WILD_NOISE = 3, 4, 3.0


@routine
def search_near(search: Search, costs: Floats, first_ranks: Bytes, trusted: bool, ensembles: int, error: Words) -> bool:
    """Lightens the error and gathers candidates, until enough runs agree. Returns whether they did."""
    for index in range(search.window.width):
        at = LANES * search.window.columns[index]
        search.window.best_ranks[at] = first_ranks[at]
    if trusted and search.effort.quick_runs and _quick_runs_agree(search, costs, first_ranks, error):
        return True
    votes = splat(0.0)  # a lane for each stretch: in a large window, hardly any run is right everywhere at once
    window, effort = search.window, search.effort
    if window.width > _WIDE and not _is_rugged(search):
        ensembles = min(ensembles, max(4, effort.ensembles // 4))
    for ensemble in range(ensembles):
        is_wild = _is_rugged(search) and ensemble > 1 and ensemble % _TAME_EVERY != 0
        perturb(search, costs, ensemble, _WILD_NOISE if is_wild else 1.0)
        if effort.penalty:
            penalise(search, error, ensemble + 1, _PENALISED_SHARE, effort.penalty, _ODD_LANES)
        rank_ensemble(search, effort.sweeps << (0 if is_wild else min(ensemble, 2)), ensemble)
        for member in range(LANES):
            _, dissent = run_osd(search, costs, shifted(search.ranks, member), usual_columns(search), error)
            votes = where(search.candidates.switched, 0.0, votes) + where(dissent, 0.0, 1.0)
            if lane_min(votes) >= _votes_needed(search, ensemble):
                return True
    return False


@inlined
def _is_rugged(search: Search) -> bool:
    window, windows = search.window, search.window.windows
    return window.width > _WIDE and window.height == windows.rows[window.number] and not windows.joint[window.number]


@inlined
def _votes_needed(search: Search, ensemble: int) -> int:
    needed = search.effort.votes
    if _is_rugged(search):
        needed += needed * min(ensemble, _MOST_RAISES) // 2
    for entry in range(search.candidates.size):
        if search.candidates.costs[entry] < _CLOSE:
            return needed
    return min(needed, search.effort.clear_votes)


@inlined
def _quick_runs_agree(search: Search, costs: Floats, first_ranks: Bytes, error: Words) -> bool:
    """Runs without BP, on the first pass's ranks with noise added."""
    window, noise = search.window, where(1, 0.0, _RANK_NOISE)
    for index in range(window.width):
        at = LANES * window.columns[index]
        noisy = first_ranks[at] + noise * load(search.bp.normal, draw_at(at, 0))
        store(search.ranks, at, minimum(maximum(noisy, 0.0), RANKS - 1))
    for member in range(search.effort.quick_runs):
        lag, _ = run_osd(search, costs, shifted(search.ranks, member), usual_columns(search), error)
        if lag > search.effort.quick_lag or search.candidates.switched:
            return False
    return True
