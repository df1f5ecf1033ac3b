"""Expectation values and connected correlations: Z with some tensors replaced, over Z."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Unpack

import numpy as np
from scipy.special import expit

from bpdecode.network._bp import DegenerateVacuumError, Vacuum, light_cone, rivals_of
from bpdecode.network._core import (
    COPY,
    DENSE,
    CopyTensor,
    Numbers,
    ParityTensor,
    Tensor,
    TensorLike,
    TensorNetwork,
    checked_tensor,
    require_network,
    shape_of,
    stored_entries,
    traced,
)
from bpdecode.network._loops import TableTooLargeError
from bpdecode.network._observables._local_sums import LocalSums, Replacement, Surroundings
from bpdecode.network._observables._patch import Reach, reach_of, shortest_paths
from bpdecode.network._observables._setting import (
    Expectation,
    Mixture,
    Options,
    Summed,
    expectation_from,
    mixture_of,
    setting_of,
)
from bpdecode.network._observables._sure_values import hidden_share
from bpdecode.network._series import (
    EXACT,
    NOISE,
    NOTABLE,
    Ahead,
    PartialSums,
    Request,
    Tail,
    TooWideError,
    beside_light_cone,
    estimate_tail,
    looked_ahead,
    seen_from_ahead,
    settled_tail,
)

_FARTHEST = 3  # times the default order, in search of a loop
_DEFAULT_BYTES = 1e8  # of the strings, where the caller leaves the order open


def expectation(
    network: TensorNetwork, replacements: Mapping[int, TensorLike], **options: Unpack[Options]
) -> Expectation:
    """Estimates Z with some tensors replaced, over Z, from the strings of bonds that end on those tensors.

    Calls on one network share its vacuum, after which a call costs the same on a network of any size.

    Args:
        network: the network.
        replacements: for each tensor's number, an array of its shape, a `CopyTensor` or a `ParityTensor`. A copy or
            parity tensor also takes a vector of new weights.
        **options: as for `contract`: `order`, `expansion`, `table`, `start` and the rest. A converged vacuum of this
            network as `start` is used as it is.

    Raises:
        DegenerateVacuumError: if Z is 0, or the messages give no estimate.

    Warns:
        ConvergenceWarning: if BP or the series does not converge, or another fixed point has another value.
    """
    network = require_network(network)._explicit
    group = checked_replacements(network, "replacements", replacements)
    return estimate(network, [list(group)], [list(group.values())], _only, options)


def correlation(
    network: TensorNetwork,
    first: Mapping[int, TensorLike],
    second: Mapping[int, TensorLike],
    **options: Unpack[Options],
) -> Expectation:
    """Estimates the connected correlation <first second> - <first> <second>, from the clusters that join the two.

    The first term has the weight of the shortest path between them. Below that order the value is BP's.

    Args:
        network: the network.
        first: replacements, as `expectation` takes them.
        second: replacements of other tensors.
        **options: as for `expectation`.
    """
    network = require_network(network)._explicit
    one, other = checked_replacements(network, "first", first), checked_replacements(network, "second", second)
    if not one or not other:
        raise ValueError("first and second must each replace a tensor")
    if shared := one.keys() & other.keys():
        raise ValueError(f"tensor {min(shared)} is in both first and second; take expectation of their product")
    return estimate(network, [list(one), list(other)], [[*one.values(), *other.values()]], _only, options)


def _only(values: Numbers) -> Numbers:
    return values[..., 0]


def checked_replacements(network: TensorNetwork, name: str, given: Mapping[int, TensorLike]) -> dict[int, Tensor]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a mapping from tensor numbers to tensors, not {type(given).__name__}")
    numbers = {require_network(network)._tensor(number): tensor for number, tensor in given.items()}
    return {number: _checked_replacement(network, number, tensor) for number, tensor in numbers.items()}


def _checked_replacement(network: TensorNetwork, number: int, given: TensorLike) -> Tensor:
    layout, shape, traces = network._layout, network._shape(number), network._traces.get(number)
    tensor = checked_tensor(f"the replacement of tensor {number}", given)
    structured, weights = (
        bool(layout.kinds[number] != DENSE),
        tuple(np.diff(layout.entry_start[number : number + 2]).tolist()),
    )
    untraced = shape_of(traces[0].tensor, traces[0].degree) if traces else shape
    if structured and isinstance(tensor, np.ndarray) and tensor.shape == weights != untraced:
        masks = layout.masks[layout.leg_start[number] : layout.leg_start[number + 1]].tolist()
        if traces and isinstance(traces[0].tensor, ParityTensor):
            masks = traces[0].tensor.masks
        tensor = CopyTensor(tensor) if layout.kinds[number] == COPY else ParityTensor(tensor, masks=masks)
    if traces and shape_of(tensor, traces[0].degree) == untraced:
        for _, *legs in traces:
            tensor = traced(tensor, *legs)
    if shape_of(tensor, len(shape)) != shape:
        wanted = f"{shape if len(shape) < 9 else f'{len(shape)} axes'}" + (
            f", or {weights} for its weights" * structured
        )
        raise ValueError(
            f"the replacement of tensor {number} must have shape {wanted}, not {shape_of(tensor, len(shape))}"
        )
    return tensor


def estimate(
    network: TensorNetwork,
    groups: list[list[int]],
    replacements: Sequence[Replacement],
    combine: Callable[[Numbers], Numbers],
    options: Options,
    *,
    stacklevel: int = 3,
) -> Expectation:
    """Sums the series of each replacement of the groups' tensors. `combine` acts linearly on their axis, the last."""
    request, vacuum = setting = setting_of(network, options)
    mixture, is_open = mixture_of(setting, options), options.get("order") is None and options.get("table") is None
    question = _Question(network, groups, replacements, combine, request)
    order, memory_limit = request.table.order, request.table._memory_limit
    if is_open and groups[0] and request.expansion != "none":
        order, memory_limit = question.default_order(vacuum), _DEFAULT_BYTES
    between = question.covariance(mixture, order, memory_limit) if len(groups) > 1 < len(mixture.vacua) else 0.0

    def series(each: Vacuum) -> Summed:
        summed = question.series(each, order, memory_limit)
        return summed._replace(values=summed.values + between)

    shift = functools.partial(_rival_shift, vacuum, groups, replacements, combine)
    return expectation_from(setting, mixture, series, shift, stacklevel=stacklevel + 1)


class _Question(NamedTuple):
    """What `estimate` is asked, in any vacuum and at any order."""

    network: TensorNetwork
    groups: list[list[int]]
    replacements: Sequence[Replacement]
    combine: Callable[[Numbers], Numbers]
    request: Request

    def default_order(self, vacuum: Vacuum) -> int:
        """That of `contract`. It is less if the strings are too many, and more if none of them holds a loop."""
        order = self.request.table.order
        while (around := self._listed(vacuum, order, _DEFAULT_BYTES)) is None:
            order -= 1 + order // 4
        if order == self.request.table.order and self.network._defaults.order is None:
            trial = order
            while around is not None and around.lacks_loops and trial < _FARTHEST * order:
                trial += 1 + trial // 8
                around = self._listed(vacuum, trial, _DEFAULT_BYTES / 100)
            order = order if around is None or around.lacks_loops else trial
        return order

    def series(self, vacuum: Vacuum, order: int, memory_limit: float) -> Summed:
        if not self.groups[0]:
            return Summed(order, np.zeros(1, np.int64), self.combine(np.ones((1, 1))), EXACT, 1.0)
        around = self._around(vacuum, order, memory_limit)
        sums = self._sums(vacuum, around)
        bp_values = _bp_values(vacuum, self.groups, self.replacements, sums)
        values = self.combine(np.vstack([bp_values, sums.values[1:]]))
        scale = max(float(np.abs(values).max()), _natural_size(*self[:4]))
        tail = settled_tail(vacuum, self.request.expansion, whole=sums.whole)
        if (
            tail is None
            and sums.loops_vanish
            and (exact := in_light_cone(vacuum, self.groups, self.replacements)) is not None
        ):
            tail = beside_light_cone(float(np.abs(self.combine(exact) - values[-1]).max()), scale)
        if tail is None:
            tail = self._tail(around, sums, scale)
            if sums.joined and self.request.expansion != "none":
                tail = self._looking_ahead(vacuum, around, tail, values[-1], scale)
            if tail.estimate > NOTABLE * scale:
                tail = tail.with_heavy_loop(sums.loops, order)
            # A value that is 0 at every order has a symmetry. Any other may only have met no loop that matters yet.
            unmoved = tail.estimate < NOISE * scale < np.abs(values[-1]).max()
            if (hidden := scale * hidden_share(vacuum, _anchors(self.groups), order, unmoved=unmoved)) > tail.estimate:
                tail = tail._replace(estimate=hidden, condition="if the loops that log Z leaves out are spread evenly")
        return Summed(order, sums.weights, values, tail, scale)

    def covariance(self, mixture: Mixture, order: int, memory_limit: float) -> Numbers:
        """What the fixed points' different means add to the connected correlation of two groups."""
        split, means = len(self.groups[0]), []
        for group, part in zip(self.groups, (slice(split), slice(split, None)), strict=True):
            own = self._replace(groups=[group], replacements=[row[part] for row in self.replacements], combine=np.array)
            means.append(np.array([own.series(each, order, memory_limit).values[-1] for each in mixture.vacua]))
        shares = mixture.shares
        return self.combine(shares @ (means[0] * means[1]) - (shares @ means[0]) * (shares @ means[1]))

    def _around(self, vacuum: Vacuum, order: int, memory_limit: float) -> Surroundings:
        reach = reach_of(self.network, _anchors(self.groups), order)
        return Surroundings(vacuum, self.groups, reach, order, memory_limit, self.request.threads)

    def _listed(self, vacuum: Vacuum, order: int, memory_limit: float) -> Surroundings | None:
        try:
            (around := self._around(vacuum, order, memory_limit)).list_terms(self.request.expansion)
        except TableTooLargeError:
            return None
        return around

    def _sums(self, vacuum: Vacuum, around: Surroundings) -> LocalSums:
        groups, expansion = self.groups, self.request.expansion
        if expansion != "loop" or len(groups) == 1:
            sums = around.sums(expansion, self.replacements)
        else:
            split, parts = len(groups[0]), []
            for group, part in (
                (_anchors(groups), slice(None)),
                (groups[0], slice(split)),
                (groups[1], slice(split, None)),
            ):
                alone = self._replace(groups=[group])._around(vacuum, around.order, around.memory_limit)
                parts.append(alone.sums(expansion, [tensors[part] for tensors in self.replacements]))
            weights = np.unique(np.concatenate([part.weights for part in parts]))
            both, one, other = (each.values[np.searchsorted(each.weights, weights, side="right") - 1] for each in parts)
            sums = parts[0]._replace(weights=weights, values=both - one * other, scrambled=None)
        if not np.isfinite(sums.values).all():
            raise DegenerateVacuumError(
                f"the {expansion} series overflows; lower the order, or scale the replacements down"
            )
        return sums

    def _tail(self, around: Surroundings, sums: LocalSums, scale: float) -> Tail:
        steps, spreads = np.abs(np.diff(self.combine(sums.values), axis=0)), None
        entries = tuple(range(1, steps.ndim))
        if sums.scrambled is not None and scale:
            squares = np.abs([self.combine(each[1:]) / scale for each in sums.scrambled]) ** 2
            spreads = scale * np.sqrt(squares.mean(axis=0)).max(axis=entries)
        sizes = steps.max(axis=entries)
        terms = PartialSums(sums.weights[1:], sizes, sizes, spreads)
        # Where loops are long, the lightest string only links the anchors, and is no sample of those that hold one.
        is_link = len(_anchors(self.groups)) > 1 and len(sizes) > 1 and terms.weights[1] > terms.weights[0] + 2
        if is_link and sizes[1:].max() > NOISE * scale:
            terms = terms.part(slice(1, None))
        tail = estimate_tail(terms, sums.loops, scale, network=self.network, vacuum=around.vacuum)
        if not sums.joined:
            return Tail(math.inf, "no string of this order joins the replaced tensors", tail.divergence)
        if tail.vanishes:
            return around.vanishing_tail(tail)
        return tail._replace(estimate=math.hypot(tail.estimate, scale * sums.beyond_rings))

    def _looking_ahead(self, vacuum: Vacuum, around: Surroundings, tail: Tail, value: Numbers, scale: float) -> Tail:
        """Judges by a higher order if one is cheap, and the loop series by the cluster series."""
        expansion, cost = self.request.expansion, len(self.replacements)

        def listed(order: int, memory_limit: float) -> Ahead[Surroundings] | None:
            further = self._listed(vacuum, order, memory_limit)
            return None if further is None else further.as_ahead(expansion, cost)

        found = looked_ahead(self.network, expansion, around.order, around.as_ahead(expansion, cost), listed)
        further, question = around if found is None else found, self
        if expansion == "loop" and not further.is_whole:
            question = self._replace(request=self.request._replace(expansion="cluster"))
        elif found is None:
            return tail
        with contextlib.suppress(DegenerateVacuumError, TableTooLargeError, TooWideError):
            sums = question._sums(vacuum, further)
            beyond = EXACT if sums.whole else self._tail(further, sums, scale)
            distance = float(np.abs(self.combine(sums.values)[-1] - value).max())
            return seen_from_ahead(tail, distance, beyond, further.order)
        return tail


def in_light_cone(vacuum: Vacuum, groups: list[list[int]], replacements: Sequence[Replacement]) -> Numbers | None:
    """The exact values, if they depend on few tensors, as after a shallow unitary circuit."""
    if (tensors := light_cone(vacuum, _anchors(groups))) is not None:
        with contextlib.suppress(TooWideError, DegenerateVacuumError):
            return _alone(vacuum, groups, tensors).exact(replacements)
    return None


def _anchors(groups: list[list[int]]) -> list[int]:
    return [anchor for group in groups for anchor in group]


def _alone(vacuum: Vacuum, groups: list[list[int]], tensors: list[int]) -> Surroundings:
    """These tensors, with no strings."""
    return Surroundings(vacuum, groups, Reach(tensors, None, True), order=0, memory_limit=0, threads=1)


def _bp_values(
    vacuum: Vacuum, groups: list[list[int]], replacements: Sequence[Replacement], sums: LocalSums
) -> Numbers:
    """Anchors that are too many to contract, or whose region vanishes, stay unlinked."""
    is_tree = sums.whole and len(sums.weights) == 1
    if len(anchors := _anchors(groups)) > 1 and not is_tree:
        with contextlib.suppress(TooWideError, DegenerateVacuumError):
            return _alone(vacuum, groups, shortest_paths(vacuum._network, anchors)).exact(replacements)
    return sums.values[0]


def _natural_size(
    network: TensorNetwork,
    groups: list[list[int]],
    replacements: Sequence[Replacement],
    combine: Callable[..., Numbers],
) -> float:
    """The size of the replacements beside their tensors, against which a value that vanishes by symmetry is noise."""
    scales = network._scales[_anchors(groups)]
    sizes = [np.prod([np.abs(stored_entries(tensor)).max() for tensor in tensors] / scales) for tensors in replacements]
    return float(np.abs(combine(np.array(sizes))).max())


def _rival_shift(
    vacuum: Vacuum,
    groups: list[list[int]],
    replacements: Sequence[Replacement],
    combine: Callable[[Numbers], Numbers],
    order: int,
) -> float:
    """What mixing in another fixed point, with its share of Z, would change in BP's value."""
    shift, bounds = 0.0, np.cumsum([0, *map(len, groups)])
    for rival in rivals_of(vacuum):
        share = float(expit(rival.unseen(order)[rival.domains[_anchors(groups)]].max()))
        change = np.ones(len(replacements))
        for group, first, last in zip(groups, bounds[:-1], bounds[1:], strict=True):
            own = [tensors[first:last] for tensors in replacements]
            theirs, ours = (_alone(each, [group], group).unlinked(own) for each in (rival.vacuum, vacuum))
            change = change * (theirs - ours)
        shift = max(shift, share * (1 - share) ** (len(groups) - 1) * float(np.abs(combine(change)).max()))
    return shift
