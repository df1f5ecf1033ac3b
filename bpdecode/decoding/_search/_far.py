"""Seeks a window's rivals however far behind they are, which only the odds of a soft call need.

Runs that agree on the best class say little about the others. So these runs each penalise part of the lightest error.
"""

from bpdecode._native import LANES, Floats, Words, inlined, on_demand, routine, shifted
from bpdecode.decoding._gf2 import (
    INDEX_MASK,
    copy,
    move_least_to_front,
    reduce_column,
    sort,
    sort_key,
    toggle,
    toggle_pivots,
)
from bpdecode.decoding._search._candidates import FAR_CANDIDATES, LABEL_BITS, MOST_CANDIDATES, add_products, offer
from bpdecode.decoding._search._osd import Search, list_held, penalise, perturb, rank_ensemble, run_osd, usual_columns
from bpdecode.decoding._search._unseen import unseen_classes

_FIRST_STREAM = 1024  # so that the noise is not that of the near search
# Ensembles are mild and bold by turns: the share of the error that is penalised, and by how much. BP soon grows sure of
# a light error whatever its penalty, so a bold one has few sweeps, and goes first for those. A heavy error it wrecks.
_MILD, _BOLD, _BOLD_SWEEPS = (0.2, 4.0), (0.5, 8.0), 2
_LIGHT = 16  # columns
_FIRST_SORTED = 16
_NEGLIGIBLE_ODDS = 0.005


@routine
def complete_search(search: Search, costs: Floats, soft: bool, far_runs: int, error: Words) -> None:
    """Goes on from `search_near` to all the candidates that the sums need."""
    if soft:
        _search_far(search, costs, far_runs, error)
    for _ in range(1 + soft if search.window.windows.joint[search.window.number] else 0):  # twice: products of three
        add_products(search.candidates, costs, error)


@on_demand
def _search_far(search: Search, costs: Floats, runs: int, error: Words) -> None:
    """Goes on from `search_near`, an ensemble at a time, for as long as unseen classes may matter."""
    found = search.candidates
    found.limit, least = FAR_CANDIDATES, 1 if search.window.windows.joint[search.window.number] else 2
    is_light = list_held(search, error) <= _LIGHT
    for run in range(runs):
        ensemble, member = run // LANES, run % LANES
        if member == 0:
            unseen = 0.0
            for entry in range(found.size):
                unseen += unseen_classes(found.costs[entry], found.hits[entry])
            if ensemble >= least and unseen < _NEGLIGIBLE_ODDS:
                break
            is_bold = (ensemble & 1) != is_light
            share, cost = _BOLD if is_bold else _MILD
            perturb(search, costs, _FIRST_STREAM + ensemble, 1.0)
            penalise(search, error, _FIRST_STREAM + ensemble, share, cost, -1)
            rank_ensemble(search, _BOLD_SWEEPS if is_bold else search.effort.sweeps * (4 if ensemble else 2), ensemble)
        run_osd(search, costs, shifted(search.ranks, member), usual_columns(search), error)
    # With every column, no class is out of reach. The least effort tries with fewer first.
    for is_last in range(search.effort.ensembles > 0, 2):
        run_osd(
            search, costs, search.window.best_ranks, search.window.width if is_last else usual_columns(search), error
        )
        if _offer_every_direction(search, costs, error) == search.window.model.num_observables:
            break


@inlined
def _offer_every_direction(search: Search, costs: Floats, error: Words) -> int:
    """Offers the last run's cheapest moves whose labels are independent, so that near rivals hide no far one.

    Returns how many.
    """
    found, basis, keys, labels = search.candidates, search.moves.basis, search.moves.keys, search.directions
    found.limit = MOST_CANDIDATES  # or an observable that no near rival flips would seem certain
    size = count = end = 0
    for index in range(basis.num_free):
        keys[size] = sort_key(search.moves.free_costs[index], index)
        size += basis.free_labels[index] != 0
    for place in range(size):
        if count == min(search.window.model.num_observables, LABEL_BITS):
            break
        if place == end:  # the first few are nearly always enough
            end += move_least_to_front(shifted(keys, place), size - place, 4 * place + _FIRST_SORTED)
            sort(shifted(keys, place), end - place)
        best = keys[place] & INDEX_MASK
        label = basis.free_labels[best]
        for other in range(count):
            label ^= labels[other] if label & labels[other] & -labels[other] else 0
        if not label:
            continue
        labels[count], count = label, count + 1
        copy(search.solution, found.trial, search.window.first_word, search.window.last_word)
        toggle(found.trial, basis.free[best])
        reduce_column(basis, basis.free[best], basis.reduced)
        toggle_pivots(basis, basis.reduced, found.trial)
        offer(found, costs, error)
    return count
