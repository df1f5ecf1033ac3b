"""What a batch sums for each of its networks."""

import numpy as np

from bpdecode._native import Lists
from bpdecode.network._core import Graph, Ints
from bpdecode.network._loops import default_table, recent_table, tensors_of
from bpdecode.network._series import MAX_REGION_SPINS

_DEFAULT_SPINS = 6  # in a loop. Larger ones cost twice as much, and on surface codes decide close calls no better


def default_order(graph: Graph) -> int:
    """That of `contract`, as far as no loop has more than six spins."""
    table = default_table(graph)
    spins = tensors_of(graph, table._pieces).sums(graph.spins)
    return int(table._weights[spins > _DEFAULT_SPINS].min(initial=table.order + 1)) - 1


def counted_regions(graph: Graph, order: int) -> tuple[Lists, Ints]:
    """The spins of the regions that count in the cumulant expansion of this order, and their counting numbers."""
    members, _, counts = recent_table(graph, order)._regions
    counts = counts[-1:].sum(axis=0)
    regions = members.take(np.flatnonzero(counts))
    if (spins := np.diff(regions.start).max(initial=0)) > MAX_REGION_SPINS:
        raise ValueError(f"order {order} gives a region of {spins} spins, and the limit is {MAX_REGION_SPINS}")
    return regions, counts[counts != 0]
