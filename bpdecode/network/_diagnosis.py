"""What a truncated series shows of its own convergence."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpdecode.network._arrays import Ints, Numbers
from bpdecode.network._graph import Graph
from bpdecode.network._series import PartialSums

_NOISE = 1e-11  # a term below this, for each tensor, is what BP's residual and rounding leave of a zero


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
    """An estimate of the omitted terms, what it assumes, and the sign of divergence if there is one."""

    estimate: float
    condition: str
    divergence: str | None = None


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


def estimate_tail(sums: PartialSums, decay: LoopDecay, expansion: str, tensors: int) -> Tail:
    """Continues the terms as a geometric series."""
    if len(sums.weights) == 0:
        return Tail(math.inf, "no loop was summed, so nothing measures the error")
    if expansion == "cluster" and decay.rate <= 0:
        return Tail(math.inf, "the series diverges", f"a loop has |Z_l| = {max(decay.largest.values()):.3g}")
    # Neighbouring weights are pooled, counting down from the last, since odd and even ones often differ widely.
    pools = (sums.weights[-1] - sums.weights) // 2
    pooled = np.bincount(pools, sums.sizes)[::-1]
    places = np.flatnonzero(pooled > _NOISE * tensors)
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
