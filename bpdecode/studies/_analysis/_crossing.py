"""Whether curves cross beyond doubt, which decides if a threshold is fitted at all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from bpdecode.studies._analysis._points import Points

_CROSSING_SIGMAS = 2.0


class _Reading(NamedTuple):
    """One curve at one rate: a row of it, or the chord between two."""

    size: float
    shares: np.ndarray  # float64[points]: its log-odds are this mixture of the rows'
    bound: int  # as `Points.bounds`
    chord_error: float


def find_crossing(points: Points) -> tuple[float, float] | str:
    """The neighbouring rates below which larger codes clearly fail less and above which more, or why there are none."""
    log_odds, variances = points.log_odds(), 1 / points.weights()
    rates, found, compared = [], [], 0
    for rate in np.unique(points.rates):
        readings = list(_readings(points, log_odds, rate))
        compared += len({reading.size for reading in readings}) > 1
        if (trend := _trend(readings, log_odds, variances)) is not None:
            rates.append(float(rate))
            found.append(trend)
    if compared < 2:
        return "it takes at least two rates within the ranges of several distances"
    caveat = " (a row with no failure is only an upper bound)" if (points.errors == 0).any() else ""
    advice = f"{caveat}; take more shots or a wider range of rates"
    if len(rates) < 2:
        return f"the curves do not cross beyond their sampling error{advice}"

    trends, biases = map(np.array, zip(*found, strict=True))
    sigmas = trends @ log_odds
    # Chords share rows, so their trends are not independent evidence.
    correlations = (trends * variances) @ trends.T
    np.fill_diagonal(correlations, 1)

    def is_clear(sign: int, order: slice) -> bool:
        """Of a trend, over the first rates in this order: far above the crossing, all curves saturate together."""
        spreads = np.sqrt(correlations[order, order].cumsum(axis=0).cumsum(axis=1).diagonal())
        return bool(np.any(np.cumsum(sign * sigmas[order] - biases[order]) > _CROSSING_SIGMAS * spreads))

    splits = [i for i in range(1, len(rates)) if is_clear(-1, np.s_[i - 1 :: -1]) and is_clear(1, np.s_[i:])]
    if splits:
        split = max(splits, key=lambda i: -sigmas[:i].sum())
        return rates[split - 1], rates[split]
    span = f"from {rates[0]:g} to {rates[-1]:g}"
    for sign, word in ((-1, "less"), (1, "more")):
        if (sign * sigmas > 0).all() and is_clear(sign, np.s_[:]):
            rest = f", and the other rates cannot tell{caveat}" if len(rates) < compared else ""
            return f"the curves do not cross: larger codes fail {word} at every rate {span}{rest}"
    return f"the curves do not cross beyond their sampling error {span}{advice}"


def _readings(points: Points, log_odds: np.ndarray, rate: float) -> Iterator[_Reading]:
    """Every curve whose range holds the rate. Each may have its own grid of rates."""
    bounds = points.bounds
    for curve in np.unique(points.curves):
        rows = np.flatnonzero(points.curves == curve)
        rates, size = points.rates[rows], points.sizes[rows[0]]
        for row in rows[rates == rate]:
            yield _Reading(size, (np.arange(len(bounds)) == row).astype(float), bounds[row], 0)
        if rates[0] < rate < rates[-1] and rate not in rates:
            ends = rows[np.searchsorted(rates, rate) + np.array([-1, 0])]
            if bounds[ends].prod() < 0:
                continue
            below, above = np.abs(np.log(points.rates[ends] / rate))
            shares = np.zeros(len(bounds))
            shares[ends] = np.array([above, below]) / (below + above)
            bend = _bend(np.log(rates), log_odds[rows], np.log(rate))
            yield _Reading(size, shares, np.sign(bounds[ends].sum()), bend * below * above / 2)


def _bend(x: np.ndarray, y: np.ndarray, at: float) -> float:
    """The size of a curve's second derivative. Two points cannot show it, and their slope stands in."""
    x, first = np.unique(x, return_index=True)
    slopes = np.diff(y[first]) / np.diff(x)
    if len(slopes) < 2:
        return float(np.abs(slopes).sum())
    return float(np.interp(at, x[1:-1], np.abs(2 * np.diff(slopes) / (x[2:] - x[:-2]))))


def _trend(readings: list[_Reading], log_odds: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The slope of the log-odds against the size, in standard errors, if the readings show one.

    It is given as a factor on each row's log-odds, with the most that the chords' errors can add to it.
    """
    measured = [reading.shares @ log_odds for reading in readings if not reading.bound]
    lower_bounds, upper_bounds = ([r.shares @ log_odds for r in readings if r.bound == side] for side in (1, -1))
    # An upper bound says something only where it lies below the other curves, and a lower bound above them.
    ceiling, floor = min(measured or lower_bounds or [-np.inf]), max(measured or upper_bounds or [np.inf])
    telling = {0: lambda y: True, -1: lambda y: y < ceiling, 1: lambda y: y > floor}
    readings = [reading for reading in readings if telling[reading.bound](reading.shares @ log_odds)]
    if len({reading.size for reading in readings}) < 2:
        return None
    sizes, shares, _, chord_errors = map(np.array, zip(*readings, strict=True))
    weights = 1 / (_widened(shares @ log_odds, shares**2 @ variances) + chord_errors**2)
    offsets = np.log(sizes) - np.average(np.log(sizes), weights=weights)
    factors = weights * offsets / np.sqrt(weights @ offsets**2)
    return factors @ shares, float(np.abs(factors) @ chord_errors)


def _widened(log_odds: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Variances under which no reading strays further from the common rate than its likelihood ratio says.

    The normal approximation alone takes one failure in a hundred shots as four standard errors above 6 in 10,000.
    """
    counts = np.maximum((1 + np.exp([log_odds, -log_odds])) / variances - 0.5, 1e-9)  # failures and successes
    common = counts.sum(axis=1, keepdims=True) / counts.sum()
    deviances = 2 * scipy.special.kl_div(counts, common * counts.sum(axis=0)).sum(axis=0)
    distances = (log_odds - np.log(common[0] / common[1])) ** 2
    return np.maximum(variances, distances / np.maximum(deviances, 1))
