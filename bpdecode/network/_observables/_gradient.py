"""The derivative of `contract`'s log Z by every tensor."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack, overload

import numpy as np
import scipy.sparse
from scipy.special import expit

from bpdecode._native import Lists
from bpdecode.network._bp._rivals import rivals_of
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum, out_of_range
from bpdecode.network._bp._wide import WideSweeps, narrowed, times_exponential
from bpdecode.network._core._arrays import Ints, Numbers, sums_by
from bpdecode.network._core._layout import DENSE
from bpdecode.network._core._network import TensorNetwork, require_network
from bpdecode.network._loops._corners import Pieces
from bpdecode.network._observables._adjoints import corner_adjoints, piece_adjoints, product_adjoints
from bpdecode.network._observables._expectation import Options, real_if_close, setting_of
from bpdecode.network._observables._response import Response
from bpdecode.network._series._contract import Expanded, Request, expand
from bpdecode.network._series._diagnosis import Tail, estimate_tail, report
from bpdecode.network._series._sums import PartialSums, series_terms
from bpdecode.network._series._values import region_bonds, region_corners, region_tensors


def gradient(network: TensorNetwork, **options: Unpack[Options]) -> "Gradient":
    """The derivative of log Z by every tensor, which is that tensor's environment over Z, in one backward pass.

    It is the exact derivative of what `contract` gives with the same options, the shift of BP's fixed point included.
    Nothing is conjugated: log Z changes by the sum of `gradient[t] * change[t]`.

    Args:
        network: the network.
        **options: as for `contract`: `order`, `expansion`, `table`, `start` and the rest.

    Returns:
        A sequence of arrays shaped as the tensors; for a copy or parity tensor, as its weights.

    Raises:
        DegenerateVacuumError: if Z is 0, or the messages give no estimate.

    Warns:
        ConvergenceWarning: as `contract` does.
    """
    return gradient_of(require_network(network)._explicit, options, stacklevel=3)


def gradient_of(network: TensorNetwork, options: Options, *, stacklevel: int) -> "Gradient":
    request, vacuum = setting_of(network, options, everywhere=True)
    expanded = expand(vacuum, request)
    converged = report(expanded.tail, vacuum, request.expansion, request.table.order, stacklevel=stacklevel)
    return Gradient(vacuum, request, expanded, converged=converged)


class Gradient(Sequence[Numbers]):
    """What `gradient` returns: an array for each tensor.

    Attributes:
        log_z: the estimate of log Z that was differentiated.
        vacuum: BP's messages. Where a symmetry is broken, the gradient belongs to this fixed point.
        expansion: the expansion that was summed.
        order: the largest weight that was summed.
        converged: whether BP converged and the series for log Z shows no sign of diverging.
    """

    def __init__(self, vacuum: Vacuum, request: Request, expanded: Expanded, *, converged: bool) -> None:
        self.log_z, self.vacuum, self.converged = expanded.log_z(vacuum), vacuum, converged
        self.expansion, self.order = request.expansion, request.table.order
        self._request, self._expanded = request, expanded
        self._flat = _Backward(vacuum, request, expanded).up_to(self.order)

    def __len__(self) -> int:
        return self.vacuum._network.num_tensors

    @overload
    def __getitem__(self, tensor: int) -> Numbers: ...

    @overload
    def __getitem__(self, tensor: slice) -> list[Numbers]: ...

    def __getitem__(self, tensor: int | slice) -> Any:
        try:
            numbers = range(len(self))[tensor]
        except IndexError:
            raise IndexError(f"there is no tensor {tensor}; the network has {len(self)}") from None
        return self._part(self._flat, numbers) if isinstance(numbers, int) else [self[number] for number in numbers]

    def __repr__(self) -> str:
        return f"<Gradient by {len(self)} tensors, {self.expansion} expansion of order {self.order}>"

    @property
    def terms(self) -> dict[int, list[Numbers]]:
        """For each weight, what it adds to each array, with BP's own at weight 0. Each costs a further pass, once."""
        weights, steps = self._steps
        return {
            weight: [self._part(step, tensor) for tensor in range(len(self))]
            for weight, step in zip(weights.tolist(), steps, strict=True)
        }

    @property
    def error_estimate(self) -> float:
        """The likely error of the worst entry, times its tensor's largest magnitude. It comes from the `terms`."""
        return self._tail.estimate

    @property
    def error_condition(self) -> str:
        """In words, what that estimate assumes."""
        return self._tail.condition

    def _part(self, flat: Numbers, tensor: int) -> Numbers:
        network, layout = self.vacuum._network, self.vacuum._network._layout
        part = flat[layout.entry_start[tensor] : layout.entry_start[tensor + 1]].copy()
        if layout.kinds[tensor] == DENSE and network._implicit is None:
            part = part.reshape(network._shape(tensor))
        for trace in reversed(network._traces.get(tensor, [])):
            part = trace.adjoint(part)
        return part

    @cached_property
    def _steps(self) -> tuple[Ints, Numbers]:
        sums, backward = self._expanded.sums, _Backward(self.vacuum, self._request, self._expanded)
        weights = np.append(0, sums.weights[np.isfinite(sums.corrections)])
        return weights, np.diff([*map(backward.up_to, weights[:-1].tolist()), self._flat], axis=0, prepend=0)

    @cached_property
    def _tail(self) -> Tail:
        vacuum, network, tail = self.vacuum, self.vacuum._network, self._expanded.tail
        if self._request.is_whole or not self.converged:
            return tail
        (weights, steps), sizes = self._steps, np.diff(network._layout.entry_start)
        scales = np.repeat(network._scales, sizes)
        largest = np.abs(steps * scales).max(axis=1)
        tail, shift = estimate_tail(PartialSums(weights[1:], largest[1:], largest[1:]), None, largest[0]), 0.0
        for rival in rivals_of(vacuum):
            shares = np.repeat(expit(rival.unseen(self.order))[rival.domains], sizes)
            theirs = _Backward(rival.vacuum, self._request, self._expanded).up_to(0)
            shift = max(shift, float(np.abs(shares * (theirs - steps[0]) * scales).max()))
        return tail.with_rival(shift, largest[0])


class _Backward:
    """Runs a summed series backwards."""

    def __init__(self, vacuum: Vacuum, request: Request, expanded: Expanded) -> None:
        self._vacuum, self._expanded, (self._expansion, self._table, self._threads) = vacuum, expanded, request

    def up_to(self, order: int) -> Numbers:
        """The derivative, by all the given entries, of log Z with the terms up to this weight."""
        vacuum, network = self._vacuum, self._vacuum._network
        if network._implicit is not None:
            arguments = network._layout, vacuum._state.messages, *self._seeded_bonds(order)
            return network._implicit.gradient(*arguments, excited=self._expansion != "cumulant")
        sizes = np.diff(network._layout.entry_start)
        # Each tensor's local value is a factor of BP's Z, and divides each of its corners.
        shares, direct, corrections = np.ones(network.num_tensors), np.zeros(1), None
        if (self._expanded.sums.weights <= order).any():
            direct, held, corrections = self._through_pieces(order)
            shares = shares - held
        with np.errstate(over="ignore", invalid="ignore"):
            if vacuum._wide is None or corrections is not None:
                corrections = (
                    np.zeros(len(vacuum._messages) - 2 * network.num_bonds) if corrections is None else corrections
                )
                direct = direct + self._response.environments(shares * (vacuum._wide is None), corrections)
            flat = direct / np.repeat(network._scales, sizes)
            if vacuum._wide is not None:
                around = WideSweeps(network._layout, network._graph.schedule, network._given).environments(vacuum._wide)
                around = times_exponential(around, -np.repeat(vacuum._locals.logs, sizes))
                flat = flat + narrowed(around, vacuum._messages.dtype) * np.repeat(
                    shares / vacuum._locals.phases, sizes
                )
        if not np.isfinite(flat).all():
            raise out_of_range()
        return flat if network._given.dtype.kind == "c" else real_if_close(flat)

    def _through_pieces(self, order: int) -> tuple[Numbers, Numbers, Numbers]:
        """The entries' adjoints through the corners, each tensor's sum of seeds times corners, and the corrections."""
        background = self._vacuum._background
        forward = self._expanded.corners
        if forward is None:
            inside, seeds = self._regions(order)
            corners, pieces, moved = region_corners(background, inside, self._threads)
        else:
            (pieces, seeds), corners, moved = self._loops(order), forward, np.arange(len(self._vacuum._messages))
        seeds = seeds if corners.entries.dtype.kind == "c" else seeds.real
        seeds = piece_adjoints(corners, pieces, seeds, self._threads)
        to_entries, to_vectors = corner_adjoints(corners, seeds, self._threads)
        layout, graph, state, *_ = corners.background
        held = sums_by(
            np.repeat(corners.tensors, np.diff(corners.opened.corner_start)), seeds * corners.entries, graph.tensors
        )
        # A corner is linear in its tensor, so this holds unless the backward pass has lost something to underflow.
        if background.wide and not np.allclose(
            np.add.reduceat(to_entries * state.entries, layout.entry_start[:-1]), held
        ):
            raise out_of_range()
        to_bases = None if self._expansion == "cumulant" else to_vectors[len(moved) :]
        corrections = self._response.corrections(to_vectors[moved], to_bases)
        return to_entries[: len(background.state.entries)], held[: background.graph.tensors], corrections

    def _seeded_bonds(self, order: int) -> tuple[Lists, Numbers]:
        if not (self._expanded.sums.weights <= order).any():
            return Lists(np.zeros(1, np.int64), np.zeros(0, np.int32)), np.zeros(0)
        if self._expansion == "cumulant":
            inside, seeds = self._regions(order)
            return region_bonds(self._vacuum._network._graph, inside), seeds
        loops, seeds = self._loops(order)
        return loops.bonds, seeds

    def _loops(self, order: int) -> tuple[Pieces, Numbers]:
        """The loops, and the derivative of log Z by each one's value."""
        series, values = self._table._series(self._expansion), self._expanded.values
        worth = (np.arange(max(series.loop_weights.max(), series.product_weights.max(initial=0)) + 1) <= order) * 1.0
        if self._expansion == "loop":
            z = np.cumsum(series_terms(series, values, "loop", self._table.order)[: order + 1]) + 1
            if self._expanded.sums.corrections[self._expanded.sums.weights <= order][-1].real == -np.inf:
                raise DegenerateVacuumError("the loop series for Z sums to zero: Z is 0, or try another order")
            # Where the series is the clusters' exponential, a cluster multiplies all that still fits beside it.
            beside = z[np.maximum(order - np.arange(len(worth)), 0)] if series.sums_log_z else 1.0
            worth = worth * beside / z[-1]
        seeds = series.coefficients * worth[series.product_weights]
        seeds = worth[series.loop_weights] + product_adjoints(series.products, values, seeds, self._threads)
        return series.loops, seeds

    def _regions(self, order: int) -> tuple[scipy.sparse.csr_array, Numbers]:
        """The tensors of the regions that count, and the derivative of log Z by each one's value."""
        regions, logs = self._table._regions, self._expanded.values
        counts = regions.counts[regions.weights <= order][-1]
        counted, background = np.flatnonzero(counts), self._vacuum._background
        if np.isinf(logs[counted]).any():
            raise DegenerateVacuumError("a region of the expansion sums to zero: Z is 0, or try another order")
        inside = region_tensors(background.graph, regions.members.take(counted), settled=self._vacuum.converged)
        return inside, counts[counted] * np.exp(-logs[counted])

    @cached_property
    def _response(self) -> Response:
        return Response(self._vacuum._background, self._threads)
