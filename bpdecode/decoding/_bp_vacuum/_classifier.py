"""Weighs a shot's classes around BP's fixed points."""

import warnings

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel
from bpdecode._native import share_out
from bpdecode.decoding._model import flips_of, input_errors
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline import Batch, PinnedClassifier, Ranked
from bpdecode.decoding._results import ImpossibleSyndromeError, SoftBatch
from bpdecode.network import ConvergenceWarning

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]

_RESCORED_CLASSES, _RESCORED_NATS = 8, 12.0
_RESCORED_BITS_A_CHUNK = 1 << 20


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

    def soft(self, shots: Bits, priors: Reals | None, max_gap: float = np.inf) -> SoftBatch:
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
        message = "BP or its series did not settle for a class of some shot; `decode_soft_batch().converged` says which"
        warnings.warn(message, ConvergenceWarning, stacklevel=5)
