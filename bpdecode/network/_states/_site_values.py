"""A value for every site, from one gradient of the norm."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

from bpdecode.network._bp import Vacuum
from bpdecode.network._core import Numbers
from bpdecode.network._observables import Gradient
from bpdecode.network._series import Tail, beyond_rings

Reading = Callable[[Sequence[Numbers]], list[Any]]  # each site's value, as a linear function of the environments


class SiteValues(dict[Hashable, Any]):
    """A dictionary from each site to its value, with a diagnosis as in `Expectation`.

    Attributes:
        vacuum: BP's messages.
        expansion: the expansion that was summed.
        order: the largest weight that was summed.
        converged: whether BP converged and the series shows no sign of diverging.
    """

    vacuum: Vacuum
    expansion: str
    order: int
    converged: bool
    _source: tuple[Sequence[Hashable], Gradient, Reading, float]

    @classmethod
    def _of(cls, sites: Sequence[Hashable], gradient: Gradient, read: Reading, scale: float) -> "SiteValues":
        values = cls(zip(sites, read(gradient), strict=True))
        values.vacuum, values.expansion, values.order = gradient.vacuum, gradient.expansion, gradient.order
        values.converged, values._source = gradient.converged, (sites, gradient, read, scale)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy is a plain dictionary, and does not carry the whole state along."""
        return dict, (dict(self),)

    @property
    def error_estimates(self) -> dict[Hashable, float]:
        """The likely error of each site's value, or of its worst entry. The first use costs a pass for each weight."""
        return {site: float(tail.estimate) for site, tail in self._tails.items()}

    @property
    def error_estimate(self) -> float:
        """The largest of `error_estimates`."""
        return max(self.error_estimates.values(), default=0.0)

    @property
    def error_condition(self) -> str:
        """In words, what that estimate assumes."""
        return max(self._tails.values(), key=lambda tail: tail.estimate, default=Tail(0.0, "")).condition

    @cached_property
    def _tails(self) -> dict[Hashable, Tail]:
        sites, gradient, read, scale = self._source
        tails, floor = gradient._tails_of(read, scale), scale * _beyond_rings(gradient)
        return {
            site: tail._replace(estimate=math.hypot(tail.estimate, floor))
            for site, tail in zip(sites, tails, strict=True)
        }


def _beyond_rings(gradient: Gradient) -> float:
    """Large bonds get no look ahead, so heavier loops are judged by the size of the rings through a typical site."""
    network, decay = gradient.vacuum._network, gradient._parts[0].expanded.decay
    if network._implicit is None or gradient._request.is_whole or not decay.counts:
        return 0.0
    square = sum(weight * decay.spread(weight) ** 2 for weight in decay.counts) / network.num_tensors
    return beyond_rings(network._graph, gradient._request.table._pieces) * math.sqrt(square)
