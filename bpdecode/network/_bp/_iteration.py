"""A run of belief propagation. It works in floats for as long as they provably lose nothing."""

import math

import numpy as np

from bpdecode.network._bp._sweeps import iterate, sweep_room
from bpdecode.network._bp._vacuum import Vacuum
from bpdecode.network._bp._wide import Wide, WideSweeps, narrowed, widened
from bpdecode.network._core import Numbers, TensorNetwork

_SAFE_NATS = 600.0  # float64 ends at 708
_ENTRIES_A_CALL = 10_000_000  # between two chances for Ctrl-C


def fits_floats(network: TensorNetwork, messages: Numbers) -> bool:
    """Whether no product of an entry and its tensor's unit messages can underflow."""
    layout, sizes = network._layout, np.abs(messages)
    sizes[sizes == 0] = 1.0
    if network._depths.max(initial=0) - network._graph.max_degree * math.log(sizes.min(initial=1)) < _SAFE_NATS:
        return True
    depths = -np.log(np.minimum.reduceat(sizes, layout.message_start[:-1]))
    return bool((network._depths + np.bincount(layout.owner, depths, network.num_tensors)).max() < _SAFE_NATS)


class Iteration:
    """Unit messages on a network, and how far they have come.

    Attributes:
        messages: the messages, or the nearest floats to them.
        wide: the messages as wide numbers, once floats have ceased to be safe.
        done: the number of sweeps. The even ones run against the schedule, and the odd ones along it.
        residual: that of the last sweep.
    """

    def __init__(self, network: TensorNetwork, messages: Numbers, wide: Wide | None = None, *, done: int = 0) -> None:
        self.messages, self.wide, self.done, self.residual = messages, wide, done, math.inf
        self._network, self._entries = network, network._entries.astype(messages.dtype, copy=False)
        self._room = sweep_room(network._layout, messages.dtype)
        self._stride = max(1, _ENTRIES_A_CALL // (1 + len(self._entries) + 4 * len(messages)))
        self._wide_sweeps: WideSweeps | None = None

    def restart(self, messages: Numbers) -> None:
        self.messages, self.wide = messages, None

    def advance(self, limit: int, damping: float, tolerance: float) -> None:
        """Runs one sweep or more, but none beyond number `limit` or once the residual is within the tolerance."""
        network = self._network
        if network._implicit is not None:
            arguments = network._layout, network._graph.schedule, self.messages, self.done, limit, damping, tolerance
            self.done, self.residual = network._implicit.iterate(*arguments)
            return
        if self.wide is None:
            # The first sweep is checked alone, as zeros that it made by underflow could sustain themselves.
            stop = min(limit, self.done + (1 if self.residual == math.inf else self._stride))
            moved = self.messages.copy()
            arrays = network._layout, network._graph.schedule, self._entries, moved, self._room
            done, residual = iterate(*arrays, self.done, stop, damping, tolerance)
            if fits_floats(network, moved):
                self.messages, self.done, self.residual = moved, done, residual
                return
            self.wide = widened(self.messages)
        if self._wide_sweeps is None:
            self._wide_sweeps = WideSweeps(network._layout, network._graph.schedule, network._given)
        # Damping lets an entry fall by only so much a sweep, and a forest needs none.
        damping = damping if network._graph.full_order else 0.0
        self.residual = self._wide_sweeps.sweep(self.wide, backwards=self.done % 2 == 0, damping=damping)
        self.messages, self.done = narrowed(self.wide, self.messages.dtype), self.done + 1

    def vacuum(self, *, converged: bool) -> Vacuum:
        return Vacuum(
            self._network,
            self.messages,
            converged=converged,
            iterations=self.done,
            residual=self.residual,
            wide=self.wide,
        )
