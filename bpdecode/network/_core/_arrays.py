"""The flat array types that the engine's kernels share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
Items = NDArray[np.int32]
Reals = NDArray[np.float64]
Numbers = NDArray[Any]  # float64 or complex128


def sums_by(groups: NDArray[Any], values: Numbers, count: int) -> Numbers:
    """The sum of the real or complex values in each of `count` groups."""
    sums = np.bincount(groups, values.real, count).astype(np.float64)
    return sums + 1j * np.bincount(groups, values.imag, count) if values.dtype.kind == "c" else sums
