"""Scores a class by BP on its stabilizer network, corrected with one of the engine's expansions."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from bpdecode._basics import whole_number
from bpdecode._native import Lists, kernel, offsets, plain_int
from bpdecode.decoding._bp_vacuum._coset_generators import independent_generators
from bpdecode.decoding._bp_vacuum._coset_weights import Cosets, WeightRoom, fill_weights, weight_room
from bpdecode.network._bp._local import (
    LocalState,
    absorb_room,
    all_closed,
    balance,
    blank_state,
    excited_bases,
    local_values,
)
from bpdecode.network._bp._sweeps import iterate, sweep_room
from bpdecode.network._core._arrays import Flags, Ints, Reals
from bpdecode.network._core._graph import Graph
from bpdecode.network._core._layout import COPY, PARITY, wire
from bpdecode.network._core._network import TensorNetwork
from bpdecode.network._core._options import Defaults, known_expansion
from bpdecode.network._loops._corners import tensors_of
from bpdecode.network._loops._table import Series, default_table, recent_table
from bpdecode.network._series._spins import MAX_REGION_SPINS, SpinRoom, factor_fields, spin_room, sum_regions
from bpdecode.network._series._sums import highest_weight, sum_by_weight
from bpdecode.network._series._values import Openings, corner_values, openings, products

DAMPING, TOLERANCE, MAX_SWEEPS = 0.1, 1e-8, 200
_DEFAULT_SPINS = 6  # in a loop. Larger ones cost twice as much, and on surface codes decide close calls no better
_STEPS_A_CALL = 1e8


class _VacuumRoom(NamedTuple):
    """One caller's scratch space for a member's weights and its fixed point."""

    weights: WeightRoom
    state: LocalState
    sweeps: Reals
    closed: Ints
    absorbed: Reals


class CosetScorer:
    """Finds log P(syndrome, class) from one member of the class.

    The spins are the generators, and each mechanism is a factor on those that flip it. Three mechanisms that one
    generator flips together, as a qubit's X, Y and Z are, make one factor over four states. Threads can share a scorer.

    Args:
        model: has `checks` and `observables`, sparse matrices with a column a mechanism.
        stabilizers: sparse `[generators, mechanisms]`, with H g = L g = 0 for each row. Dependent rows are left out,
            and missing ones are derived, as all are if this is None.
        expansion: `"none"`, `"cumulant"`, `"cluster"` or `"loop"`.
        order: the largest loop weight; by default up to 8, as far as no loop has more than 6 spins.
    """

    def __init__(self, model: Any, stabilizers: Any | None, *, expansion: str, order: int | None) -> None:
        self.expansion = known_expansion(expansion)
        flips = scipy.sparse.vstack([model.checks, model.observables])
        self._cosets, self._graph = _coset_layout(flips.shape[1], *independent_generators(flips, stabilizers))
        self.order = _default_order(self._graph) if order is None else whole_number("order", order, least=0)
        self._corrections: Any = None

    def prepare(self) -> None:
        """Lists the loops now, which refuses an order that is too high. Otherwise the first score does so."""
        if self._corrections is not None:
            return
        table = recent_table(self._graph, 0 if self.expansion == "none" else self.order)
        if self.expansion in ("cluster", "loop"):
            series = table._series(self.expansion)
            self._corrections = series, openings(self._cosets.layout, series.loops.halves, excited=True)
            return
        members, _, counts = table._regions
        counted = np.flatnonzero(counts[-1:].sum(axis=0))
        regions = members.take(counted)
        if (spins := np.diff(regions.start).max(initial=0)) > MAX_REGION_SPINS:
            raise ValueError(f"order {self.order} gives a region of {spins} spins, and the limit is {MAX_REGION_SPINS}")
        self._corrections = regions, counts[-1:].sum(axis=0)[counted]

    def log_z(self, members: ArrayLike, priors: ArrayLike) -> tuple[Reals, Flags]:
        """Scores the class of each member.

        Args:
            members: bits `[n, mechanisms]`.
            priors: probabilities `[mechanisms]` or `[n, mechanisms]`.

        Returns:
            float64 `[n]`, log P(syndrome, class), which is -inf just where the class is impossible. And bool `[n]`,
            whether BP converged and, for a series, all its loops are below 1. Where a correction is undefined the
            value is the vacuum's, and where that is too, the member's own probability.
        """
        members, priors = self._checked(members, priors)
        self.prepare()
        layout = self._cosets.layout
        room = _VacuumRoom(
            weight_room(self._cosets),
            blank_state(layout, np.empty(layout.entry_start[-1]), np.empty(4 * len(layout.owner))),
            sweep_room(layout, priors.dtype),
            all_closed(layout),
            absorb_room(layout, priors.dtype),
        )
        steps = 1.0 + 10 * MAX_SWEEPS * len(layout.owner)
        if self.expansion in ("cluster", "loop"):
            series, opened = self._corrections
            sums = np.empty(highest_weight(series, self.expansion, self.order) + 1)
            sizes = series.loops.halves.rows, len(series.loop_weights), max(len(sums), len(series.coefficients))
            arrays = (*(np.empty(size) for size in sizes), sums)
            score: Any = _score_by_series
            arguments: Any = series, opened, arrays, self.expansion == "loop"
            steps += len(series.loops.corners.items) + len(series.products.items)
        else:
            regions, counts = self._corrections
            spins = np.diff(regions.start)
            spare = spin_room(layout, int(spins.max(initial=1)))
            score, arguments = (
                _score_by_regions,
                (regions, counts, spare, np.empty((len(layout.owner), 2)), np.empty(len(counts))),
            )
            steps += np.sum(200.0 * spins + 20.0 * 2.0**spins)
        log_z, converged = np.empty(len(members)), np.empty(len(members), np.bool_)
        stride, settings = max(1, int(_STEPS_A_CALL // steps)), (DAMPING, TOLERANCE, MAX_SWEEPS)
        for first in range(0, len(members), stride):
            rows = slice(first, first + stride)
            batch = members[rows], priors if len(priors) == 1 else priors[rows], log_z[rows], converged[rows]
            score(self._cosets, self._graph.schedule, settings, room, *batch, *arguments)
        return log_z, converged

    def network(self, member: ArrayLike, priors: ArrayLike) -> TensorNetwork:
        """The network of one member `[mechanisms]`, on which `contract` repeats what `log_z` does."""
        members, priors = self._checked(np.asarray(member)[None], priors)
        layout = self._cosets.layout
        entries = np.zeros(layout.entry_start[-1])
        log_scale, _ = fill_weights(self._cosets, members[0], priors[0], weight_room(self._cosets), entries)
        return TensorNetwork._from_layout(
            layout,
            self._graph,
            entries,
            log_scale=log_scale if math.isfinite(log_scale) else 0.0,
            start=np.tile([1.0, 0.0], len(layout.owner)),
            defaults=Defaults(self.expansion, self.order, DAMPING, TOLERANCE, MAX_SWEEPS, newton=False),
        )

    def _checked(self, members: ArrayLike, priors: ArrayLike) -> tuple[NDArray[np.uint8], Reals]:
        members, priors = np.asarray(members), np.array(priors, np.float64, order="C", ndmin=2)
        width = len(self._cosets.factors.items)
        if members.ndim != 2 or members.shape[1] != width or not ((members == 0) | (members == 1)).all():
            raise ValueError(f"members must be bits of shape (n, {width}), not an array of shape {members.shape}")
        if priors.shape not in ((1, width), members.shape):
            raise ValueError(f"priors must have shape ({width},) or {members.shape}, not {priors.shape}")
        if not (valid := (priors >= 0) & (priors <= 1)).all():
            raise ValueError(f"priors must lie from 0 to 1, not {priors[~valid][0]}")
        return np.array(members, np.uint8, order="C"), priors


def _default_order(graph: Graph) -> int:
    table = default_table(graph)
    spins = tensors_of(graph, table._pieces).sums(graph.spins)
    return int(table._weights[spins > _DEFAULT_SPINS].min(initial=table.order + 1)) - 1


def _coset_layout(mechanisms: int, triples: list[list[int]], spins: list[list[int]]) -> tuple[Cosets, Graph]:
    alone = np.setdiff1d(np.arange(mechanisms), triples)
    factors = _ragged(triples + alone[:, None].tolist())
    factor_of, mask_of = np.empty((2, mechanisms), np.int64)
    factor_of[factors.items] = np.repeat(np.arange(factors.rows), np.diff(factors.start))
    mask_of[factors.items] = [1, 2, 3] * len(triples) + [1] * len(alone)
    flipped = _ragged(spins)
    pairs = np.repeat(np.arange(len(spins)), np.diff(flipped.start)) * factors.rows + factor_of[flipped.items]
    pairs, bond = np.unique(pairs, return_inverse=True)
    masks = np.zeros(len(pairs), np.int64)
    np.bitwise_xor.at(masks, bond, mask_of[flipped.items])
    spin, factor = np.divmod(pairs[masks > 0], max(factors.rows, 1))
    by_factor, counts = np.argsort(factor, kind="stable"), [len(spins), len(triples), len(alone)]
    layout, graph = wire(
        kinds=np.repeat([COPY, PARITY, PARITY], counts),
        degrees=np.bincount(np.concatenate([spin, len(spins) + factor]), minlength=sum(counts)),
        sizes=np.repeat([2, 4, 2], counts),
        labels=np.concatenate([np.arange(len(spin)), by_factor]),
        dimensions=np.full(2 * len(spin), 2),
        masks=np.concatenate([np.zeros_like(spin), masks[masks > 0][by_factor]]),
    )
    return Cosets(layout, factors, _ragged(triples + spins)), graph


def _ragged(rows: list[list[int]]) -> Lists:
    return Lists(
        offsets(np.array([len(row) for row in rows], np.int64)), np.array([i for row in rows for i in row], np.int32)
    )


@kernel()
def _settle(
    cosets: Cosets,
    schedule: Ints,
    settings: tuple[float, float, int],
    room: _VacuumRoom,
    member: NDArray[np.uint8],
    priors: Reals,
) -> tuple[float, bool, bool]:
    """Runs BP from the member. Returns log Z, whether BP converged, and whether there is a vacuum to correct."""
    layout, state = cosets.layout, room.state
    log_z, log_member = fill_weights(cosets, member, priors, room.weights, state.entries)
    if log_member == -math.inf:
        return log_member, True, False
    for leg in range(len(layout.owner)):
        state.messages[2 * leg], state.messages[2 * leg + 1] = 1.0, 0.0
    damping, tolerance, limit = settings
    residual = iterate(
        layout, schedule, state.entries, state.messages, room.sweeps, plain_int(0), limit, damping, tolerance
    )[1]
    if balance(layout, state.messages) >= 0:
        return log_member, False, False
    local_values(layout, state, room.closed, room.absorbed)
    for log in state.logs:
        log_z += log
    if not math.isfinite(log_z):
        return log_member, False, False
    return log_z, residual <= tolerance, True


@kernel()
def _score_by_regions(
    cosets: Cosets,
    schedule: Ints,
    settings: tuple[float, float, int],
    room: _VacuumRoom,
    members: NDArray[np.uint8],
    priors: Reals,
    log_z: Reals,
    converged: Flags,
    regions: Lists,
    counts: Ints,
    spare: SpinRoom,
    fields: Reals,
    logs: Reals,
) -> None:
    for row in range(len(members)):
        log_z[row], converged[row], found = _settle(
            cosets, schedule, settings, room, members[row], priors[row % len(priors)]
        )
        if found and len(counts):
            factor_fields(cosets.layout, room.state, spare, fields)
            sum_regions(cosets.layout, room.state, fields, regions, spare, plain_int(0), len(counts), logs)
            correction = 0.0
            for region in range(len(counts)):
                correction += counts[region] * logs[region]
            converged[row] &= math.isfinite(correction)
            log_z[row] += correction if math.isfinite(correction) else 0.0


@kernel()
def _score_by_series(
    cosets: Cosets,
    schedule: Ints,
    settings: tuple[float, float, int],
    room: _VacuumRoom,
    members: NDArray[np.uint8],
    priors: Reals,
    log_z: Reals,
    converged: Flags,
    series: Series,
    opened: Openings,
    arrays: tuple[Reals, Reals, Reals, Reals],
    in_z: bool,
) -> None:
    layout, state, zero = cosets.layout, room.state, plain_int(0)
    corners, loops, spare, sums = arrays
    for row in range(len(members)):
        log_z[row], converged[row], found = _settle(
            cosets, schedule, settings, room, members[row], priors[row % len(priors)]
        )
        if found:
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
