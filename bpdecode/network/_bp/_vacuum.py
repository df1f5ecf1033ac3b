"""A set of messages on a network, and what they say about it."""

import cmath
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from bpdecode.network._bp._local import (
    VANISHING,
    Background,
    LocalState,
    balance,
    blank_state,
    fill_local_values,
)
from bpdecode.network._bp._wide import Totals, Wide, WideSweeps, products, totals, widened
from bpdecode.network._core import COPY, DENSE, Numbers, TensorNetwork, facing


class DegenerateVacuumError(ValueError):
    """The messages give no estimate of Z: an overlap, a tensor's local value or a region's sum vanishes."""


def out_of_range() -> DegenerateVacuumError:
    return DegenerateVacuumError(
        "the entries and messages span a wider range than float64 holds, about 1e308, so nothing can "
        "be summed around the vacuum. BP alone has no such limit: use propagate, or expansion='none'"
    )


def principal(log_z: complex) -> float | complex:
    """A logarithm with its phase in (-pi, pi], and as a float if that phase is zero."""
    phase = math.remainder(log_z.imag, math.tau)
    if abs(phase) < 1e-10 or math.isinf(log_z.real):
        return float(log_z.real)
    return complex(log_z.real, math.pi if phase < 1e-10 - math.pi else phase)


class Vacuum:
    """The outcome of belief propagation, as `propagate` returns it.

    Attributes:
        log_z: the Bethe estimate of log Z. It is complex where the estimate is not positive, and -inf if Z = 0.
        converged: whether the residual fell to the tolerance.
        iterations: the number of sweeps.
        residual: the largest change of a unit message, or relative change of a bond's belief, in the last sweep.
    """

    def __init__(
        self,
        network: TensorNetwork,
        messages: Numbers,
        *,
        converged: bool,
        iterations: int,
        residual: float,
        wide: Wide | None = None,
    ) -> None:
        self.converged, self.iterations, self.residual = converged, iterations, residual
        self.log_z: float | complex = -math.inf
        self._network, self._messages, self._wide = network, messages, wide
        self._narrow: LocalState | None = None  # the vacuum in floats, if they hold it
        self._rivals: list[Any] | None = None
        layout = network._layout
        state = blank_state(layout, network._entries.astype(messages.dtype, copy=False), messages.copy())
        if (leg := balance(layout, state.messages)) < 0:
            fill_local_values(layout, state, network._implicit)
        logs, phase = state.logs, complex(np.prod(state.phases))
        if wide is not None:
            self._bonds, self._locals = _wide_totals(network, wide, messages.dtype)
            vanishing = np.isinf(self._bonds.logs)
            leg, in_floats = int(vanishing.argmax()) if vanishing.any() else -1, leg < 0
            shared = np.bincount(layout.owner, np.where(vanishing, 0, self._bonds.logs) / 2, len(logs))
            logs = self._locals.logs - shared - np.log(network._scales)
            phase = complex(np.prod(self._locals.phases) / np.prod(self._bonds.phases[layout.half_leg[::2]]))
        if leg >= 0:
            self._require_zero(f"the two messages on bond {network._labels[leg]!r} have no overlap")
        elif not np.isfinite(logs).all():
            self._require_zero(f"tensor {np.isfinite(logs).argmin()} vanishes on its incoming messages")
        else:
            log_scale = network._log_factor + float(np.log(network._scales).sum())
            self.log_z = principal(complex(log_scale + math.fsum(logs), cmath.phase(phase)))
            if wide is None or (in_floats and np.allclose(state.logs, logs, rtol=1e-13, atol=1e-10)):
                self._narrow = state

    def __repr__(self) -> str:
        return (
            f"Vacuum(log_z={self.log_z}, converged={self.converged}, iterations={self.iterations}, "
            f"residual={self.residual:.2g})"
        )

    def message(self, label: Hashable, *, into: int) -> Numbers:
        """The message, float64 or complex128 `[dimension]` of unit 2-norm, into tensor number `into` along a bond."""
        return self._on_leg(self._messages, self._network._leg(label, into)).copy()

    def bond_marginal(self, label: Hashable) -> Numbers:
        """BP's share of Z from each value of a bond, as float64 or complex128 `[dimension]`. It sums to 1."""
        self._require_nonzero()
        leg = self._network._leg(label)
        if self._wide is not None:
            return self._on_leg(self._bonds.shares, leg).copy()
        balanced, other = self._state.messages, self._network._layout.opposite[leg]
        return self._on_leg(balanced, leg) * self._on_leg(balanced, other)

    def marginal(self, tensor: int) -> Numbers:
        """BP's estimate of the share of Z from each entry of a tensor. It sums to 1.

        Returns:
            A float64 or complex128 array of the tensor's shape; for a copy or parity tensor, that of its weights.
        """
        self._require_nonzero()
        layout, tensor = self._network._layout, self._network._tensor(tensor)
        legs = range(layout.leg_start[tensor], layout.leg_start[tensor + 1])
        entries, kind = slice(*layout.entry_start[tensor : tensor + 2]), layout.kinds[tensor]
        if self._wide is not None:
            shape = [len(self._on_leg(self._messages, leg)) for leg in legs] if kind == DENSE else [-1]
            return self._locals.shares[entries].reshape(shape).copy()
        own = self._state.entries[entries] if self._network._implicit is None else self._network._dense(tensor)
        states = np.arange(len(own))
        outside = np.ones(()) if kind == DENSE else np.where((states == 0) | (kind == COPY), 1.0, 0.0)
        for leg in legs:
            message = self._on_leg(self._messages, leg)
            if kind == DENSE:
                outside = np.multiply.outer(outside, message)
            elif kind == COPY:
                outside = outside * message
            else:
                outside = outside * message[0] + outside[states ^ layout.masks[leg]] * message[1]
            outside = outside / np.abs(outside).max()
        shares = own.reshape(outside.shape) * outside
        return shares / shares.sum()

    @property
    def _state(self) -> LocalState:
        """The vacuum as the kernels of the series take it."""
        self._require_nonzero()
        if self._narrow is None:
            raise out_of_range()
        return self._narrow

    @property
    def _background(self) -> Background:
        network = self._network
        return Background(network._layout, network._graph, self._state, self._wide is not None, network._implicit)

    def _on_leg(self, messages: Numbers, leg: int) -> Numbers:
        start = self._network._layout.message_start
        return messages[start[leg] : start[leg + 1]]

    def _require_nonzero(self) -> None:
        if self.log_z == -math.inf:
            raise DegenerateVacuumError("Z is 0, so the network has no marginals")

    def _require_zero(self, cause: str) -> None:
        """Lets a degenerate vacuum stand for Z = 0 only where that follows."""
        network = self._network
        cancels_on_a_tree = self.converged and network._graph.full_order == 0 and not network._nonnegative
        if not (cancels_on_a_tree or (network._implicit is None and _zeros_exclude_everything(network))):
            raise DegenerateVacuumError(
                f"{cause}, so BP gives no estimate. Z may be 0; otherwise try another start, seed or damping"
            )


def _wide_totals(network: TensorNetwork, messages: Wide, dtype: np.dtype) -> tuple[Totals, Totals]:
    """Each leg's overlap, and each tensor's local value."""
    layout = network._layout
    sweeps = WideSweeps(layout, network._graph.schedule, network._given)
    return (
        totals(products(messages, messages[facing(layout)]), layout.message_start, dtype, VANISHING),
        totals(products(sweeps.entries, sweeps.environments(messages)), layout.entry_start, dtype),
    )


def _zeros_exclude_everything(network: TensorNetwork) -> bool:
    """Whether the places of the zero entries alone prove that Z = 0, by BP on true and false."""
    layout = network._layout
    sweeps = WideSweeps(layout, network._graph.schedule, (network._given != 0).astype(np.float64))
    allowed, count = widened(np.ones(layout.message_start[-1])), math.inf
    while (left := int(np.count_nonzero(allowed[:, 0]))) < count:
        count = left
        for backwards in (True, False):
            sweeps.sweep(allowed, backwards=backwards)
            allowed = widened((allowed[:, 0] != 0).astype(np.float64))
    terms = products(sweeps.entries, sweeps.environments(allowed))
    return not np.logical_or.reduceat(terms[:, 0] != 0, layout.entry_start[:-1]).all()
