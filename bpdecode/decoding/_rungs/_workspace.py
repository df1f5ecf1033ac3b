"""One thread's copy of every stage, allocated once."""

import dataclasses
import functools

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, Family, Merged, merge
from bpdecode._native import Lists, Record, Words, counter, lists_of
from bpdecode.decoding._decision import Decision, Groups, Ranking
from bpdecode.decoding._model import Columns, Frontiers, Windows, cut, frontiers, tanner_graph
from bpdecode.decoding._reweighting import Parts
from bpdecode.decoding._rungs._family_lanes import FamilyLanes
from bpdecode.decoding._rungs._lanes import Lanes
from bpdecode.decoding._rungs._settings import KINDS, NO_TRANSFER, FamilySearch, FamilySum, Settings, Top
from bpdecode.decoding._search import MOST_CANDIDATES, Balls, FirstPass, Search
from bpdecode.decoding._sums import ExactSums, Rivals, Sums

_RANKED = 64  # classes
_PATCH_ROWS = 1024
_SAMPLED = 7  # detectors
_LOCAL_SHARE = 0.25  # of a window; where two steps reach more, a ball is not local


class Graph:
    """A model on some of the input's detectors. What is slow to find is found when a rung first needs it."""

    def __init__(self, model: Merged, holds: NDArray[np.bool_] | None = None) -> None:
        self.model, self.columns, self.twins, self.position = model, Columns(model), model.twins, model.position
        if holds is not None:
            self.position = np.full(len(holds), -1, np.int32)  # as `Lanes` takes it
            self.position[holds] = model.position

    @functools.cached_property
    def windows(self) -> Windows:
        return cut(self.model)

    @functools.cached_property
    def tanner(self) -> Lists:
        return lists_of(tanner_graph(self.model.checks, self.model.labels))

    @functools.cached_property
    def two_steps(self) -> int:
        """How many detectors lie within two columns of a typical one."""
        checks, sizes = self.model.checks.astype(bool), []
        for detector in np.linspace(0, checks.shape[0] - 1, _SAMPLED if checks.nnz else 0).astype(int):
            near = np.arange(checks.shape[0]) == detector
            sizes.append(np.count_nonzero(checks @ (checks.T @ (checks @ (checks.T @ near)))))
        return int(np.median(sizes or 0))

    def lanes(self, seed: int) -> Lanes:
        return Lanes(self.columns, self.tanner, self.twins, self.position, seed)


@dataclasses.dataclass(frozen=True)
class Others:
    """What a family's rung knows of the remaining detectors."""

    graph: Graph
    parts: Parts
    hashes: Words  # as `FamilyLanes` takes them


@functools.cache
def _no_others() -> Others:
    """Stands for them on the whole model, so that one kernel serves all rungs."""
    none = merge(ErrorModel.from_check_matrix(np.zeros((1, 1), int), 0.0, np.zeros((0, 1), int)))
    return Others(Graph(none), Parts(Family(np.ones(1, bool), none, none, False), np.zeros(1)), np.zeros(0, np.int64))


@dataclasses.dataclass(frozen=True)
class Layout:
    """One rung: what all threads share, and only read."""

    graph: Graph
    settings: Settings
    seed: int
    others: Others | None = None

    @functools.cached_property
    def frontiers(self) -> Frontiers:
        return frontiers(self.graph.model, self.graph.windows, getattr(self.settings, "transfer", NO_TRANSFER).states)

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
        effort = Top._make(getattr(own, stage, unused) for stage, unused in Top()._asdict().items())
        self.kind = KINDS.index(type(own))
        # A transfer matrix needs its whole window too.
        is_whole = (windows.rows <= effort.balls.whole) | (windows.exact > 0) | (layout.frontiers.states > 0)
        if isinstance(own, Top):  # among many classes, with every detector near every other, a rival can lie anywhere
            is_whole |= (windows.joint == 0) & (_LOCAL_SHARE * windows.rows < layout.graph.two_steps)
        self.is_taken_whole, self.has_balls = is_whole.astype(np.uint8), not is_whole[:-1].all()
        self.sweeps, self.first_effort = effort.sweeps, effort.first_pass
        self.other_sweeps = getattr(own, "other_sweeps", 0)
        self.unsummed = getattr(own, "unsummed", np.inf)
        self.plausible_beyond = getattr(own, "plausible_beyond", 0.0)
        self.family_search = own if isinstance(own, FamilySearch) else FamilySearch()
        self.family_sum = own if isinstance(own, FamilySum) else FamilySum()

        self.error = np.zeros(columns.words, np.int64)  # the lightest so far
        self.excess = np.zeros(1)  # the log Z of its class over its own weight
        self.opened = counter()  # parts that the last weighing searched; if just one, `search` still holds it
        self.max_gap = np.zeros(1)  # that the call in hand wants, if a search around the events can give it
        self.horizon = np.full(1, -np.inf)  # the detectors of rivals within this are noted
        self.num_rivalled, self.rivalled = counter(), np.zeros(columns.num_detectors, np.int32)
        self.odds, self.odds_costs = np.ones(columns.size), np.zeros(columns.size, np.float32)  # of a family's lane

        others, self.lanes = layout.others or _no_others(), layout.graph.lanes(layout.seed)
        self.family = FamilyLanes(self.lanes, others.graph.lanes(layout.seed), others.parts, others.hashes)
        self.first_pass = FirstPass(columns, self.rows)
        self.balls = Balls(columns, windows, effort.balls)
        self.search = Search(self.lanes.bp, windows, effort.search, self.rows)
        self.sums = Sums(columns, layout.frontiers, effort.sums, effort.transfer, self.rows)
        self.exact = ExactSums(columns, windows, lightest_only=not effort.sums.region)

        options = max(MOST_CANDIDATES + 1, 1 << int(windows.class_bits.max()))  # in one group
        self.rivals = Rivals(columns, scale * (options + 256))
        self.groups = Groups(columns, self.rivals)
        self.ranking = Ranking(self.groups, layout.most_classes, scale * max(options, _RANKED * _RANKED))
        self.decision = Decision(self.ranking)
