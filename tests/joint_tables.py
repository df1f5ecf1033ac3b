"""The exact chances of a small model's syndromes and classes."""

import numpy as np


def as_numbers(bits):
    return np.asarray(bits, np.int64) @ (1 << np.arange(np.shape(bits)[-1]))


def joint_table(checks, observables, priors):
    """P(syndrome, class), indexed by both as numbers."""
    table = np.zeros(1 << (len(checks) + len(observables)))
    table[0], states = 1, np.arange(len(table))
    for effect, prior in zip(as_numbers(np.vstack([observables, checks]).T), priors, strict=True):
        table = (1 - prior) * table + prior * table[states ^ effect]
    return table.reshape(-1, 1 << len(observables))


def random_model(rng, detectors, errors, observables, density=0.3):
    checks = (rng.random((detectors, errors)) < density).astype(int)
    return checks, (rng.random((observables, errors)) < 0.3).astype(int), rng.uniform(0.01, 0.15, errors)
