"""The small models that a stream decodes. Those that look alike are built once."""

import dataclasses
import functools
import hashlib
from typing import Generic, NamedTuple, TypeVar, cast

import scipy.sparse

from bpdecode._dem import TimedErrors, Timeline
from bpdecode.decoding import Keywords
from bpdecode.streaming._guesses import family_priors
from bpdecode.streaming._schedule import Schedule
from bpdecode.streaming._submodels import Effect, Mask, Submodel

_KEPT_ERRORS, _KEPT_STRETCHES, _KEPT_SIGNATURES = 1 << 21, 16, 1 << 14
_HASTY: Keywords = {"preset": "fast"}


class Shape(NamedTuple):
    """A range of detectors, counted from the earliest place of an error that may matter to it."""

    start: int
    stop: int
    cut: int | None  # a seam's
    reach: int
    ends_model: bool


class Stretch:
    """It does not know where in the model it is, since it may stand for many places."""

    def __init__(self, errors: TimedErrors, shape: Shape, options: Keywords) -> None:
        self.errors, self.shape, self._options = errors, shape, options

    def _within(self, start: int, stop: int) -> Mask:
        """The errors that flip no detector outside this range."""
        ends_model = self.shape.ends_model and stop == self.shape.stop
        return (self.errors.first >= start) & ((self.errors.last < stop) | ends_model)


class Window(Stretch):
    @functools.cached_property
    def closed(self) -> Submodel:
        start, stop = self.shape.start, self.shape.stop
        return Submodel(self.errors, start, stop, self._within(start, stop), self._options)


class Solver(NamedTuple):
    """A model of a seam, and what its errors do."""

    model: Submodel
    across_cut: Effect  # of those that cross the cut, on `reach` detectors each side of it and on the observables
    into_core: Effect  # of those that reach outside the core, on its detectors


class Seam(Stretch):
    """Its core is the half nearest the cut."""

    def __init__(self, errors: TimedErrors, shape: Shape, options: Keywords) -> None:
        super().__init__(errors, shape, options)
        self.cut = shape.cut or 0
        half = (shape.stop - self.cut + shape.reach) // 2
        self.core_start, self.core_stop = max(shape.start, self.cut - half), min(shape.stop, self.cut + half)
        self._crossing = (errors.first < self.cut) & (errors.last >= self.cut)
        self._in_core = self._within(self.core_start, self.core_stop)

    @functools.cached_property
    def whole(self) -> Solver:
        """All the errors, with those that reach past the edges cut short."""
        return self._solver(self.errors, self.errors.last >= self.shape.start, self._options)

    @functools.cached_property
    def guess(self) -> Solver | None:
        """Each family of detectors on its own, where that is far cheaper."""
        if self._options.get("preset") == "thorough":
            return None
        priors = family_priors(self.errors.checks(self.shape.start, self.shape.stop), self.errors.priors)
        if priors is None:
            return None
        return self._solver(dataclasses.replace(self.errors, priors=priors), priors > 0, self._options | _HASTY)

    @functools.cached_property
    def core(self) -> Submodel:
        return Submodel(self.errors, self.core_start, self.core_stop, self._in_core, self._options)

    @functools.cached_property
    def halves(self) -> Submodel:
        """The core without the errors that cross the cut."""
        return Submodel(self.errors, self.core_start, self.core_stop, self._in_core & ~self._crossing, self._options)

    def warm_up(self) -> None:
        for model in [self.whole.model, *([self.guess.model, self.core, self.halves] if self.guess else [])]:
            model.warm_up()

    def _solver(self, errors: TimedErrors, chosen: Mask, options: Keywords) -> Solver:
        # No observables: an open edge joins the code's boundaries, so that the classes would be in constant doubt.
        blind, reach = dataclasses.replace(errors, observables=errors.observables[:0]), self.shape.reach
        model = Submodel(blind, self.shape.start, self.shape.stop, chosen, options)
        near_cut = scipy.sparse.vstack([errors.checks(self.cut - reach, self.cut + reach), errors.observables], "csc")
        into_core = Effect(errors.checks(self.core_start, self.core_stop), model, ~self._in_core)
        return Solver(model, Effect(near_cut, model, self._crossing), into_core)


Kind = TypeVar("Kind", bound=Stretch, covariant=True)


class Placed(NamedTuple, Generic[Kind]):
    """A stretch at one place in the model."""

    stretch: Kind
    start: int
    stop: int


class Stretches:
    """Finds each window and seam. Threads can share it: at worst, two of them build the same stretch."""

    def __init__(self, timeline: Timeline, schedule: Schedule, options: Keywords) -> None:
        self.timeline, self.schedule, self._options = timeline, schedule, options
        self._by_signature: dict[object, Stretch] = {}
        self._by_content: dict[object, Stretch] = {}
        self._errors_kept = 0

    def window(self, number: int) -> Placed[Window]:
        start = self.schedule.start(number)
        return self._find(Window, start, start, None, self.schedule.start(number + 1))

    def seam(self, number: int) -> Placed[Seam]:
        """The seam at a window's end."""
        start, cut, stop = self.schedule.seam(number)
        return self._find(Seam, max(0, start - self.schedule.reach), start, cut, stop)

    def anchored_seam(self, number: int) -> Placed[Seam]:
        """That seam, taken back to the window's start. No error crosses that edge, since those are settled."""
        start, (_, cut, stop) = self.schedule.start(number), self.schedule.seam(number)
        return self._find(Seam, start, start, cut, stop)

    def _find(self, kind: type[Kind], origin: int, start: int, cut: int | None, stop: int) -> Placed[Kind]:
        own_cut, ends_model = None if cut is None else cut - origin, stop == self.schedule.total
        shape = Shape(start - origin, stop - origin, own_cut, self.schedule.reach, ends_model)
        signature = shape, self.timeline.signature(origin, stop)
        if (stretch := self._by_signature.get(signature)) is None:
            self._make_room()
            errors = self.timeline.errors(origin, stop)
            content = shape, _digest(errors)
            if (stretch := self._by_content.get(content)) is None:
                stretch = self._by_content[content] = kind(errors, shape, self._options)
                self._errors_kept += len(errors.first) + stop - origin
            self._by_signature[signature] = stretch
        return Placed(cast(Kind, stretch), start, stop)

    def _make_room(self) -> None:
        """A long model may never repeat itself, and must not be kept whole."""
        if self._errors_kept > _KEPT_ERRORS and len(self._by_content) > _KEPT_STRETCHES:
            self._by_content, self._by_signature, self._errors_kept = {}, {}, 0
        elif len(self._by_signature) > _KEPT_SIGNATURES:
            self._by_signature = {}


def _digest(errors: TimedErrors) -> bytes:
    digest, flips = hashlib.sha256(str(len(errors.first)).encode()), errors.observables
    for array in (errors.first, errors.degrees, errors.priors, errors.detectors, flips.indptr, flips.indices):
        digest.update(array.tobytes())
    return digest.digest()
