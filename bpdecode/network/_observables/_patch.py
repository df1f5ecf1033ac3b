"""The surroundings of a few tensors, the anchors, as a small network of their own in the same vacuum."""

import collections
import heapq
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bpdecode._native import offsets, places_of
from bpdecode.network._bp import Background, LocalState, Vacuum, blank_state, fill_local_values
from bpdecode.network._core import (
    DENSE,
    Graph,
    Numbers,
    Tensor,
    TensorNetwork,
    kind_of,
    leg_masks,
    stored_entries,
    wire,
)


class Reach(NamedTuple):
    """The tensors that strings can pass, anchors first, and the `half_weights` of all their bonds if that is known."""

    tensors: list[int]
    half_weight: int | None
    has_loops: bool


def reach_of(network: TensorNetwork, anchors: list[int], order: int) -> Reach:
    """Where the order comes near the weight of all loops, all that can matter. Otherwise a ball."""
    graph = network._graph
    cores = int(graph.cores[1][np.unique(graph.components[anchors])].sum())
    if cores > 4 * order:
        return Reach(_ball(network, anchors, 2 * order), None, True)
    tensors, paths = _core_and_paths(graph, anchors)
    return Reach(tensors, cores + paths, cores > 0)


def shortest_paths(network: TensorNetwork, anchors: list[int]) -> list[int]:
    """The anchors, and the tensors on a shortest path to each from the first one of its component."""
    layout, components, found = network._layout, network._graph.components, dict.fromkeys(anchors)
    for component in dict.fromkeys(components[anchors].tolist()):
        source, *targets = (anchor for anchor in anchors if components[anchor] == component)
        parents, shell = {source: source}, [source]
        while any(target not in parents for target in targets):
            leaving, shell = places_of(layout.leg_start, np.array(shell)), []
            for parent, tensor in layout.owner[np.column_stack([leaving, layout.opposite[leaving]])].tolist():
                if tensor not in parents:
                    parents[tensor] = parent
                    shell.append(tensor)
        for tensor in targets:
            while (tensor := parents[tensor]) not in found:
                found[tensor] = None
    return list(found)


def _ball(network: TensorNetwork, anchors: list[int], radius: int) -> list[int]:
    """In the order of discovery, leg by leg, so that the balls around two sites of a lattice are one graph."""
    layout, half_weights = network._layout, network._graph.half_weights
    distances = dict.fromkeys(anchors, 0)
    shells: dict[int, list[int]] = collections.defaultdict(list, {0: anchors})
    for distance in range(radius):
        shell = [tensor for tensor in shells.pop(distance, ()) if distances[tensor] == distance]
        leaving = places_of(layout.leg_start, np.array(shell, np.int64))
        reached = distance + half_weights[layout.leg_bond[leaving]]
        for tensor, further in zip(layout.owner[layout.opposite[leaving]].tolist(), reached.tolist(), strict=True):
            if further < distances.get(tensor, radius + 1):
                distances[tensor] = further
                shells[further].append(tensor)
        if not shells:
            break
    return list(distances)


def _core_and_paths(graph: Graph, anchors: list[int]) -> tuple[list[int], int]:
    """Walks from each anchor to the core or, in a tree, until all have met. Returns the walks' `half_weights` too."""
    (cores, core_weights), (rootward, turn), components = graph.cores, graph.trees, graph.components
    found, weight = dict.fromkeys(anchors), 0
    walkers = collections.Counter(components[anchors].tolist())
    waiting = sorted((turn[anchor], anchor) for anchor in anchors)
    while waiting:
        tensor = heapq.heappop(waiting)[1]
        half, component = rootward[tensor], components[tensor]
        if half < 0 or (walkers[component] == 1 and core_weights[component] == 0):
            continue
        parent, weight = int(graph.ends.flat[half ^ 1]), weight + int(graph.half_weights[half >> 1])
        if parent in found:
            walkers[component] -= 1
        else:
            found[parent] = None
            heapq.heappush(waiting, (turn[parent], parent))
    return list(dict.fromkeys([*found, *cores.take(np.array(list(walkers))).items.tolist()])), weight


class Patch:
    """Some tensors, numbered in the given order. Each leg that leads elsewhere ends on a vector, its message."""

    def __init__(self, vacuum: Vacuum, tensors: list[int]) -> None:
        (layout, graph, state, wide, implicit), kept = vacuum._background, np.array(tensors, np.int64)
        own = places_of(layout.leg_start, kept)
        cut = own[~np.isin(layout.owner[layout.opposite[own]], kept)]
        legs = np.concatenate([own, layout.opposite[cut]])
        dimensions, stubs = layout.message_start[legs + 1] - layout.message_start[legs], (0, len(cut))
        patch, patch_graph = wire(
            kinds=np.pad(layout.kinds[kept], stubs, constant_values=DENSE),
            degrees=np.pad(layout.leg_start[kept + 1] - layout.leg_start[kept], stubs, constant_values=1),
            sizes=np.concatenate([layout.entry_start[kept + 1] - layout.entry_start[kept], dimensions[len(own) :]]),
            labels=layout.leg_bond[legs],
            dimensions=dimensions,
            masks=layout.masks[legs],
        )
        half_weights = graph.half_weights[layout.leg_bond[legs[patch.half_leg[::2]]]]
        entries = (
            state.entries[places_of(layout.entry_start, kept)],
            state.messages[places_of(layout.message_start, cut)],
        )
        patch_state = LocalState(
            entries=np.concatenate(entries),
            messages=state.messages[places_of(layout.message_start, legs)],
            logs=np.pad(state.logs[kept], stubs),
            phases=np.pad(state.phases[kept], stubs, constant_values=1),
        )
        patch_graph = Graph(patch_graph.ends, half_weights, np.pad(graph.spins[kept], stubs))
        implicit = None if implicit is None else implicit.take(tensors)
        self.background = Background(patch, patch_graph, patch_state, wide, implicit)
        self._scales = vacuum._network._scales[kept]

    def replaced(self, replacements: Mapping[int, Tensor], anchors: int) -> tuple[Background, Numbers]:
        """The background with some of its first tensors replaced, and each one's new local value over its old one."""
        layout, graph, state, wide, implicit = self.background
        kinds, masks, sizes = layout.kinds.copy(), layout.masks.copy(), np.diff(layout.entry_start)
        parts = np.split(state.entries, layout.entry_start[1 : anchors + 1])
        for anchor, tensor in replacements.items():
            first, last = layout.leg_start[anchor : anchor + 2]
            parts[anchor] = stored_entries(tensor) / self._scales[anchor]
            kinds[anchor], masks[first:last] = kind_of(tensor), leg_masks(tensor, last - first)
            sizes[anchor] = len(parts[anchor])
        layout, entries = layout._replace(kinds=kinds, entry_start=offsets(sizes), masks=masks), np.concatenate(parts)
        state = LocalState(
            entries, state.messages.astype(entries.dtype), state.logs, state.phases.astype(entries.dtype)
        )
        new = blank_state(layout, entries, state.messages)
        fill_local_values(layout, new, implicit, anchors)
        ratios = np.exp(new.logs[:anchors] - state.logs[:anchors]) * new.phases[:anchors] / state.phases[:anchors]
        return Background(layout, graph, state, wide, implicit), ratios
