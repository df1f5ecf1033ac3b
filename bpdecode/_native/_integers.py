"""Integers inside kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

# numba compiles a callee anew for each literal and each width of integer that it is passed. This makes any of them
# a plain int64, in kernels and routines alike.
plain_int: Callable[[int], int] = cast(Any, np.int64)
