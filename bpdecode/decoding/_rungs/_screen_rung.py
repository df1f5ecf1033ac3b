"""Runs the screen, and the focus on the balls that it marks."""

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import Family
from bpdecode._native import Indices, Words, patiently
from bpdecode.decoding._decision import Answers
from bpdecode.decoding._matching import MatchingGraph
from bpdecode.decoding._reweighting import Parts
from bpdecode.decoding._rungs._bp_rung import BpRung
from bpdecode.decoding._rungs._chunks import KernelRung
from bpdecode.decoding._rungs._protocol import DECIDED, Batch, Leads
from bpdecode.decoding._rungs._screen import screen_shots
from bpdecode.decoding._rungs._screen_space import Screen, ScreenSpace

# With such a share of the detectors fired, a ball of so many is full of near ties, which no effort can settle.
_NOISY, _LARGE = 0.125, 256


class ScreenRung(KernelRung):
    """Unless the noise is mild, it defers balls of over `largest` detectors. The second focus is for noisy shots.

    It reports no gap of its own under the first of `least_gaps`, or under the second if the call has a `max_gap`.
    """

    def __init__(
        self,
        family: Family,
        graph: MatchingGraph,
        whole: tuple[Indices, Indices],
        priors: NDArray[np.float64],
        settings: Screen,
        foci: tuple[BpRung, BpRung],
        largest: int,
        least_gaps: tuple[float, float],
    ) -> None:
        super().__init__(priors, takes_updates=True)
        self._shared, self._foci = (graph, Parts(family, priors), whole, settings, largest), foci
        self._least_gaps = least_gaps
        self._own_observables = family.own.observables.getnnz(axis=1) > 0

    def prepare(self, batch: Batch, out: Answers) -> None:
        super().prepare(batch, out)
        self._foci[0].prepare(batch, out)

    @patiently
    def _decode(self, batch: Batch, queue: Words, out: Answers) -> None:
        space, least_gap = self._idle.take(lambda: ScreenSpace(*self._shared)), self._least_gaps[batch.max_gap < np.inf]
        priors, shots, place = self._priors(batch.priors, queue), batch.shots.ravel(), 0
        while True:
            place = screen_shots(space, priors, shots, queue, place, least_gap, out)
            if space.num_leads:
                self._follow(batch, space.rows[: space.num_leads], space.leads, out)
            if place == len(queue):
                break
        self._idle.append(space)

    def _follow(self, batch: Batch, rows: Words, leads: Leads, out: Answers) -> None:
        """Adds the balls' answers to the screen's, which are for the rest of each shot."""
        priors = batch.priors if batch.priors is None or batch.priors.shape[0] == 1 else batch.priors[rows]
        some = batch._replace(shots=batch.shots[rows], priors=priors)
        balls = self._foci[0].blank(len(rows), soft=out.soft, classes=0)
        is_noisy = np.bitwise_count(some.shots).sum(axis=1) > _NOISY * self._shared[0].detectors
        is_noisy &= np.diff(leads.detectors.start[: len(rows) + 1]) > _LARGE
        for focus, chosen in zip(self._foci, (~is_noisy, is_noisy), strict=True):
            if chosen.any():
                focus.follow(some, np.flatnonzero(chosen), balls.flat(), leads)
        is_rough = out.status[rows] == DECIDED
        predictions = out.predictions.reshape(len(out.status), -1)
        rest, inside = predictions[rows], balls.predictions & self._own_observables
        predictions[rows], out.status[rows] = rest ^ inside, balls.status
        if out.soft:
            flips = out.flips.reshape(predictions.shape)
            wrong = np.maximum(abs(flips[rows] - rest), abs(balls.flips - inside) * self._own_observables)
            flips[rows], out.gap[rows] = abs(predictions[rows] - wrong), np.minimum(out.gap[rows], balls.gap[:, 0])
            out.status[rows[is_rough | np.isinf(balls.gap[:, 0])]] = DECIDED
