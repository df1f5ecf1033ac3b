"""The priors that came with a stream's detectors, kept until their windows are committed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpdecode.streaming._stretches import Placed, Stretch
from bpdecode.streaming._submodels import Submodel


class Given(NamedTuple):
    """The priors of the errors placed from `start` to `stop`."""

    start: int
    stop: int
    places: NDArray[np.int64]  # sorted
    values: NDArray[np.float64]  # [1 or shots, errors]


class Priors:
    def __init__(self) -> None:
        self._given: list[Given] = []

    def __bool__(self) -> bool:
        return bool(self._given)

    @property
    def nbytes(self) -> int:
        return sum(given.places.nbytes + given.values.nbytes for given in self._given)

    def add(self, given: Given) -> None:
        self._given.append(given)

    def forget_before(self, detector: int) -> None:
        self._given = [given for given in self._given if given.stop > detector]
        if self._given and (oldest := self._given[0]).start < detector:
            first = int(np.searchsorted(oldest.places, detector))
            if 2 * first > len(oldest.places):  # a view would keep all of a long push
                self._given[0] = Given(detector, oldest.stop, oldest.places[first:], oldest.values[:, first:].copy())

    def of(self, placed: Placed[Stretch], shots: NDArray[np.int64], model: Submodel) -> NDArray[np.float64] | None:
        """The submodel's priors `[1 or shots, errors]` at this place, or None where they are the model's own."""
        errors, shape = placed.stretch.errors, placed.stretch.shape
        origin, spans = placed.start - shape.start, []
        for given in self._given:
            first = int(np.searchsorted(given.places, origin))
            end = len(given.places) if shape.ends_model else int(np.searchsorted(given.places, placed.stop))
            if first < end:
                at = int(np.searchsorted(errors.first, given.places[first] - origin))
                spans.append((at, given.values[:, first:end]))
        if not spans:
            return None
        priors = np.tile(errors.priors, (len(shots) if any(len(values) > 1 for _, values in spans) else 1, 1))
        for at, values in spans:
            priors[:, at : at + values.shape[1]] = values[shots] if len(values) > 1 else values
        return priors.take(model.columns, axis=1)
