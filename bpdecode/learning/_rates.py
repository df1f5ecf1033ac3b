"""Between the probabilities of a model's errors and the rates of the mechanisms that shots can tell apart."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import matrix_of, numbered, sets_of
from bpdecode._native import Reals
from bpdecode.learning._shrinkage import LEAST_RATE, MOST_RATE

_NEVER = 1e-12  # what a probability of 0 starts from, and one of 1 falls short by
_MOST_START = 0.49  # at one half, the likelihood has no slope to follow
_BISECTIONS = 60


def chance_of(rates: Reals) -> Reals:
    """The probability of an odd number of events."""
    return -np.expm1(-2 * rates) / 2


def rate_of(chances: Reals) -> Reals:
    """The inverse of `chance_of`, kept finite and positive."""
    return np.clip(-np.log1p(-2 * np.minimum(chances, chance_of(np.array(MOST_RATE)))) / 2, LEAST_RATE, MOST_RATE)


def rarer_side(priors: Reals) -> Reals:
    """An error that is likelier than not is a certain flip, and an error that undoes it. This is the second's."""
    chances = np.minimum(priors, 1 - priors)
    return np.where(chances > 0, chances, _NEVER)


class Mechanisms:
    """A model's errors, merged where they flip the same rows. Those that flip none are left out."""

    def __init__(self, flips: scipy.sparse.csc_matrix, priors: Reals) -> None:
        rows = [tuple(own) for own in sets_of(flips)]
        self._flips, self._priors = flips, priors
        self._seen = np.flatnonzero([len(own) for own in rows])
        self._owners: NDArray[np.int64] = numbered(own for own in rows if own)
        self._chances = np.minimum(rarer_side(priors)[self._seen], _MOST_START)
        self.rows = list(dict.fromkeys(own for own in rows if own))
        self.flips = matrix_of(self.rows, flips.shape[0])
        self.rates, self.error_rates = self._merged(self._chances), np.zeros(len(priors))
        self.error_rates[self._seen] = rate_of(self._chances)

    def total(self, values: Reals) -> Reals:
        """Sums each mechanism's errors."""
        return np.bincount(self._owners, values[self._seen], len(self.rows)).astype(float)

    def of_errors(self, values: Reals) -> Reals:
        """Gives each error its mechanism's value, or 0 if it has none."""
        spread = np.zeros(len(self._priors))
        spread[self._seen] = values[self._owners]
        return spread

    def probabilities(self, rates: Reals) -> Reals:
        """Each error's probability, given each mechanism's rate. A mechanism's errors keep their ratios."""
        # The merged rate is convex in the common factor, which brackets that factor between 1 and the rates' ratio.
        ratio = np.log(rates) - np.log(self.rates)
        low, high = np.minimum(ratio, 0), np.maximum(ratio, 0)
        largest = np.zeros(len(rates))
        np.maximum.at(largest, self._owners, self._chances)
        high = np.minimum(high, np.log(0.5 / largest))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_over = self._merged(self._chances * np.exp(middle)[self._owners]) > rates
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        chances = rarer_side(self._priors)
        scaled = np.clip(self._chances * np.exp(low)[self._owners], LEAST_RATE, 0.5)
        chances[self._seen] = np.where(ratio[self._owners] == 0, chances[self._seen], scaled)
        return np.where(self._priors > 0.5, 1 - np.maximum(chances, np.finfo(float).eps), chances)

    def restarted(self, rates: Reals) -> "Mechanisms":
        """The same mechanisms, starting from other rates."""
        return Mechanisms(self._flips, self.probabilities(rates))

    def _merged(self, chances: Reals) -> Reals:
        return np.minimum(np.bincount(self._owners, rate_of(chances), len(self.rows)), MOST_RATE)
