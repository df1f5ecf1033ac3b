"""The parities that every possible syndrome obeys, in memory that is linear in a long model's length.

Columns come sorted by first detector, and span at most `reach` detectors. So in an echelon form by first detector,
no vector is any longer.
"""

import numpy as np

from bpdecode._dem import random_words
from bpdecode._native import Floats, Words, borrow, kernel, lowest_bit, shifted
from bpdecode.decoding._model import NEVER, Columns


def parity_hashes(columns: Columns, costs: Floats) -> Words:
    """A word for each detector. The fired ones' words cancel just if the columns can give them.

    An impossible syndrome passes once in 2^64.
    """
    start, detectors = columns.detectors
    detected = np.flatnonzero(np.diff(start))
    reach = int((detectors[start[detected + 1] - 1] - detectors[start[detected]]).max(initial=0))
    words, hashes = reach // 64 + 2, random_words(columns.num_detectors, 3)
    _eliminate(columns, costs, words, np.zeros((columns.num_detectors + 1) * words, np.int64), hashes)
    return hashes


@kernel()
def _eliminate(columns: Columns, costs: Floats, words: int, band: Words, hashes: Words) -> None:
    """Row d of the band is the vector that detector d leads, from d's word on. The last row is the one in hand."""
    rows, out, (start, detectors) = borrow(band), borrow(hashes), columns.detectors
    vector = shifted(rows, columns.num_detectors * words)
    for column in range(columns.size):
        if start[column] == start[column + 1] or borrow(costs)[column] >= NEVER:
            continue
        base = detectors[start[column]] >> 6
        for entry in range(start[column], start[column + 1]):
            vector[(detectors[entry] >> 6) - base] ^= 1 << (detectors[entry] & 63)
        for word in range(words):
            while vector[word]:
                row = shifted(rows, (64 * (base + word) + lowest_bit(vector[word])) * words)
                is_new = row[0] == 0
                for other in range(word, words):
                    row[other - word] |= vector[other] if is_new else 0
                    vector[other] ^= row[other - word]
    for detector in range(columns.num_detectors - 1, -1, -1):
        if rows[detector * words]:
            total = out[detector]  # which the lead's own bit cancels
            for word in range(words):
                bits = rows[detector * words + word]
                while bits:
                    total ^= out[(detector & -64) + 64 * word + lowest_bit(bits)]
                    bits &= bits - 1
            out[detector] = total
