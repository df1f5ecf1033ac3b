"""Each error's probability given the syndrome. Its two kernels compile only when a model first needs them."""

from collections.abc import Callable

import numpy as np

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import (
    Bytes,
    Reals,
    Record,
    Spares,
    Words,
    borrow,
    compile_notice,
    inlined,
    kernel,
    share_out,
    shifted,
)
from bpdecode.decoding._beliefs import Beliefs
from bpdecode.decoding._decision import twin_shares
from bpdecode.decoding._model import Trellises, Weights, Windows, trellises, weigh
from bpdecode.decoding._options import Options
from bpdecode.decoding._results import ImpossibleSyndromeError
from bpdecode.decoding._rungs import Graph, Layout, Top
from bpdecode.decoding._search import Search, complete_search, open_window, search_near
from bpdecode.decoding._sums import Derivatives, Sweeps, expand_window, sweep_window

_ERRORS_A_CHUNK = 1 << 20

Members = Callable[[Bytes, Reals | None], tuple[Bytes, Bytes]]


class _Space(Record):
    """One thread's scratch space."""

    def __init__(self, layout: Layout, effort: Top, plans: Trellises) -> None:
        columns, windows = layout.graph.columns, layout.graph.windows
        tanner, rows = layout.graph.tanner, int(windows.rows[:-1][plans.swept == 0].max(initial=0))
        self.columns, self.windows = columns, windows
        self.sweeps = Sweeps(plans)
        self.search = Search(Beliefs(columns, tanner, layout.seed), windows, effort.search, rows)
        self.derivatives = Derivatives(columns, effort.sums, rows)
        self.chances = np.zeros(columns.size, np.float64)  # of the window in hand


class Posteriors:
    """One model, laid out for the kernels. Threads can share it."""

    def __init__(self, model: ErrorModel, options: Options) -> None:
        merged, effort = merge(model), options.preset_effort().top
        self._priors, self._options, self._twins = model.priors[None], options, merged.twins
        self._layout = layout = Layout(Graph(merged), effort, int(options.seed or 0))
        self._plans = trellises(merged, layout.graph.windows, layout.frontiers, only_exact=not effort.transfer.states)
        self._column_of = np.zeros(len(model.priors), np.int64)
        self._column_of[merged.twins.items] = np.repeat(np.arange(merged.checks.shape[1]), np.diff(merged.twins.start))
        self._idle: Spares[_Space] = Spares()

    def of(self, shots: Bytes, priors: Reals | None, members: Members) -> Reals:
        """Floats `[shots, errors]` for checked, bit-packed shots. `members` gives a light error for each."""
        given = self._priors if priors is None else priors
        result = np.empty((len(shots), given.shape[1]))
        errors, status = members(shots, priors)
        if status.any():
            raise ImpossibleSyndromeError(int(status.argmax()))
        if not (self._layout.graph.columns.size and len(shots)):
            result[:] = given
            return result
        shared = self._prepared(given) if len(given) == 1 else None

        def fill(first: int, last: int) -> None:
            weights, if_off, if_on = shared or self._prepared(given[first:last])
            on = self._of_columns(errors[first:last], weights)[:, self._column_of]
            np.minimum(if_off * (1 - on) + if_on * on, 1.0, out=result[first:last])

        with compile_notice():  # on this thread, which signals reach
            fill(0, 1)
        if len(shots) > 1:
            longest, threads = max(1, _ERRORS_A_CHUNK // given.shape[1]), self._options.thread_count()
            share_out(lambda first, last: fill(first + 1, last + 1), len(shots) - 1, longest, threads)
        return result

    def _prepared(self, priors: Reals) -> tuple[Weights, Reals, Reals]:
        return weigh(self._twins, priors), *twin_shares(self._twins, priors)

    def _of_columns(self, errors: Bytes, weights: Weights) -> Reals:
        twins, columns = self._twins, self._layout.graph.columns
        members = np.zeros((len(errors), 8 * columns.words), np.uint8)
        held = np.bitwise_xor.reduceat(errors[:, twins.items], twins.start[:-1], axis=1)
        members[:, : (columns.size + 7) // 8] = np.packbits(held, axis=1, bitorder="little")
        flipped = weights.flipped.view(np.uint8).reshape(weights.rows, -1)
        members ^= flipped
        chances = np.zeros((len(errors), columns.size))
        space = self._idle.take(lambda: _Space(self._layout, self._options.preset_effort().top, self._plans))
        for run, is_needed in ((_expand, not self._plans.swept.all()), (_sweep, self._plans.swept.any())):
            if is_needed:
                run(space, weights, members.view(np.int64).ravel(), len(errors), chances.ravel())
        self._idle.append(space)
        is_flipped = np.unpackbits(flipped, axis=1, count=columns.size, bitorder="little")
        return np.where(is_flipped, 1 - chances, chances)


@kernel()
def _sweep(space: _Space, all_weights: Weights, members: Words, count: int, out: Reals) -> None:
    weights, size = borrow(all_weights), space.columns.size
    for shot in range(count):
        odds, error = (
            shifted(weights.odds, shot % weights.rows * size),
            shifted(borrow(members), shot * space.columns.words),
        )
        for number in range(space.windows.size):
            if space.sweeps.plans.swept[number]:
                sweep_window(space.sweeps, number, odds, error, space.chances)
                _take_core(space.windows, number, space.chances, shifted(borrow(out), shot * size))


@kernel()
def _expand(space: _Space, all_weights: Weights, members: Words, count: int, out: Reals) -> None:
    weights, size, search = borrow(all_weights), space.columns.size, space.search
    for shot in range(count):
        row, error = shot % weights.rows * size, shifted(borrow(members), shot * space.columns.words)
        costs, odds = shifted(weights.costs, row), shifted(weights.odds, row)
        for number in range(space.windows.size):
            if not space.sweeps.plans.swept[number]:
                open_window(search, number, costs, error)
                search_near(search, costs, search.ranks, False, search.effort.ensembles, error)
                complete_search(search, costs, True, search.effort.far_runs, error)
                expand_window(space.derivatives, search.candidates, costs, odds, error, space.chances)
                _take_core(space.windows, number, space.chances, shifted(borrow(out), shot * size))


@inlined
def _take_core(windows: Windows, number: int, chances: Reals, out: Reals) -> None:
    """Keeps what a window answers for, and clears the rest."""
    for column in range(windows.core_start[number], windows.core_start[number + 1]):
        out[column] = chances[column]
    for index in range(windows.columns.start[number], windows.columns.start[number + 1]):
        chances[windows.columns.items[index]] = 0.0
