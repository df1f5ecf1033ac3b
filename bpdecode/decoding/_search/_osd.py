"""One run of the search: OSD in the order that an ensemble member gives, then a descent over the cheapest moves."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import (
    LANES,
    Bytes,
    Floats,
    Indices,
    Record,
    Words,
    aligned_zeros,
    below,
    counter,
    inlined,
    load,
    routine,
    shifted,
    store,
    where,
)
from bpdecode.decoding._beliefs import RANKS, Beliefs, Ordering, Schedule, draw_at, order_by_rank, plan, propagate
from bpdecode.decoding._gf2 import (
    Basis,
    Pool,
    copy,
    extend,
    gather,
    list_bits,
    restart,
    shorten,
    toggle_move,
    toggle_pivots,
)
from bpdecode.decoding._model import Windows
from bpdecode.decoding._search._balls import Balls
from bpdecode.decoding._search._candidates import LABEL_BITS, NEAR_CANDIDATES, Candidates, offer
from bpdecode.decoding._search._window import ActiveWindow, activate

_LEAST_NOISE, _MOST_NOISE = 0.3, 1.1  # on the weights; each member has its own level
_RIVALS_A_RUN = 4


class SearchEffort(NamedTuple):
    quick_runs: int  # that only add noise to the first pass's ranks; if they agree, BP does not run again
    quick_lag: float  # one that ends this far above the lightest error shows a rugged landscape
    ensembles: int  # of 16 variations of BP, at most
    votes: int  # the search stops once so many runs have agreed with the lightest error, in every stretch
    far_runs: int  # the most that a soft call adds, in search of rivals
    columns_a_row: float  # that a run eliminates, unless it needs more
    moves: int  # that a run descends over, of those that keep the class and again of those that change it
    clear_votes: int = 1 << 20  # enough, if fewer, while no rival is close
    sweeps: int = 4  # of the first ensemble; later ones take two and four times as many
    penalty: float = 0.0  # on some of the error's columns, in every other member, so that rivals are found


class Search(Record):
    """Its results are `window` and `candidates`. It takes windows of up to `rows` detectors, and drives `bp`."""

    def __init__(self, bp: Beliefs, windows: Windows, effort: SearchEffort, rows: int) -> None:
        columns = bp.columns
        self.bp, self.effort = bp, effort
        self.window = ActiveWindow(columns, windows)
        self.schedule, self.is_planned = Schedule(columns, bp.tanner), counter()  # for the window in hand
        self.weights = aligned_zeros(LANES * columns.size, np.float32)  # of the ensemble
        self.candidates = Candidates(self.window)
        self.ranks = aligned_zeros(LANES * columns.size, np.uint8)  # a lane for each member of the ensemble
        self.ordering = Ordering(columns.size)
        self.moves = Pool(Basis(columns, rows))
        self.solution = np.zeros(columns.words, np.int64)  # of the last run
        self.directions = np.zeros(LABEL_BITS, np.int64)  # an echelon basis of its rivals' labels


@routine
def open_window(search: Search, number: int, costs: Floats, error: Words) -> None:
    """Makes a window the one in hand, with the rest of the error held fixed."""
    windows = search.window.windows
    (start, columns), (first, detectors) = windows.columns, windows.detectors
    width, own = start[number + 1] - start[number], shifted(detectors, first[number])
    _open(search, number, shifted(columns, start[number]), width, own, windows.rows[number], costs, error)


@inlined
def open_ball(search: Search, number: int, balls: Balls, costs: Floats, error: Words) -> None:
    """Likewise for the ball in hand, which lies in this window."""
    _open(search, number, balls.columns, balls.width, balls.detectors, balls.height, costs, error)


@routine
def _open(
    search: Search,
    number: int,
    columns: Indices,
    width: int,
    detectors: Indices,
    height: int,
    costs: Floats,
    error: Words,
) -> None:
    activate(search.window, number, columns, width, detectors, height, costs, error)
    search.candidates.size, search.candidates.seen.size, search.candidates.limit = 0, 0, NEAR_CANDIDATES
    search.is_planned = 0


@routine
def perturb(search: Search, costs: Floats, stream: int, scale: float) -> None:
    """Sets an ensemble's weights, with noise on this scale. In stream 0, the first member has no noise."""
    bp, window = search.bp, search.window
    levels = _LEAST_NOISE + (_MOST_NOISE - _LEAST_NOISE) * load(bp.uniform, draw_at(-1, stream))
    noise = where(stream == 0, 0.0, levels * scale)
    for index in range(window.width):
        column = window.columns[index]
        store(search.weights, LANES * column, costs[column] + noise * load(bp.normal, draw_at(column, -1 - stream)))


@inlined
def list_held(search: Search, error: Words) -> int:
    """Writes the error's columns within the window to `ordering.columns`, and returns how many they are."""
    window, inside = search.window, search.solution
    for word in range(window.first_word, window.last_word):
        inside[word] = error[word] ^ window.outside[word]
    return list_bits(inside, window.first_word, window.last_word, search.ordering.columns)


@routine
def penalise(search: Search, error: Words, stream: int, share: float, cost: float, lanes: int) -> None:
    """Makes a random share of the error's columns dearer for each member in the mask."""
    bp, listed = search.bp, search.ordering.columns
    for index in range(list_held(search, error)):
        column = listed[index]
        penalised = below(load(bp.uniform, draw_at(column, -stream)), share) & lanes
        store(
            search.weights,
            LANES * column,
            load(search.weights, LANES * column) + where(penalised, cost, 0.0),
        )


@routine
def rank_ensemble(search: Search, sweeps: int, ensemble: int) -> None:
    """Runs BP on those weights, which ranks the columns for 16 runs. All ensembles but the first have memory."""
    window = search.window
    if not search.is_planned:
        plan(search.schedule, window.columns, window.width, window.detectors, window.height)
        search.is_planned = 1
    propagate(search.bp, search.schedule, search.weights, window.fired, sweeps, ensemble, search.ranks)
    for index in range(window.width):
        at, total = LANES * window.columns[index], 0
        for lane in range(LANES):
            total += search.ranks[at + lane]
        window.best_ranks[at] = min(window.best_ranks[at], total // LANES) if ensemble else total // LANES


@inlined
def usual_columns(search: Search) -> int:
    return int(search.effort.columns_a_row * search.window.height)


@routine
def run_osd(search: Search, costs: Floats, ranks: Bytes, taken: int, error: Words) -> tuple[float, int]:
    """Solves the window from at least `taken` of its best-ranked columns. Returns what `offer` says of the solution."""
    window, found, moves, basis = search.window, search.candidates, search.moves, search.moves.basis
    width, first, last = window.width, window.first_word, window.last_word
    order_by_rank(search.ordering, window.columns, width, ranks, RANKS)
    restart(basis, window.detectors, window.height, window.syndrome)
    begin, end = 0, min(taken, width)
    # All the columns together do give the syndrome, which is that of some of them.
    while not extend(basis, search.ordering.columns, begin, end) and end < width:
        begin, end = end, min(end + end // 4 + 8, width)
    copy(window.outside, search.solution, first, last)
    toggle_pivots(basis, basis.target, search.solution)
    gather(moves, costs, search.solution, search.effort.moves, search.effort.moves)
    shorten(moves, search.solution)
    found.run, found.switched = found.run + 1, 0
    copy(search.solution, found.trial, first, last)
    verdict = offer(found, costs, error)
    for _ in range(_RIVALS_A_RUN):
        move = -1
        for other in range(moves.size):
            if moves.labels[other] and (move < 0 or moves.costs[other] < moves.costs[move]):
                move = other
        if move < 0:
            break
        moves.labels[move] = 0  # so that it is not tried again
        copy(search.solution, found.trial, first, last)
        toggle_move(moves, move, found.trial)
        offer(found, costs, error)
    return verdict
