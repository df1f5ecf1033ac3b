"""A qubit leaks only once: at some gate, and from then on it spoils every partner until its herald.

deltakit-stim's model gives each gate's errors the chance that the qubit had leaked by then, and takes them as
independent. Those chances rise with time, so they give back the gates' order and the odds of each time of leaking.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem._columns import column_hashes, random_words
from bpdecode._dem._heralds import Heralds

Reals = NDArray[np.float64]

_DIGITS = 6  # deltakit-stim adds up its chances in float32
_SURE = 1e-4  # no gate is taken to be spoilt, or spared, with less doubt


class _Leak(NamedTuple):
    errors: NDArray[np.int64]
    stated: Reals  # their priors
    gate: NDArray[np.int64]  # of each, from the earliest
    sizes: NDArray[np.int64]  # of each gate: three Paulis, or one where two act alike and the third does nothing
    onset: Reals  # the chance of leaking just before each gate, and last that of leaking after them all


class Leaks:
    """The conditional heralds whose errors have deltakit-stim's form: one of a half, and some gate's three Paulis."""

    def __init__(self, heralds: Heralds) -> None:
        self._leaks: list[_Leak] = []
        if not heralds.is_conditional.any():
            return
        model, lists = heralds.model, heralds.lists
        words = random_words(model.checks.shape[0] + model.observables.shape[0], 2)
        hashes = column_hashes(model.checks, words) ^ column_hashes(model.observables, words[model.checks.shape[0] :])
        for herald in np.flatnonzero(heralds.is_conditional):
            errors = lists.indices[lists.indptr[herald] : lists.indptr[herald + 1]]
            errors = errors[hashes[errors] != 0]
            rounded = heralds.fired[errors].round(_DIGITS)
            if rounded.max(initial=0) == 0.5:
                errors = errors[(rounded > 0) & (rounded < 0.5)]
                self._add(errors, heralds.fired[errors], hashes[errors])
        self._firsts = np.array([leak.errors[0] for leak in self._leaks], np.int64)
        self._first_priors = heralds.fired[self._firsts]

    def __bool__(self) -> bool:
        return bool(self._leaks)

    def _add(self, errors: NDArray[np.int64], stated: Reals, hashes: NDArray[np.int64]) -> None:
        priors, gate, sizes = np.unique(stated.round(_DIGITS), return_inverse=True, return_counts=True)
        products = np.zeros(len(priors), np.int64)
        np.bitwise_xor.at(products, gate, hashes)
        if len(priors) > 1 and ((sizes == 3) & (products == 0)).any():
            leaked = 1 - (1 - 2 * priors) ** np.where(sizes == 1, 1, 2)
            order = np.argsort(leaked)
            onset = np.diff(leaked[order], prepend=0, append=1)
            self._leaks.append(_Leak(errors, stated, np.argsort(order)[gate], sizes[order], onset))

    def are_in(self, priors: Reals) -> NDArray[np.bool_]:
        """`[shots, leaks]`: whose heralds fired, as the priors `[shots, errors]` show."""
        return priors[:, self._firsts] == self._first_priors

    def sharpened(self, priors: Reals, posteriors: Reals) -> Reals:
        """New priors, in which each gate's chance of being spoilt takes in the evidence at its qubit's other gates.

        This is one message of BP from the time of the leak. Priors that the caller has changed stay as they are.
        """
        result = priors.copy()
        for shot, index in zip(*np.nonzero(self.are_in(priors)), strict=True):
            errors, stated, gate, sizes, onset = self._leaks[index]
            if (priors[shot, errors] != stated).any():
                continue
            after = np.minimum(posteriors[shot, errors], 1 - _SURE**2)
            evidence = np.log1p(np.bincount(gate, after / (1 - after) * (1 - stated) / stated)) - np.log1p(sizes)
            with np.errstate(divide="ignore"):
                times = np.log(onset) + np.append(np.cumsum(evidence[::-1])[::-1], 0)
            by_then, later = np.logaddexp.accumulate(times)[:-1], np.logaddexp.accumulate(times[::-1])[-2::-1]
            leaked = np.clip(np.exp(-np.logaddexp(0, later - by_then + evidence)), _SURE, 1 - _SURE)
            result[shot, errors] = ((1 - (1 - leaked) ** np.where(sizes == 1, 1, 0.5)) / 2)[gate]
        return result
