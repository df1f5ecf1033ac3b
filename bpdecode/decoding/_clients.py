"""All that streams and learning take from the decoder, beyond what users can."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, HeraldMarks, Heralds, Leaks, merge
from bpdecode._native import Words
from bpdecode.decoding._batches import Priors
from bpdecode.decoding._gf2 import parity_hashes
from bpdecode.decoding._heralds import classifier_for
from bpdecode.decoding._heralds_leaks import LeakClassifier
from bpdecode.decoding._model import Columns
from bpdecode.decoding._options import Keywords, Options
from bpdecode.decoding._results import SoftBatch

Bits = NDArray[np.uint8]


class BareDecoder:
    """Checks no input, and goes on past impossible shots, which its status marks.

    Shots are bit-packed and contiguous. Priors are `[1 or shots, errors]`, updates, or None for the model's.
    """

    def __init__(self, model: ErrorModel, options: Keywords, marks: HeraldMarks | None = None) -> None:
        self._classifier: Any = classifier_for(model, Options.checked(options), marks)

    def use_leaks(self, heralds: Heralds) -> None:
        """Uses that a qubit leaks only once, if these heralds are of leaks. The caller turns them into priors."""
        if leaks := Leaks(heralds):
            self._classifier = LeakClassifier(self._classifier, leaks)

    def predict(self, shots: Bits, priors: Priors = None) -> tuple[Bits, Bits]:
        """The flips `[shots, observables]`, and the status."""
        return self._classifier.predict(shots, priors)

    def members(self, shots: Bits, priors: Priors = None) -> tuple[Bits, Bits]:
        """A light error `[shots, errors]` of each shot's likeliest class, and the status."""
        return self._classifier.members(shots, priors)

    def soft(self, shots: Bits, priors: Priors = None, max_gap: float = np.inf) -> SoftBatch:
        return self._classifier.soft(shots, priors, max_gap)


def check_options(options: Keywords) -> None:
    """Refuses what `Decoder` would."""
    Options.checked(options)


def conserved_parities(checks: scipy.sparse.csc_matrix) -> Words:
    """A word for each detector. Those of a shot's events XOR to 0 just if some errors give it."""
    flips = checks.astype(np.uint8)
    columns = Columns(merge(ErrorModel(flips, flips[:0], np.zeros(flips.shape[1]))))
    return parity_hashes(columns, np.zeros(columns.size, np.float32))[columns.position]
