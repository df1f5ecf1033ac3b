"""One site's ket and bra, with matrices between some of their legs and the others left open."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bpdecode.network._core import Numbers
from bpdecode.network._states._basis import changed


class Cap(NamedTuple):
    """What stands between the ket and the bra on some axes. It is `real` if it was so in the real basis."""

    axes: tuple[int, ...]
    matrices: Numbers
    real: bool


class Site(NamedTuple):
    """A ket whose axis 0 is the physical leg, and each axis's sign in the real basis."""

    ket: Numbers
    signs: tuple[int, ...]

    def cap(self, axes: tuple[int, ...], values: Numbers) -> Cap:
        """From an operator, a message or a tensor on several bonds, in the real basis."""
        return Cap(axes, self._changed(values, axes), values.dtype.kind == "f")

    def capped(self, caps: Iterable[Cap], ket: Numbers | None = None) -> Numbers:
        """The ket, or one that has other caps already, times these."""
        ket = self.ket if ket is None else ket
        for axes, matrices, _ in caps:
            shape, count = ket.shape, len(axes)
            if count > 1:
                ket = np.moveaxis(np.tensordot(ket, matrices, (axes, range(0, 2 * count, 2))), range(-count, 0), axes)
            elif axes[0] == len(shape) - 1:
                ket = (ket.reshape(-1, shape[-1]) @ matrices).reshape(shape)
            else:
                ket = (matrices.T @ ket.reshape(math.prod(shape[: axes[0]]), len(matrices), -1)).reshape(shape)
        return ket

    def joined(self, capped: Numbers, axes: Sequence[int], *, real: bool) -> Numbers:
        """Contracts a capped ket with the bra on all but these axes, each of which becomes one in the real basis."""
        widths, count = [self.ket.shape[axis] for axis in axes], len(axes)
        order = [*axes, *(axis for axis in range(self.ket.ndim) if axis not in axes)]
        ket, bra = (half.transpose(order).reshape(math.prod(widths), -1) for half in (capped, self.ket))
        both = (ket @ bra.conj().T).reshape(widths * 2)
        both = self._changed(both.transpose([axis + half for axis in range(count) for half in (0, count)]), axes)
        return np.asarray(both.real if real else both, order="C").reshape([width**2 for width in widths])

    def fused(self, operator: Numbers) -> Numbers:
        """The ket and the bra around an operator in the real basis, as one tensor."""
        cap = self.cap((0,), operator)
        return self.joined(self.capped([cap]), range(1, self.ket.ndim), real=cap.real)

    def density(self, environment: Numbers) -> Numbers:
        """The density matrix that the environment of the fused tensor leaves."""
        ket = self.ket.reshape(len(self.ket), -1)
        paired = self._changed(environment, range(1, self.ket.ndim))
        square = paired.transpose([*range(0, paired.ndim, 2), *range(1, paired.ndim, 2)]).reshape(ket.shape[1], -1)
        return ket @ square @ ket.conj().T

    def _changed(self, values: Numbers, axes: Sequence[int]) -> Numbers:
        return changed(values, [self.ket.shape[axis] for axis in axes], [self.signs[axis] for axis in axes])
