"""A batch of non-negative networks of binary spins and parity factors, on each of which BP starts with all spins 0."""

import math
from typing import Any, NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel, plain_int
from bpdecode.network._batches._terms import counted_regions, default_order
from bpdecode.network._bp import (
    LocalState,
    absorb_room,
    all_closed,
    balance,
    blank_state,
    excited_bases,
    iterate,
    local_values,
    sweep_room,
)
from bpdecode.network._core import Defaults, Flags, Graph, Ints, Layout, Reals, TensorNetwork
from bpdecode.network._loops import Series, recent_table
from bpdecode.network._series import (
    Openings,
    SpinRoom,
    corner_values,
    factor_fields,
    highest_weight,
    openings,
    products,
    spin_room,
    sum_by_weight,
    sum_regions,
)

_DAMPING, _TOLERANCE, _MAX_SWEEPS = 0.1, 1e-8, 200
_STEPS_A_CALL = 1e8


class _Room(NamedTuple):
    """One caller's scratch space for a fixed point."""

    state: LocalState
    sweeps: Reals
    closed: Ints
    absorbed: Reals


class SpinBatch:
    """Networks of one layout. The order is by default up to 8, as far as no loop has more than 6 spins."""

    def __init__(self, layout: Layout, graph: Graph, *, expansion: str, order: int | None) -> None:
        self._layout, self._graph, self._expansion = layout, graph, expansion
        self._order = default_order(graph) if order is None else order
        self._corrections: Any = None

    def prepare(self) -> None:
        """Lists the loops now, which refuses an order that is too high. Otherwise the first `log_z` does so."""
        if self._corrections is not None:
            return
        if self._expansion in ("cluster", "loop"):
            series = recent_table(self._graph, self._order)._series(self._expansion)
            self._corrections = series, openings(self._layout, series.loops.halves, excited=True)
        else:
            self._corrections = counted_regions(self._graph, 0 if self._expansion == "none" else self._order)

    def log_z(self, entries: Reals) -> tuple[Reals, Flags]:
        """Each network's log Z from its `entries[networks, size]`, and whether BP and the series converged.

        Where a correction is undefined the value is the vacuum's, and where that is too, NaN.
        """
        self.prepare()
        layout, expansion = self._layout, self._expansion
        state = blank_state(layout, np.empty(layout.entry_start[-1]), np.empty(4 * len(layout.owner)))
        room = _Room(state, sweep_room(layout, entries.dtype), all_closed(layout), absorb_room(layout, entries.dtype))
        steps = 1.0 + 10 * _MAX_SWEEPS * len(layout.owner)
        if expansion in ("cluster", "loop"):
            series, opened = self._corrections
            sums = np.empty(highest_weight(series, expansion, self._order) + 1)
            sizes = series.loops.halves.rows, len(series.loop_weights), max(len(sums), len(series.coefficients))
            score: Any = _score_by_series
            arguments: Any = series, opened, (*(np.empty(size) for size in sizes), sums), expansion == "loop"
            steps += len(series.loops.corners.items) + len(series.products.items)
        else:
            regions, counts = self._corrections
            spins = np.diff(regions.start)
            spare = spin_room(layout, int(spins.max(initial=1))), np.empty((len(layout.owner), 2))
            score, arguments = _score_by_regions, (regions, counts, *spare, np.empty(len(counts)))
            steps += np.sum(200.0 * spins + 20.0 * 2.0**spins)
        log_z, converged = np.empty(len(entries)), np.empty(len(entries), np.bool_)
        stride = max(1, int(_STEPS_A_CALL // steps))
        for first in range(0, len(entries), stride):
            rows = slice(first, first + stride)
            score(layout, self._graph.schedule, room, entries[rows], log_z[rows], converged[rows], *arguments)
        return log_z, converged

    def network(self, entries: Reals, log_scale: float) -> TensorNetwork:
        """One network, times `exp(log_scale)`."""
        defaults = Defaults(
            self._expansion, self._order, _DAMPING, _TOLERANCE, _MAX_SWEEPS, newton=False, restarts=False
        )
        start = np.tile([1.0, 0.0], len(self._layout.owner))
        return TensorNetwork._from_layout(
            self._layout, self._graph, entries, log_scale=log_scale, start=start, defaults=defaults
        )


@kernel()
def _settle(layout: Layout, schedule: Ints, room: _Room, entries: Reals) -> tuple[float, bool]:
    """Runs BP. Returns log Z, or NaN if there is no vacuum to correct, and whether BP converged."""
    state = room.state
    for at in range(len(entries)):
        state.entries[at] = entries[at]
    for leg in range(len(layout.owner)):
        state.messages[2 * leg], state.messages[2 * leg + 1] = 1.0, 0.0
    limit, damping, tolerance = plain_int(_MAX_SWEEPS), float(_DAMPING), float(_TOLERANCE)
    residual = iterate(
        layout, schedule, state.entries, state.messages, room.sweeps, plain_int(0), limit, damping, tolerance
    )[1]
    if balance(layout, state.messages) >= 0:
        return math.nan, False
    local_values(layout, state, room.closed, room.absorbed)
    log_z = 0.0
    for log in state.logs:
        log_z += log
    return (log_z, residual <= tolerance) if math.isfinite(log_z) else (math.nan, False)


@kernel()
def _score_by_regions(
    layout: Layout,
    schedule: Ints,
    room: _Room,
    entries: Reals,
    log_z: Reals,
    converged: Flags,
    regions: Lists,
    counts: Ints,
    spare: SpinRoom,
    fields: Reals,
    logs: Reals,
) -> None:
    for row in range(len(entries)):
        log_z[row], converged[row] = _settle(layout, schedule, room, entries[row])
        if math.isfinite(log_z[row]) and len(counts):
            factor_fields(layout, room.state, spare, fields)
            sum_regions(layout, room.state, fields, regions, spare, plain_int(0), len(counts), logs)
            correction = 0.0
            for region in range(len(counts)):
                correction += counts[region] * logs[region]
            converged[row] &= math.isfinite(correction)
            log_z[row] += correction if math.isfinite(correction) else 0.0


@kernel()
def _score_by_series(
    layout: Layout,
    schedule: Ints,
    room: _Room,
    entries: Reals,
    log_z: Reals,
    converged: Flags,
    series: Series,
    opened: Openings,
    arrays: tuple[Reals, Reals, Reals, Reals],
    in_z: bool,
) -> None:
    state, zero = room.state, plain_int(0)
    corners, loops, spare, sums = arrays
    for row in range(len(entries)):
        log_z[row], converged[row] = _settle(layout, schedule, room, entries[row])
        if math.isfinite(log_z[row]):
            excited_bases(layout, state.messages, opened.basis_start)
            corner_values(
                layout, state, series.loops.halves, opened, room.closed, room.absorbed, zero, len(corners), corners
            )
            products(series.loops.corners, corners, zero, len(loops), loops)
            sum_by_weight(series, loops, spare, in_z and series.sums_log_z, sums)
            correction = 0.0
            for term in sums:
                correction += term
            for loop in loops:
                converged[row] &= in_z or abs(loop) < 1.0
            correction = math.log1p(correction) if in_z else correction
            converged[row] &= math.isfinite(correction)
            log_z[row] += correction if math.isfinite(correction) else 0.0
