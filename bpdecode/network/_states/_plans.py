"""The order in which to contract a loop or a region whose kets and bras are apart.

A site stays apart for as long as it can. It takes in each *block*, or contracted part, that touches no other site,
as a tail or a ring through it does, and only then meets its bra. So no tensor has more bonds than the piece needs.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bpdecode.network._series import too_wide

MERGE = -1


class Step(NamedTuple):
    """Makes a block with these open `bonds`, from a `site` and the earlier steps' blocks, or by a `MERGE` of two."""

    site: int
    parts: tuple[int, ...]
    bonds: tuple[int, ...]


def plan(ends: Mapping[int, tuple[int, int]], sizes: Mapping[int, int], sites: Iterable[int], limit: int) -> list[Step]:
    """Greedy steps for bonds with these two sites and doubled sizes. Each component ends in a step with no bonds.

    Any further `sites` count even if they have no bond. Site 0 comes as late as it can, so that replacing its operator
    leaves the other blocks as they are.
    """
    left: dict[int, list[int]] = {site: [] for site in sites}  # the bonds that each site still apart would leave open
    for bond, pair in ends.items():
        for site in pair:
            left.setdefault(site, []).append(bond)
    inner: dict[int, list[int]] = {site: [] for site in left}
    holder: dict[tuple[int, int], int] = {}  # the block that holds a bond's end at a site
    steps: list[Step] = []
    held: list[list[tuple[int, int]]] = []
    used: set[int] = set()
    offers: list[tuple[int, int, int, Step]] = []
    tickets, widest = itertools.count(), max(sizes.values(), default=1)

    def size(bonds: tuple[int, ...]) -> int:
        return math.prod(sizes[bond] for bond in bonds)

    def offer_site(site: int) -> None:
        bonds = tuple(left[site])
        score = size(bonds) if site else widest ** len(bonds) + 1
        heapq.heappush(offers, (score, -site, next(tickets), Step(site, tuple(inner[site]), bonds)))

    def offer_merge(one: int, other: int) -> None:
        ours, theirs = steps[one].bonds, steps[other].bonds
        bonds = tuple(bond for bond in ours + theirs if (bond in ours) != (bond in theirs))
        score = size(bonds) - size(ours) - size(theirs)
        heapq.heappush(offers, (score, 0, next(tickets), Step(MERGE, (one, other), bonds)))

    for site in left:
        offer_site(site)
    while offers:
        site, parts, bonds = step = heapq.heappop(offers)[-1]
        if used.intersection(parts) or (site != MERGE and (site not in left or list(parts) != inner[site])):
            continue
        if size(bonds) > limit:
            raise too_wide()
        used.update(parts)
        block = len(steps)
        steps.append(step)
        if site == MERGE:
            held.append([end for part in parts for end in held[part] if end[0] in bonds])
        else:
            held.append([(bond, site) for bond in left.pop(site)])
        holder.update(dict.fromkeys(held[block], block))
        facing = [(bond, sum(ends[bond]) - near) for bond, near in held[block]]
        if len(beyond := {far for _, far in facing}) == 1 and (host := beyond.pop()) in left:
            inner[host].append(block)
            left[host] = [bond for bond in left[host] if bond not in bonds]
            offer_site(host)
        for other in dict.fromkeys(holder[end] for end in facing if end in holder):
            offer_merge(other, block)
    return steps
