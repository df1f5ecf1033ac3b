"""What all observables share: their options, their vacua, and the making of a result from the series around each."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np

from bpdecode._basics import whole_number
from bpdecode.network._bp import DegenerateVacuumError, Start, Vacuum, heaviest_vacuum, propagate
from bpdecode.network._core import Ints, Numbers, TensorNetwork
from bpdecode.network._loops import LoopTable
from bpdecode.network._series import EXACT, Request, Tail, all_vacua, around_all, checked_request, report, wants_all_of

_NOT_FOR_BP = ("order", "expansion", "table", "threads", "fixed_points")


class Options(TypedDict, total=False):
    """The options of `contract`."""

    order: int | None
    expansion: str | None
    table: LoopTable | None
    fixed_points: str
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
        vacuum: BP's messages. Where a symmetry is broken, the value belongs to this fixed point, or with
            `fixed_points="all"` is the mean over all, of which this is the heaviest.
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


class Setting(NamedTuple):
    request: Request
    vacuum: Vacuum


def setting_of(network: TensorNetwork, options: Options, *, everywhere: bool = False) -> Setting:
    """Checks the options and finds the vacuum. A sum over `everywhere` lists its terms first, and remembers nothing."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}")
    given: dict[str, Any] = dict(options)
    request, rest = checked_request(network, *map(given.get, _NOT_FOR_BP[:4])), _for_bp(options)
    wants_all_of(options.get("fixed_points", "heaviest"))
    if everywhere:
        request.list_terms()
    start = rest.get("start")
    if isinstance(start, Vacuum) and start._network is network and start.converged and len(rest) == 1:
        vacuum = start
    else:
        remembered = not everywhere and all(isinstance(value, int | float | str | Vacuum) for value in rest.values())
        vacuum = (_recent_vacuum if remembered else _vacuum)(network, request.is_whole, **rest)
    if vacuum.log_z == -math.inf:
        raise DegenerateVacuumError("Z is 0, so nothing can be divided by it")
    return Setting(request, vacuum)


def _for_bp(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and name not in _NOT_FOR_BP}


def _vacuum(network: TensorNetwork, any_will_do: bool, **options: Any) -> Vacuum:
    return propagate(network, **options) if any_will_do else heaviest_vacuum(network, **options)


_recent_vacuum = functools.lru_cache(maxsize=2, typed=True)(_vacuum)


class Mixture(NamedTuple):
    """The fixed points that the options ask for, their `shares` of Z, and the likely error of a share.

    With several, `log_z` and its `tail` are those of their sum.
    """

    vacua: list[Vacuum]
    shares: Numbers
    doubt: float = 0.0
    log_z: float | complex = math.nan
    tail: Tail = Tail(0.0, "")


def mixture_of(setting: Setting, options: Options) -> Mixture:
    request, vacuum = setting
    vacua = all_vacua(vacuum, request, _for_bp(options)) if options.get("fixed_points") == "all" else [vacuum]
    if len(vacua) == 1:
        return Mixture(vacua, np.ones(1))
    total, tail = around_all(vacua, request)
    if total.log_z == -math.inf:
        raise DegenerateVacuumError("the fixed points' weights cancel: Z is 0, so nothing can be divided by it")
    earlier, shares = (
        real_if_close(np.exp([part.log_z_at(order) - total.log_z_at(order) for _, part in total.parts]))
        for order in (max(total.order - 2, 0), total.order)
    )
    doubt = 2 * float(np.abs(shares - earlier).max()) + (0.5 if tail.rival else 0.0)
    return Mixture(vacua, shares, doubt, total.log_z, tail)


class Summed(NamedTuple):
    """A value's series around one vacuum: its `values` up to each of the `weights`, from BP's own at weight 0."""

    order: int
    weights: Ints
    values: Numbers
    tail: Tail
    scale: float  # beside which a term may be rounding


def expectation_from(
    setting: Setting,
    mixture: Mixture,
    series: Callable[[Vacuum], Summed],
    rival_shift: Callable[[int], float],
    *,
    stacklevel: int,
) -> Expectation:
    """The mean of a series over the fixed points. For one alone, `rival_shift(order)` is what others would change."""
    (request, vacuum), parts = setting, [series(each) for each in mixture.vacua]
    order, weights, values, tail, scale = parts[0]
    if len(parts) > 1:
        weights = np.unique(np.concatenate([part.weights for part in parts]))
        own = np.array([part.values[np.searchsorted(part.weights, weights, side="right") - 1] for part in parts])
        values, tails = np.tensordot(mixture.shares, own, 1), [part.tail for part in parts]
        estimate = np.abs(mixture.shares) @ [each.estimate for each in tails]
        estimate += mixture.doubt * np.abs(own[:, -1] - own[0, -1]).max()
        divergence = next((each.divergence for each in tails if each.divergence), None)
        tail = Tail(float(estimate), tail.condition, divergence, mixture.tail.rival)
    elif not tail.divergence and tail != EXACT:
        tail = tail.with_rival(rival_shift(order), scale)
    values = real_if_close(values)
    listed, terms = (list(each) if values.ndim > 1 else each.tolist() for each in (values, np.diff(values, axis=0)))
    return Expectation(
        value=listed[-1],
        bp_value=listed[0],
        vacuum=vacuum,
        expansion=request.expansion,
        order=order,
        terms=dict(zip(weights[1:].tolist(), terms, strict=True)),
        error_estimate=tail.estimate,
        error_condition=tail.condition,
        converged=report(tail, vacuum, request.expansion, order, stacklevel=stacklevel),
    )


def real_if_close(values: Numbers) -> Numbers:
    real = values.dtype.kind == "c" and np.abs(values.imag).max(initial=0) <= 1e-10 * np.abs(values).max(initial=0)
    return values.real.copy() if real else values
