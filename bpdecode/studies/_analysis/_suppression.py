"""The suppression factor Lambda, by which the failure rate falls when the distance grows by two."""

import collections
import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.special

from bpdecode._basics import CONFIDENCE
from bpdecode.studies._analysis._curves import Curve
from bpdecode.studies._analysis._points import pieces, rate_per_round
from bpdecode.studies._analysis._readings import Panel, Result, panels_of
from bpdecode.studies._tasks import is_number

_SIGMAS = float(scipy.special.ndtri((1 + CONFIDENCE) / 2))


@dataclasses.dataclass(frozen=True)
class SuppressionFit:
    """Lambda for one decoder and family of codes, at one noise rate below the threshold. `str` gives it in a line.

    Attributes:
        decoder: The decoder's name in the results.
        metadata: The labels that the family's rows share.
        p: The noise rate.
        factor: Lambda.
        interval: Its 95% interval, widened where the rates do not fall by a constant factor.
        per: "round", or "shot" where the rounds are not known: what the rates, and `target_rate`, are per.
        distances: Those that the fit used.
        target_rate: As given, or None.
        target_distance: The least distance that reaches it, if Lambda stays as it is: an extrapolation. Or None.
        target_interval: What the 95% interval of the fit makes of that distance, or None.
    """

    decoder: str
    metadata: dict[str, Any]
    p: float
    factor: float
    interval: tuple[float, float]
    per: str
    distances: tuple[float, ...]
    target_rate: float | None = None
    target_distance: int | None = None
    target_interval: tuple[int, int] | None = None

    def __str__(self) -> str:
        low, high = self.interval
        line = f"at p={self.p:g}, Lambda {self.factor:.3g} ({CONFIDENCE:.0%} interval {low:.3g} to {high:.3g})"
        if self.target_interval is None:
            return line if self.per == "round" else f"{line} per shot"
        least, most = self.target_interval
        needed = f"{self.target_rate:g} per {self.per} needs d={self.target_distance} ({least} to {most})"
        return f"{line}; by extrapolation, {needed}"


def fit_suppression(results: Iterable[Result], *, target_rate: float | None = None) -> list[SuppressionFit]:
    """Fits Lambda to the rates per round, at each noise rate where larger codes clearly fail less.

    Args:
        results: Rows from `collect` and estimates from `estimate_failure_rates`, with `d` and `p` among their labels.
            Points with no failure are left out.
        target_rate: A failure rate per round, for which each fit then extrapolates the distance.

    Returns:
        The fits of each decoder and family of codes, in the order of p.
    """
    return [fit for panel in panels_of(results) for fit in suppression_of(panel, target_rate)]


def suppression_of(panel: Panel, target_rate: float | None) -> list[SuppressionFit]:
    """The fits of one family."""
    if target_rate is not None and not (is_number(target_rate) and 0 < target_rate < 1):
        raise ValueError(f"target_rate must be above 0 and below 1, not {target_rate!r}")
    per_round = all(has_rounds(readings.curve) for readings in panel.curves)
    points = collections.defaultdict(list)
    for curve, _, values in panel.curves:
        values = rate_per_round(values, *pieces(curve)) if per_round else values
        for p, (rate, low, high) in zip(curve.rates, values.T, strict=True):
            if is_number(distance := curve.labels.get("d")) and 0 < low < high:
                points[float(p)].append((distance, math.log(rate), math.log(high / low) / (2 * _SIGMAS)))

    fits = []
    for p in sorted(points):
        distances, logs, errors = np.array(points[p], dtype=float).T
        if len(set(distances)) < 2:
            continue
        line = _Line(distances, logs, errors)
        factor, low, high = (math.exp(min(-2 * (line.slope + k * line.slope_margin), 700)) for k in (0, 1, -1))
        if low > 1:
            family, used = panel.counted, tuple(sorted({distance for distance, _, _ in points[p]}))
            per = "round" if per_round else "shot"
            fit = SuppressionFit(family.decoder, family.labels, p, factor, (low, high), per, used)
            fits.append(fit if target_rate is None else _with_target(fit, line, target_rate))
    return fits


def has_rounds(curve: Curve) -> bool:
    """Whether a curve's labels give its rounds."""
    try:
        pieces(curve)
    except ValueError:
        return False
    return True


class _Line:
    """A weighted straight line through (centre, level). The margins are the half-widths of 95% intervals."""

    def __init__(self, x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> None:
        weights = errors**-2.0
        self.centre, self.level = (float(np.average(values, weights=weights)) for values in (x, y))
        x, y = x - self.centre, y - self.level
        self.slope = float((weights * x) @ y / (weights @ x**2))
        misfit = weights @ (y - self.slope * x) ** 2 / (len(x) - 2) if len(x) > 2 else 1
        scale = _SIGMAS * math.sqrt(max(misfit, 1))
        self.level_margin, self.slope_margin = scale / math.sqrt(weights.sum()), scale / math.sqrt(weights @ x**2)

    def reaches(self, y: float) -> tuple[float, float, float]:
        """Where the line and the two edges of its band reach y, by Fieller's theorem."""
        rise, squared = y - self.level, self.slope**2 - self.slope_margin**2
        spread = math.sqrt((rise * self.slope_margin) ** 2 + squared * self.level_margin**2)
        middle = self.centre + rise * self.slope / squared
        return self.centre + rise / self.slope, middle - spread / squared, middle + spread / squared


def _with_target(fit: SuppressionFit, line: _Line, target_rate: float) -> SuppressionFit:
    """A family of odd distances, or of even ones, is taken to have no others."""
    first = math.ceil(fit.distances[0])
    stride = 2 if all((distance - first) % 2 == 0 for distance in fit.distances) else 1
    distance, least, most = (
        max(first + stride * math.ceil((exact - first) / stride), (first - 1) % stride + 1)
        for exact in line.reaches(math.log(target_rate))
    )
    return dataclasses.replace(fit, target_rate=target_rate, target_distance=distance, target_interval=(least, most))
