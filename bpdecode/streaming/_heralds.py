"""Turns a stretch's heralds into changed priors, so that its windows and seams are decoded without them.

A cut can run through a herald's errors. So each stretch reads its heralds with a wide margin, and all read them alike.
"""

import copy
import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import (
    ErrorModel,
    HeraldMarks,
    Heralds,
    TimedErrors,
    Timeline,
    find_heralds,
    herald_slip,
    overlaid,
    updated,
)
from bpdecode.decoding import Priors

_MARGIN = 3  # reaches: an error's herald, that herald's errors, and those of a detector that it may clash with
_UNSEEN_CHANCE = 0.02  # that a herald has fired, where it lies outside a seam


class Reading(NamedTuple):
    """Arrays go by the stretch's errors, or by its detectors."""

    own: NDArray[np.float64]  # the model's priors
    quiet: NDArray[np.float64]
    fired: NDArray[np.float64]
    needed: NDArray[np.int64]  # how many heralds an error lists
    is_conditional: NDArray[np.bool_]
    is_kept: NDArray[np.bool_]  # for each detector
    lists: scipy.sparse.csr_array  # [detectors, errors]
    found: Heralds  # of a wider range, but with `lists` and `fired` for these errors

    def priors(self, events: NDArray[np.uint8], given: Priors) -> Priors:
        """For the stretch's events `[rows, detectors]`, and any priors that came with them."""
        updates = scipy.sparse.csr_array(events) @ self.lists
        updates.sort_indices()
        updates.data = (updates.data == self.needed[updates.indices]).astype(float)
        updates.eliminate_zeros()
        updates.data = self.fired[updates.indices]
        if given is None:
            return updates
        is_read = (self.needed > 0) & ~self.is_conditional
        if isinstance(given, np.ndarray):
            _warn_if((given != self.own)[:, is_read].any())
            entries, rows = updates.tocoo(), np.broadcast_to(given, updates.shape)
            updates.data = np.where(is_read[entries.col], updates.data, rows[entries.row, entries.col])
            return updated(np.where(self.needed > 0, self.quiet, given), updates)
        entries = given.tocoo()
        _warn_if(((entries.data != self.own[entries.col]) & is_read[entries.col]).any())
        kept = ~is_read[entries.col]
        given = scipy.sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), given.shape)
        return overlaid(updates, given, self.is_conditional)


class HeraldReader:
    """For one model.

    Attributes:
        margin: How far from a stretch the model bears on its reading. It is 0 if there is no herald.
        reads_stims: Whether there are heralds of stim's to read.
        slip: What to tell the user, if the model seems to be in the other convention.
    """

    def __init__(self, timeline: Timeline, marks: HeraldMarks | None) -> None:
        self._timeline, self.margin, self.slip, self.reads_stims = timeline, 0, "", False
        if marks is None:
            return
        kinds = dict.fromkeys(marks.conditional.tolist(), 0.0), marks.exclusive, marks.missed
        self._tables = [np.array(sorted(facts.items()), float).reshape(-1, 2).T.copy() for facts in kinds]
        self.reads_stims = bool(marks.exclusive)
        for start, stop in timeline.samples():
            low, own = max(0, start - timeline.reach), self._marks(start, stop)
            errors = timeline.errors(low, stop)
            model = ErrorModel(errors.checks(start - low, stop - low), errors.observables, errors.priors)
            self.reads_stims |= find_heralds(model, own) is not None and not len(marks.conditional)
            self.slip = self.slip or herald_slip(model, own) or ""
        self.margin = _MARGIN * max(timeline.reach, 1) * (self.reads_stims or len(marks.conditional) > 0)

    def without_stims(self) -> "HeraldReader":
        """One that leaves stim's heralds as ordinary detectors."""
        reader = copy.copy(self)
        reader.reads_stims, reader.margin = False, self.margin * (self._tables[0].size > 0)
        return reader

    def signature(self, start: int, stop: int) -> object:
        """As `Timeline.signature`, for a range's heralds too."""
        if not self.margin:
            return self._timeline.signature(start, stop)
        low, high = self._widened(start, stop)
        facts = tuple(table.tobytes() for table in self._marked(low, high))
        return start - low, high - stop, self._timeline.signature(low, high), hash(facts)

    def read(self, errors: TimedErrors, origin: int, start: int, stop: int) -> Reading | None:
        """For the errors placed from `origin` to `stop`, of which the detectors from `start` to `stop` are seen."""
        if not self.margin:
            return None
        low, high = self._widened(origin, stop)
        wide = self._timeline.errors(low, high)
        model = ErrorModel(wide.checks(0, high - low + self._timeline.reach), wide.observables, wide.priors)
        heralds = find_heralds(model, self._marks(low, high), recognise=self.reads_stims, however_few=True)
        if heralds is None:
            return None
        first = int(np.searchsorted(wide.first, origin - low))
        own, seen = slice(first, first + len(errors.first)), slice(start - low, stop - low)
        entries, quiet, fired = heralds.lists[:, own].tocoo(), heralds.model.priors[own], heralds.fired[own]
        places, shape = (heralds.detectors[entries.row], entries.col), (model.checks.shape[0], len(fired))
        lists = scipy.sparse.csr_array((np.ones(entries.nnz, np.int32), places), shape)
        needed = np.bincount(entries.col, minlength=len(fired))
        is_unseen = lists[seen].sum(axis=0) < needed
        quiet = np.where(is_unseen, quiet + _UNSEEN_CHANCE * (fired - quiet), quiet)
        is_conditional = np.bincount(entries.col[heralds.is_conditional[entries.row]], minlength=len(needed)) > 0
        is_kept = np.isin(np.arange(seen.start, seen.stop), heralds.kept)
        found = dataclasses.replace(heralds, lists=entries.tocsr(), fired=fired)
        return Reading(errors.priors, quiet, fired, needed, is_conditional, is_kept, lists[seen], found)

    def _widened(self, start: int, stop: int) -> tuple[int, int]:
        return max(0, start - self.margin), min(stop + self.margin, self._timeline.num_detectors)

    def _marked(self, start: int, stop: int) -> list[NDArray[np.float64]]:
        """For each kind of mark: the detectors in a range, counted from its start, over their values."""
        return [table[:, slice(*np.searchsorted(table[0], [start, stop]))] - [[start], [0]] for table in self._tables]

    def _marks(self, start: int, stop: int) -> HeraldMarks:
        conditional, *others = self._marked(start, stop)
        facts = (dict(zip(keys.astype(int).tolist(), values.tolist(), strict=True)) for keys, values in others)
        return HeraldMarks(conditional[0].astype(np.int64), *facts)


def _warn_if(is_overruled: bool | np.bool_) -> None:
    if is_overruled:
        message = (
            "a herald sets the priors of its own errors, unless the stream's first push has priors=, or heralds=[]"
        )
        warnings.warn(message, stacklevel=2)
