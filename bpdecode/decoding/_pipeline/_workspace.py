"""One thread's copy of every stage, allocated once."""

import dataclasses

import numpy as np

from bpdecode._records import Record, counter
from bpdecode.decoding._beliefs import Beliefs
from bpdecode.decoding._decision import Decision, Groups, Ranking
from bpdecode.decoding._model import Columns, Frontiers, Lists, Merged, Windows, cut, frontiers, lists_of, tanner_graph
from bpdecode.decoding._pipeline._lanes import Lanes
from bpdecode.decoding._presets import Effort
from bpdecode.decoding._search import MOST_CANDIDATES, FirstPass, Search
from bpdecode.decoding._sums import ExactSums, Rivals, Sums

_RANKED = 64  # classes
_PATCH_ROWS = 1024


@dataclasses.dataclass(frozen=True)
class Layout:
    """What all threads share, and only read."""

    columns: Columns
    windows: Windows
    frontiers: Frontiers
    tanner: Lists
    effort: Effort
    seed: int

    @classmethod
    def of(cls, model: Merged, effort: Effort, seed: int) -> "Layout":
        tanner = tanner_graph(model.checks)
        windows = cut(model, tanner)
        narrow = frontiers(model, windows, effort.transfer.states)
        return cls(Columns(model), windows, narrow, lists_of(tanner), effort, seed)

    @property
    def most_classes(self) -> int:
        """How many a shot's ranking holds: all of a tiny model's."""
        bits = int(self.windows.class_bits.sum())
        every = 1 << min(bits, bits if self.windows.size == 1 else 8) if self.windows.exact[:-1].all() else 0
        return min(max(_RANKED, every), 1 << self.columns.num_observables)


class Workspace(Record):
    """Room for all but the worst shots. `scale` enlarges what depends on the shot, and changes no answer."""

    def __init__(self, layout: Layout, scale: int) -> None:
        columns, windows, effort = layout.columns, layout.windows, layout.effort
        self.columns, self.windows, self.scale = columns, windows, scale
        self.rows = max(int(windows.rows[:-1].max(initial=0)), min(columns.num_detectors, _PATCH_ROWS * scale))
        self.error = np.zeros(columns.words, np.int64)  # the lightest so far
        self.searched = counter()  # whether `search` holds the model's only window, so that a soft call can go on

        self.lanes = Lanes(Beliefs(columns, windows, layout.tanner, layout.seed))
        self.first_pass = FirstPass(columns, windows, effort.first_pass, self.rows)
        self.search = Search(self.lanes.bp, effort.search, self.rows)
        self.sums = Sums(columns, layout.frontiers, effort.sums, effort.transfer, self.rows)
        self.exact = ExactSums(columns, windows, lightest_only=not effort.sums.region)

        options = max(MOST_CANDIDATES + 1, 1 << int(windows.class_bits.max()))  # in one group
        self.rivals = Rivals(columns, scale * (options + 256))
        self.groups = Groups(columns, self.rivals)
        self.ranking = Ranking(self.groups, layout.most_classes, scale * max(options, _RANKED * _RANKED))
        self.decision = Decision(self.ranking)
