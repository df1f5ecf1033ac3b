"""Turns the probabilities of the merged columns into those of the input's errors."""

import numpy as np
from numpy.typing import NDArray

from bpdecode._native import Lists

Reals = NDArray[np.float64]


def twin_shares(twins: Lists, priors: Reals) -> tuple[Reals, Reals]:
    """Each error's probability `[rows, errors]` if its column is off, and if it is on, for priors of that shape."""
    own, sizes = priors[:, twins.items], np.diff(twins.start)
    place = np.arange(len(twins.items)) - np.repeat(twins.start[:-1], sizes)
    (even, odd), (later_even, later_odd) = _parities_before(own, place), _parities_after(own, place, sizes)
    even, odd = even * later_even + odd * later_odd, even * later_odd + odd * later_even  # of its other twins
    shares = priors.copy(), priors.copy()  # an error that flips nothing keeps its prior
    for share, (needed, otherwise) in zip(shares, ((odd, even), (even, odd)), strict=True):
        total = own * needed + (1 - own) * otherwise
        share[:, twins.items] = np.divide(own * needed, total, out=np.zeros_like(own), where=total > 0)
    return shares


def _parities_before(priors: Reals, place: NDArray[np.int64]) -> tuple[Reals, Reals]:
    """The chances that an even and an odd number of each error's earlier twins happen, by a doubling scan."""
    odd = np.where(place > 0, np.roll(priors, 1, axis=1), 0.0)
    even, reach = np.where(place > 0, np.roll(1 - priors, 1, axis=1), 1.0), 1
    while len(far := np.flatnonzero(place > reach)):
        (a, b), (c, d) = (even[:, far], odd[:, far]), (even[:, far - reach], odd[:, far - reach])
        even[:, far], odd[:, far], reach = a * c + b * d, a * d + b * c, 2 * reach
    return even, odd


def _parities_after(priors: Reals, place: NDArray[np.int64], sizes: NDArray[np.int32]) -> tuple[Reals, Reals]:
    even, odd = _parities_before(priors[:, ::-1], (np.repeat(sizes, sizes) - 1 - place)[::-1])
    return even[:, ::-1], odd[:, ::-1]
