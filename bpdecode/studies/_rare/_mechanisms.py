"""A model's mechanisms as a Poisson process, which can be thinned and added to exactly.

A mechanism of probability p acts when a Poisson count of mean -log(1 - 2p) / 2, its intensity, is odd. An error is a
list of faults, each the number of a mechanism. A batch of errors is int32[errors, width], each row sorted and padded
with the number of mechanisms, which flips nothing.
"""

import hashlib
import math
import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse
import stim

from bpdecode._native import kernel
from bpdecode.studies._shots import Shots

Symptom = tuple[int, ...]
"""What a mechanism flips, in order: detector d is d, and observable k is -1 - k."""

_ERROR = re.compile(r"^error\((.*?)\)(.*)", re.MULTILINE)
_FAIR_COIN = 12.0  # a count of this mean is odd with probability 1/2, to ten digits


class Mechanisms:
    """The distinct symptoms of some models that differ only in their probabilities.

    Attributes:
        count: The number of mechanisms.
        symptoms: What each flips.
        intensities: float64[models, count].
        certain: What flips in every shot, before any fault.
        checks: CSR [count, detectors], the detectors of each mechanism.
        by_detector: The same as CSC.
    """

    def __init__(self, models: Sequence[stim.DetectorErrorModel]) -> None:
        self.detectors, self.observables = models[0].num_detectors, models[0].num_observables
        read = [_read(model) for model in models]
        self.certain = read[0][1]
        self.symptoms = sorted(read[0][0])
        self.count = len(self.symptoms)
        self.intensities = np.array([[found[one] for one in self.symptoms] for found, _ in read], dtype=float)

        # After the mechanisms come the padding, and what flips in every shot.
        rows = [*self.symptoms, (), self.certain]
        self._event_bytes = -(-self.detectors // 8)
        self._starts = np.cumsum([0, *map(len, rows)])
        targets = np.array([target for row in rows for target in row], dtype=np.int64)
        self._bits = np.where(targets >= 0, targets, 8 * self._event_bytes - 1 - targets)
        self._width = self._event_bytes - (-self.observables // 8)
        flips = (np.ones(len(targets), np.int32), self._bits, self._starts)
        self.checks = scipy.sparse.csr_array(flips, shape=(len(rows), 8 * self._width))[: self.count, : self.detectors]
        self.by_detector = self.checks.tocsc()

    def shots(self, errors: np.ndarray) -> Shots:
        """The detection events and observable flips of a batch of errors."""
        packed = np.zeros((len(errors), self._width), np.uint8)
        _flip(np.ascontiguousarray(errors, np.int32), self._starts, self._bits, packed)
        events, flips = (np.ascontiguousarray(part) for part in np.hsplit(packed, [self._event_bytes]))
        return Shots(events, flips, np.zeros((len(errors), 0), dtype=bool))


def structure(model: stim.DetectorErrorModel) -> bytes:
    """A digest that is the same for models that can share their mechanisms."""
    text = _ERROR.sub(lambda error: f"{float(error[1]) > 0.5} {float(error[1]) % 1 > 0} {error[2]}", _text(model))
    return hashlib.sha256(f"{model.num_detectors} {model.num_observables} {text}".encode()).digest()


def probabilities(intensities: np.ndarray) -> np.ndarray:
    """The chance that each mechanism acts."""
    return -np.expm1(-2 * intensities) / 2


def tidy(errors: np.ndarray, padding: int) -> np.ndarray:
    """Sorts each row, and drops the columns that hold only padding."""
    errors = np.sort(errors, axis=1)
    return errors[:, : np.count_nonzero(errors.min(axis=0, initial=padding) < padding)]


def aligned(padding: int, *batches: np.ndarray) -> list[np.ndarray]:
    """Copies of the batches, padded to one width."""
    width = max(batch.shape[1] for batch in batches)
    return [np.hstack([b, np.full((len(b), width - b.shape[1]), padding, np.int32)]) for b in batches]


def acting(error: np.ndarray, padding: int) -> np.ndarray:
    """The mechanisms that one error holds an odd number of times."""
    faults, counts = np.unique(error[error != padding], return_counts=True)
    return faults[counts % 2 == 1]


def symptom_text(symptom: Symptom) -> str:
    """As stim writes it: D3 D7 L0."""
    return " ".join([*(f"D{t}" for t in symptom if t >= 0), *(f"L{-1 - t}" for t in reversed(symptom) if t < 0)])


def _text(model: stim.DetectorErrorModel) -> str:
    return str(model.without_tags().flattened())


def _read(model: stim.DetectorErrorModel) -> tuple[dict[Symptom, float], Symptom]:
    """Each symptom's intensity, and what always flips: an error likelier than not is certain, and sometimes undone."""
    intensities: dict[Symptom, float] = {}
    certain: set[int] = set()
    for number, targets in _ERROR.findall(_text(model)):
        flipped: set[int] = set()
        for word in targets.replace("^", "").split():
            flipped ^= {int(word[1:]) if word[0] == "D" else -1 - int(word[1:])}
        p = float(number)
        if p > 0.5:
            certain ^= flipped
            p = 1 - p
        if flipped and p > 0:
            symptom = tuple(sorted(flipped))
            intensity = -math.log1p(-2 * p) / 2 if p < 0.5 else math.inf
            intensities[symptom] = min(intensities.get(symptom, 0) + intensity, _FAIR_COIN)
    return intensities, tuple(sorted(certain))


@kernel()
def _flip(errors: np.ndarray, starts: np.ndarray, bits: np.ndarray, packed: np.ndarray) -> None:
    always = len(starts) - 2
    for row in range(errors.shape[0]):
        for column in range(errors.shape[1] + 1):
            fault = errors[row, column] if column < errors.shape[1] else always
            for place in range(starts[fault], starts[fault + 1]):
                packed[row, bits[place] >> 3] ^= 1 << (bits[place] & 7)
