"""A family's rows as flat arrays, with the log-odds of failure per shot or per round."""

from typing import Any, NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from bpdecode.studies._analysis._curves import Curve, Family
from bpdecode.studies._tasks import describe, is_number

_SATURATION_SIGMAS = 2.0


class Points(NamedTuple):
    """float64[points] each, curve after curve in the order of p. For rates per shot, `rounds` is 1."""

    rates: np.ndarray
    curves: np.ndarray
    sizes: np.ndarray
    shots: np.ndarray
    errors: np.ndarray
    rounds: np.ndarray
    observables: np.ndarray

    @classmethod
    def of(cls, family: Family, *, per_round: bool) -> "Points":
        """The rows with noise. Those that fail about as often as a guess have no rate per round, and are left out."""
        blocks = [
            np.broadcast_arrays(c.rates, index, c.size or 0, c.shots, c.errors, *(pieces(c) if per_round else (1, 1)))
            for index, c in enumerate(family.curves)
        ]
        points = cls(*np.hstack(blocks))
        guess = 1 - 0.5**points.observables
        margin = _SATURATION_SIGMAS * np.sqrt(guess * (1 - guess) / points.shots)
        return points.where(
            (points.rates > 0) & ((points.rounds == 1) | (points.errors / points.shots < guess - margin))
        )

    def where(self, chosen: np.ndarray) -> "Points":
        return Points(*(column[chosen] for column in self))

    @property
    def bounds(self) -> np.ndarray:
        """-1 where no shot failed, so that the rate may be any lower; 1 where all did; else 0."""
        return (self.errors == self.shots).astype(int) - (self.errors == 0)

    def per_shot(self, errors: np.ndarray | None = None) -> np.ndarray:
        """The failure rates. Half a shot is added to each side, which keeps the log-odds of a zero finite."""
        return ((self.errors if errors is None else errors) + 0.5) / (self.shots + 1)

    def log_odds(self, errors: np.ndarray | None = None) -> np.ndarray:
        # A resample may fail more often than a guess.
        highest = np.where(self.rounds == 1, 1, (1 - 0.5**self.observables) * self.shots / (self.shots + 1))
        return self._converted(np.minimum(self.per_shot(errors), highest))

    def weights(self) -> np.ndarray:
        """The inverse variance of the log-odds."""
        rates, step = self.per_shot(), 1e-4
        lower = scipy.special.expit(scipy.special.logit(rates) - step)
        slopes = np.where(self.rounds == 1, 1, (self._converted(rates) - self._converted(lower)) / step)
        return (self.shots + 1) * rates * (1 - rates) / slopes**2

    def _converted(self, per_shot: np.ndarray) -> np.ndarray:
        return scipy.special.logit(rate_per_round(per_shot, self.rounds, self.observables))


def rounds_of(metadata: dict[str, Any]) -> float:
    """The rounds of an experiment. Noise with perfect measurements has one."""
    rounds = metadata.get("rounds", metadata.get("r", 1 if "n" in metadata and "noise" in metadata else None))
    if not is_number(rounds) or rounds < 1:
        raise ValueError(f"a rate per round needs `rounds` among the labels, and {describe(metadata)} has none")
    return rounds


def pieces(curve: Curve) -> tuple[float, float]:
    """The rounds and the observables among which a curve's failures are shared."""
    metadata = curve.rows[0].json_metadata
    observables = metadata.get("observables")
    return rounds_of(metadata), observables if is_number(observables) and observables >= 1 else 1


def rate_per_round(per_shot: np.ndarray, rounds: ArrayLike, observables: ArrayLike) -> np.ndarray:
    """sinter's `shot_error_rate_to_piece_error_rate` for arrays. It stops at the failure rate of a guess."""
    with np.errstate(divide="ignore"):
        flips = np.minimum(-np.expm1(np.log1p(-per_shot) / observables), 0.5)
        flips_a_round = -np.expm1(np.log1p(-2 * flips) / rounds) / 2
    return np.where(np.equal(rounds, 1), per_shot, -np.expm1(np.log1p(-flips_a_round) * observables))
