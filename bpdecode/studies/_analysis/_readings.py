"""Counted and estimated failure rates side by side, in the same families and curves."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
import sinter

from bpdecode._basics import binomial_interval
from bpdecode.studies._analysis._curves import Curve, Family, families
from bpdecode.studies._rare import FailureRateEstimate

Result: TypeAlias = sinter.TaskStats | FailureRateEstimate


class Readings(NamedTuple):
    """One curve's points, in the order of p.

    Attributes:
        curve: Its name and labels. Its rows stand in for estimates too, so their counts mean nothing.
        results: Each point's counts or estimate.
        values: float64[3, points]: the rate per shot, and the two ends of its interval.
    """

    curve: Curve
    results: list[Result]
    values: np.ndarray

    def at(self, p: float, key: Callable[[Result], float]) -> "Readings":
        """The points at one rate, in the order of `key`."""
        places = sorted(np.flatnonzero(self.curve.rates == p), key=lambda place: key(self.results[place]))
        curve = dataclasses.replace(self.curve, rows=[self.curve.rows[place] for place in places])
        return Readings(curve, [self.results[place] for place in places], self.values[:, places])

    @property
    def by_splitting(self) -> np.ndarray:
        """bool[points]."""
        return np.array([getattr(result, "method", None) == "splitting" for result in self.results])

    @property
    def doubted(self) -> np.ndarray:
        """bool[points], where an estimate has a diagnosis."""
        return np.array([bool(getattr(result, "diagnosis", ())) for result in self.results])


class Panel(NamedTuple):
    """One family: its curves of all results, and the family of its counts alone, which is what a threshold fits."""

    counted: Family
    curves: list[Readings]


def panels_of(results: Iterable[Result]) -> list[Panel]:
    """Groups counts and estimates as `families` groups counts."""
    rows, estimates = [], {}
    for result in results:
        if isinstance(result, FailureRateEstimate):
            key = f"estimate of {result.strong_id}"
            estimates[key] = result
            result = sinter.TaskStats(key, result.decoder, result.metadata, shots=1)
        rows.append(result)

    found = []
    for family in families(rows):
        counted, curves = [], []
        for curve in family.curves:
            own = [estimates.get(row.strong_id, row) for row in curve.rows]
            curves.append(Readings(curve, own, np.array([_values(result) for result in own]).T))
            if counts := [row for row in curve.rows if row.strong_id not in estimates]:
                counted.append(dataclasses.replace(curve, rows=counts))
        found.append(Panel(dataclasses.replace(family, curves=counted), curves))
    return found


def share_discarded(result: Result) -> float:
    return result.discarded if isinstance(result, FailureRateEstimate) else result.discards / result.shots


def _values(result: Result) -> tuple[float, float, float]:
    if isinstance(result, FailureRateEstimate):
        return result.rate, *result.interval
    shots = result.shots - result.discards
    low, high = binomial_interval(result.errors, shots)
    return result.errors / shots, float(low), float(high)
