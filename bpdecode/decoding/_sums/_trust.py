"""Says how far a gap can be trusted, and narrows it to match."""

import math

import numpy as np

from bpdecode._native import Floats, Reals, inlined, lowest_bit, on_demand
from bpdecode.decoding._search import ActiveWindow

_CROWDED_EVENTS = 0.15  # of the detectors; with fewer, the search does not lose its way
_SURPRISE = 6.0  # nats
_ENTROPY_A_SPREAD = 8.0  # at most; a class's entropy is its spread, and what its members cost over the lightest


@inlined
def discounted(gap: float, variance: float, lightest: float) -> float:
    """The gap whose odds are the mean of those of an uncertain one.

    If that is uncertain by over a nat, it may only narrow the lead of the `lightest` members.
    """
    if variance > 1:
        gap = min(max(gap, min(lightest, 0.0)), max(lightest, 0.0))
    return math.copysign(max(abs(gap) / np.sqrt(1 + np.pi * variance / 8), abs(gap) - variance / 2), gap)


@inlined
def misses_the_bulk(
    window: ActiveWindow, costs: Floats, odds: Reals, log_z: float, spread: float, biases: Reals
) -> bool:
    """Whether errors that the search never met must outweigh those found, whose sum is `log_z`, with this `spread`.

    Beyond a code's threshold, a syndrome has countless errors that no short move joins. For any distribution Q, a shot
    has P(syndrome) < exp(-t) Q(syndrome) with a chance under exp(-t). Here Q takes the detectors to be independent.
    That says nothing of a shot that is far less likely than the model's usual ones. And where the errors have more
    entropy than the syndrome and the class can hold, unrelated ones add up to about Q. `biases` is scratch.
    """
    return window.events >= _CROWDED_EVENTS * window.height and _is_too_unlikely(
        window, costs, odds, log_z, spread, biases
    )


@on_demand
def _is_too_unlikely(
    window: ActiveWindow, costs: Floats, odds: Reals, log_z: float, spread: float, biases: Reals
) -> bool:
    (start, detectors), entropy, log_found = window.model.detectors, 0.0, log_z + spread  # it may be short by as much
    for word in range(window.first_word, window.last_word):  # the sum counts other windows' columns in these words
        outside = window.outside[word]
        while outside:
            log_found -= np.log(odds[64 * word + lowest_bit(outside)])
            outside &= outside - 1
    for row in range(window.height):
        biases[window.detectors[row]] = 1.0
    for index in range(window.width):
        column = window.columns[index]
        prior = odds[column] / (1 + odds[column])
        surprise = math.log1p(odds[column]) if prior > 0.01 else prior * (1 + prior / 2)  # of its not happening
        entropy, log_found = entropy + prior * costs[column] + surprise, log_found - surprise
        for entry in range(start[column], start[column + 1]):
            biases[detectors[entry]] *= 1 - 2 * prior
    log_expected = 0.0
    for row in range(window.height):
        bias = biases[window.detectors[row]]
        log_expected += np.log((1 - bias if window.syndrome[window.detectors[row]] else 1 + bias) / 2)
    is_swamped = entropy - _ENTROPY_A_SPREAD * spread > _SURPRISE - log_expected
    return -2 * entropy < log_found < log_expected + (_SURPRISE if is_swamped else -_SURPRISE)
