"""The two ways to weigh a shot's classes: around a pinned member, or around BP's fixed point."""

import functools
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode.decoding._model import ErrorModel, flips_of, input_errors, merge
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline._chunks import share_out
from bpdecode.decoding._pipeline._runner import Runner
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
        self._runner = Runner(merge(model), model.priors, options.effort(), int(options.seed or 0))

    @functools.cached_property
    def cosets(self) -> "CosetScorer":
        from bpdecode.decoding._sums._coset import CosetScorer  # most decoders never need the engine's kernels

        order = self.options.order if self.options.vacuum == "bp" else None
        return CosetScorer(self.model, self._stabilizers, expansion=self.options.expansion, order=order)

    def priors_or_own(self, priors: Reals | None) -> Reals:
        return self.model.priors[None] if priors is None else priors

    def predict(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        """Predictions and status."""
        outcome = self._runner.run(shots, priors, self.options.thread_count(), soft=False, classes=0)
        return outcome.predictions, outcome.status

    def soft(self, shots: Bits, priors: Reals | None) -> SoftBatch:
        outcome = self._runner.run(shots, priors, self.options.thread_count(), soft=True, classes=0)
        outcome.flips[outcome.status != 0] = 0.5
        return SoftBatch(outcome.predictions, outcome.gap[:, 0], outcome.flips, outcome.status)

    def members(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        """A member `[shots, errors]` of each shot's chosen class, and its status."""
        outcome = self._runner.run(shots, priors, self.options.thread_count(), soft=False, classes=1)
        return input_errors(outcome.members[:, 0], self._runner.twins, self.priors_or_own(priors)), outcome.status

    def member(self, shot: Bits, priors: Reals | None) -> Bits:
        """The same for one shot, which must be possible."""
        errors, status = self.members(shot, priors)
        if status[0]:
            raise ImpossibleSyndromeError(0)
        return errors[0]

    def ranked(self, shot: Bits, priors: Reals | None) -> Ranked:
        """One shot's classes."""
        outcome = self._runner.run(shot, priors, 1, soft=True, classes=self._runner.most_classes)
        if outcome.status[0]:
            raise ImpossibleSyndromeError(0)
        found = outcome.log_z[0] > -np.inf
        errors = input_errors(outcome.members[0, found], self._runner.twins, self.priors_or_own(priors))
        return Ranked(errors, outcome.log_z[0, found] - np.log1p(self._runner.weights(priors).odds).sum(), True)

    def member_of(self, shot: Bits, flips: Bits, priors: Reals | None) -> Bits:
        """A member of the class with these bit-packed flips: the one that was scored, if the class was found."""
        model = self.model
        errors = self.ranked(shot, priors)[0]
        found = (np.packbits(flips_of(model, errors), axis=1, bitorder="little") == flips).all(axis=1)
        if found.any():
            return errors[found.argmax()]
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

    def ranked(self, shot: Bits, priors: Reals | None) -> Ranked:
        errors, log_z, converged = self._rescored(shot, priors)
        found = log_z[0] > -np.inf
        if not found.any():
            raise ImpossibleSyndromeError(0)
        return Ranked(errors[0, found], log_z[0, found], bool(converged[0]))

    def _rescored(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Reals, NDArray[np.bool_]]:
        """Members `[shots, classes, errors]`, best first; their log P, or -inf for no class; and `converged`."""
        outcome = self._runner.run(shots, priors, 1, soft=True, classes=_RESCORED_CLASSES)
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
