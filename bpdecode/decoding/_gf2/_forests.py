"""Union-find for kernels."""

from bpdecode._native import Indices, inlined


@inlined
def root_of(parents: Indices, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item
