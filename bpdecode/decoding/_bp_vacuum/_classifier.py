"""Weighs a shot's classes around BP's fixed points."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel
from bpdecode._native import compile_notice, share_out
from bpdecode.decoding._bp_vacuum._candidates import Candidates, find_candidates
from bpdecode.decoding._bp_vacuum._coset import CosetScorer
from bpdecode.decoding._bp_vacuum._tanner import TannerScorer
from bpdecode.decoding._model import flips_of
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline import PinnedClassifier, Ranked
from bpdecode.decoding._results import ImpossibleSyndromeError, SoftBatch
from bpdecode.network import ConvergenceWarning

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]

_COSET_CLASSES = 8
_GROUP = 4  # shots that are shared out as one, so that the few hard ones of a chunk still fill BP's lanes
_BITS_A_CHUNK = 1 << 20


class FixedPointClassifier(PinnedClassifier):
    """Takes the leading classes that the search finds, and scores each again around a fixed point of BP.

    That is on the stabilizer network if stabilizers are given, and else on the Tanner graph.
    """

    def __init__(self, model: ErrorModel, stabilizers: scipy.sparse.csr_matrix | None, options: Options) -> None:
        # On the Tanner graph the search only names the candidates, and needs no sums of its own.
        searching = dataclasses.replace(options, vacuum="pinned", expansion="none", order=None)
        super().__init__(model, stabilizers, searching if stabilizers is None else options)
        self.options = options
        self._classes = TannerScorer.classes(model) if stabilizers is None else _COSET_CLASSES
        self._scorer: CosetScorer | TannerScorer
        if stabilizers is None:
            self._scorer = TannerScorer(model, self._candidates, expansion=options.expansion, order=options.order)
        else:
            self._scorer = CosetScorer(model, stabilizers, expansion=options.expansion, order=options.order)
            self._scorer.batch.prepare()

    @property
    def cosets(self) -> Any:
        return self._scorer

    def predict(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Bits]:
        soft = self.soft(shots, priors)
        _warn_unless(soft.converged.all())
        return soft.predictions, soft.status

    def soft(self, shots: Bits, priors: Reals | None, max_gap: float = np.inf) -> SoftBatch:
        count, shape = len(shots), (len(shots), self.model.observables.shape[0])
        batch = SoftBatch(np.zeros(shape, np.uint8), np.zeros(count), np.full(shape, 0.5), np.ones(count, np.uint8))

        def score(first: int, last: int) -> None:
            own = priors if priors is None or priors.shape[0] == 1 else priors[first:last]
            errors, log_z, batch.converged[first:last] = self._rescored(shots[first:last], own)
            possible = np.flatnonzero(log_z[:, 0] > -np.inf)
            flips = flips_of(self.model, np.concatenate(errors)).reshape(*log_z.shape, shape[1])[possible]
            odds, rows = np.exp(log_z[possible] - log_z[possible, :1]), first + possible
            batch.predictions[rows], batch.status[rows] = flips[:, 0], 0
            batch.gap[rows] = log_z[possible, 0] - log_z[possible, 1]
            chances = np.einsum("sc,sco->so", odds, flips) / odds.sum(axis=1, keepdims=True)
            batch.flip_probability[rows] = np.minimum(chances, 1.0)  # the two sums round differently

        def score_groups(first: int, last: int) -> None:
            score(1 + group * first, min(1 + group * last, count))

        longest = max(1, _BITS_A_CHUNK // (self._classes * len(self.model.priors) + 1))
        group = min(_GROUP, longest)
        if count:
            with compile_notice():
                score(0, 1)  # on this thread, which signals reach
            share_out(score_groups, -(-(count - 1) // group), longest // group, self.options.thread_count())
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

    def _candidates(self, shots: Bits, priors: Reals | None) -> Candidates:
        return find_candidates(self._runner, shots, self.priors_or_own(priors), self._classes, own=priors is None)

    def _rescored(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Reals, NDArray[np.bool_]]:
        """Members `[shots, classes, errors]`, best first; their log P, or -inf for no class; and `converged`."""
        candidates = self._candidates(shots, priors)
        log_z, converged = self._scorer.rescore(candidates, self.priors_or_own(priors))
        order = np.arange(len(shots))[:, None], np.argsort(-log_z, axis=1, kind="stable")
        return candidates.members[order], log_z[order], converged


def _warn_unless(converged: bool | np.bool_) -> None:
    """For the calls whose results have no room for the flag."""
    if not converged:
        message = "BP or its series did not settle for a class of some shot; `decode_soft_batch().converged` says which"
        warnings.warn(message, ConvergenceWarning, stacklevel=5)
