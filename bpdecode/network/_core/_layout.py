"""Where a network's legs, entries and messages lie in flat arrays."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import offsets
from bpdecode.network._core._arrays import Ints
from bpdecode.network._core._graph import Graph

DENSE, COPY, PARITY = 0, 1, 2


class Layout(NamedTuple):
    """A network without its numbers. Legs are numbered tensor by tensor, in the order of each tensor's axes.

    Attributes:
        kinds: `[tensors]`, `DENSE`, `COPY` or `PARITY`.
        leg_start: `[tensors + 1]`, each tensor's first leg.
        entry_start: `[tensors + 1]`, where each tensor's entries (in C order) or weights start.
        message_start: `[legs + 1]`, where the message starts that enters a tensor through each leg.
        owner: `[legs]`, each leg's tensor.
        opposite: `[legs]`, the other leg of the same bond.
        masks: `[legs]`, for the legs of parity tensors.
        leg_bond: `[legs]`, each leg's bond.
        half_leg: `[legs]`, the leg of each of the graph's half bonds.
    """

    kinds: Ints
    leg_start: Ints
    entry_start: Ints
    message_start: Ints
    owner: Ints
    opposite: Ints
    masks: Ints
    leg_bond: Ints
    half_leg: Ints


def facing(layout: Layout) -> Ints:
    """For each place in the messages, the same place in the message that runs against it."""
    start, dimensions = layout.message_start[:-1], np.diff(layout.message_start)
    return np.arange(layout.message_start[-1]) + np.repeat(start[layout.opposite] - start, dimensions)


def wire(
    *, kinds: Ints, degrees: Ints, sizes: Ints, labels: Ints, dimensions: Ints, masks: Ints
) -> tuple[Layout, Graph]:
    """Joins the legs that share a label. The first three arrays have an entry a tensor, the others one a leg."""
    kinds = kinds.astype(np.int64)
    owner = np.repeat(np.arange(len(kinds)), degrees)
    pairs = np.argsort(labels, kind="stable").reshape(-1, 2)
    # Bonds are numbered by their ends, so that the graph depends on neither labels nor the order of axes.
    pairs = pairs[np.lexsort((pairs[:, 0], owner[pairs[:, 1]], owner[pairs[:, 0]]))]
    opposite, leg_bond = np.empty(len(labels), np.int64), np.empty(len(labels), np.int64)
    opposite[pairs], leg_bond[pairs] = pairs[:, ::-1], np.arange(len(pairs))[:, None]
    layout = Layout(
        kinds=kinds,
        leg_start=offsets(degrees),
        entry_start=offsets(sizes),
        message_start=offsets(dimensions),
        owner=owner,
        opposite=opposite,
        masks=masks.astype(np.int64),
        leg_bond=leg_bond,
        half_leg=pairs.ravel(),
    )
    ends = owner[pairs]
    copies_met = np.bincount(owner, kinds[owner[opposite]] == COPY, len(kinds))
    couplings = (kinds == PARITY) & (degrees == 2) & (copies_met == 2)
    two_sided = (kinds[ends].sum(axis=1) == COPY + PARITY).all()
    return layout, Graph(ends, 2 - couplings[ends].sum(axis=1), (kinds == COPY) & two_sided)
