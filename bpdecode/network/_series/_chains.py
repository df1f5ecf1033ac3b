"""Rewrites copy and parity tensors of high degree as chains of small ones, which a region can make dense."""

import numpy as np
import scipy.sparse

from bpdecode._native import offsets, places_of
from bpdecode.network._bp import Background, LocalState
from bpdecode.network._core import COPY, DENSE, Ints, wire

_MAX_OPEN_ENTRIES = 1 << 12


def with_chains(
    background: Background, inside: scipy.sparse.csr_array
) -> tuple[Background, scipy.sparse.csr_array, Ints]:
    """The same network, vacuum and regions `inside[region, tensor]`, with a chain for each tensor left too open.

    A region holds the whole of a chain or none of it, so the chain's own bonds need no messages. The old tensors keep
    their numbers and entries. The last result is the new place of each entry of the old messages.
    """
    layout, graph, state, *_ = background
    dimensions, sizes = np.diff(layout.message_start), np.diff(layout.entry_start)
    bits = scipy.sparse.csr_array(
        (np.log2(dimensions), (layout.owner[layout.opposite], layout.owner)), shape=(graph.tensors,) * 2
    )
    open_bits = np.zeros(graph.tensors)
    held = (inside @ bits).multiply(inside).tocsr()
    np.maximum.at(open_bits, held.indices, held.data)
    wide = np.flatnonzero((layout.kinds != DENSE) & (open_bits > np.log2(_MAX_OPEN_ENTRIES)))
    if len(wide) == 0:
        return background, inside, np.arange(len(state.messages))

    owners, parents, entries = layout.owner.copy(), list(range(graph.tensors)), [state.entries]
    links: list[tuple[int, int, int, int]] = []  # a leg's tensor, label, dimension and mask
    for tensor in wide.tolist():
        copy, states, previous = layout.kinds[tensor] == COPY, int(sizes[tensor]), tensor
        for leg in range(layout.leg_start[tensor] + 1, layout.leg_start[tensor + 1]):
            owners[leg] = len(parents)
            # A copy's value passes along one bond, and each parity along a bond of its own.
            for dimension, mask in [(states, 0)] if copy else [(2, 1 << bit) for bit in range(states.bit_length() - 1)]:
                label = graph.bonds + len(links)
                links += [(previous, label, dimension, mask), (len(parents), label, dimension, mask)]
            previous = len(parents)
            parents.append(tensor)
            entries.append(np.ones(states) if copy else np.eye(1, states)[0])
    old_legs = np.column_stack([owners, layout.leg_bond, dimensions, layout.masks])
    legs = np.vstack([old_legs, np.array(links, np.int64).reshape(-1, 4)])
    order = np.argsort(legs[:, 0], kind="stable")
    places = places_of(offsets(legs[:, 2]), order)
    chained, chained_graph = wire(
        kinds=layout.kinds[parents],
        degrees=np.bincount(legs[:, 0], minlength=len(parents)),
        sizes=sizes[parents],
        labels=legs[order, 1],
        dimensions=legs[order, 2],
        masks=legs[order, 3],
    )
    added = (0, len(parents) - graph.tensors)
    state = LocalState(
        entries=np.concatenate(entries),
        messages=np.pad(state.messages, (0, len(places) - len(state.messages)))[places],
        logs=np.pad(state.logs, added),
        phases=np.pad(state.phases, added, constant_values=1),
    )
    moved = np.argsort(places)[: layout.message_start[-1]]
    return Background(chained, chained_graph, state, background.wide), inside[:, parents], moved
