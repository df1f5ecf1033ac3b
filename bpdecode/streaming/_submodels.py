"""A decoder for some of a stretch's errors and detectors."""

import dataclasses

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, Heralds
from bpdecode.decoding import BareDecoder, Keywords, Priors, SoftBatch

Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]


class Submodel:
    """Syndromes are bits `[rows, detectors]`. They and the priors are those of `model`, and so cover more than this."""

    def __init__(
        self, model: ErrorModel, detectors: Mask, errors: Mask, options: Keywords, heralds: Heralds | None = None
    ) -> None:
        self.columns, self._places = np.flatnonzero(errors), np.where(errors, np.cumsum(errors) - 1, -1)
        rows = np.flatnonzero(detectors)
        is_range = len(rows) and rows[-1] - rows[0] < len(rows)
        self._rows, self._width = slice(rows[0], rows[-1] + 1) if is_range else rows, len(detectors)
        checks = model.checks[:, self.columns].tocsr()[rows].tocsc()
        own = ErrorModel(checks, model.observables[:, errors], model.priors[errors])
        self._decoder = BareDecoder(own, options)
        if heralds is not None:
            lists, fired = heralds.lists[:, errors], heralds.fired[errors]
            self._decoder.use_leaks(dataclasses.replace(heralds, model=own, lists=lists, fired=fired))

    def warm_up(self) -> None:
        """A decoder finishes its set-up in its first call."""
        self.predict(np.zeros((1, self._width), np.uint8), None)

    def predict(self, syndromes: Bits, priors: Priors) -> tuple[Bits, Mask]:
        """Each row's flips, and whether it is impossible."""
        flips, status = self._decoder.predict(*self._own(syndromes, priors))
        return flips, status != 0

    def members(self, syndromes: Bits, priors: Priors) -> tuple[Bits, Mask]:
        """A light error `[rows, columns]` for each row, and whether it has none."""
        members, status = self._decoder.members(*self._own(syndromes, priors))
        return members, status != 0

    def soft(self, syndromes: Bits, priors: Priors, max_gap: float) -> SoftBatch:
        return self._decoder.soft(*self._own(syndromes, priors), max_gap)

    def _own(self, syndromes: Bits, priors: Priors) -> tuple[Bits, Priors]:
        if isinstance(priors, np.ndarray):
            priors = priors.take(self.columns, axis=1)
        elif priors is not None:
            places = self._places[priors.indices].astype(np.int32)
            ends = np.append(0, np.cumsum(kept := places >= 0))[priors.indptr].astype(np.int32)
            priors = scipy.sparse.csr_array((priors.data[kept], places[kept], ends), (len(ends) - 1, len(self.columns)))
        return np.ascontiguousarray(np.packbits(syndromes[:, self._rows], axis=1, bitorder="little")), priors


class Effect:
    """What some of a submodel's errors flip."""

    def __init__(self, flipped: scipy.sparse.csc_matrix, model: Submodel, chosen: Mask) -> None:
        self._columns = np.flatnonzero((chosen & (np.diff(flipped.indptr) > 0))[model.columns])
        self._matrix = flipped[:, model.columns[self._columns]].tocsr()

    def of(self, members: Bits) -> Bits:
        """Bits `[rows, flipped]` for the submodel's errors `[rows, columns]`."""
        return (self._matrix @ members.T[self._columns]).T & 1  # bytes wrap around, which keeps the parity
