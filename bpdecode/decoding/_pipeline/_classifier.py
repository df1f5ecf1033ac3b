"""The two ways to weigh a shot's classes: around a pinned member, or around BP's fixed point."""

import functools
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel
from bpdecode._native import share_out
from bpdecode.decoding._model import flips_of, input_errors, weigh
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline._ladder import Ladder
from bpdecode.decoding._pipeline._runner import Batch
from bpdecode.decoding._results import ImpossibleSyndromeError, SoftBatch

if TYPE_CHECKING:
    from bpdecode.decoding._sums._coset import CosetScorer

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]

_RESCORED_CLASSES, _RESCORED_NATS = 8, 12.0
_RESCORED_BITS_A_CHUNK = 1 << 20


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
        from bpdecode.decoding._sums._coset import CosetScorer  # most decoders never need the engine's kernels

        order = self.options.order if self.options.vacuum == "bp" else None
        return CosetScorer(self.model, self._stabilizers, expansion=self.options.expansion, order=order)

    def priors_or_own(self, priors: Reals | None) -> Reals:
        return self.model.priors[None] if priors is None else priors

    def _batch(self, shots: Bits, priors: Reals | None) -> Batch:
        return Batch(shots, priors, self.options.thread_count() if len(shots) > 1 else 1)

    def predict(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        """Predictions and status."""
        outcome = self._ladder.run(self._batch(shots, priors), soft=False)
        return outcome.predictions, outcome.status

    def soft(self, shots: Bits, priors: Reals | None) -> SoftBatch:
        outcome = self._ladder.run(self._batch(shots, priors), soft=True)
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

    def _forced(self, shot: Bits, flips: Bits, priors: Reals | None) -> Bits:
        """Decodes with the observables as detectors."""
        model = self.model
        both = ErrorModel(
            scipy.sparse.vstack([model.checks, model.observables], "csc"), model.observables[:0], model.priors
        )
        parts = (shot, model.checks.shape[0]), (flips, model.observables.shape[0])
        bits = np.hstack([np.unpackbits(part, axis=1, count=count, bitorder="little") for part, count in parts])
        try:
            return PinnedClassifier(both, None, Options()).member(np.packbits(bits, axis=1, bitorder="little"), priors)
        except ImpossibleSyndromeError:
            raise ValueError("the class is impossible: no error has this syndrome and these observables") from None


class FixedPointClassifier(PinnedClassifier):
    """Takes the leading classes that the kernel finds, and scores each again on its stabilizer network."""

    def __init__(self, model: ErrorModel, stabilizers: scipy.sparse.csr_matrix | None, options: Options) -> None:
        if stabilizers is None:
            raise ValueError(
                "vacuum='bp', which the 'cluster' and 'loop' expansions need, works on a code's stabilizers: "
                "pass stabilizers= to from_check_matrix, or use from_code with code-capacity noise"
            )
        super().__init__(model, stabilizers, options)
        self.cosets.prepare()

    def predict(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        soft = self.soft(shots, priors)
        _warn_unless(soft.converged.all())
        return soft.predictions, soft.status

    def soft(self, shots: Bits, priors: Reals | None) -> SoftBatch:
        count, shape = len(shots), (len(shots), self.model.observables.shape[0])
        batch = SoftBatch(np.zeros(shape, np.uint8), np.zeros(count), np.full(shape, 0.5), np.ones(count, np.uint8))

        def score(first: int, last: int) -> None:
            own = priors if priors is None or len(priors) == 1 else priors[first:last]
            errors, log_z, batch.converged[first:last] = self._rescored(shots[first:last], own)
            possible = np.flatnonzero(log_z[:, 0] > -np.inf)
            flips = flips_of(self.model, np.concatenate(errors)).reshape(*log_z.shape, shape[1])[possible]
            odds, rows = np.exp(log_z[possible] - log_z[possible, :1]), first + possible
            batch.predictions[rows], batch.status[rows] = flips[:, 0], 0
            batch.gap[rows] = log_z[possible, 0] - log_z[possible, 1]
            chances = np.einsum("sc,sco->so", odds, flips) / odds.sum(axis=1, keepdims=True)
            batch.flip_probability[rows] = np.minimum(chances, 1.0)  # the two sums round differently

        longest = max(1, _RESCORED_BITS_A_CHUNK // (_RESCORED_CLASSES * len(self.model.priors) + 1))
        if count:
            score(0, 1)  # compiles on this thread, which signals reach
            share_out(score, count, longest, self.options.thread_count())
        return batch

    def members(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        errors, log_z, converged = self._rescored(shots, priors)
        _warn_unless(converged.all())
        return errors[:, 0], (log_z[:, 0] == -np.inf).astype(np.uint8)

    def member(self, shot: Bits, priors: Reals | None) -> Bits:
        ranked = self.ranked(shot, priors)
        _warn_unless(ranked.converged)
        return ranked.members[0]

    def ranked(self, shot: Bits, priors: Reals | None) -> Ranked:
        errors, log_z, converged = self._rescored(shot, priors)
        found = log_z[0] > -np.inf
        if not found.any():
            raise ImpossibleSyndromeError(0)
        return Ranked(errors[0, found], log_z[0, found], bool(converged[0]))

    def _rescored(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Reals, NDArray[np.bool_]]:
        """Members `[shots, classes, errors]`, best first; their log P, or -inf for no class; and `converged`."""
        outcome = self._runner.run(Batch(shots, priors, 1), soft=True, classes=_RESCORED_CLASSES)
        found = outcome.log_z > -np.inf
        found[:, 4:] &= outcome.log_z[:, 4:] > outcome.log_z[:, :1] - _RESCORED_NATS
        given = self.priors_or_own(priors)
        given = given if len(given) == 1 else given[np.nonzero(found)[0]]
        errors, log_z = np.zeros((*found.shape, given.shape[1]), np.uint8), np.full(found.shape, -np.inf)
        settled = np.ones(found.shape, np.bool_)
        if found.any():
            errors[found] = input_errors(outcome.members[found], self._runner.twins, given)
            log_z[found], settled[found] = self.cosets.log_z(errors[found], given)
        order = np.arange(len(shots))[:, None], np.argsort(-log_z, axis=1, kind="stable")
        return errors[order], log_z[order], np.logical_and.reduce(settled, axis=1)


def _warn_unless(converged: bool | np.bool_) -> None:
    """For the calls whose results have no room for the flag."""
    if not converged:
        from bpdecode.network import ConvergenceWarning

        message = "BP or its series did not settle for a class of some shot; `decode_soft_batch().converged` says which"
        warnings.warn(message, ConvergenceWarning, stacklevel=5)
