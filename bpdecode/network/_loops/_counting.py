"""The regions of the cumulant expansion, and the numbers of times that inclusion and exclusion count them.

Each loop spans a region: its tensors or, in a network of spins and parity factors, its spins. A cluster that lies
in several regions must count once, so their intersections are taken off again, and so on.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from bpdecode._native import Lists, inlined, kernel, offsets, routine
from bpdecode.network._core import Graph, Ints, Items
from bpdecode.network._loops._search import TableTooLargeError
from bpdecode.network._loops._symmetry import Translations, tensor_translations, translates

_BYTES_A_REGION, _BYTES_A_MEMBER = 80, 16
_STEPS_A_CALL = 50_000_000


class Regions(NamedTuple):
    """Regions, and their counting numbers `counts[i, region]` in the expansion to weight `weights[i]`."""

    members: Lists
    weights: Ints
    counts: Ints


class _Ledger(NamedTuple):
    """Every region met so far. One is known by its key, the exclusive or of its tensors' random keys."""

    members: Lists
    keys: Ints
    counts: Ints
    slots: Items  # a hash table of regions, each plus one
    heads: Items  # each tensor's list of its places in `members`; regions that count 0 times drop out of it
    links: Items  # the next place in such a list, _END, or _UNLINKED
    region_at: Items
    overlap: Ints  # scratch: the key of each region's intersection with the new one
    touched: Ints  # scratch: the regions that meet the new one, each once, and their counts before it
    size: Ints


_END, _UNLINKED = -1, -2


def whole_regions(graph: Graph) -> Regions:
    """The expansion at full order, where the core of each component covers all its other regions."""
    tensors = np.unique(graph.ends[graph.core])
    tensors = tensors[graph.spins[tensors]] if graph.spins.any() else tensors
    _, component = np.unique(graph.components[tensors], return_inverse=True)
    members = Lists.from_matrix(scipy.sparse.coo_array((np.ones(len(tensors)), (component, tensors))))
    return Regions(members, np.array([graph.full_order]), np.ones((1, members.rows), np.int64))


def count_regions(graph: Graph, supports: Lists, weights: Ints, order: int, memory_limit: float) -> Regions:
    """The regions of the loops with these tensors and ascending weights."""
    if graph.spins.any():
        kept = graph.spins[supports.items]
        supports = Lists(offsets(kept)[supports.start], supports.items[kept])
    levels, group = np.unique(weights), tensor_translations(graph)
    if len(group.cells) * supports.rows <= len(supports.items):  # a region has more tensors than the lattice has cells
        return count_intersections(graph.tensors, supports, weights, levels, order, memory_limit)
    # A region's count depends only on the regions that hold it, which all hold any one of its tensors.
    row_of, parts = np.repeat(np.arange(supports.rows), np.diff(supports.start)), []
    for orbit in np.unique(group.orbit[supports.items]).tolist():
        root = group.members[orbit, 0]
        through = row_of[supports.items == root]
        near = count_intersections(graph.tensors, supports.take(through), weights[through], levels, order, memory_limit)
        parts.append(_rooted(near, root, group))
    size = sum(part.members.rows for part in parts) * len(group.cells)  # about the members of all translates
    if size * _BYTES_A_MEMBER > memory_limit:
        raise TableTooLargeError(order, "regions", memory_limit)
    members, origins = translates(Lists.stacked([part.members for part in parts]), group)
    return Regions(members, levels, np.ascontiguousarray(np.hstack([part.counts for part in parts])[:, origins]))


def _rooted(regions: Regions, root: int, group: Translations) -> Regions:
    """Of regions that all hold a root, those with no tensor of an earlier orbit, each with the root first."""
    kept = np.flatnonzero(regions.members.sums(group.orbit < group.orbit[root]) == 0)
    start, items = regions.members.take(kept)
    items[items == root] = items[start[:-1]]
    items[start[:-1]] = root
    return Regions(Lists(start, items), regions.weights, regions.counts[:, kept])


def count_intersections(
    tensors: int, supports: Lists, weights: Ints, levels: Ints, order: int, memory_limit: float
) -> Regions:
    """Inclusion and exclusion over these sets of tensors, with the counts once those up to each level are in."""
    ends = np.searchsorted(weights, levels, side="right")
    tensor_keys = np.random.default_rng(0).integers(1, 1 << 63, tensors)
    mean_size = 1 + len(supports.items) // max(supports.rows, 1)
    most = int(min(memory_limit / (_BYTES_A_REGION + _BYTES_A_MEMBER * mean_size), 2**30 / mean_size))
    capacity = min(most, 1024 + 64 * supports.rows)  # pages that are never written cost no memory
    while True:
        ledger = _new_ledger(capacity, capacity * mean_size, tensors)
        done, snapshots = 0, []
        for end in ends.tolist():
            while 0 <= done < end:
                done = _add_regions(supports, done, end, tensor_keys, ledger)
            snapshots.append(ledger.counts[: ledger.size[0]].copy())
        if done >= 0:
            break
        if capacity == most:
            raise TableTooLargeError(order, "regions", memory_limit)
        capacity = min(most, 4 * capacity)
    counts = np.zeros((len(levels), ledger.size[0]), np.int64)
    for row, snapshot in zip(counts, snapshots, strict=True):
        row[: len(snapshot)] = snapshot
    counted = np.flatnonzero(counts.any(axis=0))
    members = Lists.from_matrix(ledger.members.take(counted).matrix(tensors))
    return Regions(members, levels, np.ascontiguousarray(counts[:, counted]))


def _new_ledger(regions: int, places: int, tensors: int) -> _Ledger:
    keys, counts, overlap = np.zeros((3, regions), np.int64)
    items, links, region_at = np.zeros((3, places), np.int32)
    return _Ledger(
        members=Lists(np.zeros(regions + 1, np.int64), items),
        keys=keys,
        counts=counts,
        slots=np.zeros(2 << regions.bit_length(), np.int32),
        heads=np.full(tensors, _END, np.int32),
        links=links,
        region_at=region_at,
        overlap=overlap,
        touched=np.zeros((regions, 2), np.int64),
        size=np.zeros(1, np.int64),
    )


@inlined
def _slot_of(key: int, ledger: _Ledger) -> int:
    slot = key & (len(ledger.slots) - 1)
    while ledger.slots[slot] and ledger.keys[ledger.slots[slot] - 1] != key:
        slot = (slot + 1) & (len(ledger.slots) - 1)
    return slot


@routine
def _change_count(key: int, change: int, tensors: Items, within: Items, ledger: _Ledger) -> bool:
    """Changes the count of the intersection of two regions, which has this key. False if there is no room."""
    slot, start, items = _slot_of(key, ledger), ledger.members.start, ledger.members.items
    region = ledger.slots[slot] - 1
    if region < 0:
        region = ledger.size[0]
        end = start[region]
        if region == len(ledger.keys) or end + len(tensors) > len(items):
            return False
        for tensor in tensors:
            for other in within:
                if tensor == other:
                    items[end], ledger.links[end], ledger.region_at[end] = tensor, _UNLINKED, region
                    end += 1
        ledger.slots[slot], ledger.size[0], ledger.keys[region], start[region + 1] = region + 1, region + 1, key, end
    if ledger.counts[region] == 0:
        for place in range(start[region], start[region + 1]):
            if ledger.links[place] == _UNLINKED:
                ledger.links[place], ledger.heads[items[place]] = ledger.heads[items[place]], place
    ledger.counts[region] += change
    return True


@kernel(_nrt=False)
def _add_regions(supports: Lists, first: int, last: int, tensor_keys: Ints, ledger: _Ledger) -> int:
    """Counts each new region once, and takes off its intersection with every region as often as that is counted.

    Returns the first loop that it left for the next call, or -1 if the ledger is full.
    """
    steps = 0
    for loop in range(first, last):
        if steps > _STEPS_A_CALL:
            return loop
        tensors, key, met = supports.items[supports.start[loop] : supports.start[loop + 1]], 0, 0
        for tensor in tensors:
            key ^= tensor_keys[tensor]
        if ledger.slots[_slot_of(key, ledger)]:
            continue  # it lies within an earlier region
        for tensor in tensors:
            place, previous = ledger.heads[tensor], _END
            while place != _END:
                region, following = ledger.region_at[place], ledger.links[place]
                if ledger.counts[region]:
                    if ledger.overlap[region] == 0 and met < len(ledger.touched):
                        ledger.touched[met, 0], ledger.touched[met, 1] = region, ledger.counts[region]
                        met += 1
                    ledger.overlap[region] ^= tensor_keys[tensor]
                    previous = place
                else:
                    ledger.links[place] = _UNLINKED
                    if previous == _END:
                        ledger.heads[tensor] = following
                    else:
                        ledger.links[previous] = following
                place, steps = following, steps + 1
        fits = _change_count(key, 1, tensors, tensors, ledger)
        for at in range(met):
            region = ledger.touched[at, 0]
            other = ledger.members.items[ledger.members.start[region] : ledger.members.start[region + 1]]
            fits &= _change_count(ledger.overlap[region], -ledger.touched[at, 1], other, tensors, ledger)
            ledger.overlap[region] = 0
        if not fits:
            return -1
    return last
