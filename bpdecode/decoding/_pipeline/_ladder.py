"""Takes each shot up a ladder of rungs, each dearer than the last, until its class is safe.

The lower rungs decode only the family of detectors that decides the observables. The top rung is the whole model.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, Family, column_of, deciding_families, merge
from bpdecode._native import LANES, Words, compile_notice
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._presets import Preset
from bpdecode.decoding._rungs import LEAST_UNSEEN_SHARE, Batch, BpRung, Graph, Layout, Outcome, Rung, Settings

_SMALL = 1 << 12  # columns
_FEW_COLUMNS = 1 << 13  # in so small a model, every soft call can afford the top rung and its better gaps
_FEW_BYTES = 4  # syndromes so short repeat often, and are decoded once for each batch


class Rungs(NamedTuple):
    """One family's lower rungs, for each kind of call."""

    family: Family
    hard: list[Rung]
    soft: list[Rung]


class Ladder:
    """Threads can share it."""

    def __init__(self, model: ErrorModel, preset: Preset, seed: int) -> None:
        self._model, self._merged, self._preset, self._seed = model, merge(model), preset, seed
        self.top = BpRung(Layout.of(self._merged, Graph.of(self._merged), preset.top, seed), model.priors)

    @functools.cached_property
    def _lower(self) -> list[Rungs]:
        """None where the model has no small family, or is itself small enough to need none."""
        if self.top.layout.graph.windows.exact[:-1].all():
            return []
        families = deciding_families(self._model, self._merged)
        graphs = [Graph.of(family.own, family.holds) for family in families]
        if not families or any(graph.windows.exact.any() for graph in graphs):
            return []
        columns = self.top.columns
        with compile_notice():
            hashes = parity_hashes(columns, np.ones(columns.size, np.float32))[columns.position]
        return [self._rungs(family, graph, hashes) for family, graph in zip(families, graphs, strict=True)]

    def _rungs(self, family: Family, graph: Graph, hashes: Words) -> Rungs:
        priors, other_graph = self._model.priors, Graph.of(family.others, ~family.holds)
        other_column, balance = column_of(family.others, len(priors)), np.zeros(len(priors))
        errors = family.own.twins.items
        balance[errors] = (other_column[errors] == other_graph.columns.size) - LEAST_UNSEEN_SHARE

        def runner(settings: Settings) -> BpRung:
            layout = Layout.of(family.own, graph, settings, self._seed)
            others = (other_graph, other_column) if hasattr(settings, "other_sweeps") else None
            return BpRung(dataclasses.replace(layout, gate=(hashes, balance), others=others), priors)

        preset, size = self._preset, self.top.columns.size
        hard, soft = preset.hard if size > _SMALL else preset.small, preset.soft if size > _FEW_COLUMNS else ()
        return Rungs(family, [*map(runner, hard)], [*map(runner, soft)])

    def run(self, batch: Batch, *, soft: bool) -> Outcome:
        """Predictions and statuses, and if `soft` the gaps and flip probabilities."""
        shots = batch.shots
        if len(shots) > LANES and shots.shape[1] <= _FEW_BYTES and (batch.priors is None or len(batch.priors) == 1):
            keys = shots @ (1 << 8 * np.arange(shots.shape[1]))
            _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
            if len(firsts) < len(shots):
                distinct = self.run(batch._replace(shots=shots[firsts]), soft=soft)
                return Outcome._make(array[copies] for array in distinct)
        if not self._lower:
            return self.top.run(batch, soft=soft, classes=0)
        hard, unsafe = self._climb(batch, np.arange(len(shots)), soft=False)
        if not soft:
            if len(unsafe):
                hard.predictions[unsafe] = 0
                self.top.answer(batch, unsafe, hard.flat())
            return hard
        # Predictions are those of the hard call. A soft rung that prefers another class passes the shot on.
        safe = np.setdiff1d(np.arange(len(shots)), unsafe, assume_unique=True)
        outcome, narrow = self._climb(batch, safe, soft=True)
        left = np.union1d(np.concatenate([unsafe, narrow]), _differing(outcome, hard, safe))
        outcome.predictions[left] = outcome.gap[left] = 0
        self.top.answer(batch, left, outcome.flat())
        ties = _differing(outcome, hard, safe)
        outcome.predictions[ties], outcome.gap[ties] = hard.predictions[ties], 0
        return outcome

    def early_prediction(self, batch: Batch) -> NDArray[np.uint8] | None:
        """That of a batch of one shot, if it leaves by a lower rung."""
        if not self._lower:
            return None
        outcome, unsafe = self._climb(batch, np.arange(1), soft=False)
        return None if len(unsafe) else outcome.predictions

    def _climb(self, batch: Batch, queue: Words, *, soft: bool) -> tuple[Outcome, Words]:
        """The answers of the lower rungs, and the rows that are safe on none of them in some family."""
        outcomes, unsafe = [], []
        for rungs in self._lower:
            outcomes.append(self.top.blank(len(batch.shots), soft=soft, classes=0))
            out, left = outcomes[-1].flat(), queue
            for runner in rungs.soft if soft else rungs.hard:
                left = runner.answer(batch, left, out)
            unsafe.append(left)
        whole = outcomes[0]
        for outcome in outcomes[1:]:  # each observable has one family, and never flips in the others
            whole.predictions[:] ^= outcome.predictions
            whole.flips[:] += outcome.flips
            np.minimum(whole.gap, outcome.gap, out=whole.gap)
        return whole, functools.reduce(np.union1d, unsafe)


def _differing(first: Outcome, second: Outcome, rows: Words) -> Words:
    return rows[(first.predictions[rows] != second.predictions[rows]).any(axis=1)]
