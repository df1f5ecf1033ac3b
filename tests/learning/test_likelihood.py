"""The contexts' likelihood, against a list of every error."""

import itertools

import numpy as np
import pytest
import scipy.sparse

from bpdecode.learning._likelihood import Contexts, Likelihood
from bpdecode.learning._rates import chance_of
from bpdecode.learning._sample import Sample


def pattern_chances(flips, rates):
    errors, chances = np.array(list(itertools.product([0, 1], repeat=len(rates)))), chance_of(rates)
    patterns = errors @ flips.T % 2 @ (1 << np.arange(len(flips)))
    return np.bincount(patterns, np.where(errors, chances, 1 - chances).prod(axis=1), 1 << len(flips))


def log_conditionals(flips, rates):
    """log P(last row | other rows) for each pattern."""
    chances = pattern_chances(flips, rates).reshape(2, -1)
    return np.log(chances / chances.sum(axis=0)).ravel()


@pytest.mark.parametrize("height", range(1, 9))
def test_value_slope_and_information(height):
    rng = np.random.default_rng(height)
    flips = np.hstack([np.eye(height, dtype=int), rng.integers(2, size=(height, 3))])
    rates = rng.uniform(0.15, 0.4, height + 3)
    bits = rng.integers(2, size=(150, height), dtype=np.uint8)
    shown = rng.random((height, 192)) < (0.95 if height % 2 else 1)
    shown[:, 150:] = True
    words = (
        np.packbits(own, axis=1, bitorder="little").copy().view(np.int64)
        for own in (np.pad(bits.T, ((0, 0), (0, 42))), ~shown)
    )
    shots, bits = Sample(*words, 150), bits[shown.all(axis=0)[:150]]
    rows = rng.permutation(height)
    contexts = Contexts.of([rows.tolist()], [1.0])
    counts = shots.patterns(contexts)
    assert np.array_equal(counts, np.bincount(bits[:, rows] @ (1 << np.arange(height)), minlength=1 << height))

    likelihood, own = Likelihood(scipy.sparse.csc_matrix(flips), contexts), flips[rows]
    value, slope = likelihood.with_slope(rates, counts)
    steps = 1e-5 * np.eye(len(rates))
    scores = (
        np.array([log_conditionals(own, rates + step) - log_conditionals(own, rates - step) for step in steps]) / 2e-5
    )
    assert value == pytest.approx(log_conditionals(own, rates) @ counts, rel=1e-5)
    assert slope == pytest.approx(scores @ counts, rel=1e-3, abs=1e-3)
    assert likelihood.information(rates) == pytest.approx(scores**2 @ pattern_chances(own, rates), rel=1e-3, abs=1e-5)
