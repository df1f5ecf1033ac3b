"""Tensors that are too large to store, and so contract themselves."""

from typing import Protocol

from bpdecode._native import Lists
from bpdecode.network._core._arrays import Ints, Numbers
from bpdecode.network._core._layout import Layout


class Implicit(Protocol):
    """The tensors of a network, each a linear function of its few `entries`, as a ket and a bra are of an operator.

    Messages are flat and ordinary, so all that does not open a tensor serves such a network unchanged. A piece is a
    loop, whose bonds are `excited`, or else a region. Its value is relative to its tensors' `local` values.
    """

    def iterate(
        self, layout: Layout, schedule: Ints, messages: Numbers, done: int, limit: int, damping: float, tolerance: float
    ) -> tuple[int, float]:
        """Sweeps in place, counting from `done` up to `limit`. Returns the count and the last residual."""

    def far_start(self, layout: Layout, messages: Numbers) -> Numbers:
        """Valid messages that have little overlap with those that these send against them."""

    def local_values(self, layout: Layout, entries: Numbers, messages: Numbers) -> Numbers:
        """Each tensor's contraction with all its messages, for as many as the layout has `kinds`."""

    def piece_values(
        self, layout: Layout, entries: Numbers, messages: Numbers, local: Numbers, bonds: Lists, *, excited: bool
    ) -> Numbers:
        """The value of each piece."""

    def gradient(self, layout: Layout, messages: Numbers, bonds: Lists, seeds: Numbers, *, excited: bool) -> Numbers:
        """The derivative by all entries of BP's log Z plus the pieces' values times `seeds`, as the messages follow."""

    def take(self, tensors: list[int]) -> "Implicit":
        """Some tensors, for a patch."""

    def dense(self, tensor: int) -> Numbers:
        """One tensor in full, or a ValueError if it is too large."""
