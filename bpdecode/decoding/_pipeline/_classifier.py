"""Weighs a shot's classes around pinned members."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, updated
from bpdecode.decoding._model import flips_of, input_errors, weigh
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline._ladder import Ladder
from bpdecode.decoding._results import ImpossibleSyndromeError, SoftBatch
from bpdecode.decoding._rungs import Batch

if TYPE_CHECKING:
    from bpdecode.decoding._bp_vacuum import CosetScorer

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]


class Ranked(NamedTuple):
    """One shot's classes, best first."""

    members: Bits  # [classes, errors]
    log_z: Reals  # log P(syndrome, class)
    converged: bool


class PinnedClassifier:
    """The kernel's own answers. Shots are checked and bit-packed, and priors are `[1 or shots, errors]` or None."""

    def __init__(self, model: ErrorModel, stabilizers: Any | None, options: Options) -> None:
        self.model, self.options, self._stabilizers = model, options, stabilizers
        self._ladder = Ladder(model, options.preset_effort(), int(options.seed or 0))
        self._runner = self._ladder.top

    @functools.cached_property
    def cosets(self) -> "CosetScorer":
        from bpdecode.decoding._bp_vacuum import CosetScorer  # most decoders never need the engine's kernels

        order = self.options.order if self.options.vacuum == "bp" else None
        return CosetScorer(self.model, self._stabilizers, expansion=self.options.expansion, order=order)

    def priors_or_own(self, priors: Reals | None) -> Reals:
        """As dense rows."""
        if isinstance(priors, scipy.sparse.csr_array):
            return updated(self.model.priors, priors)
        return self.model.priors[None] if priors is None else priors

    def _batch(self, shots: Bits, priors: Reals | None) -> Batch:
        return Batch(shots, priors, self.options.thread_count() if len(shots) > 1 else 1)

    def predict(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        """Predictions and status."""
        outcome = self._ladder.run(self._batch(shots, priors), soft=False)
        return outcome.predictions, outcome.status

    def soft(self, shots: Bits, priors: Reals | None, max_gap: float = np.inf) -> SoftBatch:
        outcome = self._ladder.run(self._batch(shots, priors)._replace(max_gap=max_gap), soft=True)
        outcome.flips[outcome.status != 0] = 0.5
        return SoftBatch(outcome.predictions, outcome.gap[:, 0], outcome.flips, outcome.status)

    def members(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        """A light member `[shots, errors]` of each shot's likeliest class on the top rung, and its status."""
        outcome = self._runner.run(self._batch(shots, priors), soft=False, classes=1)
        return input_errors(outcome.members[:, 0], self._runner.twins, self.priors_or_own(priors)), outcome.status

    def member(self, shot: Bits, priors: Reals | None) -> Bits:
        """A light member of the class that `predict` chooses for one shot."""
        errors, status = self.members(shot, priors)
        if status[0]:
            raise ImpossibleSyndromeError(0)
        return self._chosen_first(errors, shot, priors)[0]

    def ranked(self, shot: Bits, priors: Reals | None) -> Ranked:
        """One shot's classes."""
        outcome = self._runner.run(self._batch(shot, priors), soft=True, classes=self._runner.layout.most_classes)
        if outcome.status[0]:
            raise ImpossibleSyndromeError(0)
        found, given = outcome.log_z[0] > -np.inf, self.priors_or_own(priors)
        errors = input_errors(outcome.members[0, found], self._runner.twins, given)
        log_z = outcome.log_z[0, found] - np.log1p(weigh(self._runner.twins, given).odds).sum()
        listed = self._chosen_first(errors, shot, priors)
        if listed is not errors:  # a tie
            kept = (flips_of(self.model, errors) != flips_of(self.model, listed[:1])).any(axis=1)
            errors, log_z = np.concatenate([listed[:1], errors[kept]]), np.append(log_z[0], log_z[kept])
        return Ranked(errors, log_z, True)

    def _chosen_first(self, errors: Bits, shot: Bits, priors: Reals | None) -> Bits:
        """The whole model's members; or one of another class, in the rare case that a lower rung has chosen that."""
        chosen = self._ladder.early_prediction(self._batch(shot, priors))
        if chosen is None or (flips_of(self.model, errors[:1]) == chosen).all():
            return errors
        return self._forced(shot, np.packbits(chosen, axis=1, bitorder="little"), priors)[None]

    def member_of(self, shot: Bits, flips: Bits, priors: Reals | None) -> Bits:
        """A member of the class with these bit-packed flips: the one that was scored, if the class was found."""
        errors = self.ranked(shot, priors)[0]
        found = (np.packbits(flips_of(self.model, errors), axis=1, bitorder="little") == flips).all(axis=1)
        return errors[found.argmax()] if found.any() else self._forced(shot, flips, priors)

    @functools.cached_property
    def _with_observables(self) -> "PinnedClassifier":
        model = self.model
        both = ErrorModel(
            scipy.sparse.vstack([model.checks, model.observables], "csc"), model.observables[:0], model.priors
        )
        return PinnedClassifier(both, None, Options())

    def _forced(self, shot: Bits, flips: Bits, priors: Reals | None) -> Bits:
        """Decodes with the observables as detectors."""
        model = self.model
        parts = (shot, model.checks.shape[0]), (flips, model.observables.shape[0])
        bits = np.hstack([np.unpackbits(part, axis=1, count=count, bitorder="little") for part, count in parts])
        try:
            return self._with_observables.member(np.packbits(bits, axis=1, bitorder="little"), priors)
        except ImpossibleSyndromeError:
            raise ValueError("the class is impossible: no error has this syndrome and these observables") from None
