"""What a truncated series shows of its own convergence."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bpdecode.network._bp import Vacuum
from bpdecode.network._core import Graph, Ints, Numbers

NOISE = 1e-11  # a term below this, beside its quantity's scale, is what BP's residual and rounding leave of a zero
_NEGLIGIBLE, NOTABLE = 1e-6, 0.05  # between these shifts, a rival is worth a warning if it outweighs the series' tail


class ConvergenceWarning(UserWarning):
    """BP found no fixed point, the series around it is not converging, or another fixed point matters too."""


class RivalWarning(ConvergenceWarning):
    """Another fixed point, or a loop that is nearly one, matters too."""


@contextlib.contextmanager
def expecting_rivals() -> Iterator[None]:
    """For a caller that itself says which fixed point its results belong to."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RivalWarning)
        yield


@dataclass(frozen=True)
class LoopDecay:
    """How fast the listed loops decay with their weight.

    Attributes:
        rate: the largest c for which every listed loop has |Z_l| <= exp(-c |l|); inf if there is none.
        threshold: log(2 (degree - 1)) + 1/2. The convergence theorem asks a higher rate of all loops.
        counts: the number of connected loops of each weight.
        mean: their mean |Z_l|.
        largest: their largest |Z_l|.
        rms: the root of their mean |Z_l|^2.
    """

    rate: float
    threshold: float
    counts: dict[int, int]
    mean: dict[int, float]
    largest: dict[int, float]
    rms: dict[int, float] = field(default_factory=dict)

    def spread(self, weight: int) -> float:
        """The size that the sum of the loops of one weight would have if their signs were random."""
        return self.rms.get(weight, 0.0) * math.sqrt(self.counts.get(weight, 0))


class Tail(NamedTuple):
    """An estimate of what is left out, what it assumes, and any sign of divergence or of a rival that matters."""

    estimate: float
    condition: str
    divergence: str | None = None
    rival: str | None = None
    vanishes: bool = False  # every term is zero, which says little of the later ones

    def has_converged(self, vacuum: Vacuum) -> bool:
        return (vacuum.converged or self.estimate == 0) and not self.divergence

    def with_heavy_loop(self, loops: LoopDecay | None, order: int) -> "Tail":
        """For a derivative of the cluster series, which errs by the first power of a loop that is left out."""
        for weight, size in loops.largest.items() if loops and not self.rival else ():
            if min(size, 1) ** (order // weight + 1) > NOTABLE:
                rival = f"a loop has {size:.2g} times the weight of BP's fixed point, which order {order} cannot mix in"
                return self._replace(rival=f"{rival}. Raise the order, or take the cumulant expansion")
        return self

    def with_rival(self, shift: float, scale: float = 1.0) -> "Tail":
        """Adds the shift that other fixed points would bring, to a quantity of about this size."""
        if shift <= NOISE * scale:
            return self
        if shift < min(self.estimate, NOTABLE * scale) or shift < _NEGLIGIBLE * scale:
            return self._replace(estimate=self.estimate + shift)
        rival = f"BP has another fixed point, which the series leaves out and which may shift the result by {shift:.2g}"
        condition = (
            self.condition if self.estimate == math.inf else "if another fixed point adds the weight that BP gives it"
        )
        return Tail(self.estimate + shift, condition, self.divergence, rival)


EXACT = Tail(0.0, "no loop is left out, so only rounding and BP's residual remain")
LOOP_FREE = Tail(NOISE, "the tensors forget any excitation, as unitary gates do, so every loop vanishes")
UNMEASURED = Tail(math.inf, "every summed loop vanishes though its tensors are strong, so nothing measures the error")


def beside_light_cone(distance: float, scale: float) -> Tail:
    """For a value that is so far from the one of its whole light cone, which is exact."""
    return Tail(1.1 * distance + NOISE * scale, "from the whole light cone, beyond which every loop vanishes")


def report(tail: Tail, vacuum: Vacuum, expansion: str, order: int, *, stacklevel: int) -> bool:
    """Warns of whatever is wrong, and says whether BP and the series have converged."""
    if not (vacuum.converged or tail.estimate == 0):
        message = (
            f"BP did not converge: its residual is {vacuum.residual:.2g} after {vacuum.iterations} sweeps. "
            "Try more damping, more iterations or another start"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
    elif tail.divergence:
        message = f"the {expansion} expansion is not converging at order {order}: {tail.divergence}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
    elif tail.rival:
        warnings.warn(tail.rival, RivalWarning, stacklevel=stacklevel + 1)
    return tail.has_converged(vacuum)


def measure_decay(graph: Graph, weights: Ints, values: Numbers) -> LoopDecay:
    """From the loops' ascending weights and their values."""
    first = np.flatnonzero(np.diff(weights, prepend=0))
    levels, counts, sizes = weights[first].tolist(), np.diff(first, append=len(weights)), np.abs(values)
    sizes[np.isnan(sizes)] = math.inf
    mean, largest = np.add.reduceat(sizes, first) / counts, np.maximum.reduceat(sizes, first).tolist()
    rates = [-math.log(size) / weight for weight, size in zip(levels, largest, strict=True) if size > 0]
    degree = int(np.bincount(graph.ends[graph.core].ravel()).max(initial=2))
    return LoopDecay(
        rate=min(rates, default=math.inf),
        threshold=math.log(2 * (degree - 1)) + 0.5,
        counts=dict(zip(levels, counts.tolist(), strict=True)),
        mean=dict(zip(levels, mean.tolist(), strict=True)),
        largest=dict(zip(levels, largest, strict=True)),
        rms=dict(
            zip(levels, np.sqrt(np.add.reduceat(np.minimum(sizes, 1e100) ** 2, first) / counts).tolist(), strict=True)
        ),
    )


def settled_tail(vacuum: Vacuum, expansion: str, *, whole: bool) -> Tail | None:
    """The tail where the terms have no say in it: without a fixed point, or with every loop summed."""
    if not vacuum.converged and not (whole and expansion == "cumulant"):
        return Tail(math.inf, "BP found no fixed point")
    return EXACT if whole else None
