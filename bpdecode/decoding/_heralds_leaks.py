"""Decodes a close call under leakage again, with what the shot says of when each qubit leaked."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import Leaks
from bpdecode.decoding._batches import Priors, fields_of, rows_of
from bpdecode.decoding._pipeline import PinnedClassifier, Posteriors
from bpdecode.decoding._results import SoftBatch

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]

_CLOSE = 4.0  # nats; nine failures in ten have a narrower gap


class LeakClassifier:
    """Has the methods of the classifier behind it, whose model has no heralds. The priors say which of them fired."""

    def __init__(self, inner: PinnedClassifier, leaks: Leaks) -> None:
        self._inner, self._leaks = inner, leaks

    def predict(self, shots: Bits, priors: Priors) -> tuple[Bits, Bits]:
        first, close, sharper = self._close_calls(shots, priors)
        if len(close):
            first.predictions[close] = self._inner.predict(shots[close], sharper)[0]
        return first.predictions, first.status

    def soft(self, shots: Bits, priors: Priors, max_gap: float = math.inf) -> SoftBatch:
        batch, close, sharper = self._close_calls(shots, priors)
        if max_gap > _CLOSE:
            batch = self._inner.soft(shots, priors, max_gap)
        if len(close):
            again = self._inner.soft(shots[close], sharper, max_gap)
            for field, better in zip(fields_of(batch), fields_of(again), strict=True):
                field[close] = better
        return batch

    def members(self, shots: Bits, priors: Priors) -> tuple[Bits, Bits]:
        return self._inner.members(shots, priors)

    def member(self, shot: Bits, priors: Reals | None) -> Bits:
        _, close, sharper = self._close_calls(shot, priors)
        return self._inner.member(shot, sharper if len(close) else priors)

    def ranked(self, shot: Bits, priors: Reals | None) -> Any:
        _, close, sharper = self._close_calls(shot, priors)
        return self._inner.ranked(shot, sharper if len(close) else priors)

    @functools.cached_property
    def _posteriors(self) -> Posteriors:
        return Posteriors(self._inner.model, self._inner.options)

    def _close_calls(self, shots: Bits, priors: Any) -> tuple[SoftBatch, NDArray[np.int64], Reals]:
        """The answers with independent errors, the close calls that have a leak, and sharper priors for those."""
        first = self._inner.soft(shots, priors, _CLOSE)
        is_close = (first.gap < _CLOSE) & (first.status == 0)
        close, rows = np.flatnonzero(is_close), np.zeros((0, 0))
        if len(close):
            rows = self._inner.priors_or_own(rows_of(priors, is_close))
            leaky = self._leaks.are_in(rows).any(axis=1)
            close, rows = close[leaky], rows[leaky]
        if len(close):
            rows = self._leaks.sharpened(rows, self._posteriors.of(shots[close], rows, self._inner.members))
        return first, close, rows
