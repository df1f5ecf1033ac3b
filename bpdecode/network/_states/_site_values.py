"""A value for every site, from one gradient of the norm."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bpdecode.network._bp import Vacuum
from bpdecode.network._core import Numbers
from bpdecode.network._observables import Gradient
from bpdecode.network._series import LOOP_FREE, Tail, beside_light_cone

Reading = Callable[[Sequence[Numbers]], list[Any]]  # each site's value, as a linear function of the environments
Exact = Callable[[Vacuum, int], Any]  # a site's value from its whole light cone, or None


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
    _source: tuple[Sequence[Hashable], Gradient, Reading, Exact, float]

    @classmethod
    def _of(
        cls, sites: Sequence[Hashable], gradient: Gradient, read: Reading, exact: Exact, scale: float
    ) -> "SiteValues":
        values = cls(zip(sites, read(gradient), strict=True))
        values.vacuum, values.expansion, values.order = gradient.vacuum, gradient.expansion, gradient.order
        values.converged, values._source = gradient.converged, (sites, gradient, read, exact, scale)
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
        sites, gradient, read, exact, scale = self._source
        known = {}
        if gradient._mixture.tail == LOOP_FREE:
            for number, (site, value) in enumerate(zip(sites, read(gradient), strict=True)):
                if (truth := exact(self.vacuum, number)) is not None:
                    known[site] = beside_light_cone(float(np.abs(truth - value).max()), scale)
        if len(known) == len(sites):
            return known
        return dict(zip(sites, gradient._tails_of(read, scale), strict=True)) | known
