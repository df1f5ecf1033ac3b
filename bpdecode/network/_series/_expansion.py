"""Sums one expansion around one vacuum, and judges the result."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from bpdecode._basics import available_cores, whole_number
from bpdecode.network._bp import DegenerateVacuumError, Vacuum, light_cone_radius, lost_doubt, missing_log_z, principal
from bpdecode.network._core import Numbers, TensorNetwork, known_expansion, require_network
from bpdecode.network._loops import LoopTable, Pieces, default_table, small_table, table_for
from bpdecode.network._series._diagnosis import LOOP_FREE, UNMEASURED, LoopDecay, Tail, measure_decay, settled_tail
from bpdecode.network._series._estimate import (
    Ahead,
    after_rings,
    are_rings,
    beyond_rings,
    estimate_tail,
    looked_ahead,
    seen_from_ahead,
    vanishing_tail,
)
from bpdecode.network._series._pairwise import TooWideError
from bpdecode.network._series._sums import PartialSums, cumulant_sums, region_logs, series_sums
from bpdecode.network._series._values import Corners, excited_corners, loop_values, piece_values

_FROZEN = "if the solutions that BP has frozen out weigh no more than its first sweep found"


class Request(NamedTuple):
    """The checked options of an expansion. The table knows the order."""

    expansion: str
    table: LoopTable
    threads: int

    def list_terms(self) -> None:
        """Fills the table, so that an order that is too high is refused before any other work."""
        if self.expansion != "none":
            self.table._fill(self.expansion)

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


def expand(vacuum: Vacuum, request: Request, *, look_ahead: bool = True, rivals: bool = True) -> Expanded:
    """The estimate draws on a higher order if that is cheap, and covers the other fixed points, unless told not to."""
    expanded = _summed(vacuum, request)
    tail = expanded.tail
    if (
        expanded.log_z(vacuum) == -math.inf
        or tail == LOOP_FREE
        or settled_tail(vacuum, request.expansion, whole=request.is_whole) is not None
    ):
        return expanded
    if look_ahead and (ahead := expand_ahead(vacuum, request)) is not None:
        difference = principal(ahead[1].log_z(vacuum) - expanded.log_z(vacuum))
        tail = seen_from_ahead(tail, abs(difference), ahead[1].tail, ahead[0].table.order)
    if (lost := lost_doubt(vacuum)) > tail.estimate:
        tail = tail._replace(estimate=lost, condition=_FROZEN)
    if rivals and not tail.divergence:
        tail = tail.with_rival(missing_log_z(vacuum, request.table.order))
    return expanded._replace(tail=tail)


def expand_ahead(vacuum: Vacuum, request: Request) -> tuple[Request, Expanded] | None:
    """The same series at a higher order, if one is cheap. The loop series has the cluster series to go by too."""
    graph, (expansion, table, _) = vacuum._network._graph, request

    def terms(further: LoopTable) -> Ahead[LoopTable]:
        whole = request._replace(table=further).is_whole
        return Ahead(further, len(further._loops.items), are_rings(further._pieces), whole)

    def listed(order: int, memory_limit: float) -> Ahead[LoopTable] | None:
        further = small_table(graph, order, expansion, memory_limit)
        return None if further is None else terms(further)

    if expansion == "none":
        return None
    found = looked_ahead(vacuum._network, expansion, table.order, terms(table), listed)
    ahead = request if found is None else request._replace(table=found)
    if expansion == "loop" and ahead.table._series("loop").sums_log_z:
        ahead = ahead._replace(expansion="cluster")
    with contextlib.suppress(DegenerateVacuumError, TooWideError):
        return None if ahead == request else (ahead, _summed(vacuum, ahead))
    return None


def _summed(vacuum: Vacuum, request: Request) -> Expanded:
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
    elif len(sums.weights) and (impossible := _impossible(vacuum, sums.corrections[-1], expansion)):
        tail = impossible
    else:
        spreads = np.array([decay.spread(weight) for weight in sums.weights.tolist()])
        loops = decay if expansion == "cluster" else None
        terms = sums._replace(spreads=spreads)
        tail = estimate_tail(terms, loops, graph.tensors, network=vacuum._network, rate=decay.rate)
        if tail.vanishes:
            tail = vanishing_tail(vacuum._background, measured._pieces, tail)
        elif beyond_rings(graph, measured._pieces):
            tail = after_rings(vacuum, terms, decay, tail)
        if (tail == UNMEASURED or not len(sums.weights)) and expansion != "none":
            tail = tail if light_cone_radius(vacuum) is None else LOOP_FREE
    return Expanded(sums, decay, tail, values, corners)


def _impossible(vacuum: Vacuum, correction: complex, expansion: str) -> Tail | None:
    """The tail of a sum that makes Z zero, or negative where no entry is."""
    nonnegative = vacuum._network._nonnegative
    if correction.real == -math.inf and nonnegative and expansion == "cumulant":
        return Tail(0.0, "a region has no weight, so Z is exactly 0")
    if correction.real == -math.inf or (nonnegative and isinstance(principal(vacuum.log_z + correction), complex)):
        return Tail(math.inf, "the sum so far is not positive", "its terms cancel BP's value")
    return None


def _evaluated(vacuum: Vacuum, loops: Pieces, threads: int) -> tuple[Corners | None, Numbers]:
    if vacuum._network._implicit is not None:
        return None, loop_values(vacuum._background, loops, threads)
    corners = excited_corners(vacuum._background, loops.halves, threads)
    return corners, piece_values(corners, loops, threads)
