"""Vector operations whose code depends on the processor, against NumPy."""

import numba
import numpy as np

from bpdecode._native import LANES, add_where, load, store


@numba.njit
def add_masked(totals, words, terms):
    for index in range(len(totals) // LANES):
        at = LANES * index
        store(totals, at, add_where(load(totals, at), words, index, load(terms, at)))


def test_a_masked_add_is_exact_for_every_mask():
    masks = np.arange(1 << LANES, dtype="<u2")
    chosen = np.unpackbits(masks.view(np.uint8), bitorder="little")
    totals, terms = np.random.default_rng(0).normal(size=(2, len(chosen))).astype(np.float32)
    expected = np.where(chosen, totals + terms, totals)
    add_masked(totals, masks.view(np.int64), terms)
    np.testing.assert_array_equal(totals, expected)
