"""The options of a contraction: their defaults and their checks."""

import math
import numbers
from typing import NamedTuple

from bpdecode._basics import scalar

EXPANSIONS = ("none", "loop", "cluster", "cumulant")


class Defaults(NamedTuple):
    """What `contract` and `propagate` use on a network for the options that the caller leaves out."""

    expansion: str = "cluster"
    order: int | None = None
    damping: float | None = None
    tolerance: float = 1e-12
    max_iterations: int = 2000
    newton: bool = True  # whether Newton's method takes over where BP fails
    restarts: bool = True  # whether a heavier fixed point replaces the one that BP reaches first


def real_number(name: str, value: object, *, least: float = -math.inf, below: float = math.inf) -> float:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if not least <= float(value) < below:
        limits = f"at least {least:g}" + (f" and below {below:g}" if below < math.inf else "")
        raise ValueError(f"{name} must be {limits}, not {value}")
    return float(value)


def known_expansion(expansion: str) -> str:
    if expansion not in EXPANSIONS:
        raise ValueError(f"expansion must be one of {', '.join(map(repr, EXPANSIONS))}, not {expansion!r}")
    return expansion
