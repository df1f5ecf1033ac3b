"""Takes each shot up a ladder of rungs, each dearer than the last, until its class is safe.

The lower rungs decode only the family of detectors that decides the observables. The top rung is the whole model.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, Family, column_of, deciding_families, merge
from bpdecode._native import LANES, Words, compile_notice
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._matching import matching_graph
from bpdecode.decoding._model import NEVER, typical_shots
from bpdecode.decoding._presets import Preset
from bpdecode.decoding._reweighting import Parts
from bpdecode.decoding._rungs import (
    DECIDED,
    FEW_COLUMNS,
    WIDEST_LOCAL_GAP,
    Batch,
    BpRung,
    Graph,
    Layout,
    Others,
    Outcome,
    Rung,
    ScreenRung,
)

_SMALL = 1 << 12  # columns

_TRIALS, _MOST_DEFERRED = 48, 0.6
_FEW_BYTES = 4  # syndromes so short repeat often, and are decoded once for each batch


class Rungs(NamedTuple):
    """One family's lower rungs."""

    deciding: list[Rung]
    weighing: list[Rung]  # for the shots of a soft call that those have decided, and given no gap


class Ladder:
    """Threads can share it."""

    def __init__(self, model: ErrorModel, preset: Preset, seed: int) -> None:
        self._model, self._merged, self._preset, self._seed = model, merge(model), preset, seed
        self.top = BpRung(Layout(Graph(self._merged), preset.top, seed), model.priors)
        self._is_large = self.top.columns.size > FEW_COLUMNS

    @functools.cached_property
    def _lower(self) -> list[Rungs]:
        """None unless every family has some, or where the model is small enough to need none."""
        if self.top.layout.graph.windows.exact[:-1].all():
            return []
        families = deciding_families(self._model, self._merged)
        lower = [self._screen(family) or self._bp_rungs(family) for family in families]
        return [rungs for rungs in lower if rungs] if all(lower) else []

    def _screen(self, family: Family) -> Rungs | None:
        preset, priors, top = self._preset, self._model.priors, self.top.layout
        if not preset.screen or not (graph := matching_graph(family, priors)):
            return None
        detectors = np.empty_like(graph.position)
        detectors[graph.position] = self._merged.position
        usual, noisy = (BpRung(Layout(top.graph, own, self._seed), priors) for own in (preset.focus, preset.noisy))
        # A transfer matrix, which settles the close calls of a large ball, needs the top rung's whole windows.
        largest = len(detectors) // 2 if top.frontiers.states.any() else len(detectors)
        least, small = preset.screen.least_gap, preset.screen.least_small_gap
        least_gaps = least if self._is_large else small, least if self.top.columns.size > _SMALL else small
        whole = detectors, column_of(self._merged, len(priors))
        return Rungs([ScreenRung(family, graph, whole, priors, preset.screen, (usual, noisy), largest, least_gaps)], [])

    def _bp_rungs(self, family: Family) -> Rungs | None:
        preset, priors, size = self._preset, self._model.priors, self.top.columns.size
        if not (preset.hard and family.is_small) or (graph := Graph(family.own, family.holds)).windows.exact.any():
            return None
        others = Others(Graph(family.others, ~family.holds), Parts(family, priors), self._hashes)
        kinds = preset.hard if size > _SMALL else preset.small, preset.soft if self._is_large else ()
        deciding, weighing = (
            [BpRung(Layout(graph, own, self._seed, others), priors) for own in kind] for kind in kinds
        )
        # A first rung that passes most shots on only adds to their time.
        trial, out = (
            Batch(typical_shots(self._merged, priors, _TRIALS), None, 1),
            self.top.blank(_TRIALS, soft=False, classes=0),
        )
        is_idle = len(deciding[0].answer(trial, np.arange(_TRIALS), out.flat())) > _MOST_DEFERRED * _TRIALS
        return Rungs([*deciding[is_idle and len(deciding) > 1 :]], [*weighing])

    @functools.cached_property
    def _hashes(self) -> Words:
        columns, twins = self.top.columns, self.top.twins
        is_possible = np.maximum.reduceat(self._model.priors[twins.items], twins.start[:-1]) > 0
        with compile_notice():
            return parity_hashes(columns, np.where(is_possible, 1, NEVER).astype(np.float32))[columns.position]

    @functools.cached_property
    def _quiet_gap(self) -> float:
        """That of a shot with no event, whose rivals no search around the events would meet."""
        shot = np.zeros((1, (self.top.columns.num_detectors + 7) // 8), np.uint8)
        return float(self._run(Batch(shot, None, 1), soft=True).gap[0, 0])

    def run(self, batch: Batch, *, soft: bool) -> Outcome:
        """Predictions and statuses, and if `soft` the gaps and flip probabilities."""
        shots, max_gap = batch.shots, batch.max_gap
        if len(shots) > LANES and shots.shape[1] <= _FEW_BYTES and (batch.priors is None or batch.priors.shape[0] == 1):
            keys = shots @ (1 << 8 * np.arange(shots.shape[1]))
            _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
            if len(firsts) < len(shots):
                distinct = self.run(batch._replace(shots=shots[firsts]), soft=soft)
                return Outcome._make(array[copies] for array in distinct)
        if max_gap == math.inf or not soft:
            return self._run(batch, soft=soft)
        is_local = (
            max_gap <= WIDEST_LOCAL_GAP and batch.priors is None and self._is_large and max_gap <= self._quiet_gap
        )
        outcome, least = self._run(batch._replace(is_local=is_local), soft=True), scipy.special.expit(-max_gap)
        np.minimum(outcome.gap, max_gap, out=outcome.gap)
        np.clip(outcome.flips, least, 1 - least, out=outcome.flips)
        return outcome

    def _run(self, batch: Batch, *, soft: bool) -> Outcome:
        if not self._lower:
            return self.top.run(batch, soft=soft, classes=0)
        outcome = self._climb(batch, soft=soft)
        left = np.flatnonzero(outcome.status)
        if len(left):
            decided = left[outcome.status[left] == DECIDED]
            chosen = outcome.predictions[decided]
            outcome.predictions[left] = outcome.gap[left] = 0
            self.top.answer(batch, left, outcome.flat())
            if len(decided):  # predictions are those of the hard call, so where the top rung differs it is a tie
                differing = outcome.predictions[decided] != chosen
                outcome.predictions[decided], outcome.gap[decided[differing.any(axis=1)]] = chosen, 0
                outcome.flips[decided] = np.where(differing, 0.5, outcome.flips[decided])
        return outcome

    def early_prediction(self, batch: Batch) -> NDArray[np.uint8] | None:
        """That of a batch of one shot, if it leaves by a lower rung."""
        if not self._lower or (outcome := self._climb(batch, soft=False)).status[0]:
            return None
        return outcome.predictions

    def _climb(self, batch: Batch, *, soft: bool) -> Outcome:
        """The answers of the lower rungs, with the worst status in any family."""
        whole, *outcomes = (self._climb_family(rungs, batch, soft=soft) for rungs in self._lower)
        for outcome in outcomes:  # each observable has one family, and never flips in the others
            whole.predictions[:] ^= outcome.predictions
            whole.flips[:] += outcome.flips
            np.minimum(whole.gap, outcome.gap, out=whole.gap)
            np.maximum(whole.status, outcome.status, out=whole.status)
        return whole

    def _climb_family(self, rungs: Rungs, batch: Batch, *, soft: bool) -> Outcome:
        outcome, left = self.top.blank(len(batch.shots), soft=soft, classes=0), np.arange(len(batch.shots))
        out = outcome.flat()
        for rung in rungs.deciding:
            left = rung.answer(batch, left, out)
        if soft and rungs.weighing:
            left = decided = np.flatnonzero(outcome.status == DECIDED)
            chosen = outcome.predictions[decided]
            for rung in rungs.weighing[-1 if batch.is_local else 0 :]:  # the first is for the widest gaps
                left = rung.answer(batch, left, out)
            differing = decided[(outcome.predictions[decided] != chosen).any(axis=1)]
            outcome.status[left] = outcome.status[differing] = DECIDED
            outcome.predictions[decided] = chosen
        return outcome
