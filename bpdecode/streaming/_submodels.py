"""A decoder for some of a stretch's errors and detectors."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, TimedErrors
from bpdecode.decoding import BareDecoder, Keywords, SoftBatch

Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Reals = NDArray[np.float64]

_MEMBER_BYTES = 1 << 22
_LEAST_ROWS = 64


class Submodel:
    """Syndromes are bits `[shots, detectors]`, and priors are `[1 or shots, errors]` or None."""

    def __init__(self, errors: TimedErrors, start: int, stop: int, chosen: Mask, options: Keywords) -> None:
        self.columns, self.priors = np.flatnonzero(chosen), errors.priors[chosen]
        checks, observables = errors.checks(start, stop)[:, self.columns], errors.observables[:, self.columns]
        self._decoder, self._detectors = (
            BareDecoder(ErrorModel(checks, observables, self.priors), options),
            stop - start,
        )
        self.most_rows = max(_LEAST_ROWS, _MEMBER_BYTES // (len(self.columns) + 1))  # for a call of `members`

    def warm_up(self) -> None:
        """A decoder finishes its set-up in its first call."""
        self.predict(np.zeros((1, self._detectors), np.uint8), None)

    def members(self, syndromes: Bits, priors: Reals | None) -> tuple[Bits, Mask]:
        """A light error `[shots, errors]` for each shot, and whether it has none."""
        members, status = self._decoder.members(np.packbits(syndromes, axis=1, bitorder="little"), priors)
        return members, status != 0

    def soft(self, syndromes: Bits, priors: Reals | None) -> SoftBatch:
        return self._decoder.soft(np.packbits(syndromes, axis=1, bitorder="little"), priors)

    def predict(self, syndromes: Bits, priors: Reals | None) -> tuple[Bits, Mask]:
        """Each shot's flips, and whether it is impossible."""
        flips, status = self._decoder.predict(np.packbits(syndromes, axis=1, bitorder="little"), priors)
        return flips, status != 0


class Effect:
    """What some of a submodel's errors flip."""

    def __init__(self, flipped: scipy.sparse.csc_matrix, model: Submodel, chosen: Mask) -> None:
        self._columns = np.flatnonzero((chosen & (np.diff(flipped.indptr) > 0))[model.columns])
        self._matrix = flipped[:, model.columns[self._columns]].tocsr()

    def of(self, members: Bits) -> Bits:
        """Bits `[shots, flipped]` for the submodel's errors `[shots, errors]`."""
        return (self._matrix @ members.T[self._columns]).T & 1  # bytes wrap around, which keeps the parity


def rows_of(priors: Reals | None, rows: slice | NDArray[np.int64] | Mask) -> Reals | None:
    return priors if priors is None or len(priors) == 1 else priors[rows]
