"""The cubic lattice's high-temperature series, against a count of its even subgraphs by the finite-lattice method."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from bpdecode import ising
from bpdecode.ising import _series

BONDS = 16


@functools.cache
def log_series(rows, columns, layers):
    """Of the even subgraphs of an open box of sites, by their number of bonds."""
    states = np.arange(1 << rows * columns)  # the sites of the present layer that have an odd number of bonds
    counts = np.zeros((len(states), BONDS + 1), np.int64)
    counts[0, 0] = 1
    pairs = [(site, site + 1) for site in range(rows * columns) if (site + 1) % columns]
    pairs += [(site, site + columns) for site in range((rows - 1) * columns)]
    for layer in range(layers):
        for one, other in pairs:
            counts[:, 1:] += counts[states ^ (1 << one | 1 << other), :-1]
        for site in range(rows * columns * (layer < layers - 1)):  # an odd site needs its bond to the next layer
            odd = states >> site & 1 == 1
            counts[odd] = np.pad(counts[odd, :-1], ((0, 0), (1, 0)))
    z, logs = counts[0].tolist(), [Fraction(0)]
    for n in range(1, BONDS + 1):
        logs.append(z[n] - Fraction(sum(k * logs[k] * z[n - k] for k in range(n)), n))
    return np.array(logs)


def test_every_term_of_the_cubic_series():
    """A cluster that spans a box of a by b by c bonds has at least 2 (a + b + c). Differences single those out."""
    series = np.zeros(BONDS + 1, object)
    for box in itertools.product(range(1, BONDS // 2 + 2), repeat=3):
        for steps in itertools.product(range(3), repeat=3) if 2 * (sum(box) - 3) <= BONDS else ():
            if min(smaller := sorted(np.subtract(box, steps).tolist())) > 0:
                series += (-2) ** steps.count(1) * log_series(*smaller)
    assert series.tolist() == _series._LOOPS.coef.tolist()
    loops = sum(float(term) * math.tanh(0.2) ** power for power, term in enumerate(series))
    assert ising.cubic_series_log_z(0.2) == pytest.approx(math.log(2 * math.cosh(0.2) ** 3) + loops, abs=1e-14)
