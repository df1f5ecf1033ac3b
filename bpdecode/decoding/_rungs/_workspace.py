"""One thread's copy of every stage, allocated once."""

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, Merged, merge
from bpdecode._native import Indices, Lists, Reals, Record, Words, counter, lists_of
from bpdecode.decoding._beliefs import Beliefs, Reweighting
from bpdecode.decoding._decision import Decision, Groups, Ranking
from bpdecode.decoding._model import Columns, Frontiers, Windows, cut, frontiers, tanner_graph
from bpdecode.decoding._rungs._gate import NO_GATE, Gate
from bpdecode.decoding._rungs._lanes import Lanes
from bpdecode.decoding._rungs._settings import KINDS, NO_TRANSFER, FamilySearch, FamilySum, Settings, Top
from bpdecode.decoding._search import MOST_CANDIDATES, FirstPass, Search
from bpdecode.decoding._sums import ExactSums, Rivals, Sums

_RANKED = 64  # classes
_PATCH_ROWS = 1024


@dataclasses.dataclass(frozen=True)
class Graph:
    """A model on some of the input's detectors, as BP takes it."""

    columns: Columns
    windows: Windows
    tanner: Lists
    twins: Lists
    position: Indices  # as `Lanes` takes it

    @classmethod
    def of(cls, model: Merged, holds: NDArray[np.bool_] | None = None) -> "Graph":
        tanner, position = tanner_graph(model.checks), model.position
        if holds is not None:
            position = np.full(len(holds), -1, np.int32)
            position[holds] = model.position
        return cls(Columns(model), cut(model, tanner), lists_of(tanner), model.twins, position)

    def lanes(self, seed: int) -> Lanes:
        return Lanes(Beliefs(self.columns, self.windows, self.tanner, seed), self.twins, self.position)


@functools.cache
def _no_graph() -> Graph:
    """Stands for the other detectors where a rung hears none, so that one kernel serves all rungs."""
    return Graph.of(merge(ErrorModel.from_check_matrix(np.zeros((1, 1), int), 0.0, np.zeros((0, 1), int))))


@dataclasses.dataclass(frozen=True)
class Layout:
    """One rung: what all threads share, and only read."""

    graph: Graph
    frontiers: Frontiers
    settings: Settings
    seed: int
    gate: tuple[Words, Reals] = NO_GATE  # the arguments of its `Gate`
    others: tuple[Graph, Indices] | None = None  # the other detectors, and each error's column among them

    @classmethod
    def of(cls, model: Merged, graph: Graph, settings: Settings, seed: int) -> "Layout":
        return cls(
            graph, frontiers(model, graph.windows, getattr(settings, "transfer", NO_TRANSFER).states), settings, seed
        )

    @property
    def most_classes(self) -> int:
        """How many a shot's ranking holds: all of a tiny model's."""
        windows = self.graph.windows
        bits = int(windows.class_bits.sum())
        every = 1 << min(bits, bits if windows.size == 1 else 8) if windows.exact[:-1].all() else 0
        return min(max(_RANKED, every), 1 << self.graph.columns.num_observables)


class Workspace(Record):
    """Room for all but the worst shots. `scale` enlarges what depends on the shot, and changes no answer."""

    def __init__(self, layout: Layout, scale: int) -> None:
        columns, windows, own = layout.graph.columns, layout.graph.windows, layout.settings
        self.columns, self.windows, self.scale = columns, windows, scale
        self.rows = max(int(windows.rows[:-1].max(initial=0)), min(columns.num_detectors, _PATCH_ROWS * scale))
        # One kernel serves every rung, so a stage that this one never runs still needs settings of the right type.
        effort = Top(*(getattr(own, stage, unused) for stage, unused in Top()._asdict().items()))
        self.kind, self.sweeps, self.other_sweeps = KINDS.index(type(own)), own.sweeps, getattr(own, "other_sweeps", 0)
        self.family_search = own if isinstance(own, FamilySearch) else FamilySearch()
        self.family_sum = own if isinstance(own, FamilySum) else FamilySum()
        self.error = np.zeros(columns.words, np.int64)  # the lightest so far
        self.searched = counter()  # whether `search` holds the model's only window, so that a soft call can go on

        others, other_column = layout.others or (_no_graph(), np.zeros(0, np.int32))
        self.gate = Gate(*layout.gate)
        self.lanes, self.others = layout.graph.lanes(layout.seed), others.lanes(layout.seed)
        self.reweighting = Reweighting(self.others.bp, (layout.graph if layout.others else others).twins, other_column)
        self.first_pass = FirstPass(columns, windows, effort.first_pass, self.rows)
        self.search = Search(self.lanes.bp, effort.search, self.rows)
        self.sums = Sums(columns, layout.frontiers, effort.sums, effort.transfer, self.rows)
        self.exact = ExactSums(columns, windows, lightest_only=not effort.sums.region)

        options = max(MOST_CANDIDATES + 1, 1 << int(windows.class_bits.max()))  # in one group
        self.rivals = Rivals(columns, scale * (options + 256))
        self.groups = Groups(columns, self.rivals)
        self.ranking = Ranking(self.groups, layout.most_classes, scale * max(options, _RANKED * _RANKED))
        self.decision = Decision(self.ranking)
