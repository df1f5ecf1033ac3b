"""A model's mechanisms as a Poisson process, which can be thinned and added to exactly.

A mechanism of probability p acts when a Poisson count of mean -log(1 - 2p) / 2, its intensity, is odd. An error is a
list of faults, each the number of a mechanism. A batch of errors is int32[errors, width], each row sorted and padded
with the number of mechanisms, which flips nothing.

The outcomes of a channel such as `HERALDED_ERASE` exclude each other. They are a group, of which the first that is
present acts, and their intensities are such that each then has its exact probability.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from bpdecode._native import kernel
from bpdecode.studies._rare._faults import Faults, Symptom
from bpdecode.studies._tasks import Shots


class Mechanisms:
    """The faults of some experiments that differ only in their probabilities.

    Attributes:
        count: The number of mechanisms.
        symptoms: What each flips.
        groups: int32[count]. Of the faults in a group, only the first acts. -1 is no group.
        intensities: float64[experiments, count].
        certain: What flips in every shot, before any fault.
        checks: CSR [count, detectors], the detectors of each mechanism.
        by_detector: The same as CSC.
    """

    def __init__(self, faults: Sequence[Faults]) -> None:
        first, keys = faults[0], sorted(faults[0].intensities)
        self.detectors, self.certain, self.count = first.detectors, first.certain, len(keys)
        self.symptoms = [key.symptom for key in keys]
        self.intensities = np.array([[one.intensities[key] for key in keys] for one in faults], dtype=float)
        self._erasable = first.erasable

        # After the mechanisms come the padding, and what flips in every shot.
        rows = [*self.symptoms, (), self.certain]
        self._roles = np.array([*((key.group, key.herald) for key in keys), (-1, -1), (-1, -1)], np.int32)
        self.groups = self._roles[: self.count, 0]
        self._event_bytes = -(-(self.detectors + self._erasable) // 8)
        self._starts = np.cumsum([0, *map(len, rows)])
        targets = np.array([target for row in rows for target in row], dtype=np.int64)
        self._bits = np.where(targets >= 0, targets, 8 * self._event_bytes - 1 - targets)
        self._width = self._event_bytes - (-first.observables // 8)
        flips = (np.ones(len(targets), np.int32), self._bits, self._starts)
        matrix = scipy.sparse.csr_array(flips, shape=(len(rows), 8 * self._width))
        self.checks = matrix[: self.count, : self.detectors + self._erasable]
        self.by_detector = self.checks.tocsc()

    def shots(self, errors: np.ndarray) -> Shots:
        """The detection events and observable flips of a batch of errors."""
        packed = np.zeros((len(errors), self._width), np.uint8)
        _flip(np.ascontiguousarray(errors, np.int32), self._starts, self._bits, self._roles, packed)
        events, flips = (np.ascontiguousarray(part) for part in np.hsplit(packed, [self._event_bytes]))
        if not self._erasable:
            return Shots(events, flips, np.zeros((len(errors), 0), dtype=bool))
        bits = np.unpackbits(events, axis=1, count=self.detectors + self._erasable, bitorder="little").view(bool)
        return Shots(
            np.packbits(bits[:, : self.detectors], axis=1, bitorder="little"), flips, bits[:, self.detectors :]
        )

    def counts(self, batches: Sequence[np.ndarray]) -> scipy.sparse.csr_array:
        """Batches of errors as one matrix [errors, mechanisms]."""
        faults = np.concatenate([np.empty(0, np.int32), *(batch[batch != self.count] for batch in batches)])
        ends = np.cumsum(np.concatenate([[0], *((batch != self.count).sum(axis=1) for batch in batches)]))
        counts = scipy.sparse.csr_array((np.ones(len(faults), np.int32), faults, ends), (len(ends) - 1, self.count))
        counts.sum_duplicates()
        return counts

    def acting(self, error: np.ndarray) -> np.ndarray:
        """The mechanisms of one error that take effect, each once."""
        faults, counts = np.unique(error[error != self.count], return_counts=True)
        groups, heralds = self._roles[faults].T
        acts = np.where(groups < 0, counts % 2 == 1, np.diff(groups, prepend=-1) != 0)
        if (heralds >= 0).any():
            fired = np.unpackbits(self.shots(error[np.newaxis]).events[0], bitorder="little")
            acts &= (heralds < 0) | (fired[heralds] > 0)
        return faults[acts]

    def chances(self, point: int, faults: np.ndarray) -> np.ndarray:
        """The probability that each of these mechanisms acts, given its herald if it needs one."""
        intensities = self.intensities[point]
        before = np.cumsum(intensities) - intensities
        groups = self.groups[faults]
        first_in_group = np.exp(before[self.groups.searchsorted(groups)] - before[faults])
        return np.where(
            groups < 0, probabilities(intensities[faults]), -np.expm1(-intensities[faults]) * first_in_group
        )


def probabilities(intensities: np.ndarray) -> np.ndarray:
    """The chance that each count is odd."""
    return -np.expm1(-2 * intensities) / 2


def tidy(errors: np.ndarray, padding: int) -> np.ndarray:
    """Sorts each row, and drops the columns that hold only padding."""
    errors = np.sort(errors, axis=1)
    return errors[:, : np.count_nonzero(errors.min(axis=0, initial=padding) < padding)]


def aligned(padding: int, *batches: np.ndarray) -> list[np.ndarray]:
    """Copies of the batches, padded to one width."""
    width = max(batch.shape[1] for batch in batches)
    return [np.hstack([b, np.full((len(b), width - b.shape[1]), padding, np.int32)]) for b in batches]


def symptom_text(symptom: Symptom) -> str:
    """As stim writes it: D3 D7 L0."""
    return " ".join([*(f"D{t}" for t in symptom if t >= 0), *(f"L{-1 - t}" for t in reversed(symptom) if t < 0)])


@kernel()
def _flip(errors: np.ndarray, starts: np.ndarray, bits: np.ndarray, roles: np.ndarray, packed: np.ndarray) -> None:
    """Faults that need a herald are numbered after all that can flip one."""
    always = len(starts) - 2
    for row in range(errors.shape[0]):
        last_group = -1
        for column in range(-1, errors.shape[1]):
            fault = errors[row, column] if column >= 0 else always
            group, herald = roles[fault, 0], roles[fault, 1]
            if group >= 0:
                if group == last_group:
                    continue
                last_group = group
            if herald >= 0 and not packed[row, herald >> 3] >> (herald & 7) & 1:
                continue
            for place in range(starts[fault], starts[fault + 1]):
                packed[row, bits[place] >> 3] ^= 1 << (bits[place] & 7)
