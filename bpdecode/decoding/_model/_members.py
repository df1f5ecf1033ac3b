"""Sets of merged columns, as the input's errors and as shots."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, Merged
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


def typical_shots(model: Merged, priors: NDArray[np.float64], count: int) -> NDArray[np.uint8]:
    """Bit-packed shots of about the model's density, which are always the same."""
    rng, chances = np.random.default_rng(0), np.add.reduceat(priors[model.twins.items], model.twins.start[:-1])
    totals = np.cumsum(np.minimum(chances, 0.5))
    columns = np.searchsorted(totals, totals[-1] * rng.random(round(count * totals[-1])))
    places = columns, rng.integers(count, size=len(columns))
    errors = scipy.sparse.csc_matrix((np.ones(len(columns), np.uint8), places), (len(totals), count))
    return np.packbits((model.checks @ errors).toarray()[model.position].T & 1, axis=1, bitorder="little").copy("C")
