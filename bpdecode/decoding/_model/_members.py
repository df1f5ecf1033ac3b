"""Writes the kernel's members, which are sets of merged columns, in terms of the input's errors."""

import numpy as np
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel
from bpdecode._native import Lists


def input_errors(members: NDArray[np.int64], twins: Lists, priors: NDArray[np.float64]) -> NDArray[np.uint8]:
    """Bits `[n, errors]` for members `[n, words]` and priors `[1 or n, errors]`.

    Each error takes its likelier value. Where twins then have the wrong parity, the least certain of them changes.
    """
    errors = np.broadcast_to(priors > 0.5, (len(members), priors.shape[1])).astype(np.uint8)
    starts, size = twins.start[:-1], len(twins.start) - 1
    if size:
        wanted = np.unpackbits(members.view(np.uint8), axis=1, count=size, bitorder="little")
        rows, columns = np.nonzero(np.bitwise_xor.reduceat(errors[:, twins.items], starts, axis=1) != wanted)
        doubt = np.minimum(priors, 1 - priors)[:, twins.items]
        most = np.repeat(np.maximum.reduceat(doubt, starts, axis=1), np.diff(twins.start), axis=1)
        weakest = np.maximum.reduceat(np.where(doubt == most, twins.items, 0), starts, axis=1)
        errors[rows, weakest[rows % len(priors), columns]] ^= 1
    return errors


def flips_of(model: ErrorModel, errors: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The observables `[n, observables]` that errors `[n, errors]` flip."""
    return np.ascontiguousarray((model.observables @ errors.T).T & 1)  # bytes wrap around, which keeps the parity
