"""The inner loops over dense tensors, on ranges of flat arrays.

Their indices are unsigned: numba tests a signed one for counting from the end, and then cannot vectorise.
"""

import numpy as np

from bpdecode._native import inlined
from bpdecode.network._core._arrays import Numbers


@inlined
def set_scaled(target: Numbers, into: int, source: Numbers, first: int, count: int, factor: complex) -> None:
    for j in range(count):
        target[np.uint64(into + j)] = source[np.uint64(first + j)] * factor


@inlined
def add_scaled(target: Numbers, into: int, source: Numbers, first: int, count: int, factor: complex) -> None:
    for j in range(count):
        target[np.uint64(into + j)] += source[np.uint64(first + j)] * factor


@inlined
def dot(one: Numbers, here: int, other: Numbers, there: int, count: int) -> complex:
    """Keeps four sums, so that no addition waits for the one before. Nothing is conjugated."""
    a = b = c = d = one.dtype.type(0)
    for j in range(0, count - 3, 4):
        a += one[np.uint64(here + j)] * other[np.uint64(there + j)]
        b += one[np.uint64(here + j + 1)] * other[np.uint64(there + j + 1)]
        c += one[np.uint64(here + j + 2)] * other[np.uint64(there + j + 2)]
        d += one[np.uint64(here + j + 3)] * other[np.uint64(there + j + 3)]
    for j in range(count & ~3, count):
        a += one[np.uint64(here + j)] * other[np.uint64(there + j)]
    return (a + b) + (c + d)
