"""Proves that a network's loops all vanish, as those of a unitary circuit's norm do.

There the gates cancel, so whatever is put on a bond is forgotten within a few steps. Random excitations test that. They
are scaled up again after each step, which tells being forgotten from decaying.
"""

import functools
import math

import numpy as np

from bpdecode._native import places_of
from bpdecode.network._bp._newton import unit_messages
from bpdecode.network._bp._sweeps import iterate, sweep_room
from bpdecode.network._bp._vacuum import Vacuum
from bpdecode.network._core import Graph, Ints, Numbers, facing

_ROUNDING, _UNPAIRED = 1e-12, 1e-10
_FAINTEST = 1e-3  # a smaller excitation is not restored in full, as its rounding would be too
_CHEAP_ENTRIES = 1 << 20


@functools.lru_cache(maxsize=2)
def light_cone_radius(vacuum: Vacuum) -> int | None:
    """The distance from any changed tensors at which bonds carry the vacuum alone, if there is one."""
    if not vacuum.converged or vacuum._wide is not None:
        return None
    layout, rng = vacuum._network._layout, np.random.default_rng(0)
    start, sizes, against = layout.message_start[:-1], np.diff(layout.message_start), facing(layout)
    messages = unit_messages(layout, vacuum._state.messages)
    overlaps = np.add.reduceat(messages * messages[against], start)
    sent = unit_messages(layout, rng.normal(size=len(messages)))
    # Each layer of gates widens a bond at least fourfold, and spreads by a few bonds.
    for radius in range(2 * round(math.log2(vacuum._network._widest_bond)) + 2):
        excited = sent - messages * np.repeat(np.add.reduceat(sent * messages[against], start) / overlaps, sizes)
        norms = np.sqrt(np.add.reduceat(np.abs(excited) ** 2, start))
        excited *= np.repeat((norms > _ROUNDING) / np.maximum(norms, _FAINTEST), sizes)
        if (np.abs(np.add.reduceat(excited * excited[against], start)) < _UNPAIRED * np.abs(overlaps)).all():
            return radius
        sent = _sent_at_once(vacuum, messages + excited * np.repeat(rng.uniform(0.3, 0.7, len(start)), sizes))
    return None


def light_cone(vacuum: Vacuum, anchors: list[int]) -> list[int] | None:
    """The anchors, and the other tensors that their values depend on, if those are known and cheap to contract."""
    if (radius := light_cone_radius(vacuum)) is None:
        return None
    graph, tensors = vacuum._network._graph, np.array(anchors)
    bonds = tensors[:0]
    for _ in range(radius):
        bonds = np.unique(_bonds_at(graph, tensors))
        tensors = np.union1d(tensors, graph.ends[bonds])
    while True:  # a branch that ends on no anchor only sends its message
        tensors, degrees = np.unique(graph.ends[bonds], return_counts=True)
        leaves = np.setdiff1d(tensors[degrees == 1], anchors)
        if not len(leaves):
            break
        bonds = bonds[~np.isin(graph.ends[bonds], leaves).any(axis=1)]
    tensors = np.union1d(tensors, anchors)
    inside = np.isin(graph.ends[_bonds_at(graph, tensors)], tensors).all(axis=1).sum() // 2
    loops = max(int(inside) - len(tensors) + 1, 0)
    open_bonds = min(loops + 1, 2 + math.isqrt(loops))  # of the largest tensor on the way, were the cone planar
    is_cheap = vacuum._network._widest_bond**open_bonds <= _CHEAP_ENTRIES
    return list(dict.fromkeys([*anchors, *tensors.tolist()])) if is_cheap else None


def _bonds_at(graph: Graph, tensors: Ints) -> Ints:
    return graph.halves.items[places_of(graph.halves.start, tensors.astype(np.int64))] >> 1


def _sent_at_once(vacuum: Vacuum, messages: Numbers) -> Numbers:
    """A sweep that writes behind the messages, so that each moves on by one tensor and no more."""
    network, layout = vacuum._network, vacuum._network._layout
    both, schedule = np.tile(messages, 2), network._graph.schedule
    apart = layout._replace(
        message_start=np.append(layout.message_start, layout.message_start[1:] + len(messages)),
        opposite=layout.opposite + len(layout.opposite),
    )
    if network._implicit is None:
        iterate(apart, schedule, vacuum._state.entries, both, sweep_room(layout, both.dtype), 0, 1, 0.0, 0.0)
    else:
        network._implicit.iterate(apart, schedule, both, 0, 1, 0.0, 0.0)
    return both[len(messages) :]
