"""Contracts a network: a vacuum from BP, and then its corrections."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpdecode._basics import available_cores, whole_number
from bpdecode.network._bp._propagation import Start, propagate
from bpdecode.network._bp._rivals import missing_log_z
from bpdecode.network._bp._vacuum import Vacuum, principal
from bpdecode.network._core._arrays import Numbers
from bpdecode.network._core._network import TensorNetwork, require_network
from bpdecode.network._core._options import known_expansion
from bpdecode.network._loops._corners import Pieces
from bpdecode.network._loops._table import LoopTable, default_table, table_for
from bpdecode.network._series._diagnosis import LoopDecay, Tail, estimate_tail, measure_decay, report, settled_tail
from bpdecode.network._series._sums import PartialSums, cumulant_sums, region_logs, series_sums
from bpdecode.network._series._values import Corners, excited_corners, loop_values, piece_values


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
        order: the largest weight to sum, which is a number of bonds. By default that of `table`, or else 8, or
            less on a graph that is thick with loops.
        expansion: `"cluster"` (the default) sums connected clusters of loops into log Z. `"loop"` sums all loops
            into Z. `"cumulant"` sums the regions that loops span exactly, and combines them by inclusion and
            exclusion. `"none"` is BP alone.
        table: the graph's loops. By default they are listed here, and remembered for the next call.
        start: see `propagate`, as for `damping`, `noise`, `tolerance`, `max_iterations` and `seed`.
        threads: how many to use; by default one for each core. The result does not depend on it.

    Returns:
        log Z, with its terms, the decay of the loops and an error estimate.

    Raises:
        ValueError: if the order is too high for the memory limit.
        DegenerateVacuumError: if the messages give no estimate, and it does not follow that Z = 0.

    Warns:
        ConvergenceWarning: if BP or the series does not converge, or another fixed point adds to Z.
    """
    request = checked_request(network, order, expansion, table, threads)
    request.list_terms()
    vacuum = propagate(
        network,
        start=start,
        damping=damping,
        noise=noise,
        tolerance=tolerance,
        max_iterations=max_iterations,
        seed=seed,
    )
    sums, decay, tail, *_ = expanded = expand(vacuum, request)
    return Contraction(
        log_z=expanded.log_z(vacuum),
        vacuum=vacuum,
        expansion=request.expansion,
        order=request.table.order,
        terms=_terms(sums),
        decay=decay,
        error_estimate=tail.estimate,
        error_condition=tail.condition,
        converged=report(tail, vacuum, request.expansion, request.table.order, stacklevel=2),
    )


class Request(NamedTuple):
    """The checked options of an expansion. The table knows the order."""

    expansion: str
    table: LoopTable
    threads: int

    def list_terms(self) -> None:
        """Fills the table, so that an order that is too high is refused before any other work."""
        if self.expansion != "none":
            _ = self.table._regions if self.expansion == "cumulant" else self.table._series(self.expansion)

    @property
    def is_whole(self) -> bool:
        """Whether no loop is left out."""
        full_order = self.table._graph.full_order
        return full_order == 0 or (self.expansion in ("loop", "cumulant") and self.table.order >= full_order)


def checked_request(
    network: TensorNetwork, order: int | None, expansion: str | None, table: LoopTable | None, threads: int | None
) -> Request:
    expansion = require_network(network)._defaults.expansion if expansion is None else known_expansion(expansion)
    threads = available_cores() if threads is None else whole_number("threads", threads, least=1)
    if expansion == "none":
        whole_number("order", 0 if order is None else order, least=0)
        order = 0
    return Request(expansion, table_for(require_network(network), order, table), threads)


class Expanded(NamedTuple):
    """A summed series with its diagnosis, and the `values` and `corners` of its loops, or its regions' logarithms."""

    sums: PartialSums
    decay: LoopDecay
    tail: Tail
    values: Numbers
    corners: Corners | None

    def log_z(self, vacuum: Vacuum) -> float | complex:
        return principal(vacuum.log_z + (self.sums.corrections[-1] if len(self.sums.weights) else 0))


def expand(vacuum: Vacuum, request: Request) -> Expanded:
    graph, whole, (expansion, table, threads) = vacuum._network._graph, request.is_whole, request
    sums, values = PartialSums(np.zeros(0, np.int64), np.zeros(0), np.zeros(0)), np.zeros(0)
    decay, corners = measure_decay(graph, sums.weights, values), None
    measured = default_table(graph) if whole and expansion == "cumulant" else table
    if expansion != "none" and vacuum.log_z != -math.inf and graph.full_order > 0:
        corners, values = _evaluated(vacuum, measured._pieces, threads)
        decay = measure_decay(graph, measured._weights, values)
        if expansion == "cumulant":
            corners = None
            values = region_logs(vacuum, table._regions, threads)
            sums = cumulant_sums(vacuum, table._regions, values)
        else:
            series = table._series(expansion)
            if not series.sums_log_z:
                corners, values = _evaluated(vacuum, series.loops, threads)
            sums = series_sums(series, values, expansion, table.order)

    if vacuum.log_z == -math.inf:
        tail = Tail(0.0, "Z is exactly 0")
    elif (settled := settled_tail(vacuum, expansion, whole=whole)) is not None:
        tail = settled
    else:
        tail = estimate_tail(sums, decay if expansion == "cluster" else None, graph.tensors)
        if not tail.divergence:
            tail = tail.with_rival(missing_log_z(vacuum, table.order))
    return Expanded(sums, decay, tail, values, corners)


def _evaluated(vacuum: Vacuum, loops: Pieces, threads: int) -> tuple[Corners | None, Numbers]:
    if vacuum._network._implicit is not None:
        return None, loop_values(vacuum._background, loops, threads)
    corners = excited_corners(vacuum._background, loops.halves, threads)
    return corners, piece_values(corners, loops, threads)


def _terms(sums: PartialSums) -> dict[int, float | complex]:
    """The steps between the partial sums. One that is zero, unless it is the last, merges with the next."""
    terms: dict[int, float | complex] = {}
    previous = 0.0
    for weight, correction in zip(sums.weights.tolist(), sums.corrections.tolist(), strict=True):
        if math.isfinite(correction.real) or weight == sums.weights[-1]:
            terms[weight], previous = principal(correction - previous), correction
    return terms
