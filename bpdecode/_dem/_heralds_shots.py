"""The kernels that take the heralds out of shots, and list the priors that they change."""

from typing import NamedTuple

import numpy as np

from bpdecode._native import Bytes, Indices, Reals, Words, kernel, lowest_bit


class Table(NamedTuple):
    """By the input's detectors."""

    place: Indices  # in a shot of the smaller model, or -1
    start: Indices  # in `changed`
    changed: Indices  # the errors whose priors change if it fires
    shared: Indices  # pairs of an error that lists several heralds, and one of them
    fired: Reals  # by error


@kernel()
def remove_heralds(table: Table, shots: Bytes, smaller: Bytes) -> int:
    """Fills `smaller`, and gives a bound on the number of changes."""
    start, total = table.start, 0
    for shot in range(shots.shape[0]):
        for byte in range(shots.shape[1]):
            bits = np.int64(shots[shot, byte])
            while bits:
                detector = 8 * byte + lowest_bit(bits)
                bits &= bits - 1
                if detector < len(table.place):
                    total += start[detector + 1] - start[detector]
                    place = table.place[detector]
                    if place >= 0:
                        smaller[shot, place >> 3] |= 1 << (place & 7)
    return total


@kernel()
def list_changes(table: Table, shots: Bytes, marks: Words, ends: Indices, errors: Indices, priors: Reals) -> None:
    """Writes the rows of a CSR matrix. They pass through `marks`, an empty bit set of the errors, which sorts them."""
    start, changed, count = table.start, table.changed, 0
    for shot in range(shots.shape[0]):
        first, last = len(marks), -1
        for byte in range(shots.shape[1]):
            bits = np.int64(shots[shot, byte])
            while bits:
                detector = 8 * byte + lowest_bit(bits)
                bits &= bits - 1
                if detector < len(table.place):
                    for entry in range(start[detector], start[detector + 1]):
                        word = changed[entry] >> 6
                        marks[word] |= 1 << (changed[entry] & 63)
                        first, last = min(first, word), max(last, word)
        for pair in range(0, len(table.shared), 2):
            error, detector = table.shared[pair], table.shared[pair + 1]
            if not shots[shot, detector >> 3] >> (detector & 7) & 1:
                marks[error >> 6] &= ~(1 << (error & 63))
        for word in range(first, last + 1):
            while marks[word]:
                errors[count] = 64 * word + lowest_bit(marks[word])
                priors[count] = table.fired[errors[count]]
                marks[word] &= marks[word] - 1
                count += 1
        ends[shot + 1] = count
