"""Decodes a close call under leakage again, with what the shot says of when each qubit leaked."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import Leaks
from bpdecode.decoding._batches import Answers, Priors, either, fields_of, rows_of
from bpdecode.decoding._options import Options
from bpdecode.decoding._pipeline import PinnedClassifier, Posteriors
from bpdecode.decoding._results import SoftBatch

Bits = NDArray[np.uint8]
Reals = NDArray[np.float64]

_CLOSE = 4.0  # nats; nine failures in ten have a narrower gap


class LeakClassifier:
    """Has the methods of the classifier behind it, whose model has no heralds. The priors say which of them fired."""

    def __init__(self, inner: PinnedClassifier, leaks: Leaks) -> None:
        self._inner, self._leaks = inner, leaks

    def predict(self, shots: Bits, priors: Priors) -> Any:
        return self._each(self._inner.predict, shots, priors)

    def soft(self, shots: Bits, priors: Priors, max_gap: float = math.inf) -> SoftBatch:
        return SoftBatch(
            *self._each(lambda some, given: fields_of(self._inner.soft(some, given, max_gap)), shots, priors)
        )

    def members(self, shots: Bits, priors: Priors) -> tuple[Bits, Bits]:
        return self._inner.members(shots, priors)

    def member(self, shot: Bits, priors: Reals | None) -> Bits:
        is_close, sharper = self._close_calls(shot, priors)
        return self._inner.member(shot, sharper if is_close[0] else priors)

    def ranked(self, shot: Bits, priors: Reals | None) -> Any:
        is_close, sharper = self._close_calls(shot, priors)
        return self._inner.ranked(shot, sharper if is_close[0] else priors)

    @functools.cached_property
    def _rough(self) -> PinnedClassifier:
        """It only picks the close calls and gathers their evidence, so its own mistakes cost little."""
        options = self._inner.options
        return PinnedClassifier(
            self._inner.model, None, Options("fast", "pinned", seed=options.seed, threads=options.threads)
        )

    @functools.cached_property
    def _posteriors(self) -> Posteriors:
        return Posteriors(self._rough.model, self._rough.options)

    def _each(self, call: Callable[[Bits, Any], Answers], shots: Bits, priors: Priors) -> Answers:
        is_close, sharper = self._close_calls(shots, priors)
        return either(
            is_close, lambda: call(shots[is_close], sharper), lambda: call(shots[~is_close], rows_of(priors, ~is_close))
        )

    def _close_calls(self, shots: Bits, priors: Any) -> tuple[NDArray[np.bool_], Reals]:
        """Which shots have a leak and a narrow gap, and sharper priors for those."""
        first = self._rough.soft(shots, priors, _CLOSE)
        is_close, rows = (first.gap < _CLOSE) & (first.status == 0), np.zeros((0, 0))
        if is_close.any():
            rows = self._rough.priors_or_own(rows_of(priors, is_close))
            leaky = self._leaks.are_in(rows).any(axis=1)
            is_close[is_close.copy()], rows = leaky, rows[leaky]
        if is_close.any():
            rows = self._leaks.sharpened(rows, self._posteriors.of(shots[is_close], rows, self._rough.members))
        return is_close, rows
