"""The exact sum over a small region of binary spins that meet through parity factors.

A factor weighs exp(-cost) when the parity of its spins is odd, and 1 otherwise. Its spins outside the region
enter through their messages, as one number: the product of their (m0 - m1) / (m0 + m1), called the bias.
Pinned messages have bias 1. A message into one of the region's own spins is a factor on that spin alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bpdecode._native._jit import routine

_NEGLIGIBLE_NATS = 36.0


@routine
def region_sum(
    patterns: NDArray[np.int32],
    costs: NDArray[np.float64],
    biases: NDArray[np.float64],
    count: int,
    size: int,
    energies: NDArray[np.float64],
) -> tuple[float, float, int]:
    """Sums a region of `size` spins, relative to the setting in which all of them are 0.

    Args:
        patterns: for each of `count` factors, the bit mask of the region's spins that it touches.
        costs: each factor's cost.
        biases: each factor's boundary bias, in [-1, 1].
        count: the number of factors.
        size: the number of spins.
        energies: room for 2**size numbers; receives the energy of every setting.

    Returns:
        log Z of the region, log Z with its last spin held at 0, and the setting of least energy.
    """
    settings = 1 << size
    for setting in range(settings):
        energies[setting] = 0.0
    for factor in range(count):
        cost, bias = costs[factor], biases[factor]
        if bias != 1.0:
            even, odd, weight = 1.0 + bias, 1.0 - bias, math.exp(-min(abs(cost), 700.0))
            cost = math.copysign(1.0, cost) * math.log((even + odd * weight) / (odd + even * weight))
        energies[patterns[factor]] += cost
    stride = 1
    while stride < settings:  # a Walsh-Hadamard transform
        for block in range(0, settings, 2 * stride):
            for low in range(block, block + stride):
                first, second = energies[low], energies[low + stride]
                energies[low], energies[low + stride] = first + second, first - second
        stride *= 2
    total, least, held_least = energies[0], 0, 0.0
    for setting in range(settings):
        energies[setting] = 0.5 * (total - energies[setting])
        if energies[setting] < energies[least]:
            least = setting
        if 2 * setting < settings:
            held_least = energies[least]
    held = flipped = 0.0
    for setting in range(settings):
        if 2 * setting < settings:
            if energies[setting] - held_least < _NEGLIGIBLE_NATS:
                held += math.exp(held_least - energies[setting])
        elif energies[setting] - energies[least] < _NEGLIGIBLE_NATS:
            flipped += math.exp(energies[least] - energies[setting])
    whole = math.log(flipped + held * math.exp(energies[least] - held_least)) - energies[least]
    return whole, math.log(held) - held_least, least
