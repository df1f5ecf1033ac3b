"""The priors that came with a stream's detectors, kept until their windows are committed."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import updated
from bpdecode._native import Reals, Words
from bpdecode.decoding import Priors
from bpdecode.streaming._stretches import Stretch

_UPDATE = np.dtype([("place", np.int64), ("rank", np.int64), ("shot", np.int64), ("prior", np.float64)])
UPDATE_BYTES = _UPDATE.itemsize


class Rows(NamedTuple):
    """The priors of all the errors placed from `start` to `stop`."""

    start: int
    stop: int
    places: Words  # sorted
    values: Reals  # [1 or shots, errors]


class GivenPriors:
    """An update names its error by its place, and its rank among the errors that have that place."""

    def __init__(self) -> None:
        self.rows: list[Rows] = []
        self._updates = np.zeros(0, _UPDATE)

    @property
    def nbytes(self) -> int:
        return self._updates.nbytes + sum(given.places.nbytes + given.values.nbytes for given in self.rows)

    def add_updates(self, start: int, places: Words, errors: Words, shots: Words, values: Reals) -> None:
        """`errors` index `places`, which are sorted and count from `start`."""
        new = np.empty(len(errors), _UPDATE)
        new["place"], new["shot"], new["prior"] = places[errors] + start, shots, values
        new["rank"] = errors - np.searchsorted(places, places[errors])
        self._updates = np.concatenate([self._updates, new[np.argsort(errors)]])

    def forget_before(self, detector: int) -> None:
        if len(self._updates):
            self._updates = self._updates[self._updates["place"] >= detector]
        self.rows = [given for given in self.rows if given.stop > detector]
        if self.rows and (oldest := self.rows[0]).start < detector:
            first = int(np.searchsorted(oldest.places, detector))
            if 2 * first > len(oldest.places):  # a view would keep all of a long push
                self.rows[0] = Rows(detector, oldest.stop, oldest.places[first:], oldest.values[:, first:].copy())

    def of(self, stretch: Stretch, starts: Words, shots: Words) -> Priors:
        """For each shot at each start of a stretch, or None if nothing was given. With `rows`, there is one start."""
        origins = starts - stretch.shape.start
        rows = self._rows_of(stretch, int(origins[0]), shots) if self.rows else None
        updates = self._updates_of(stretch, origins, shots) if len(self._updates) else None
        return rows if updates is None else updates if rows is None else updated(rows, updates)

    def _rows_of(self, stretch: Stretch, origin: int, shots: Words) -> Reals | None:
        errors, spans = stretch.errors, []
        for given in self.rows:
            first, end = _span(given.places, stretch, np.array([origin]))[:, 0]
            if first < end:
                at = int(np.searchsorted(errors.first, given.places[first] - origin))
                spans.append((at, given.values[:, first:end]))
        if not spans:
            return None
        priors = np.tile(errors.priors, (len(shots) if any(len(values) > 1 for _, values in spans) else 1, 1))
        for at, values in spans:
            priors[:, at : at + values.shape[1]] = values[shots] if len(values) > 1 else values
        return priors

    def _updates_of(self, stretch: Stretch, origins: Words, shots: Words) -> scipy.sparse.csr_array:
        firsts, ends = _span(self._updates["place"], stretch, origins)
        own = np.concatenate([self._updates[first:end] for first, end in zip(firsts, ends, strict=True)])
        copies, is_wanted = np.repeat(np.arange(len(origins)), ends - firsts), np.isin(own["shot"], shots)
        own, copies = own[is_wanted], copies[is_wanted]
        rows = copies * len(shots) + np.searchsorted(shots, own["shot"])
        errors = np.searchsorted(stretch.errors.first, own["place"] - origins[copies]) + own["rank"]
        shape = len(origins) * len(shots), len(stretch.errors.first)
        return scipy.sparse.csr_array((own["prior"], (rows, errors)), shape)


def _span(places: Words, stretch: Stretch, origins: Words) -> NDArray[np.int64]:
    """Where the stretch's errors begin and end among sorted places, for each origin."""
    stops = np.full(len(origins), np.iinfo(np.int64).max) if stretch.shape.ends_model else origins + stretch.shape.stop
    return np.searchsorted(places, [origins, stops])
