"""The threshold, by finite-size scaling.

Near the threshold t, the failure rates of all sizes d lie on one curve of x = (p - t) d^(1/nu). We fit a parabola in
x to the log-odds of failure, which is far closer to one than the rate itself. Over a wide range of rates, log(p / t)
can serve better than p - t, and either alone biases the threshold where it does not, so the better fit is taken.
"""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.special
import sinter

from bpdecode._intervals import CONFIDENCE
from bpdecode.studies._curves import Family, families

_RESAMPLES = 1000
_CROSSING_SIGMAS = 2.0
_POOR_FIT = 0.01
_EXPONENTS = np.geomspace(0.2, 2.5, 48)
_GRID = 61


@dataclasses.dataclass(frozen=True)
class ThresholdFit:
    """The threshold of one decoder on one family of codes. `str` gives it in a line.

    Attributes:
        decoder: The decoder's name in the results.
        metadata: The labels that the family's rows share.
        threshold: The fitted threshold, or None where the data show none.
        interval: Its 95% bootstrap interval, or None. It covers sampling error, not the drift of small codes.
        nu: The fitted critical exponent, or None.
        reduced_chi_squared: Near 1 where the scaling form fits, or None.
        rates: The values of p that the fit used.
        reason: Why there is no threshold, or None.
    """

    decoder: str
    metadata: dict[str, Any]
    threshold: float | None = None
    interval: tuple[float, float] | None = None
    nu: float | None = None
    reduced_chi_squared: float | None = None
    rates: tuple[float, ...] = ()
    reason: str | None = None

    def __str__(self) -> str:
        if self.threshold is None or self.interval is None:
            return f"no threshold: {self.reason}"
        low, high = self.interval
        return f"threshold {self.threshold:.4g} ({CONFIDENCE:.0%} interval {low:.4g} to {high:.4g})"


class _Points(NamedTuple):
    """float64[points] each."""

    rates: np.ndarray
    sizes: np.ndarray
    shots: np.ndarray
    errors: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Points":
        return _Points(*(column[chosen] for column in self))

    def log_odds(self, errors: np.ndarray | None = None) -> np.ndarray:
        """Half a shot is added to each side, which keeps a count of zero finite."""
        errors = self.errors if errors is None else errors
        return np.log((errors + 0.5) / (self.shots - errors + 0.5))

    def weights(self) -> np.ndarray:
        """The inverse variance of the log-odds."""
        return 1 / (1 / (self.errors + 0.5) + 1 / (self.shots - self.errors + 0.5))

    @property
    def degree(self) -> int:
        return 2 if len(set(self.rates)) > 2 else 1

    @property
    def freedom(self) -> int:
        return len(self.rates) - self.degree - 3


def fit_thresholds(stats: Iterable[sinter.TaskStats]) -> list[ThresholdFit]:
    """Fits one threshold for each decoder and family of codes, to the failures per shot.

    Args:
        stats: Rows with `d` and `p` in their `json_metadata`, from `collect`, `read_stats` or sinter. Rows whose other
            labels differ, apart from those of size such as `n` and `rounds`, are fitted apart.

    Returns:
        The fits, in the order of the rows. Where the curves do not cross, a fit has a `reason` and no number.
    """
    return [fit_family(family) for family in families(stats)]


def fit_family(family: Family) -> ThresholdFit:
    """The fit of one family."""
    result = ThresholdFit(family.decoder, family.labels)
    if len({curve.size for curve in family.curves}) < 2:
        return dataclasses.replace(result, reason="it takes codes of at least two known distances")
    columns = [(c.rates, np.full(len(c.rows), float(c.size or 0)), c.shots, c.errors) for c in family.curves]
    points = _Points(*map(np.concatenate, zip(*columns, strict=True)))
    points = points.where(points.rates > 0)
    crossing = _crossing(points)
    if isinstance(crossing, str):
        return dataclasses.replace(result, reason=crossing)

    points, threshold, exponent, chi_squared = _fit_near(points, crossing)
    reduced = chi_squared / points.freedom if points.freedom > 0 else None
    # Where the form fits worse than chance, the resamples are spread as widely as the residuals are.
    draws = np.random.default_rng(0).binomial(
        points.shots.astype(np.int64), scipy.special.expit(points.log_odds()), (_RESAMPLES, len(points.rates))
    )
    noise = points.log_odds(draws) - points.log_odds(draws).mean(axis=0)
    resampled = _best_fits(points, points.log_odds() + noise * np.sqrt(max(reduced or 1, 1)))[0]
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    if not points.rates.min() < threshold < points.rates.max():
        return dataclasses.replace(result, reason="the scaling fit puts the crossing outside the rates around it")
    return dataclasses.replace(
        result,
        threshold=threshold,
        interval=(min(float(low), threshold), max(float(high), threshold)),
        nu=1 / exponent,
        reduced_chi_squared=reduced,
        rates=tuple(np.unique(points.rates).tolist()),
    )


def _crossing(points: _Points) -> tuple[float, float] | str:
    """The neighbouring rates below which larger codes clearly fail less and above which more, or why there are none."""
    rates, trends = [], []
    for rate in np.unique(points.rates):
        here = points.where(points.rates == rate)
        if len(set(here.sizes)) > 1:
            weights = here.weights()
            offsets = np.log(here.sizes) - np.average(np.log(here.sizes), weights=weights)
            rates.append(float(rate))
            # The slope of the log-odds against the size, in standard errors.
            trends.append((weights * offsets) @ here.log_odds() / np.sqrt(weights @ offsets**2))
    if len(rates) < 2:
        return "it takes at least two rates at which several distances were run"

    def evidence(sigmas: np.ndarray) -> float:
        """Of a positive trend, over the rates nearest the crossing: far above it, all curves saturate together."""
        return float(np.max(np.cumsum(sigmas) / np.sqrt(np.arange(1, len(sigmas) + 1))))

    sigmas = np.array(trends)
    splits = [
        i for i in range(1, len(rates)) if min(evidence(-sigmas[i - 1 :: -1]), evidence(sigmas[i:])) > _CROSSING_SIGMAS
    ]
    if splits:
        split = max(splits, key=lambda i: -sigmas[:i].sum())
        return rates[split - 1], rates[split]
    span = f"from {rates[0]:g} to {rates[-1]:g}"
    if (sigmas < 0).all() and evidence(-sigmas) > _CROSSING_SIGMAS:
        return f"the curves do not cross: larger codes fail less at every rate {span}"
    if (sigmas > 0).all() and evidence(sigmas) > _CROSSING_SIGMAS:
        return f"the curves do not cross: larger codes fail more at every rate {span}"
    return f"the curves do not cross beyond their sampling error {span}; take more shots or a wider range of rates"


def _fit_near(points: _Points, crossing: tuple[float, float]) -> tuple[_Points, float, float, float]:
    """Drops the rate farthest from the threshold until the scaling form fits, or three rates are left."""
    while True:
        threshold, exponent, chi_squared = (float(v[0]) for v in _best_fits(points, points.log_odds()[np.newaxis]))
        rates = np.unique(points.rates)
        fits = points.freedom < 1 or scipy.special.chdtrc(points.freedom, chi_squared) > _POOR_FIT
        centre = np.clip(threshold, *crossing)
        # One rate beyond the crossing is kept on each side for as long as possible.
        ends = [(len(side) > 1, abs(np.log(end / centre)), end) for end, side in _sides(rates, crossing) if len(side)]
        if fits or len(rates) <= 3:
            return points, threshold, exponent, chi_squared
        points = points.where(points.rates != max(ends)[2])


def _sides(rates: np.ndarray, crossing: tuple[float, float]) -> list[tuple[float, np.ndarray]]:
    """The lowest and the highest rate, each with the rates on its side that lie outside the crossing's pair."""
    return [(rates[0], rates[rates < crossing[0]]), (rates[-1], rates[rates > crossing[1]])]


def _best_fits(points: _Points, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The threshold, 1/nu and chi squared of each row of log-odds. A grid cannot be caught in a local minimum."""
    low, high = np.log([points.rates.min(), points.rates.max()])
    low, high = low - (high - low) / 2, high + (high - low) / 2
    for _ in range(2):
        grid = np.linspace(low, high, _GRID)
        logs, exponents, chi_squared = _search(points, samples, grid)
        low, high = np.quantile(logs, [0.005, 0.995]) + np.array([-2, 2]) * (grid[1] - grid[0])
    return np.exp(logs), exponents, chi_squared


def _search(points: _Points, samples: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each threshold and exponent the fit is linear, so one projection serves all the samples."""
    roots = np.sqrt(points.weights())
    targets = (samples * roots).T
    ratios = np.log(points.rates) - grid[:, np.newaxis]
    most_explained = np.full(len(samples), -np.inf)
    thresholds, exponents = np.zeros((2, len(samples)))
    for offsets, exponent in itertools.product((ratios, np.expm1(ratios)), _EXPONENTS):
        x = offsets * (points.sizes / points.sizes.max()) ** exponent
        basis = np.linalg.qr(x[..., np.newaxis] ** np.arange(points.degree + 1) * roots[:, np.newaxis]).Q
        parts = basis.transpose(2, 0, 1).reshape(-1, len(roots)) @ targets
        parts = parts.reshape(-1, len(grid), len(samples))
        explained = np.einsum("tgs,tgs->gs", parts, parts)
        better = np.flatnonzero(explained.max(axis=0) > most_explained)
        best = explained[:, better].argmax(axis=0)
        most_explained[better], thresholds[better], exponents[better] = explained[best, better], grid[best], exponent
    return thresholds, exponents, np.maximum((targets**2).sum(axis=0) - most_explained, 0)
