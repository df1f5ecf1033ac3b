"""The sums that replicas give. They add up, so a run of any length keeps only one set."""

import dataclasses
from typing import NamedTuple

KEPT_ERRORS = 16


class Found(NamedTuple):
    """A failing error, which is kept if its rank is among the lowest. `weight` is -log of its faults' probability."""

    rank: float
    weight: float
    faults: tuple[str, ...]


@dataclasses.dataclass
class PointTally:
    """One point's sums. A family's weight is scaled by its replica's size, so that `weight / size` is the estimate.

    Attributes:
        shots: Sampled directly, as are the next two.
        failures: Among them.
        discards: Among them.
        weight: Of all the families.
        squares: The sum of the squares of their weights.
        largest: The weight of the heaviest.
        replica_squares: The sum of the squares of the replicas' weights.
        replica_products: The sum of each replica's weight times its size.
        understated: The part of `weight` that met the limit of tries.
        floor: The part that holds a failing error of one or two faults.
        floor_by_splitting: What splitting made of that part. It is not in `weight`.
        lightest: Failing errors, shrunk, and ranked by weight.
        typical: Failing errors as they were met, ranked so that the lowest are a fair sample.
    """

    shots: int = 0
    failures: int = 0
    discards: int = 0
    weight: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    replica_squares: float = 0.0
    replica_products: float = 0.0
    understated: float = 0.0
    floor: float = 0.0
    floor_by_splitting: float = 0.0
    lightest: list[Found] = dataclasses.field(default_factory=list)
    typical: list[Found] = dataclasses.field(default_factory=list)

    def __add__(self, other: "PointTally") -> "PointTally":
        total = PointTally(**{name: value + vars(other)[name] for name, value in vars(self).items()})
        total.largest = max(self.largest, other.largest)
        total.lightest, total.typical = (sorted(set(found))[:KEPT_ERRORS] for found in (total.lightest, total.typical))
        return total


@dataclasses.dataclass
class Tally:
    """The sums of some replicas of one series.

    Attributes:
        levels: The weight at each level that steers later replicas, scaled as in `PointTally`.
        points: For each point.
        replicas: How many.
        size: The families that they were meant to start.
        size_squares: The sum of the squares of their sizes.
        decodes: The shots that they decoded.
        seconds: The time that they took.
    """

    levels: list[float]
    points: list[PointTally]
    replicas: int = 0
    size: int = 0
    size_squares: int = 0
    decodes: int = 0
    seconds: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        def added(ours: object, theirs: object) -> object:
            if isinstance(ours, list) and isinstance(theirs, list):
                return [a + b for a, b in zip(ours, theirs, strict=True)]
            return ours + theirs  # type: ignore[operator]

        return Tally(**{name: added(value, vars(other)[name]) for name, value in vars(self).items()})  # type: ignore[arg-type]
