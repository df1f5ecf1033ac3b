"""Finds which detectors are the same check in different rounds."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from bpdecode.learning._sets import numbered, sets_of

_PERIODS_TRIED = 20

Shape = tuple[tuple[int, int], ...]


class Rounds:
    """Each detector's place and round. No two detectors share both."""

    def __init__(self, places: NDArray[np.int64], times: NDArray[np.int64]) -> None:
        self.places: list[int] = places.tolist()
        self.times: list[int] = times.tolist()
        self.count = max(self.times, default=0) + 1
        self._detectors = {key: detector for detector, key in enumerate(zip(self.places, self.times, strict=True))}

    @classmethod
    def single(cls, detectors: int) -> "Rounds":
        """Every detector at a place of its own."""
        return cls(np.arange(detectors), np.zeros(detectors, np.int64))

    @classmethod
    def of(cls, model: stim.DetectorErrorModel, checks: scipy.sparse.csc_matrix) -> "Rounds":
        """By the detectors' coordinates, or else by the period of their numbering."""
        return cls._by_coordinates(model) or cls._by_period(checks) or cls.single(checks.shape[0])

    def shape(self, detectors: Sequence[int]) -> Shape:
        """What a set of detectors shares with its copies in other rounds."""
        first = min((self.times[detector] for detector in detectors), default=0)
        return tuple(sorted((self.places[detector], self.times[detector] - first) for detector in detectors))

    def copies(self, shape: Shape) -> list[tuple[int, ...]]:
        """All sets of detectors of this shape."""
        found = ([self._detectors.get((place, first + lag), -1) for place, lag in shape] for first in range(self.count))
        return [tuple(sorted(detectors)) for detectors in found if -1 not in detectors]

    @classmethod
    def _by_coordinates(cls, model: stim.DetectorErrorModel) -> "Rounds | None":
        """Time is the last coordinate that rises with the detectors' numbers and never falls."""
        listed = [values for _, values in sorted(model.get_detector_coordinates().items())]
        if not listed or not all(listed):
            return None
        width = min(map(len, listed))
        table = np.array([values[:width] for values in listed])
        steps = np.diff(table, axis=0)
        rising = np.flatnonzero((steps >= 0).all(axis=0) & (steps > 0).any(axis=0))
        if not len(rising):
            return None
        places = numbered(map(tuple, np.delete(table, rising[-1], axis=1).tolist()))
        rounds = cls(places, np.unique(table[:, rising[-1]], return_inverse=True)[1])
        return rounds if len(rounds._detectors) == len(listed) > places.max() + 1 else None

    @classmethod
    def _by_period(cls, checks: scipy.sparse.csc_matrix) -> "Rounds | None":
        """The period is the shift that takes the most detectors to ones with the same mechanisms around them."""
        supports = sets_of(checks)
        forms = numbered(tuple(row - support[0] for row in support) for support in supports).tolist()
        kinds = numbered(
            frozenset((forms[mechanism], row - supports[mechanism][0]) for mechanism in mechanisms)
            for row, mechanisms in enumerate(sets_of(checks.tocsr()))
        )
        order = np.argsort(kinds, kind="stable")
        gaps = Counter(np.diff(order)[np.diff(kinds[order]) == 0].tolist()).most_common(_PERIODS_TRIED)
        if not gaps:
            return None
        period = max((gap for gap, _ in gaps), key=lambda gap: np.count_nonzero(kinds[gap:] == kinds[:-gap]))
        times, places = np.divmod(np.arange(len(kinds)), period)
        return cls(places, times)
