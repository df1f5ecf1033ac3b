"""Contracts a network: a vacuum from BP, and then its corrections."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpdecode._basics import whole_number
from bpdecode.network._bp import (
    MOST_FIXED_POINTS,
    Start,
    Vacuum,
    distinct_fixed_points,
    heaviest_vacuum,
    missing_log_z,
    polished,
    principal,
    propagate,
)
from bpdecode.network._core import TensorNetwork
from bpdecode.network._loops import LoopTable
from bpdecode.network._series._diagnosis import LoopDecay, Tail, report
from bpdecode.network._series._estimate import estimate_tail
from bpdecode.network._series._expansion import Request, checked_request, expand
from bpdecode.network._series._sums import PartialSums


@dataclass(frozen=True)
class Contraction:
    """What `contract` returns.

    Attributes:
        log_z: the estimate of log Z. It is complex where that of Z is not positive, and -inf where it is 0.
        vacuum: BP's messages, with their own `log_z`, their `converged` and the local marginals.
        expansion: the expansion that was summed.
        order: the largest weight that was summed.
        terms: for each weight, what it adds to log Z. With the vacuum's value they sum to `log_z`, up to 2 pi i.
        decay: the measured decay of the loops, beside the theorem's threshold.
        error_estimate: the likely distance from the true log Z; inf if nothing measures it. It is never a bound.
        error_condition: in words, what that estimate assumes.
        converged: whether BP converged and the series shows no sign of diverging.
        parts: where Z is a sum, over fixed points or over a shot's signed networks, each coefficient and contraction.
            `vacuum` and `decay` are then the first part's, and the term of weight 0 is what the others add to BP.
    """

    log_z: float | complex
    vacuum: Vacuum
    expansion: str
    order: int
    terms: dict[int, float | complex]
    decay: LoopDecay
    error_estimate: float
    error_condition: str
    converged: bool
    parts: tuple[tuple[float, "Contraction"], ...] = ()

    def log_z_at(self, order: int) -> float | complex:
        """The estimate of log Z from the terms of weight up to `order`."""
        if whole_number("order", order, least=0) > self.order:
            raise ValueError(f"order is {order}, but the series was only summed to order {self.order}")
        return principal(self.vacuum.log_z + sum(term for weight, term in self.terms.items() if weight <= order))


def contract(
    network: TensorNetwork,
    *,
    order: int | None = None,
    expansion: str | None = None,
    table: LoopTable | None = None,
    fixed_points: str = "heaviest",
    start: Start = None,
    damping: float | None = None,
    noise: float = 0.0,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Contraction:
    """Estimates log Z by belief propagation, corrected by the network's loops.

    A decoder's coset network brings that decoder's options as its defaults.

    Args:
        network: the network.
        order: the largest weight to sum, which is a number of bonds. By default that of `table`, or else 8. It is
            less on a graph that is thick with loops, and reaches the lightest loop on one that has few.
        expansion: `"cluster"` (the default) sums connected clusters of loops into log Z. `"loop"` sums all loops
            into Z. `"cumulant"` sums the regions that loops span exactly, and combines them by inclusion and
            exclusion. `"none"` is BP alone.
        table: the graph's loops. By default they are listed here, and remembered for the next call.
        fixed_points: `"heaviest"` starts BP several times, and expands around the fixed point of the largest weight.
            `"all"` adds up the expansions around all that it finds, such as a magnet's two.
        start: see `propagate`, as for `damping`, `noise`, `tolerance`, `max_iterations` and `seed`. The fixed point
            that a given start leads to is kept, even if another is heavier.
        threads: how many to use; by default one for each core. The result does not depend on it.

    Returns:
        log Z, with its terms, the decay of the loops and an error estimate.

    Raises:
        ValueError: if the order is too high for the memory limit.
        DegenerateVacuumError: if the messages give no estimate, and it does not follow that Z = 0.

    Warns:
        ConvergenceWarning: if BP or the series does not converge, or another fixed point adds to Z.
    """
    request, wants_all = checked_request(network, order, expansion, table, threads), wants_all_of(fixed_points)
    options: dict[str, Any] = {"start": start, "damping": damping, "noise": noise, "seed": seed}
    options |= {"tolerance": tolerance, "max_iterations": max_iterations}
    if network._parts and start is None and table is None:
        request = checked_request(network._parts[0][1], order, expansion, None, threads)
        request.list_terms()
        vacua = [(coefficient, propagate(part, **options)) for coefficient, part in network._parts]
        result, tail = _sum_of([(share, *_around(vacuum, request, rivals=False)) for share, vacuum in vacua])
    else:
        request.list_terms()
        vacuum = propagate(network, **options) if request.is_whole else heaviest_vacuum(network, **options)
        result, tail = around_all(all_vacua(vacuum, request, options) if wants_all else [vacuum], request)
    worst = next((part.vacuum for _, part in result.parts if not part.vacuum.converged), result.vacuum)
    report(tail, worst, request.expansion, request.table.order, stacklevel=2)
    return result


def wants_all_of(fixed_points: str) -> bool:
    if not isinstance(fixed_points, str) or fixed_points not in ("heaviest", "all"):
        raise ValueError(f"fixed_points must be 'heaviest' or 'all', not {fixed_points!r}")
    return fixed_points == "all"


def all_vacua(vacuum: Vacuum, request: Request, options: dict[str, Any]) -> list[Vacuum]:
    """The vacuum, and the other fixed points that its series cannot see."""
    others = [] if request.is_whole else distinct_fixed_points(vacuum, request.table.order)[1:]
    return [vacuum, *filter(None, (polished(other, options) for other in others))]


def around_all(vacua: list[Vacuum], request: Request) -> tuple[Contraction, Tail]:
    """The sum of the series around some fixed points of one network."""
    if len(vacua) == 1:
        return _around(vacua[0], request, rivals=True)
    parts = [(1.0, *_around(vacuum, request, rivals=False)) for vacuum in vacua]
    added = _log_sum([(1.0, vacuum.log_z) for vacuum in vacua]).real - vacua[0].log_z.real
    # Domains that can switch on their own make more fixed points than the search has met.
    missing = missing_log_z(vacua[0], request.table.order) - added
    return _sum_of(parts, max(missing, added) if len(vacua) == MOST_FIXED_POINTS else missing)  # or a continuum


def _around(vacuum: Vacuum, request: Request, *, rivals: bool) -> tuple[Contraction, Tail]:
    expanded = expand(vacuum, request, rivals=rivals)
    tail, order = expanded.tail, request.table.order
    fields = vacuum, request.expansion, order, _terms(expanded.sums), expanded.decay, tail.estimate, tail.condition
    return Contraction(expanded.log_z(vacuum), *fields, converged=tail.has_converged(vacuum)), tail


def _sum_of(parts: list[tuple[float, Contraction, Tail]], missing: float = 0.0) -> tuple[Contraction, Tail]:
    first, results = parts[0][1], tuple((coefficient, part) for coefficient, part, _ in parts)
    weights = np.array(sorted({0, *(weight for _, part in results for weight in part.terms)}))
    logs = np.array([_log_sum([(share, part.log_z_at(weight)) for share, part in results]) for weight in weights])
    log_z = _log_sum([(coefficient, part.log_z) for coefficient, part in results])
    with np.errstate(all="ignore"):
        shares = np.array([abs(coefficient) * np.exp((part.log_z - log_z).real) for coefficient, part in results])
        errors = np.array([tail.estimate for *_, tail in parts])
        errors = np.where(errors == 0, 0.0, np.nan_to_num(shares * errors, nan=math.inf, posinf=math.inf))
        sums = PartialSums(weights, logs - first.vacuum.log_z, np.abs(np.diff(logs, prepend=0)))
    divergence = next((tail.divergence for *_, tail in parts if tail.divergence), None)
    tail = Tail(float(errors.sum()), parts[int(errors.argmax())][2].condition, divergence)
    if shares.sum() > 2 and np.isfinite(logs).all() and tail.estimate < math.inf:
        # Where the parts cancel, so do most of their errors. The terms of the sum show how far.
        own = estimate_tail(PartialSums(weights[1:], logs[1:], sums.sizes[1:]), None, 1.0)
        tail = own if own.estimate < tail.estimate else tail
    tail = tail.with_rival(missing)
    fields = first.vacuum, first.expansion, first.order, _terms(sums), first.decay, tail.estimate, tail.condition
    return Contraction(log_z, *fields, all(part.converged for _, part in results), results), tail


def _log_sum(parts: Sequence[tuple[float, float | complex]]) -> float | complex:
    """The logarithm of the sum of coefficients times exponentials."""
    if (top := max(log.real for _, log in parts)) == -math.inf:
        return top
    total = sum(coefficient * cmath.exp(log - top) for coefficient, log in parts)
    return principal(top + cmath.log(total)) if total else -math.inf


def _terms(sums: PartialSums) -> dict[int, float | complex]:
    """The steps between the partial sums. One that is zero, unless it is the last, merges with the next."""
    terms: dict[int, float | complex] = {}
    previous = 0.0
    for weight, correction in zip(sums.weights.tolist(), sums.corrections.tolist(), strict=True):
        if math.isfinite(correction.real) or weight == sums.weights[-1]:
            terms[weight], previous = principal(correction - previous), correction
    return terms
