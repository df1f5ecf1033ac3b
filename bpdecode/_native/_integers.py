"""Integers inside kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

# A kernel that another one calls is compiled anew for each literal and each width of integer that it is passed. This
# makes any of them a plain int64. Routines need no such care.
plain_int: Callable[[int], int] = cast(Any, np.int64)
