"""Decodes a model with heralds as the smaller one without them, under the priors that each shot's heralds give."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, HeraldMarks, Heralds, Leaks, find_heralds, overlaid, updated
from bpdecode.decoding._batches import Answers, Priors, dense, either, fields_of, in_chunks, rows_of
from bpdecode.decoding._heralds_leaks import LeakClassifier
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline import PinnedClassifier
from bpdecode.decoding._results import SoftBatch

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]


def classifier_for(
    model: ErrorModel, options: Options, marks: HeraldMarks | None = None, stabilizers: Any | None = None
) -> "PinnedClassifier | HeraldClassifier":
    """What answers for this model. Without `marks`, every detector is an ordinary one."""
    if marks is not None and (heralds := find_heralds(model, marks)) is not None:
        return HeraldClassifier(model, options, marks, heralds)
    return _bare_classifier(model, options, stabilizers)


def bare(
    classifier: "PinnedClassifier | HeraldClassifier", shots: Bits, priors: Reals | None
) -> tuple[PinnedClassifier, Bits, Reals | None]:
    """The classifier behind any heralds whose errors mean what the input's do, with the shots and priors for it."""
    return classifier.bare(shots, priors) if isinstance(classifier, HeraldClassifier) else (classifier, shots, priors)


def _bare_classifier(model: ErrorModel, options: Options, stabilizers: Any | None = None) -> PinnedClassifier:
    if options.vacuum == "bp":
        from bpdecode.decoding._bp_vacuum import FixedPointClassifier  # most decoders never load the engine

        return FixedPointClassifier(model, stabilizers, options)
    return PinnedClassifier(model, stabilizers, options)


class HeraldClassifier:
    """Has the methods of the classifier behind it. Shots, priors and errors are those of the input's model.

    Priors given for a conditional error hold if its herald fires. Those given for an error of stim's heralds change
    what that herald means, so such a shot is decoded with stim's heralds as ordinary detectors.
    """

    def __init__(self, model: ErrorModel, options: Options, marks: HeraldMarks, heralds: Heralds) -> None:
        self.model, self.options, self._marks, self._heralds = model, options, marks, heralds
        self._bare, leaks = _bare_classifier(heralds.model, options), Leaks(heralds)
        self._smaller = LeakClassifier(self._bare, leaks) if leaks else self._bare
        self._is_conditional, self._flips_herald = (
            np.bincount(heralds.lists[chosen].indices, minlength=len(model.priors)) > 0
            for chosen in (heralds.is_conditional, ~heralds.is_conditional)
        )

    def predict(self, shots: Bits, priors: Priors) -> Any:
        return self._each(lambda classifier, *given: classifier.predict(*given), shots, priors)

    def soft(self, shots: Bits, priors: Priors, max_gap: float = math.inf) -> SoftBatch:
        return SoftBatch(*self._each(lambda one, *given: fields_of(one.soft(*given, max_gap)), shots, priors))

    def members(self, shots: Bits, priors: Priors) -> Any:
        errors, status = self._each(lambda classifier, *given: classifier.members(*given), shots, priors)
        own = ~self._alters_heralds(priors, len(shots))
        errors[own] = self._heralds.input_errors(errors[own], shots[own])
        return errors, status

    def member(self, shot: Bits, priors: Reals | None) -> Bits:
        if self._alters_heralds(priors, 1)[0]:
            return self._plain.member(shot, priors)
        return self._heralds.input_errors(self._smaller.member(*self._split_dense(shot, priors))[None], shot)[0]

    def ranked(self, shot: Bits, priors: Reals | None) -> Any:
        if self._alters_heralds(priors, 1)[0]:
            return self._plain.ranked(shot, priors)
        ranked, heralds = self._smaller.ranked(*self._split_dense(shot, priors)), self._heralds
        gained = np.take_along_axis(heralds.log_chances, heralds.which_fired(shot).T, axis=1).sum()
        return ranked._replace(members=heralds.input_errors(ranked.members, shot), log_z=ranked.log_z + gained)

    def bare(self, shots: Bits, priors: Reals | None) -> tuple[PinnedClassifier, Bits, Reals | None]:
        if self._flips_herald.any():
            return bare(self._plain, shots, priors)
        return self._bare, *self._split_dense(shots, priors)

    @functools.cached_property
    def _plain(self) -> "PinnedClassifier | HeraldClassifier":
        """With stim's heralds as ordinary detectors."""
        if (conditional := find_heralds(self.model, self._marks, recognise=False)) is None:
            return _bare_classifier(self.model, self.options)
        return HeraldClassifier(self.model, self.options, self._marks, conditional)

    def _each(self, call: Callable[..., Answers], shots: Bits, priors: Priors) -> Answers:
        def answer(rows: slice) -> Answers:
            some, given = shots[rows], rows_of(priors, rows)
            altered = self._alters_heralds(given, len(some))
            return either(
                altered,
                lambda: call(self._plain, some[altered], rows_of(given, altered)),
                lambda: call(self._smaller, *self._split(some[~altered], rows_of(given, ~altered))),
            )

        is_dense = isinstance(priors, np.ndarray) or self._smaller is not self._bare
        return in_chunks(answer, len(shots), len(self.model.priors), dense=is_dense)

    def _alters_heralds(self, priors: Priors, shots: int) -> NDArray[np.bool_]:
        altered, own, watched = np.zeros(shots, bool), self.model.priors, self._flips_herald
        if isinstance(priors, np.ndarray):
            altered[:] = ((priors != own) & watched).any(axis=1)
        elif priors is not None:
            entries = priors.tocoo()
            altered[entries.row[watched[entries.col] & (entries.data != own[entries.col])]] = True
        return altered

    def _split(self, shots: Bits, priors: Priors) -> tuple[Bits, Priors]:
        smaller, updates = self._heralds.split(shots)
        if priors is None:
            return smaller, updates
        if isinstance(priors, np.ndarray):
            entries, given = updates.tocoo(), np.broadcast_to(priors, updates.shape)
            updates.data = np.where(self._is_conditional[entries.col], given[entries.row, entries.col], updates.data)
            quiet = np.where(self._is_conditional | self._flips_herald, self._heralds.model.priors, priors)
            return smaller, updated(quiet, updates)
        others = ~self._flips_herald[priors.indices]  # the rest repeat the model's
        ends = np.append(0, np.cumsum(others))[priors.indptr]
        priors = scipy.sparse.csr_array((priors.data[others], priors.indices[others], ends), priors.shape)
        return smaller, overlaid(updates, priors, self._is_conditional)

    def _split_dense(self, shots: Bits, priors: Reals | None) -> tuple[Bits, Reals | None]:
        smaller, given = self._split(shots, priors)
        return smaller, dense(given, self._heralds.model)
