"""Checks the arrays that users pass, so that kernels see only the shapes and types they expect."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from bpdecode._dem._bit_matrices import numbers_of

_BITS_OF_ONE = np.float64(1).view(np.uint64)


def _whole_up_to(name: str, array: NDArray[Any], most: int) -> None:
    if array.dtype == bool or not array.size:
        return
    if (array.dtype.kind == "u" or (array.dtype.kind == "i" and array.min() >= 0)) and array.max() <= most:
        return
    bad = ~((array >= 0) & (array <= most) & (array == np.floor(array)))
    if bad.any():
        place = tuple(int(index) for index in np.argwhere(bad)[0])
        allowed = "0 and 1" if most == 1 else f"whole numbers from 0 to {most}"
        raise ValueError(f"{name} must hold only {allowed}, but has {array[place]} at {place} of shape {array.shape}")


def packed_syndrome(syndrome: ArrayLike, detectors: int, *, name: str = "the syndrome") -> NDArray[np.uint8]:
    """One shot's bits as a bit-packed batch of one."""
    array = numbers_of(name, syndrome)
    if scipy.sparse.issparse(syndrome) and array.shape in ((1, detectors), (detectors, 1)):
        array = array.ravel()  # a sparse matrix's row keeps both axes
    if array.shape != (detectors,):
        raise ValueError(f"{name} must have shape ({detectors},), not {array.shape}")
    _whole_up_to(name, array, 1)
    return np.packbits(array != 0, bitorder="little")[None]


def packed_shots(shots: ArrayLike, detectors: int, *, bit_packed: bool) -> NDArray[np.uint8]:
    """A batch as contiguous, little-endian bytes, a row a shot."""
    array = numbers_of("shots", shots)
    width = (detectors + 7) // 8 if bit_packed else detectors
    if array.shape == (0,):
        array = array.reshape(0, width)
    if array.ndim != 2 or array.shape[1] != width:
        form = f"{detectors} detectors, bit-packed" if bit_packed else "a column a detector"
        raise ValueError(f"shots must have shape (shots, {width}): {form}; not {array.shape}")
    _whole_up_to("shots", array, 255 if bit_packed else 1)
    if not bit_packed:
        array = np.packbits(array != 0 if array.dtype.kind == "f" else array, axis=1, bitorder="little")
    return np.require(array, np.uint8, ["C", "W"])


def checked_priors(priors: ArrayLike, errors: int, shots: int | None = None) -> NDArray[np.float64]:
    """Probabilities as `[1, errors]`, or as `[shots, errors]` if there is a row for each of `shots`."""
    array = numbers_of("priors", priors)
    if not array.ndim:
        array = np.full(errors, array)
    elif scipy.sparse.issparse(priors) and array.shape == (1, errors):
        array = array[0]
    if array.shape not in ((errors,), (shots, errors)):
        batch = "" if shots is None else f" or ({shots}, {errors})"
        raise ValueError(f"priors must have shape ({errors},){batch}, one for each error, not {array.shape}")
    # As integers, negative floats and NaN lie above 1.0 too, so one pass clears nearly all input.
    is_clear = not array.size or (array.dtype == np.float64 and array.view(np.uint64).max() <= _BITS_OF_ONE)
    if not (is_clear or (array.min() >= 0 and array.max() <= 1)):
        place = tuple(int(index) for index in np.argwhere(~((array >= 0) & (array <= 1)))[0])
        raise ValueError(f"priors must be probabilities from 0 to 1, but there is {array[place]} at {place}")
    return np.atleast_2d(array).astype(np.float64, copy=False)
