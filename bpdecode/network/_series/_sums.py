"""Sums the expansions weight by weight."""

import math
from typing import NamedTuple

import numpy as np

from bpdecode._native import kernel
from bpdecode.network._bp import DegenerateVacuumError, Vacuum
from bpdecode.network._core import Ints, Numbers, Reals
from bpdecode.network._loops import Regions, Series
from bpdecode.network._series._spins import MAX_REGION_SPINS, spin_region_logs
from bpdecode.network._series._values import products, region_tensors, region_values

CANCELLED = 1e-14  # a sum that is this small beside its terms is zero


class PartialSums(NamedTuple):
    """The correction to log Z up to each weight, -inf where Z is 0, and the size of that weight's own term.

    Where they are known, `spreads` are the sizes that the terms would have if their parts had random signs.
    """

    weights: Ints
    corrections: Numbers
    sizes: Reals
    spreads: Reals | None = None

    def part(self, kept: slice) -> "PartialSums":
        return PartialSums._make(None if each is None else each[kept] for each in self)


def highest_weight(series: Series, expansion: str, order: int) -> int:
    """The last weight at which the series can have a term."""
    if expansion == "loop" and series.sums_log_z and len(series.loop_weights):
        return order
    return int(max(series.loop_weights.max(initial=0), series.product_weights.max(initial=0)))


@kernel(_nrt=False)
def sum_by_weight(series: Series, values: Numbers, room: Numbers, exponentiate: bool, sums: Numbers) -> None:
    """Fills `sums[weight]` from the loops' values. `room` holds the products, and as many numbers as `sums`."""
    for weight in range(len(sums)):
        sums[weight] = 0.0
    for loop in range(len(values)):
        sums[series.loop_weights[loop]] += values[loop]
    products(series.products, values, 0, len(series.coefficients), room)
    for product in range(len(series.coefficients)):
        sums[series.product_weights[product]] += series.coefficients[product] * room[product]
    if exponentiate:  # as a power series in the weight, by Z' = Z (log Z)'
        for weight in range(1, len(sums)):
            room[weight] = weight * sums[weight]
            for lighter in range(1, weight):
                sums[weight] += room[lighter] * sums[weight - lighter] / weight


def series_terms(series: Series, values: Numbers, expansion: str, order: int) -> Numbers:
    """What each weight adds to log Z or, for the loop series, to Z, relative to the vacuum."""
    sums = np.empty(highest_weight(series, expansion, order) + 1, values.dtype)
    room = np.empty(max(len(sums), len(series.coefficients)), values.dtype)
    sum_by_weight(series, values, room, expansion == "loop" and series.sums_log_z, sums)
    if not np.isfinite(sums).all():
        raise DegenerateVacuumError(
            f"the {expansion} series overflows at weight {np.isfinite(sums).argmin()}: its loops grow instead of "
            "decaying. Lower the order, or take the cumulant expansion"
        )
    return sums


def series_sums(series: Series, values: Numbers, expansion: str, order: int) -> PartialSums:
    sums = series_terms(series, values, expansion, order)
    weights = np.union1d(np.flatnonzero(sums), np.union1d(series.loop_weights, series.product_weights))
    corrections = np.cumsum(sums[weights])
    if expansion == "loop":
        cancelled = np.abs(1 + corrections) <= CANCELLED * (1 + np.cumsum(np.abs(sums[weights])))
        corrections = _logarithms(np.where(cancelled, 0, 1 + corrections))
    return PartialSums(weights, corrections, np.abs(sums[weights]))


def region_logs(vacuum: Vacuum, regions: Regions, threads: int) -> Numbers:
    """The complex logarithm of each region's sum, relative to the vacuum's."""
    layout, graph, state = vacuum._network._layout, vacuum._network._graph, vacuum._state
    logs = np.zeros(regions.members.rows, np.complex128)
    small = np.diff(regions.members.start) <= MAX_REGION_SPINS
    small &= graph.spins.any() and _positive_spins(vacuum)
    if small.any():
        logs[small] = spin_region_logs(layout, state, regions.members.take(np.flatnonzero(small)), threads)
    if not small.all():
        values = region_values(
            vacuum._background,
            region_tensors(graph, regions.members.take(np.flatnonzero(~small)), settled=vacuum.converged),
            threads,
        )
        if not np.isfinite(values).all():
            raise DegenerateVacuumError("a region's sum overflows beside the vacuum's; try another start or order")
        logs[~small] = _logarithms(values)
    return logs


def cumulant_sums(vacuum: Vacuum, regions: Regions, logs: Numbers) -> PartialSums:
    vanishing = np.isinf(logs)
    corrections = np.array([np.sum(counts * np.where(vanishing, 0, logs)) for counts in regions.counts], np.complex128)
    corrections[(regions.counts[:, vanishing] > 0).any(axis=1)] = -math.inf
    # With no negative entry, a region without weight proves that Z = 0. Otherwise its inverse is undefined.
    undefined = (regions.counts[:, vanishing] < 0).sum(axis=1) > 0
    if vacuum._network._nonnegative:
        corrections[undefined] = -math.inf
    elif undefined[-1:].any():
        raise DegenerateVacuumError("a region that the expansion divides by sums to zero; try another order")
    else:
        corrections, regions = corrections[~undefined], regions._replace(weights=regions.weights[~undefined])
    steps = np.diff(np.where(np.isinf(corrections), 0, corrections), prepend=0)
    return PartialSums(regions.weights, corrections, np.hypot(steps.real, np.angle(np.exp(1j * steps.imag))))


def _positive_spins(vacuum: Vacuum) -> bool:
    layout, state = vacuum._network._layout, vacuum._state
    binary = vacuum._wide is None and (np.diff(layout.message_start) == 2).all()
    return bool(
        binary and state.entries.dtype.kind == "f" and (state.entries > 0).all() and (state.messages >= 0).all()
    )


def _logarithms(values: Numbers) -> Numbers:
    with np.errstate(divide="ignore"):
        return np.log(values.astype(np.complex128))
