"""Looks for other stable fixed points. No series around one fixed point can see another that differs on many bonds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from bpdecode._native import places_of
from bpdecode.network._bp._iteration import Iteration
from bpdecode.network._bp._newton import unit_messages
from bpdecode.network._bp._vacuum import DegenerateVacuumError, Vacuum
from bpdecode.network._core import Flags, Ints, Layout, Numbers, Reals, TensorNetwork, facing

_SWEEPS, _SWEEPS_A_LOOK, _UNDAMPED_SWEEPS = 400, 4, 60
_TOLERANCE = 1e-8
_NUDGE = 1e-5  # towards the vacuum, so that a start does not rest on an unstable fixed point
_ALIKE = 1e-4  # the infidelity on a bond below which two fixed points agree there
_RETRIES = 4
_FAINT = -30.0  # a log weight that adds nothing
MOST_FIXED_POINTS = 32
_EQUAL = -0.1  # a log weight at which the search has found what it is looking for


class Rival(NamedTuple):
    """Another fixed point, cut into the connected domains in which it differs from the vacuum.

    Attributes:
        vacuum: its messages.
        domains: `[tensors]`, each tensor's domain.
        log_ratios: `[domains]`, the log of its weight over the vacuum's; -inf where they agree.
        weights: `[domains]`, the weight of the bonds on which they differ.
    """

    vacuum: Vacuum
    domains: Ints
    log_ratios: Reals
    weights: Reals

    def unseen(self, order: int) -> Reals:
        """`log_ratios`, but -inf for a domain that is small enough to be one of the summed loops."""
        return np.where(self.weights > order, self.log_ratios, -math.inf)


def rivals_of(vacuum: Vacuum) -> list[Rival]:
    """The fixed points that BP reaches from as far away from the vacuum as it can start. The search can miss some."""
    if vacuum._rivals is None:
        searchable = vacuum.converged and vacuum._network._graph.full_order > 0 and vacuum._narrow is not None
        vacuum._rivals = list(_search(vacuum)) if searchable else []
    return vacuum._rivals


def missing_log_z(vacuum: Vacuum, order: int) -> float:
    """What the rivals would add to log Z, if each domain could switch to them on its own."""
    return max((float(np.logaddexp(0, rival.unseen(order)).sum()) for rival in rivals_of(vacuum)), default=0.0)


def distinct_fixed_points(vacuum: Vacuum, order: int) -> list[Vacuum]:
    """The vacuum, and the other fixed points found that differ from all before them by more than a summed loop."""
    network, kept = vacuum._network, [vacuum]
    found = [rival.vacuum for rival in rivals_of(vacuum)]
    if found and network._rival_starts is None:
        values = range(1, min(network._widest_bond, MOST_FIXED_POINTS))
        found += [rival.vacuum for value in values if (rival := _settle(vacuum, seeded_start(network, value)))]
    for other in found:
        if len(kept) == MOST_FIXED_POINTS:
            break
        is_faint = (other.log_z - vacuum.log_z).real < _FAINT
        if not is_faint and all(_compare(each, other).unseen(order).max() > -math.inf for each in kept):
            kept.append(other)
            found += [rival.vacuum for rival in rivals_of(other)]
    return kept


def seeded_start(network: TensorNetwork, value: int = 0) -> Numbers:
    """Even messages, but for those into one tensor of each component, which favour one value of their bonds.

    Order then spreads from that seed alone. Random messages can freeze into domains, with walls that never move.
    """
    layout, (start, tensors) = network._layout, network._graph.cores[0]
    legs = places_of(layout.leg_start, tensors[start[:-1][np.diff(start) > 0]].astype(np.int64))
    messages = np.ones(layout.message_start[-1])
    messages[layout.message_start[legs] + value % np.diff(layout.message_start)[legs]] = 10.0
    return messages


def settled_from(network: TensorNetwork, start: Numbers, avoided: Vacuum | None = None) -> Vacuum | None:
    """The fixed point that BP soon reaches from a start, unless that is the `avoided` one."""
    layout, dtype = network._layout, (network._entries if avoided is None else avoided._messages).dtype
    # The first sweep runs outwards from one tensor, which spreads one choice where there are several.
    run = Iteration(network, unit_messages(layout, start).astype(dtype), done=1)
    while run.residual > _TOLERANCE:
        run.advance(run.done + _SWEEPS_A_LOOK, 0.0 if run.done < _UNDAMPED_SWEEPS else 0.3, _TOLERANCE)
        if run.done > _SWEEPS or (avoided and not _differing_legs(layout, avoided._messages, run.messages).any()):
            return None
    try:
        return run.vacuum(converged=True)
    except DegenerateVacuumError:
        return None


def _search(vacuum: Vacuum) -> Iterator[Rival]:
    network, rng = vacuum._network, np.random.default_rng(0)
    known = network._rival_starts
    if known is None and network._implicit is None and (rival := _settle(vacuum, seeded_start(network))):
        yield rival
    for _ in range(_RETRIES if known is None else 1):
        several = False
        for start in _far_starts(vacuum, rng) if known is None else known:
            if rival := _settle(vacuum, start):
                yield rival
                if rival.log_ratios.max() > _EQUAL:
                    return
                several = True
        if not several:  # otherwise BP may have frozen into a patchwork of heavier ones
            return


def _far_starts(vacuum: Vacuum, rng: np.random.Generator) -> Iterator[Numbers]:
    """Messages that have no overlap with those that the vacuum sends against them."""
    layout, messages = vacuum._network._layout, vacuum._messages
    if vacuum._network._implicit is not None:
        yield vacuum._network._implicit.far_start(layout, messages)
        return
    against, random = messages[facing(layout)], rng.uniform(0.5, 1.0, len(messages))
    excited = random - against.conj() * np.repeat(_sums(layout, against * random), np.diff(layout.message_start))
    if vacuum._network._nonnegative:
        yield np.abs(excited) + _NUDGE * np.abs(messages)
    yield excited + _NUDGE * messages


def _settle(vacuum: Vacuum, start: Numbers) -> Rival | None:
    other = settled_from(vacuum._network, start, vacuum)
    return None if other is None or other._narrow is None else _compare(vacuum, other)


def _differing_legs(layout: Layout, ours: Numbers, theirs: Numbers) -> Flags:
    """Compares by a cross ratio of overlaps, which no change of basis on a bond alters."""
    against = facing(layout)
    mixed = _sums(layout, theirs * ours[against])
    pure = _sums(layout, ours * ours[against]) * _sums(layout, theirs * theirs[against])
    return np.abs(mixed * mixed[layout.opposite] - pure) > _ALIKE * np.abs(pure)


def _compare(vacuum: Vacuum, other: Vacuum) -> Rival:
    layout, graph, ours, theirs = vacuum._network._layout, vacuum._network._graph, vacuum._state, other._state
    differing = _differing_legs(layout, vacuum._messages, other._messages)
    ends = layout.owner[differing], layout.owner[layout.opposite[differing]]
    links = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), shape=(graph.tensors,) * 2)
    count, domains = csgraph.connected_components(links, directed=False)
    # On a domain's border the two sets of messages agree only up to a scale, which is taken out.
    scales = np.abs(_sums(layout, theirs.messages * ours.messages[facing(layout)]))
    borders = np.bincount(domains[layout.owner], np.log(np.where(differing, 1.0, scales)), count)
    log_ratios = np.bincount(domains, theirs.logs - ours.logs, count) - borders
    weights = np.bincount(domains[ends[0]], graph.half_weights[layout.leg_bond[differing]] / 4, count)
    return Rival(other, domains, np.where(weights > 0, log_ratios, -math.inf), weights.astype(np.float64))


def _sums(layout: Layout, values: Numbers) -> Numbers:
    return np.add.reduceat(values, layout.message_start[:-1])
