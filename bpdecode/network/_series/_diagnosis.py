"""What a truncated series shows of its own convergence."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpdecode.network._bp._vacuum import Vacuum
from bpdecode.network._core._arrays import Ints, Numbers
from bpdecode.network._core._graph import Graph
from bpdecode.network._series._sums import PartialSums

_NOISE = 1e-11  # a term below this, beside its quantity's scale, is what BP's residual and rounding leave of a zero
_NEGLIGIBLE, _NOTABLE = 1e-6, 0.05  # between these shifts, a rival is worth a warning if it outweighs the series' tail


class ConvergenceWarning(UserWarning):
    """BP found no fixed point, the series around it is not converging, or another fixed point matters too."""


class RivalWarning(ConvergenceWarning):
    """Another fixed point matters too."""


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
    """

    rate: float
    threshold: float
    counts: dict[int, int]
    mean: dict[int, float]
    largest: dict[int, float]


class Tail(NamedTuple):
    """An estimate of what is left out, what it assumes, and any sign of divergence or of a rival that matters."""

    estimate: float
    condition: str
    divergence: str | None = None
    rival: str | None = None

    def with_rival(self, shift: float, scale: float = 1.0) -> "Tail":
        """Adds the shift that other fixed points would bring, to a quantity of about this size."""
        if shift <= _NOISE * scale:
            return self
        if shift < min(self.estimate, _NOTABLE * scale) or shift < _NEGLIGIBLE * scale:
            return self._replace(estimate=self.estimate + shift)
        rival = f"BP has another fixed point, which the series leaves out and which may shift the result by {shift:.2g}"
        condition = (
            self.condition if self.estimate == math.inf else "if another fixed point adds the weight that BP gives it"
        )
        return Tail(self.estimate + shift, condition, self.divergence, rival)


def report(tail: Tail, vacuum: Vacuum, expansion: str, order: int, *, stacklevel: int) -> bool:
    """Warns of whatever is wrong, and says whether BP and the series have converged."""
    settled = vacuum.converged or tail.estimate == 0
    if not settled:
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
    return settled and not tail.divergence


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
    )


def settled_tail(vacuum: Vacuum, expansion: str, *, whole: bool) -> Tail | None:
    """The tail where the terms have no say in it: without a fixed point, or with every loop summed."""
    if not vacuum.converged and not (whole and expansion == "cumulant"):
        return Tail(math.inf, "BP found no fixed point")
    return Tail(0.0, "no loop is left out, so only rounding and BP's residual remain") if whole else None


def estimate_tail(sums: PartialSums, loops: LoopDecay | None, scale: float) -> Tail:
    """Continues the terms as a geometric series. `loops` are those of a cluster series, which must stay below 1.

    The scale of the quantity tells a term from rounding.
    """
    if len(sums.weights) == 0:
        return Tail(math.inf, "no loop was summed, so nothing measures the error")
    if loops is not None and loops.rate <= 1e-9:
        return Tail(math.inf, "the series diverges", f"a loop has |Z_l| = {max(loops.largest.values()):.3g}")
    # Neighbouring weights are pooled, counting down from the last, since odd and even ones often differ widely.
    pools = (sums.weights[-1] - sums.weights) // 2
    pooled = np.bincount(pools, sums.sizes)[::-1]
    places = np.flatnonzero(pooled > _NOISE * scale)
    if len(places) == 0:
        return Tail(float(sums.sizes.sum()), "if heavier loops vanish, as the summed ones do")
    sizes = pooled[places]
    if len(sizes) == 1:
        return Tail(float(sizes[0]), "if all later terms together are no larger than the only one so far")
    peak = int(sizes.argmax())
    if peak == len(sizes) - 1 or (len(sizes) > 2 and sizes[-1] > sizes[-2] > sizes[-3]):
        growth = f"its last terms grow, from {sizes[-2]:.3g} to {sizes[-1]:.3g}"
        return Tail(math.inf, "the terms do not decay", growth)
    ratio = (sizes[-1] / sizes[peak]) ** (1 / (len(sizes) - 1 - peak))
    if sizes[-1] < sizes[-2]:
        ratio = max(ratio, sizes[-1] / sizes[-2])
    if ratio > 0.999:
        return Tail(math.inf, "the terms do not decay", f"its last terms stay at {sizes[-1]:.3g}")
    condition = f"if later terms keep falling by a factor of {ratio:.2g}, and no other fixed point adds to Z"
    return Tail(float(sizes[-1] * ratio / (1 - ratio)), condition)
