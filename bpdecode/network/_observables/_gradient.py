"""The derivative of `contract`'s log Z by every tensor."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Unpack, overload

import numpy as np
import scipy.sparse
from scipy.special import expit

from bpdecode._native import Lists
from bpdecode.network._bp import (
    DegenerateVacuumError,
    Vacuum,
    WideSweeps,
    lost_doubt,
    narrowed,
    out_of_range,
    rivals_of,
    times_exponential,
)
from bpdecode.network._core import DENSE, Ints, Numbers, Reals, TensorNetwork, require_network, sums_by
from bpdecode.network._loops import Pieces
from bpdecode.network._observables._adjoints import corner_adjoints, piece_adjoints, product_adjoints
from bpdecode.network._observables._response import Response
from bpdecode.network._observables._setting import Mixture, Options, mixture_of, real_if_close, setting_of
from bpdecode.network._series import (
    EXACT,
    LOOP_FREE,
    UNMEASURED,
    Expanded,
    PartialSums,
    Request,
    Tail,
    beyond_rings,
    estimate_tail,
    expand,
    expand_ahead,
    region_bonds,
    region_corners,
    region_tensors,
    report,
    seen_from_ahead,
    series_terms,
)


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
    request, vacuum = setting = setting_of(network, options, everywhere=True)
    mixture = mixture_of(setting, options)
    alone = len(mixture.vacua) == 1
    expanded = [expand(each, request, look_ahead=False, rivals=alone) for each in mixture.vacua]
    if alone:
        tail = expand(vacuum, request).tail if expanded[0].tail.divergence else expanded[0].tail
        tail = tail.with_heavy_loop(expanded[0].decay if request.expansion == "cluster" else None, request.table.order)
        mixture = mixture._replace(log_z=expanded[0].log_z(vacuum), tail=tail)
    converged = report(mixture.tail, vacuum, request.expansion, request.table.order, stacklevel=stacklevel)
    return Gradient(mixture, request, expanded, converged=converged)


class Gradient(Sequence[Numbers]):
    """What `gradient` returns: an array for each tensor.

    Attributes:
        log_z: the estimate of log Z that was differentiated.
        vacuum: BP's messages. Where a symmetry is broken, the gradient belongs to this fixed point.
        expansion: the expansion that was summed.
        order: the largest weight that was summed.
        converged: whether BP converged and the series for log Z shows no sign of diverging.
    """

    def __init__(self, mixture: Mixture, request: Request, expanded: list[Expanded], *, converged: bool) -> None:
        self.log_z, self.vacuum, self.converged = mixture.log_z, mixture.vacua[0], converged
        self.expansion, self.order = request.expansion, request.table.order
        self._request, self._mixture = request, mixture
        self._parts = [_Backward(vacuum, request, own) for vacuum, own in zip(mixture.vacua, expanded, strict=True)]
        self._flat = self._mean([part.up_to(self.order) for part in self._parts])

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

    def _mean(self, flats: list[Numbers]) -> Numbers:
        return flats[0] if len(flats) == 1 else real_if_close(np.tensordot(self._mixture.shares, flats, 1))

    @cached_property
    def _steps(self) -> tuple[Ints, Numbers]:
        weights = np.unique(np.concatenate([part.weights for part in self._parts]))
        sums = [self._mean([part.up_to(weight) for part in self._parts]) for weight in weights[:-1].tolist()]
        return weights, np.diff([*sums, self._flat], axis=0, prepend=0)

    @cached_property
    def _tail(self) -> Tail:
        network = self.vacuum._network
        scales = np.repeat(network._scales, np.diff(network._layout.entry_start))
        return self._tails(lambda flat: np.abs(flat * scales).max(keepdims=True), None)[0]

    def _tails_of(self, read: Callable[[Sequence[Numbers]], Sequence[Any]], scale: float) -> list[Tail]:
        """One for each of some values of about this size, which `read` takes linearly from the tensors' arrays."""

        def measure(flat: Numbers) -> Reals:
            return np.array([np.abs(value).max() for value in read([self._part(flat, t) for t in range(len(self))])])

        return self._tails(measure, scale)

    def _tails(self, measure: Callable[[Numbers], Reals], scale: float | None) -> list[Tail]:
        vacuum, request, mixture = self.vacuum, self._request, self._mixture
        if request.is_whole or not self.converged:
            return [mixture.tail] * len(measure(self._flat))
        weights, steps = self._steps
        scale = float(measure(steps[0]).max()) if scale is None else scale
        tails = self._continued(weights, steps, measure, scale)
        if len(self._parts) > 1:
            flats = [part.up_to(0) for part in self._parts]
            doubts = mixture.doubt * np.max([measure(flat - flats[0]) for flat in flats], axis=0)
            return [tail._replace(estimate=tail.estimate + doubt) for tail, doubt in zip(tails, doubts, strict=True)]
        if ahead := expand_ahead(vacuum, request):
            with contextlib.suppress(DegenerateVacuumError):
                further = Gradient(mixture, ahead[0], [ahead[1]], converged=True)
                beyond = (
                    [EXACT] * len(tails) if ahead[0].is_whole else further._continued(*further._steps, measure, scale)
                )
                seen = zip(tails, measure(further._flat - self._flat).tolist(), beyond, strict=True)
                tails = [seen_from_ahead(*each, further.order) for each in seen]
        shifts, sizes = np.zeros(len(tails)), np.diff(vacuum._network._layout.entry_start)
        for rival in rivals_of(vacuum):
            shares = np.repeat(expit(rival.unseen(self.order))[rival.domains], sizes)
            theirs = _Backward(rival.vacuum, request, self._parts[0].expanded).up_to(0)
            shifts = np.maximum(shifts, measure(shares * (theirs - steps[0])))
        return [tail.with_rival(shift, scale) for tail, shift in zip(tails, shifts.tolist(), strict=True)]

    def _continued(
        self, weights: Ints, steps: Numbers, measure: Callable[[Numbers], Reals], scale: float
    ) -> list[Tail]:
        """The series for log Z converges, so terms that grow here are chance, and give no infinite estimate."""
        sizes, own = np.array([measure(step) for step in steps])[1:], self._parts[0].expanded
        # One value's term may be small by chance. Those of the other values tell what it could have been.
        typical = np.sqrt(np.mean(sizes**2, axis=1, keepdims=True))
        ratios = np.divide(sizes, typical, out=np.ones_like(sizes), where=typical > 0)
        spreads = typical * np.sqrt((np.sum(ratios**2, axis=0) + 0.5) / (len(sizes) + 0.5))
        sums = (PartialSums(weights[1:], size, size, spread) for size, spread in zip(sizes.T, spreads.T, strict=True))
        tails = (estimate_tail(each, None, scale, network=self.vacuum._network, converges=True) for each in sums)
        # Loops that vanish need not have derivatives that do.
        unknown = own.tail == LOOP_FREE or (own.tail.estimate == math.inf and not own.tail.divergence)
        floor = scale * max(self._beyond_rings(), lost_doubt(self.vacuum))
        return [
            UNMEASURED if unknown and tail.vanishes else tail._replace(estimate=math.hypot(tail.estimate, floor))
            for tail in tails
        ]

    def _beyond_rings(self) -> float:
        """Where large bonds leave only rings, heavier loops are judged by the size of those through a typical site."""
        network, decay = self.vacuum._network, self._parts[0].expanded.decay
        if network._implicit is None:
            return 0.0
        square = sum(weight * decay.spread(weight) ** 2 for weight in decay.counts) / network.num_tensors
        return beyond_rings(network._graph, self._request.table._pieces) * math.sqrt(square)


class _Backward:
    """Runs a summed series backwards."""

    def __init__(self, vacuum: Vacuum, request: Request, expanded: Expanded) -> None:
        self._vacuum, self.expanded, (self._expansion, self._table, self._threads) = vacuum, expanded, request

    @property
    def weights(self) -> Ints:
        """Those at which the series has a term, from BP's own at 0."""
        sums = self.expanded.sums
        return np.append(0, sums.weights[np.isfinite(sums.corrections)])

    def up_to(self, order: int) -> Numbers:
        """The derivative, by all the given entries, of log Z with the terms up to this weight."""
        vacuum, network = self._vacuum, self._vacuum._network
        if network._implicit is not None:
            arguments = network._layout, vacuum._state.messages, *self._seeded_bonds(order)
            return network._implicit.gradient(*arguments, excited=self._expansion != "cumulant")
        sizes = np.diff(network._layout.entry_start)
        # Each tensor's local value is a factor of BP's Z, and divides each of its corners.
        shares, direct, corrections = np.ones(network.num_tensors), np.zeros(1), None
        if (self.expanded.sums.weights <= order).any():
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
        forward = self.expanded.corners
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
        if not (self.expanded.sums.weights <= order).any():
            return Lists(np.zeros(1, np.int64), np.zeros(0, np.int32)), np.zeros(0)
        if self._expansion == "cumulant":
            inside, seeds = self._regions(order)
            return region_bonds(self._vacuum._network._graph, inside), seeds
        loops, seeds = self._loops(order)
        return loops.bonds, seeds

    def _loops(self, order: int) -> tuple[Pieces, Numbers]:
        """The loops, and the derivative of log Z by each one's value."""
        series, values = self._table._series(self._expansion), self.expanded.values
        worth = (np.arange(max(series.loop_weights.max(), series.product_weights.max(initial=0)) + 1) <= order) * 1.0
        if self._expansion == "loop":
            z = np.cumsum(series_terms(series, values, "loop", self._table.order)[: order + 1]) + 1
            if self.expanded.sums.corrections[self.expanded.sums.weights <= order][-1].real == -np.inf:
                raise DegenerateVacuumError("the loop series for Z sums to zero: Z is 0, or try another order")
            # Where the series is the clusters' exponential, a cluster multiplies all that still fits beside it.
            beside = z[np.maximum(order - np.arange(len(worth)), 0)] if series.sums_log_z else 1.0
            worth = worth * beside / z[-1]
        seeds = series.coefficients * worth[series.product_weights]
        seeds = worth[series.loop_weights] + product_adjoints(series.products, values, seeds, self._threads)
        return series.loops, seeds

    def _regions(self, order: int) -> tuple[scipy.sparse.csr_array, Numbers]:
        """The tensors of the regions that count, and the derivative of log Z by each one's value."""
        regions, logs = self._table._regions, self.expanded.values
        counts = regions.counts[regions.weights <= order][-1]
        counted, background = np.flatnonzero(counts), self._vacuum._background
        if np.isinf(logs[counted]).any():
            raise DegenerateVacuumError("a region of the expansion sums to zero: Z is 0, or try another order")
        inside = region_tensors(background.graph, regions.members.take(counted), settled=self._vacuum.converged)
        return inside, counts[counted] * np.exp(-logs[counted])

    @cached_property
    def _response(self) -> Response:
        return Response(self._vacuum._background, self._threads)
