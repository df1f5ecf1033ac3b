"""The small models that a stream decodes. Those that look alike are built once."""

import dataclasses
import functools
import hashlib
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode.decoding import Decoder
from bpdecode.decoding._options import Keywords
from bpdecode.streaming._schedule import Schedule
from bpdecode.streaming._timeline import Errors, Timeline

Mask = NDArray[np.bool_]

_KEPT_ERRORS, _KEPT_STRETCHES, _KEPT_SIGNATURES = 1 << 21, 16, 1 << 14


class Shape(NamedTuple):
    """A range of detectors, counted from the earliest place of an error that may matter to it."""

    start: int
    stop: int
    cut: int | None  # a seam's
    reach: int
    ends_model: bool


class Submodel:
    """A decoder for some of a stretch's errors."""

    def __init__(self, errors: Errors, shape: Shape, chosen: Mask, options: Keywords) -> None:
        self.columns = np.flatnonzero(chosen)
        self.decoder = Decoder.from_check_matrix(
            errors.checks(shape.start, shape.stop)[:, self.columns],
            errors.priors[self.columns],
            observables=errors.observables[:, self.columns],
            **options,
        )


class Effect:
    """What some of a submodel's errors flip."""

    def __init__(self, flipped: scipy.sparse.csc_matrix, model: Submodel, chosen: Mask) -> None:
        self._columns = np.flatnonzero(chosen[model.columns])
        self._matrix = flipped[:, model.columns[self._columns]].tocsr()

    def of(self, members: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Bits `[shots, flipped]` for the submodel's errors `[shots, errors]`."""
        return (self._matrix @ members.T[self._columns]).T & 1  # bytes wrap around, which keeps the parity


class Stretch:
    """A window or a seam. It does not know where in the model it is, since it may stand for many places."""

    def __init__(self, errors: Errors, shape: Shape, options: Keywords) -> None:
        self.errors, self.shape, self._options = errors, shape, options
        self._inside = (errors.first >= shape.start) & ((errors.last < shape.stop) | shape.ends_model)

    @functools.cached_property
    def closed(self) -> Submodel:
        """The errors that flip no detector outside."""
        return Submodel(self.errors, self.shape, self._inside, self._options)

    @functools.cached_property
    def open(self) -> Submodel:
        """A seam's errors, with those that reach past its edges cut short.

        It has no observables. An open edge joins the code's boundaries, so that the classes would be in constant doubt.
        """
        blind = dataclasses.replace(self.errors, observables=self.errors.observables[:0])
        return Submodel(blind, self.shape, self.errors.last >= self.shape.start, self._options)

    @functools.cached_property
    def halves(self) -> Submodel:
        """`closed` without the errors that cross the cut."""
        return Submodel(self.errors, self.shape, self._inside & ~self._crossing, self._options)

    @functools.cached_property
    def across_cut(self) -> Effect:
        """Of the errors that cross the cut, on `reach` detectors each side of it and then on the observables."""
        cut, reach = self.shape.cut or 0, self.shape.reach
        flipped = scipy.sparse.vstack([self.errors.checks(cut - reach, cut + reach), self.errors.observables], "csc")
        return Effect(flipped, self.open, self._crossing)

    @functools.cached_property
    def across_edges(self) -> Effect:
        """Of the errors that reach outside a seam, on its detectors."""
        return Effect(self.errors.checks(self.shape.start, self.shape.stop), self.open, ~self._inside)

    @property
    def _crossing(self) -> Mask:
        cut = self.shape.cut or 0
        return (self.errors.first < cut) & (self.errors.last >= cut)


class Placed(NamedTuple):
    """A stretch at one place in the model."""

    stretch: Stretch
    start: int
    stop: int


class Stretches:
    """Finds each window and seam. Threads can share it: at worst, two of them build the same stretch."""

    def __init__(self, timeline: Timeline, schedule: Schedule, options: Keywords) -> None:
        self.timeline, self.schedule, self._options = timeline, schedule, options
        self._by_signature: dict[object, Stretch] = {}
        self._by_content: dict[object, Stretch] = {}
        self._errors_kept = 0

    def window(self, number: int) -> Placed:
        start = self.schedule.start(number)
        return self._find(start, start, None, self.schedule.start(number + 1))

    def seam(self, number: int) -> Placed:
        """The seam at a window's end."""
        start, cut, stop = self.schedule.seam(number)
        return self._find(max(0, start - self.schedule.reach), start, cut, stop)

    def anchored_seam(self, number: int) -> Placed:
        """That seam, taken back to the window's start. No error crosses that edge, since those are settled."""
        start, (_, cut, stop) = self.schedule.start(number), self.schedule.seam(number)
        return self._find(start, start, cut, stop)

    def _find(self, origin: int, start: int, cut: int | None, stop: int) -> Placed:
        own_cut, ends_model = None if cut is None else cut - origin, stop == self.schedule.total
        shape = Shape(start - origin, stop - origin, own_cut, self.schedule.reach, ends_model)
        signature = shape, self.timeline.signature(origin, stop)
        if (stretch := self._by_signature.get(signature)) is None:
            self._make_room()
            errors = self.timeline.errors(origin, stop)
            content = shape, _digest(errors)
            if (stretch := self._by_content.get(content)) is None:
                stretch = self._by_content[content] = Stretch(errors, shape, self._options)
                self._errors_kept += len(errors.first) + stop - origin
            self._by_signature[signature] = stretch
        return Placed(stretch, start, stop)

    def _make_room(self) -> None:
        """A long model may never repeat itself, and must not be kept whole."""
        if self._errors_kept > _KEPT_ERRORS and len(self._by_content) > _KEPT_STRETCHES:
            self._by_content, self._by_signature, self._errors_kept = {}, {}, 0
        elif len(self._by_signature) > _KEPT_SIGNATURES:
            self._by_signature = {}


def _digest(errors: Errors) -> bytes:
    digest, flips = hashlib.sha256(str(len(errors.first)).encode()), errors.observables
    for array in (errors.first, errors.degrees, errors.priors, errors.detectors, flips.indptr, flips.indices):
        digest.update(array.tobytes())
    return digest.digest()
