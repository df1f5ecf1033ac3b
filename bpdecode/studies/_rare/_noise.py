"""Drawing errors at one level of noise, and moving them within it or to another."""

import functools

import numpy as np

from bpdecode.studies._rare._mechanisms import Mechanisms, tidy


class Noise:
    """A Poisson process over the mechanisms. Methods take and give batches of errors, as `_mechanisms` describes."""

    def __init__(self, mechanisms: Mechanisms, intensities: np.ndarray) -> None:
        self.mechanisms, self.intensities = mechanisms, intensities
        self.padding = mechanisms.count
        self._cumulative = np.cumsum(intensities)
        self.mean_faults = float(self._cumulative[-1]) if len(intensities) else 0.0

    def draw(self, count: int, generator: np.random.Generator, share: float = 1.0) -> np.ndarray:
        """Independent errors, at this share of the intensities."""
        sizes = generator.poisson(share * self.mean_faults, count)
        errors = np.full((count, sizes.max(initial=0)), self.padding, np.int32)
        draws = generator.random(sizes.sum()) * self.mean_faults
        errors[np.arange(errors.shape[1]) < sizes[:, np.newaxis]] = self._cumulative[:-1].searchsorted(draws, "right")
        return tidy(errors, self.padding)

    def added_to(self, errors: np.ndarray, generator: np.random.Generator, share: float = 1.0) -> np.ndarray:
        """The errors with this noise on top."""
        return tidy(np.hstack([errors, self.draw(len(errors), generator, share)]), self.padding)

    def redrawn(self, errors: np.ndarray, share: float, generator: np.random.Generator) -> np.ndarray:
        """Drops each fault with this chance, and draws as many new ones on average. Reversible."""
        kept = np.where(generator.random(errors.shape) < share, self.padding, errors)
        return self.added_to(kept, generator, share)

    def shifted(self, errors: np.ndarray, share: float, generator: np.random.Generator) -> np.ndarray:
        """With this chance, each fault gives way to another on one of its detectors. Reversible."""
        checks, by_detector = self.mechanisms.checks, self.mechanisms.by_detector
        degrees = np.append(np.diff(checks.indptr), 0)
        chosen = (generator.random(errors.shape) < share) & (degrees[errors] > 0)
        old = errors[chosen]
        detectors = checks.indices[checks.indptr[old] + generator.integers(degrees[old])]
        first, end = by_detector.indptr[detectors], by_detector.indptr[detectors + 1]
        places = self._shares_by_detector.searchsorted(detectors + generator.random(len(old)), "right")
        new = by_detector.indices[np.clip(places, first, end - 1)]
        moved = errors.copy()
        # Metropolis: a mechanism is proposed once for each of its detectors.
        moved[chosen] = np.where(generator.random(len(old)) * degrees[new] < degrees[old], new, old)
        return tidy(moved, self.padding)

    @functools.cached_property
    def _shares_by_detector(self) -> np.ndarray:
        """Rises from d to d + 1 over the mechanisms of detector d, each by its share of their intensity."""
        by_detector = self.mechanisms.by_detector
        sizes = np.diff(by_detector.indptr)
        totals = np.repeat(by_detector.T @ self.intensities, sizes)
        unused_before = np.repeat(np.cumsum(sizes == 0), sizes)
        return np.cumsum(self.intensities[by_detector.indices] / totals) + unused_before


class Change:
    """Turns errors of one noise into errors of another, by dropping and adding as few faults as can be.

    The change between the same two the other way is its reverse in time.
    """

    def __init__(self, start: Noise, end: Noise) -> None:
        self._kept = np.append(np.minimum(end.intensities / start.intensities, 1), 1)
        self._gain = Noise(start.mechanisms, np.maximum(end.intensities - start.intensities, 0))
        self.mean_dropped = float(start.intensities @ (1 - self._kept[:-1]))

    def applied(self, errors: np.ndarray, draws: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """`draws` are uniform from 0 to 1, in the shape of `errors`, and decide which faults stay."""
        return self._gain.added_to(np.where(draws < self._kept[errors], errors, self._gain.padding), generator)
