"""One herald's errors as a channel on a small group, given that the herald fired or that it did not.

The errors' effects on everything but the herald generate the group. An element is a bit mask of generators, and a
channel is an array of their probabilities.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

MOST_GENERATORS = 4  # the Paulis of two qubits
_ROUNDING = 1e-12
_RARE = 1e-5  # odds at which independent errors are as good as exclusive: three are 1e-10 times as likely as one


class Reading(NamedTuple):
    """Independent errors that stand for a herald's channel."""

    quiet: Reals  # each error's prior if the herald did not fire
    fired: Reals  # and if it did
    log_quiet: float  # what log P(syndrome) gains beside those priors, if it did not fire
    log_fired: float
    stays: bool  # the errors must go on flipping the herald, which stays a detector


def elements_of(effects: list[int]) -> tuple[int, ...] | None:
    """Numbers effects, given as linear hashes, in the group that the earliest ones generate. None if that is large."""
    group = {0: 0}
    for effect in effects:
        if effect not in group:
            if (bit := len(group)) >> MOST_GENERATORS:
                return None
            group.update({known ^ effect: element | bit for known, element in group.items()})
    return tuple(group[effect] for effect in effects)


@functools.lru_cache(maxsize=4096)
def read_channel(elements: tuple[int, ...], priors: tuple[float, ...], strength: float | None) -> Reading | None:
    """The errors as the outcomes of one channel of this strength, or with None as independent.

    Returns None where nothing would be gained over leaving the herald as it is.
    """
    exclusive = None if strength is None else _exclusive(elements, priors, strength)
    joint = _independent(elements, priors) if exclusive is None else exclusive
    quiet, fired = chances = joint.sum(axis=1)
    if not chances.all():
        return None
    if_quiet, if_fired = _priors_for(joint[0] / quiet, elements), _priors_for(joint[1] / fired, elements)
    if if_quiet is not None and if_fired is not None:
        return Reading(if_quiet, if_fired, math.log(quiet), math.log(fired), stays=False)
    if exclusive is None or joint[0, 1:].any():
        return None
    odds = _RARE * _first_of_each(joint[1] / fired, elements)
    log_fired = math.log(fired / _RARE) + float(np.log1p(odds).sum())
    return Reading(np.zeros(len(odds)), odds / (1 + odds), math.log(quiet), log_fired, stays=True)


def _independent(elements: tuple[int, ...], priors: tuple[float, ...]) -> Reals:
    """P(herald, element), where every error flips the herald."""
    joint = np.zeros((2, 1 << max(elements).bit_length()))
    joint[0, 0] = 1
    for element, prior in zip(elements, priors, strict=True):
        joint = (1 - prior) * joint + prior * joint[::-1, np.arange(joint.shape[1]) ^ element]
    return joint


def _exclusive(elements: tuple[int, ...], priors: tuple[float, ...], strength: float) -> Reals | None:
    """P(herald, element), where at most one outcome happens, and other noise may flip the herald alone.

    stim has merged that noise with the outcome that does nothing, and the channel's strength tells them apart.
    """
    outcomes = np.bincount(elements, priors, 1 << max(elements).bit_length())
    alone, harmless = outcomes[0], strength - outcomes[1:].sum()
    if abs(alone - harmless) <= _ROUNDING * strength:
        flip, harmless = 0.0, alone
    else:
        flip = (alone - harmless) / (1 - 2 * harmless) if harmless != 0.5 else -1.0
    if not (0 <= flip <= 1 and harmless >= -_ROUNDING and strength < 1):
        return None
    outcomes[0] = max(harmless, 0)
    joint: Reals = np.outer([flip, 1 - flip], outcomes).astype(np.float64)
    joint[:, 0] += (1 - strength) * np.array([1 - flip, flip])
    return joint


def _priors_for(channel: Reals, elements: tuple[int, ...]) -> Reals | None:
    """Priors under which these errors, made independent, give exactly this channel. None if there are none.

    Each parity of the generators keeps its sign with a product of 1 - 2 p over the errors that flip it. Errors of one
    half erase some parities, and the logarithms of the others are linear in those of the factors.
    """
    group = np.arange(len(channel))
    flipped = (np.bitwise_count(group[:, None] & group) & 1).astype(np.float64)  # [parity, element]
    likeliest = int(np.argmax(channel > channel.max() - _ROUNDING))
    flips = 2 * flipped @ channel[group ^ likeliest]
    known = flips < 1 - _ROUNDING
    free = ~flipped[known].any(axis=0)
    rates = np.zeros(len(channel))
    if not free.all():
        logs = np.linalg.lstsq(flipped[known][:, ~free], np.log1p(-flips[known]))[0]
        rates[~free] = -np.expm1(logs) / 2
        rates[np.abs(rates) <= _ROUNDING * flips[known].max()] = 0
    spanned = {0}
    for element in sorted(group[free].tolist(), key=int.bit_count):  # generators suffice, and are the lightest
        if element not in spanned:
            rates[element] = 0.5
            spanned |= {element ^ other for other in spanned}
    if likeliest:
        rates[likeliest] = 1 - rates[likeliest]
    priors = _first_of_each(rates, elements)
    is_exact = np.allclose(_independent(elements, tuple(priors)).sum(axis=0), channel, rtol=1e-6, atol=_ROUNDING)
    return priors if is_exact and 0 <= priors.min() <= priors.max() <= 1 else None


def _first_of_each(values: Reals, elements: tuple[int, ...]) -> Reals:
    """Each element's value for the first error that has it, and 0 for its twins."""
    return np.array([values[element] * (elements.index(element) == place) for place, element in enumerate(elements)])
