"""Lists a graph's generalized loops: the sets of bonds that meet no tensor just once."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import Lists, kernel
from bpdecode.network._core import Flags, Graph, Ints, Items, stoppable
from bpdecode.network._loops._symmetry import find_translations, translates, translations_of

BYTES_A_BOND = 16  # of a listed loop: the bond, a corner, and their copies while the table is built
MAX_STEPS = 1e11
_SAMPLED_ROOTS = 24
_STEPS_TO_A_LOOP = 1e8
_FEW_STEPS = 5e4  # take less time than the sampling that would foretell them


class TableTooLargeError(ValueError):
    """The order asks for more loops, clusters or regions than the limit allows."""

    def __init__(self, order: int, what: str, memory_limit: float, advice: str = "Lower the order") -> None:
        super().__init__(
            f"order {order} is too high for this graph: its {what} pass the table's limit of "
            f"{memory_limit / 1e9:.3g} GB, or of {MAX_STEPS:.0e} search steps. {advice}, or raise memory_limit in "
            "LoopTable.build"
        )


class _Tally(NamedTuple):
    """What a search found: its loops and their bonds, the bonds of a cell's share of them, and its steps."""

    loops: int
    bonds: int
    share: float
    steps: int


class Anchors(NamedTuple):
    """Turns loops into strings, which may end at some tensors and must be able to reach them.

    Attributes:
        degrees: `[tensors]`, 2 where a string may end, as though a loop passed there already, and else 0.
        gaps: `[2, tensors]`. Beside its own bonds, a string is charged the least of each row over its tensors, in
            halves of a weight. No bond may lower the sum of the two by more than its own weight.
    """

    degrees: Ints
    gaps: Ints


class LoopSearch:
    """Searches one graph for its connected loops or, with `connected=False`, for all of them."""

    def __init__(self, graph: Graph, *, connected: bool = True, anchors: Anchors | None = None) -> None:
        self._graph, self._connected, self._anchored = graph, connected, anchors is not None
        if anchors is None:
            self._anchors = Anchors(np.zeros(graph.tensors, np.int64), np.zeros((2, graph.tensors), np.int64))
            self._translations, self._full_order = find_translations(graph), graph.full_order
        else:
            nearest_first = np.argsort(anchors.gaps[0, graph.ends].min(axis=1), kind="stable")
            self._anchors, self._translations = anchors, translations_of(nearest_first[:, None], [], graph.bonds)
            self._full_order = graph.bonds
        self._roots = self._translations.members[:, 0].copy()

    def affordable_order(self, order: int, memory_limit: float) -> int:
        """An order up to `order` whose loops should fit, judged by ever deeper searches from a few bonds."""
        top = min(order, self._full_order)
        sample = self._roots[:: 1 + len(self._roots) // _SAMPLED_ROOTS].copy()
        reached, fraction = 0, len(sample) / max(len(self._roots), 1)
        while reached < top:
            trial = min(top, reached + 1 + reached // 8)
            if self._search(sample, trial, memory_limit * fraction, MAX_STEPS * fraction, _room(0, 0)) is None:
                return reached
            reached = trial
        return order

    def reaching_a_loop(self, order: int, memory_limit: float) -> int:
        """The order or, if no loop is that light, the weight of the lightest one, as far as the limit allows."""
        sample, trial = self._roots[:: 1 + len(self._roots) // _SAMPLED_ROOTS].copy(), min(order, self._full_order)
        tally = self._search(sample, trial, 0, _STEPS_TO_A_LOOP, _room(0, 0))
        if tally is None or trial < order:  # with no room, the search ends at its first loop
            return order
        while not (found := self._search_all(trial, memory_limit)) and found is not None and trial < self._full_order:
            trial = min(self._full_order, trial + 1 + trial // 4)
        if found is None or trial == order:
            return order
        return int(self._graph.weights(self.loops(trial, memory_limit))[0])

    def _search_all(self, order: int, memory_limit: float) -> int | None:
        tally = self._search(self._roots, order, memory_limit, _STEPS_TO_A_LOOP, _room(0, 0))
        return None if tally is None else tally.loops

    def loops(self, order: int, memory_limit: float) -> Lists:
        """The bonds of every loop of weight up to `order`, each once, in ascending order of weight and of bond."""
        top = min(order, self._full_order)
        found, fits = _room(1 << 16, 1 << 20), order
        tally = self._search(self._roots, top, memory_limit, _FEW_STEPS, found)
        if tally is None:
            # Strings crowd at a few roots, which a sample would miss.
            fits = order if self._anchored else self.affordable_order(order, memory_limit)
            tally = self._search(self._roots, top, memory_limit, MAX_STEPS, found) if fits == order else None
        if tally is None:
            raise TableTooLargeError(order, "loops", memory_limit, f"Try order {min(fits, top - 1)}")
        if tally.loops > found.rows or tally.bonds > len(found.items):
            found = _room(tally.loops, tally.bonds)
            self._search(self._roots, top, memory_limit, MAX_STEPS, found)
        found = found.head(tally.loops)
        found = found.take(np.argsort(self._graph.weights(found), kind="stable"))
        return translates(found, self._translations)[0]

    def _search(self, roots: Ints, order: int, memory: float, steps: float, found: Lists) -> _Tally | None:
        graph, translations = self._graph, self._translations
        share = memory / BYTES_A_BOND / len(translations.cells)
        depth = min(2 * order, graph.bonds) + 2
        widest = min(graph.bonds, depth * graph.max_degree) if self._connected else graph.bonds
        # A tensor offers its bonds once, while it dangles. Only a closed loop offers more, and each on the way has
        # closed a further cycle or reached a further anchor.
        choices = np.empty(
            2 * graph.bonds + 1 + widest * min(depth, graph.cycle_rank + int(np.sum(self._anchors.degrees > 0))),
            np.int32,
        )
        arrays = (
            graph.halves,
            graph.ends.ravel(),
            graph.half_weights,
            self._anchors,
            translations.orbit,
            roots,
            choices,
            found,
        )
        tally = _Tally(*stoppable(_grow, *arrays, depth, 2 * order, self._connected, share, float(steps)))
        return tally if tally.share <= share and tally.steps <= steps else None


def _room(loops: int, bonds: int) -> Lists:
    return Lists(np.zeros(loops + 1, np.int64), np.empty(bonds, np.int32))


@kernel()
def _grow(
    halves: Lists,
    owners: Ints,
    costs: Ints,
    anchors: Anchors,
    orbit: Ints,
    roots: Ints,
    choices: Items,
    found: Lists,
    max_depth: int,
    budget: int,
    connected: bool,
    max_share: float,
    max_steps: float,
    stop: Flags,
) -> tuple[int, int, float, int]:
    """Finds the loops that hold a root and no bond of an earlier orbit. Counts on where `found` is full.

    A dangling end must go on, so the search branches only on that end's bonds while there is one, and walks rather
    than growing trees. A bond that was tried is barred from the later branches, so no loop is met twice.
    """
    degree, gaps = anchors.degrees.copy(), anchors.gaps
    barred, offered = np.zeros(len(costs), np.int64), np.zeros(len(costs), np.int64)
    frames = np.zeros((6, max_depth + 1), np.int64)  # each level takes a further bond, and a unit of the budget
    chosen, first, cursor, origin, nearest = frames[0], frames[1], frames[2], frames[3], frames[4:]
    nearest[0, 0] = nearest[1, 0] = budget + 1
    loops = bonds = steps = 0
    share = 0.0
    for root in roots:
        depth, weight, least = 0, 0, orbit[root]
        choices[0], first[0], first[1], cursor[0] = root, 0, 1, 0
        while depth >= 0:
            if stop[0] or share > max_share or steps > max_steps:
                return loops, bonds, share, steps
            if cursor[depth] == first[depth + 1]:
                for at in range(first[depth], first[depth + 1]):
                    barred[choices[at]] = 0
                depth -= 1
                if depth >= 0:
                    weight -= costs[chosen[depth]]
                    degree[owners[2 * chosen[depth]]] -= 1
                    degree[owners[2 * chosen[depth] + 1]] -= 1
                continue
            bond = choices[cursor[depth]]
            cursor[depth] += 1
            steps += 1
            one, other = owners[2 * bond], owners[2 * bond + 1]
            origin[depth] = one if depth == 0 or degree[one] + degree[other] == 0 else origin[depth - 1]
            chosen[depth], barred[bond] = bond, 1
            weight += costs[bond]
            degree[one] += 1
            degree[other] += 1
            tip = other if degree[other] == 1 else one if degree[one] == 1 else origin[depth]
            depth += 1
            end = cursor[depth] = first[depth]
            for side in range(2):
                nearest[side, depth] = min(nearest[side, depth - 1], gaps[side, one], gaps[side, other])
            if weight + nearest[0, depth] + nearest[1, depth] > budget:
                pass
            elif degree[tip] == 1:
                for at in range(halves.start[tip], halves.start[tip + 1]):
                    half = halves.items[at]
                    # A bond to a new tensor leaves a dangling end, which needs at least one more.
                    needed = costs[half >> 1] + (degree[owners[half ^ 1]] == 0)
                    if weight + needed <= budget and orbit[half >> 1] >= least and not barred[half >> 1]:
                        choices[end] = half >> 1
                        end += 1
            else:
                fits, roots_held = loops + 1 < len(found.start) and bonds + depth <= len(found.items), 0
                for at in range(depth):
                    roots_held += orbit[chosen[at]] == least
                    if fits:
                        found.items[bonds + at] = chosen[at]
                loops, bonds, share = loops + 1, bonds + depth, share + depth / roots_held
                if fits:
                    found.start[loops] = bonds
                for place in range(0 if weight == budget else 2 * depth if connected else len(degree)):
                    tensor = owners[2 * chosen[place >> 1] + (place & 1)] if connected else place
                    for at in range(halves.start[tensor], halves.start[tensor + 1]):
                        bond = halves.items[at] >> 1
                        free = orbit[bond] >= least and not barred[bond] and offered[bond] != steps
                        if free and weight + costs[bond] <= budget:
                            choices[end], offered[bond] = bond, steps
                            end += 1
            first[depth + 1] = end
    return loops, bonds, share, steps
