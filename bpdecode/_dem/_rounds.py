"""Finds a model's rounds: how long one is, and which detectors are the same check in different ones."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from bpdecode._dem._errors import ErrorModel
from bpdecode._dem._sets import numbered

_WIDEST_LINK = 32  # an error with more detectors is left out, as it would link them all

Shape = tuple[tuple[int, int], ...]


def links_of(checks: scipy.sparse.csc_matrix, priors: NDArray[np.float64]) -> scipy.sparse.coo_matrix:
    """The cost in nats of flipping two detectors with one error, as an upper triangle."""
    narrow = np.diff(checks.indptr) <= _WIDEST_LINK
    checks = checks[:, narrow].astype(float)
    links = scipy.sparse.triu(checks @ scipy.sparse.diags(np.clip(priors[narrow], 1e-9, 0.5)) @ checks.T, 1, "coo")
    links.data = np.log(1 / np.minimum(links.data, 0.3) - 1)
    return links


def round_length(links: scipy.sparse.coo_matrix) -> int:
    """An estimate of the detectors in a round, or 0 if there is no link.

    A faulty measurement links a detector to its next round's, so that distance is the commonest of the long ones. Such
    links form chains, which tells them from those of a herald or a flag.
    """
    if not links.nnz:
        return 0
    size, spans = links.shape[0], (links.col - links.row).astype(np.int64)
    furthest = np.zeros(size, np.int64)
    np.maximum.at(furthest, links.row, spans)
    counted = 3 * spans >= np.median(furthest[furthest > 0])
    chained = counted & np.isin(spans * size + links.col, spans * size + links.row)
    steps = 2 if 2 * size > 5 * furthest.max() and chained.any() else 1
    counted = chained if steps == 2 else counted
    counts = np.bincount(spans[counted])
    shares = counts / np.maximum(size - steps * np.arange(len(counts)), size / 2)
    commonest = np.flatnonzero(shares >= 0.99 * shares.max())
    costs = np.bincount(spans[counted], links.data[counted])
    return int(commonest[np.argmin(costs[commonest] / counts[commonest])])  # the likeliest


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
    def of(cls, model: stim.DetectorErrorModel, errors: ErrorModel) -> "Rounds":
        """By the detectors' coordinates, or else by how the model's errors link them."""
        if rounds := cls._by_coordinates(model):
            return rounds
        count = errors.checks.shape[0]
        times, places = np.divmod(np.arange(count), round_length(links_of(errors.checks, errors.priors)) or count + 1)
        return cls(places, times)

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
