"""The Ising ferromagnet's observables, order by order, beside those of the infinite lattice."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bpdecode.ising._exact import (
    exact_correlation,
    onsager_energy,
    onsager_specific_heat,
    yang_magnetisation,
)
from bpdecode.ising._lattice import can_order, lattice
from bpdecode.ising._series import CUBIC_BETA_CRITICAL, cubic_series_energy, cubic_series_specific_heat
from bpdecode.network import ConvergenceWarning, DegenerateVacuumError, Reals, contract, expectation, series_error

_SPIN = (1.0, -1.0)
_STEP, _STENCIL = 1e-4, np.array([2, -5, 4, -1])  # a second derivative from one side


class Observable(NamedTuple):
    """The `values[order]` from BP's at 0 upwards, which are NaN where the series gives none, and the exact one."""

    values: Reals
    exact: float
    error_estimate: float


class Ferromagnet:
    """The periodic lattice with J = 1 and no field, in BP's own vacuum. All quantities are per site.

    The cubic lattice's exact values are its high-temperature series', and NaN where that gives none. An expansion
    that does not converge gives no warning here, but an infinite error estimate.
    """

    def __init__(
        self, size: int, beta: float, *, order: int, expansion: str, threads: int | None, axes: int = 2
    ) -> None:
        self._size, self._beta, self._order, self._expansion, self._threads = size, beta, order, expansion, threads
        self._axes, self._network = axes, lattice(axes, size, beta)

    @property
    def fixed_point(self) -> str:
        return "spins up" if can_order(self._axes, self._beta) else "paramagnet"

    def energy(self) -> Observable:
        bond = self.correlation(1)
        return Observable(
            -self._axes * bond.values,
            self._exact(onsager_energy, cubic_series_energy),
            self._axes * bond.error_estimate,
        )

    def magnetisation(self) -> Observable:
        """That of the fixed point. Its estimate covers the mirror image, with which a finite lattice has none."""
        return self._spins([0], self._exact(yang_magnetisation, lambda _: 0.0))

    def correlation(self, distance: int) -> Observable:
        """Of two spins in a row, with the product of their means left in."""
        other = distance % self._size
        exact = self._exact(
            lambda beta: exact_correlation(beta, distance),
            lambda beta: -cubic_series_energy(beta) / 3 if distance == 1 else math.nan,
        )
        return self._spins([0, other] if other else [], exact)

    def specific_heat(self) -> Observable:
        """From differences of log Z, taken on this side of BP's transition, where its second derivative jumps."""
        step = _STEP if self._beta < 4 * _STEP or (can_order(self._axes, self._beta) and self._beta < 1) else -_STEP
        step *= max(1.0, self._beta) ** 2  # in the cold, log Z is a straight line but for rounding
        # No cluster winds around a lattice that is wider than the order, so its terms are those of any larger one.
        size = self._size if self._expansion == "loop" else min(self._size, self._order + 3)
        logs = np.full((len(_STENCIL), self._order + 1), math.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for place, row in enumerate(logs):
                network = lattice(self._axes, size, self._beta + place * step)
                result = contract(network, order=self._order, expansion=self._expansion, threads=self._threads)
                for order in range(result.order + 1):
                    log_z = result.log_z_at(order)
                    row[order] = log_z if isinstance(log_z, float) else math.nan
        heat = _STENCIL @ (logs - logs[0, 0]) * (self._beta / step) ** 2 / size**self._axes
        return Observable(heat, self._exact(onsager_specific_heat, cubic_series_specific_heat), series_error(heat))

    def _exact(self, square: Callable[[float], float], cubic: Callable[[float], float]) -> float:
        if self._axes == 2:
            return square(self._beta)
        return cubic(self._beta) if self._beta < CUBIC_BETA_CRITICAL else math.nan

    def _spins(self, sites: list[int], exact: float) -> Observable:
        spins = dict.fromkeys(sites, _SPIN)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            try:
                result = expectation(
                    self._network, spins, order=self._order, expansion=self._expansion, threads=self._threads
                )
            except DegenerateVacuumError:
                return Observable(np.full(self._order + 1, math.nan), exact, math.inf)
        values = np.array([result.value_at(order) for order in range(self._order + 1)])
        return Observable(values, exact, result.error_estimate)
