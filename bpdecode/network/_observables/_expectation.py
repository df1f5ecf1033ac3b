"""Expectation values and connected correlations: Z with some tensors replaced, over Z."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from scipy.special import expit

from bpdecode._basics import whole_number
from bpdecode.network._bp._propagation import Start, propagate
from bpdecode.network._bp._rivals import rivals_of
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum
from bpdecode.network._core._arrays import Numbers
from bpdecode.network._core._layout import COPY, DENSE
from bpdecode.network._core._network import TensorLike, TensorNetwork, require_network
from bpdecode.network._core._tensors import (
    CopyTensor,
    ParityTensor,
    Tensor,
    checked_tensor,
    shape_of,
    stored_entries,
    traced,
)
from bpdecode.network._loops._search import TableTooLargeError
from bpdecode.network._loops._table import LoopTable
from bpdecode.network._observables._local_sums import LocalSums, Replacement, Surroundings
from bpdecode.network._observables._patch import Reach, reach_of, shortest_paths
from bpdecode.network._series._contract import Request, checked_request
from bpdecode.network._series._diagnosis import Tail, estimate_tail, report, settled_tail
from bpdecode.network._series._pairwise import TooWideError
from bpdecode.network._series._sums import PartialSums

_DEFAULT_BYTES = 1e8  # of the strings, where the caller leaves the order open


class Options(TypedDict, total=False):
    """The options of `contract`."""

    order: int | None
    expansion: str | None
    table: LoopTable | None
    start: Start
    damping: float | None
    noise: float
    tolerance: float | None
    max_iterations: int | None
    seed: int
    threads: int | None


@dataclass(frozen=True)
class Expectation:
    """What `expectation` and its relatives return.

    Attributes:
        value: the estimate: a float, or complex where it is not real. It is an array where legs stay open.
        bp_value: that of BP alone: the replaced tensors and shortest paths between them, in the vacuum's messages.
        vacuum: BP's messages. Where a symmetry is broken, the value belongs to this fixed point.
        expansion: the expansion that was summed.
        order: the largest weight that was summed.
        terms: for each weight, what it adds. With `bp_value` they sum to `value`.
        error_estimate: the likely error of the value, or of its worst entry; inf if nothing measures it. It is never
            a bound.
        error_condition: in words, what that estimate assumes.
        converged: whether BP converged and the series shows no sign of diverging.
    """

    value: Any
    bp_value: Any
    vacuum: Vacuum
    expansion: str
    order: int
    terms: dict[int, Any]
    error_estimate: float
    error_condition: str
    converged: bool

    def value_at(self, order: int) -> Any:
        """The estimate from the terms of weight up to `order`."""
        if whole_number("order", order, least=0) > self.order:
            raise ValueError(f"order is {order}, but the series was only summed to order {self.order}")
        return self.bp_value + sum(term for weight, term in self.terms.items() if weight <= order)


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


class Setting(NamedTuple):
    request: Request
    vacuum: Vacuum


def setting_of(network: TensorNetwork, options: Options, *, everywhere: bool = False) -> Setting:
    """Checks the options and finds the vacuum. A sum over `everywhere` lists its terms first, and remembers nothing."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}")
    rest: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    request = checked_request(network, *(rest.pop(name, None) for name in ("order", "expansion", "table", "threads")))
    if everywhere:
        request.list_terms()
    start = rest.get("start")
    if isinstance(start, Vacuum) and start._network is network and start.converged and len(rest) == 1:
        vacuum = start
    elif everywhere or not all(isinstance(value, int | float | str | Vacuum) for value in rest.values()):
        vacuum = propagate(network, **rest)
    else:
        vacuum = _recent_vacuum(network, **rest)
    if vacuum.log_z == -math.inf:
        raise DegenerateVacuumError("Z is 0, so nothing can be divided by it")
    return Setting(request, vacuum)


_recent_vacuum = functools.lru_cache(maxsize=2, typed=True)(propagate)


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
    request, vacuum = setting_of(network, options)
    order, expansion = request.table.order, request.expansion
    if not groups[0]:
        sums = LocalSums(np.zeros(1, np.int64), np.ones((1, 1)), whole=True, joined=True)
    elif options.get("order") is None and options.get("table") is None and expansion != "none":
        order, sums = _at_default_order(vacuum, request, groups, replacements)
    else:
        sums = _sums(vacuum, request, groups, replacements, order, request.table._memory_limit)
    if not np.isfinite(sums.values).all():
        raise DegenerateVacuumError(
            f"the {expansion} series overflows; lower the order, or scale the replacements down"
        )
    steps = np.diff(combine(sums.values), axis=0)
    sizes = np.abs(steps).max(axis=tuple(range(1, steps.ndim)))
    values = real_if_close(combine(np.vstack([_bp_values(vacuum, groups, replacements, sums), sums.values[1:]])))
    terms = np.diff(values, axis=0)

    tail = settled_tail(vacuum, expansion, whole=sums.whole)
    if tail is None:
        scale = max(float(np.abs(values).max()), _natural_size(network, groups, replacements, combine))
        tail = estimate_tail(PartialSums(sums.weights[1:], sizes, sizes), sums.loops, scale)
        if not sums.joined:
            tail = Tail(math.inf, "no string of this order joins the replaced tensors", tail.divergence)
        if not tail.divergence:
            tail = tail.with_rival(_rival_shift(vacuum, groups, replacements, combine, order), scale)
    listed = list(values) if values.ndim > 1 else values.tolist()
    return Expectation(
        value=listed[-1],
        bp_value=listed[0],
        vacuum=vacuum,
        expansion=expansion,
        order=order,
        terms=dict(zip(sums.weights[1:].tolist(), list(terms) if terms.ndim > 1 else terms.tolist(), strict=True)),
        error_estimate=tail.estimate,
        error_condition=tail.condition,
        converged=report(tail, vacuum, expansion, order, stacklevel=stacklevel),
    )


def real_if_close(values: Numbers) -> Numbers:
    real = values.dtype.kind == "c" and np.abs(values.imag).max(initial=0) <= 1e-10 * np.abs(values).max(initial=0)
    return values.real.copy() if real else values


def _at_default_order(
    vacuum: Vacuum, request: Request, groups: list[list[int]], replacements: Sequence[Replacement]
) -> tuple[int, LocalSums]:
    """That of `contract`, or less if the strings are too many."""
    order = request.table.order
    while True:
        try:
            return order, _sums(vacuum, request, groups, replacements, order, _DEFAULT_BYTES)
        except TableTooLargeError:
            order -= 1 + order // 4


def _sums(
    vacuum: Vacuum,
    request: Request,
    groups: list[list[int]],
    replacements: Sequence[Replacement],
    order: int,
    memory_limit: float,
) -> LocalSums:
    def summed(groups: list[list[int]], part: slice = slice(None)) -> LocalSums:
        reach = reach_of(vacuum._network, _anchors(groups), order)
        around = Surroundings(vacuum, groups, reach, order, memory_limit, request.threads)
        return around.sums(request.expansion, [tensors[part] for tensors in replacements])

    if request.expansion != "loop" or len(groups) == 1:
        return summed(groups)
    split = len(groups[0])
    parts = summed([groups[0] + groups[1]]), summed(groups[:1], slice(split)), summed(groups[1:], slice(split, None))
    weights = np.unique(np.concatenate([part.weights for part in parts]))
    both, one, other = (part.values[np.searchsorted(part.weights, weights, side="right") - 1] for part in parts)
    return parts[0]._replace(weights=weights, values=both - one * other)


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
