"""Estimates what the search missed, from how often it found what it did find.

A search can only miss weight, and misses more of a rival's than of the best class's, so its odds are too confident. As
in Good and Turing's estimate, what was hit once stands for what was never hit. The constants were fitted on exact
class probabilities and on sampled shots; docs/method.md has the models.
"""

import math

from bpdecode._native import inlined

_MEMBERS_A_NAT = 0.18
_CLASSES_A_SINGLE, _CLASSES_A_NAT = 1.5, 0.1
_FURTHEST = 16.0  # nats; the fit says nothing of wider gaps


@inlined
def unseen_members(gap: float, hits: int, spread: float) -> float:
    """What to add to the log Z of a rival `gap` nats behind. It vanishes with the rival's spread."""
    return _MEMBERS_A_NAT * min(max(gap, 0.0), _FURTHEST) / hits * (1 - math.exp(-spread / 2))


@inlined
def unseen_classes(gap: float, hits: int) -> float:
    """The odds, against the best class, of the other classes that a rival stands for."""
    gap = max(gap, 0.0)
    return _CLASSES_A_SINGLE * math.exp(_CLASSES_A_NAT * min(gap, _FURTHEST) - gap) if hits == 1 else 0.0
