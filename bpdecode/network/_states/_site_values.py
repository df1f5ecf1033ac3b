"""A value for every site, from one gradient of the norm."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bpdecode.network._core import Numbers
from bpdecode.network._observables import Gradient
from bpdecode.network._series import PartialSums, estimate_tail

Reading = Callable[[Sequence[Numbers]], list[Any]]  # each site's value, as a linear function of the environments


class SiteValues(dict[Hashable, Any]):
    """A dictionary from each site to its value, with the diagnosis of them all.

    Attributes:
        vacuum: BP's messages.
        expansion: the expansion that was summed.
        order: the largest weight that was summed.
        converged: whether BP converged and the series shows no sign of diverging.
    """

    @classmethod
    def _of(cls, sites: Sequence[Hashable], gradient: Gradient, read: Reading, scale: float) -> "SiteValues":
        values = cls(zip(sites, read(gradient), strict=True))
        values._sites, values._gradient, values._read, values._scale = sites, gradient, read, scale
        return values

    _sites: Sequence[Hashable]
    _gradient: Gradient
    _read: Reading
    _scale: float

    @property
    def vacuum(self) -> Any:
        return self._gradient.vacuum

    @property
    def expansion(self) -> str:
        return self._gradient.expansion

    @property
    def order(self) -> int:
        return self._gradient.order

    @property
    def converged(self) -> bool:
        return self._gradient.converged

    @cached_property
    def error_estimates(self) -> dict[Hashable, float]:
        gradient = self._gradient
        if gradient._request.is_whole or not gradient.converged:
            return dict.fromkeys(self._sites, gradient.error_estimate)
        weights = np.array([*gradient.terms][1:], np.int64)
        sizes = np.array([[np.abs(v).max() for v in self._read(step)] for step in gradient.terms.values()])[1:]
        return {
            site: estimate_tail(PartialSums(weights, own, own), None, self._scale).estimate
            for site, own in zip(self._sites, sizes.T, strict=True)
        }

    @property
    def error_estimate(self) -> float:
        return max(self.error_estimates.values(), default=0.0)
