"""Ranks, and sorting by them. An array of ranks holds a byte for each lane of each column."""

import numpy as np

from bpdecode._native import LANES, Bytes, Indices, Record, inlined, routine

RANKS_A_NAT, EVEN_RANK, RANKS = 6.0, 64.0, 256


class Ordering(Record):
    """Some of a model's columns, the likeliest first."""

    def __init__(self, columns: int) -> None:
        self.columns = np.zeros(columns, np.int32)
        self.buckets = np.zeros(RANKS, np.int32)


@routine
def order_by_rank(ordering: Ordering, columns: Indices, count: int, ranks: Bytes, limit: int) -> None:
    """Sorts distinct columns by the first lane of their ranks, all of which are under `limit`."""
    buckets, order = ordering.buckets, ordering.columns
    for rank in range(limit):
        buckets[rank] = 0
    for index in range(count):
        buckets[ranks[LANES * columns[index]]] += 1
    total = 0
    for rank in range(limit):
        buckets[rank], total = total, total + buckets[rank]
    for index in range(count):
        column = columns[index]
        rank = ranks[LANES * column]
        order[buckets[rank]] = column
        buckets[rank] += 1


@inlined
def rank_of(against: float) -> int:
    """The first rank of the columns with at least these log-odds against them."""
    return int(min(EVEN_RANK + RANKS_A_NAT * against, RANKS))
