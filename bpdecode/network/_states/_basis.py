"""The real basis of a bond's matrices, in which the norm of a complex state is real, and so a quarter of the work.

A Hermitian matrix H stands as Re H + sign Im H. The two ends of a bond have opposite signs, so that the pairing of
their matrices is a plain dot product. The change of basis is symmetric: it takes a tensor's leg there, and brings
a message back. A real state has the sign 0, and no change.
"""

import math
from collections.abc import Sequence

import numpy as np

from bpdecode._native import kernel
from bpdecode.network._core import Numbers


def changed(matrices: Numbers, widths: Sequence[int], signs: Sequence[int]) -> Numbers:
    """The other basis of an array whose axes are a row and a column for each of these widths, and of that shape."""
    shape = [width for width in widths for _ in range(2)]
    if not any(signs):
        return matrices.reshape(shape)
    flat, after = np.array(matrices, np.complex128, order="C").reshape(-1), math.prod(shape)
    for width, sign in zip(widths, signs, strict=True):
        after //= width**2
        _change(flat.reshape(-1, width, width, after), sign)
    return flat.reshape(shape)


def narrowed(values: Numbers) -> Numbers:
    """As floats, if that loses nothing."""
    return values.real if values.dtype.kind == "c" and not values.imag.any() else values


@kernel(_nrt=False)
def _change(matrices: Numbers, sign: int) -> None:
    for block in matrices:
        for i in range(len(block)):
            for j in range(i):
                for k in range(block.shape[2]):
                    mean, twist = 0.5 * (block[i, j, k] + block[j, i, k]), 0.5 * (block[i, j, k] - block[j, i, k])
                    twist = complex(sign * twist.imag, -sign * twist.real)
                    block[i, j, k], block[j, i, k] = mean + twist, mean - twist
