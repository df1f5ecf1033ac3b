"""A set of messages on a network, and what they say about it."""

import cmath
import math
from collections.abc import Hashable

import numpy as np

from bpdecode.network._arrays import Numbers
from bpdecode.network._layout import COPY, DENSE
from bpdecode.network._local import absorb_room, all_closed, balance, blank_state, local_values
from bpdecode.network._network import TensorNetwork
from bpdecode.network._sweeps import sweep, sweep_room


class DegenerateVacuumError(ValueError):
    """The messages give no estimate of Z: an overlap, a tensor's local value or a region's sum vanishes."""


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
        self, network: TensorNetwork, messages: Numbers, *, converged: bool, iterations: int, residual: float
    ) -> None:
        self.converged, self.iterations, self.residual = converged, iterations, residual
        self._network, self._messages = network, messages
        layout = network._layout
        state = self._state = blank_state(layout, network._entries.astype(messages.dtype, copy=False), messages.copy())
        self.log_z: float | complex = -math.inf
        if (leg := balance(layout, state.messages)) >= 0:
            self._require_zero(f"the two messages on bond {network._labels[leg]!r} have no overlap")
            return
        local_values(layout, state, all_closed(layout), absorb_room(layout, messages.dtype))
        if not np.isfinite(state.logs).all():
            self._require_zero(f"tensor {np.isfinite(state.logs).argmin()} vanishes on its incoming messages")
            return
        phase = cmath.phase(np.prod(state.phases))
        self.log_z = principal(complex(network._log_scale + math.fsum(state.logs), phase))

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
        own = self._state.entries[layout.entry_start[tensor] : layout.entry_start[tensor + 1]]
        states = np.arange(len(own))
        kind = layout.kinds[tensor]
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
        if not (cancels_on_a_tree or _zeros_exclude_everything(network)):
            raise DegenerateVacuumError(
                f"{cause}, so BP gives no estimate. Z may be 0, or the entries may span more than float64 can; "
                "otherwise try another start, seed or damping"
            )


def _zeros_exclude_everything(network: TensorNetwork) -> bool:
    """Whether the places of the zero entries alone prove that Z = 0, by BP on true and false."""
    layout = network._layout
    entries, allowed = (network._entries != 0).astype(np.float64), np.ones(layout.message_start[-1])
    room = sweep_room(layout, entries.dtype)
    while True:
        count = allowed.sum()
        for backwards in (True, False):
            sweep(layout, network._graph.schedule, entries, allowed, room, backwards, 0.0)
            allowed = (allowed != 0).astype(np.float64)
        if allowed.sum() >= count:
            break
    state = blank_state(layout, entries, allowed)
    local_values(layout, state, all_closed(layout), absorb_room(layout, entries.dtype))
    return bool(np.isinf(state.logs).any())
