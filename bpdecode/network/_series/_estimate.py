"""Estimates what a truncated series leaves out."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bpdecode.network._bp import Background, Vacuum, blank_state, doubts_of, fill_local_values, unit_messages
from bpdecode.network._core import DENSE, PARITY, Graph, Reals, TensorNetwork, facing, sums_by
from bpdecode.network._loops import BYTES_A_BOND, Pieces, tensors_of
from bpdecode.network._series._diagnosis import NOISE, NOTABLE, UNMEASURED, LoopDecay, Tail
from bpdecode.network._series._sums import PartialSums

Terms = TypeVar("Terms")

_BEYOND_TWICE = 8
_BONDS_AHEAD = 30_000  # in the loops or strings of a look ahead, which is a few milliseconds' work
_COSTLY_WIDTH = 6.5  # at which a bond's arithmetic costs as much as its bookkeeping
_APART = 400  # the cost of a bond whose ket and bra are apart, beside that of a narrow one
_FOR_BRANCHES = 16  # times the work, to get beyond plain rings
_GROWTH = 8  # of their number, for two more bonds
_HARMLESS = 1e-4
_REMEMBERED = 5  # pools of terms
# These were chosen on the families of `benchmarks/estimates.py --families fitted`.
_IN_STEP, _IN_STEP_OF_LOG_Z, _BY_CHANCE = 1.6, 2.5, 3.0  # margins on the two parts of a tail
_SLOWEST, _SLOWEST_BY_CHANCE = 0.88, 0.7  # their highest ratios
_TRUST = 0.15  # in the ratio of two noisy terms, beside that of the loops
_SLOW_BP = 0.5  # a sweep that leaves more of the residual is near an instability
_WIDE, _MOST_BRANCHES = 4, 7


class Ahead(NamedTuple, Generic[Terms]):
    """An order's terms, their bonds, whether none of them branches, and whether no term is left out."""

    terms: Terms
    bonds: int
    rings: bool
    whole: bool = False


def looked_ahead(
    network: TensorNetwork,
    expansion: str,
    order: int,
    own: Ahead[Terms],
    listed: Callable[[int, float], Ahead[Terms] | None],
) -> Terms | None:
    """The terms of the highest order that is cheap. There are none if this order's `own` are many already.

    A few loops are a poor sample of the heavier ones, and that is just when those cost little. Rings are no sample at
    all of the loops that branch, so the first of those are worth more work.
    `listed(order, memory_limit)` gives an order's terms, or None if they pass the limit.
    """
    listing = _BONDS_AHEAD / (4 if expansion == "cumulant" else 1)
    room = listing / (1 + (network._widest_bond / _COSTLY_WIDTH) ** 3 + _APART * (network._implicit is not None))
    found, last, most = own, 2 * order + _BEYOND_TWICE, 3 if room > listing / 2 else 1
    while not found.whole:
        bonds, allowed = max(found.bonds, order, 1), min(listing, _FOR_BRANCHES * room) if found.rings else room
        steps = int(math.log(max(listing / bonds, 1), _GROWTH)) * (allowed > 1.5 * bonds)
        if not (steps := min(steps, most, (last - order) // 2)):
            break
        further = listed(order + 2 * steps, 4 * BYTES_A_BOND * listing)
        if further is None or (further.bonds > allowed and allowed < listing / 2):
            most, last = steps - 1, order + 2 * steps - 2
        else:
            order, found = order + 2 * steps, further
    return None if found is own else found.terms


def seen_from_ahead(own: Tail, distance: float, further: Tail, order: int) -> Tail:
    """A series' tail, given how far the sum moves up to a higher order, and the tail there."""
    if not math.isfinite(distance) or (own.divergence and distance > NOTABLE):
        return own
    if further.divergence and own.estimate == math.inf:
        return own._replace(divergence=own.divergence or f"by order {order}, {further.divergence}")
    if further.divergence:
        return own._replace(estimate=max(own.estimate, 2 * distance))
    if further.estimate == math.inf:
        return own
    return Tail(1.1 * distance + further.estimate, f"from the terms up to order {order}; beyond, {further.condition}")


def are_rings(loops: Pieces) -> bool:
    """Whether none of these loops branches. Of strings, whether none holds two rings."""
    return bool((np.diff(loops.bonds.start) <= np.diff(loops.corners.start)).all())


def beyond_rings(graph: Graph, loops: Pieces) -> int:
    """How many times their own size the heavier loops may add, if these are all plain rings; else 0.

    Rings decay with the bonds' width, and so say little of the loops that branch, of which each further bond of a
    tensor starts some.
    """
    return max(graph.max_degree - 2, 0) if are_rings(loops) else 0


def after_rings(vacuum: Vacuum, sums: PartialSums, decay: LoopDecay, tail: Tail) -> Tail:
    """The tail of log Z if all summed loops are rings, whose fall says nothing of the loops that branch.

    A ring with a chord has no more tensors than the ring, and can outweigh all but the lightest rings. So the longer
    ones earn no lower estimate. Among bits, branches only gain on rings as far as the bits lean one way.
    """
    network = vacuum._network
    if len(decay.counts) < 2 or not math.isfinite(tail.estimate):
        return tail
    alone = estimate_tail(sums.part(slice(1)), None, network.num_tensors, network=network, rate=decay.rate).estimate
    if network._widest_bond == 2 and (network._layout.kinds != DENSE).all() and alone < math.inf:
        alone *= 1 - 2 * float(doubts_of(network._layout, vacuum._messages).min())
    return tail._replace(estimate=max(tail.estimate, alone, decay.spread(max(decay.counts))))


def vanishing_tail(background: Background, loops: Pieces, tail: Tail) -> Tail:
    """Where all these loops vanish, the heavier ones do too if that is because their tensors hardly link their bonds.

    Otherwise it is a symmetry, which heavier loops may escape, as a gauge theory's closed surfaces do.
    """
    if loops.bonds.rows == 0:
        return UNMEASURED
    layout, graph, state, *_ = background
    outgoing = state.messages[facing(layout)]
    links = np.bincount(layout.owner, doubts_of(layout, state.messages), graph.tensors)
    if background.implicit is None:  # the share of a tensor's square norm beside the product of what it sends
        along = blank_state(layout, state.entries, unit_messages(layout, outgoing).conj())
        fill_local_values(layout, along, None)
        bits = np.where(layout.kinds == PARITY, np.diff(layout.leg_start) - np.log2(np.diff(layout.entry_start)), 0)
        norms = np.log(np.add.reduceat(np.abs(state.entries) ** 2, layout.entry_start[:-1])) + bits * math.log(2)
        links = np.minimum(links, -np.expm1(np.minimum(2 * along.logs - norms, 0)))
    tensors = tensors_of(graph, loops)
    sizes = np.multiply.reduceat(np.sqrt(links.clip(0, 1))[tensors.items], tensors.start[:-1])
    heavier = float(np.sum(sizes**1.5))
    return UNMEASURED if heavier > _HARMLESS else Tail(tail.estimate + heavier, tail.condition)


def estimate_tail(
    sums: PartialSums,
    loops: LoopDecay | None,
    scale: float,
    *,
    network: TensorNetwork | None = None,
    rate: float | None = None,
    converges: bool = False,
    vacuum: Vacuum | None = None,
) -> Tail:
    """Continues a series' terms as two geometric ones: what their parts add in step, and what they add by chance.

    Args:
        sums: the series.
        loops: those of a cluster series, which must stay below 1.
        scale: the size of the quantity, which tells a term from rounding.
        network: where the first few terms say too little, its degrees and bonds tell how fast loops multiply.
        rate: for log Z, the decay rate of its loops. That of any other quantity is read off its terms and scale.
        converges: whether that is known already, so that growing terms are no alarm.
        vacuum: for strings. Where BP was slow, they fall no faster than its residual, whatever the first few suggest.
    """
    if len(sums.weights) == 0:
        return Tail(math.inf, "no loop was summed, so nothing measures the error")
    if loops is not None and loops.rate <= 1e-9:
        return Tail(math.inf, "the series diverges", f"a loop has |Z_l| = {max(loops.largest.values()):.3g}")
    # Neighbouring weights are pooled, counting down from the last, since odd and even ones often differ widely.
    pools = (sums.weights[-1] - sums.weights) // 2
    spreads = sums_by(pools, sums.sizes if sums.spreads is None else sums.spreads, 0)
    sizes = np.maximum(sums_by(pools, sums.sizes, 0), spreads)
    if len(ages := np.flatnonzero(sizes > NOISE * scale)) == 0:
        return Tail(float(sizes.sum()), "if heavier loops vanish, as the summed ones do", vanishes=True)
    ages = ages[:_REMEMBERED]
    sizes, spreads = sizes[ages], spreads[ages]  # the last pool is first
    weights = sums.weights[np.searchsorted(sums.weights, sums.weights[-1] - 2 * ages, side="right") - 1]
    ages = (weights[0] - weights) / 2
    # Two weights multiply a term by the `natural` ratio if the bonds alone decide, and have done so by the `seen` one.
    natural = np.max((sizes[:2] / scale) ** (2 / np.maximum(weights[:2], 1))) if rate is None else math.exp(-2 * rate)
    if network is not None and network._widest_bond >= _WIDE and len(ages) < 3:
        natural = math.sqrt(natural)  # wide bonds weaken the first loops, which are rings, more than those that branch
    if len(ages) > 1:
        seen = np.max((sizes[0] / sizes[1:3]) ** (1 / ages[1:3]))
    else:
        degree = 0 if network is None or rate is None else min(network._graph.max_degree, _MOST_BRANCHES)
        seen = natural * (max(degree - 1, 3) / 2) ** 2
    if not converges and (growth := _growth(sizes, spreads, NOTABLE * (scale if rate is None else 1))):
        return Tail(math.inf, "the terms do not decay", growth)

    def rest(terms: Reals, ratio: float) -> float:
        """From the highest of the curves through each term, since the last may be small by chance."""
        return float(np.max(terms * ratio ** ages[: len(terms)]) * ratio / (1 - ratio))

    chance = min(seen**_TRUST * natural ** (1 - _TRUST), _SLOWEST_BY_CHANCE)
    by_chance = _BY_CHANCE * (2 if sums.spreads is None else 1) * rest(spreads, chance)
    # Log Z has so many loops that those which add in step stand well clear of their spread.
    margin, clearance = (_IN_STEP, 1) if rate is None else (_IN_STEP_OF_LOG_Z, 2)
    in_step = sizes * np.sqrt(np.maximum(1 - (clearance * spreads / sizes) ** 2, 0))
    if len(ages) > 2 and sizes[0] > max(sizes[1], sizes[2] / 3):  # terms that have stopped falling are no chance
        in_step = sizes
    if rate is not None and len(ages) > 1:  # the first ratio is the lowest, and a steep fall may not last
        seen = 2 * seen if len(ages) == 2 else max(seen, (sizes[1] / sizes[2]) ** (1 / (ages[2] - ages[1])))
    ratio = min(seen, _SLOWEST)
    estimate = math.hypot(margin * rest(in_step[:2], ratio), by_chance)
    pace = 0.0 if vacuum is None else min(vacuum.residual ** (1 / max(vacuum.iterations, 1)), _SLOWEST)
    if pace > max(ratio, _SLOW_BP) and (slowly := rest(sizes, pace)) > estimate:
        estimate, ratio = slowly, pace
    return Tail(estimate, f"if later terms keep falling by a factor of {ratio:.2g}, and no other fixed point adds to Z")


def _growth(sizes: Reals, spreads: Reals, notable: float) -> str | None:
    """Any sign of divergence in the pooled terms, of which the last is first. Small ones may grow by chance."""
    if len(sizes) < 2 or sizes[0] < 0.999 * sizes[1]:
        return None
    steadily = len(sizes) > 2 and sizes[1] > sizes[2]
    if sizes[0] > notable and (steadily or sizes[0] >= 0.999 * sizes.max()):
        return f"its last terms grow, from {sizes[1]:.3g} to {sizes[0]:.3g}"
    in_step = steadily and (sizes[:3] > 3 * spreads[:3]).all()
    return f"its last terms grow steadily, from {sizes[2]:.3g} to {sizes[0]:.3g}" if in_step else None


def series_error(values: Reals) -> float:
    """The likely error of the last of some `values[order]`, of which no more is known."""
    if not np.isfinite(values).all():
        return math.inf
    steps = np.abs(np.diff(values))
    weights = np.flatnonzero(steps)
    tail = estimate_tail(PartialSums(weights + 1, steps[weights], steps[weights]), None, float(np.abs(values).max()))
    return tail.estimate
