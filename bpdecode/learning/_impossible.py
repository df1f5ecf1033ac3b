"""Finds the shots that no error of a model gives. One is proof of a missing mechanism, and stops a decoder."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._native import Reals, Words
from bpdecode.decoding import conserved_parities
from bpdecode.learning._sample import count_bits


def blame_for_impossible(checks: scipy.sparse.csc_matrix, bits: Words, usable: NDArray[np.bool_]) -> Reals:
    """Shares the impossible shots out among the detectors that break a parity in them. `bits` is as in `Sample`."""
    hashes = conserved_parities((scipy.sparse.diags(usable * 1.0) @ checks).tocsc()) * usable
    impossible = np.zeros(bits.shape[1], np.int64)
    for bit in range(64):  # each is a random sum of the parities that the model keeps
        impossible |= np.bitwise_xor.reduce(bits[np.flatnonzero(hashes >> bit & 1)], axis=0)
    counts = count_bits(bits[: len(hashes)] & impossible) * (hashes != 0)
    return counts * (count_bits(impossible[None])[0] / max(counts.sum(), 1))
