"""The small models that a stream decodes. Those that look alike are built once."""

import dataclasses
import functools
import hashlib
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from bpdecode._dem import ErrorModel, TimedErrors, Timeline
from bpdecode.decoding import Keywords
from bpdecode.streaming._guesses import family_priors
from bpdecode.streaming._heralds import HeraldReader, Reading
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
    """It does not know where in the model it is, since it may stand for many places.

    Attributes:
        model: Its errors, on the detectors that it sees, with the priors of a shot in which no herald fired.
    """

    def __init__(self, errors: TimedErrors, heralds: Reading | None, shape: Shape, options: Keywords) -> None:
        self.errors, self.heralds, self.shape, self._options = errors, heralds, shape, options
        self.width, priors = shape.stop - shape.start, errors.priors if heralds is None else heralds.quiet
        self.model = ErrorModel(errors.checks(shape.start, shape.stop), errors.observables, priors)
        self._is_kept = np.ones(self.width, bool) if heralds is None else heralds.is_kept

    def _within(self, start: int, stop: int) -> Mask:
        """The errors that flip no detector outside this range."""
        ends_model = self.shape.ends_model and stop == self.shape.stop
        return (self.errors.first >= start) & ((self.errors.last < stop) | ends_model)


class Window(Stretch):
    @functools.cached_property
    def closed(self) -> Submodel:
        inside, heralds = (
            self._within(self.shape.start, self.shape.stop),
            None if self.heralds is None else self.heralds.found,
        )
        return Submodel(self.model, self._is_kept, inside, self._options, heralds)

    def warm_up(self) -> None:
        self.closed.warm_up()


class Solver(NamedTuple):
    """A model of a seam, and what its errors do."""

    model: Submodel
    across_cut: Effect  # of those that cross the cut, on `reach` detectors each side of it and on the observables
    into_core: Effect  # of those that reach outside the core, on the seam's detectors


class Seam(Stretch):
    """Its core is the half nearest the cut."""

    def __init__(self, errors: TimedErrors, heralds: Reading | None, shape: Shape, options: Keywords) -> None:
        super().__init__(errors, heralds, shape, options)
        self.cut = shape.cut or 0
        half = (shape.stop - self.cut + shape.reach) // 2
        start, stop, rows = max(shape.start, self.cut - half), min(shape.stop, self.cut + half), np.arange(*shape[:2])
        self._crossing, self._in_core = (errors.first < self.cut) & (errors.last >= self.cut), self._within(start, stop)
        self._core_rows = self._is_kept & (rows >= start) & (rows < stop)
        # No observables: an open edge joins the code's boundaries, so that the classes would be in constant doubt.
        self._blind = dataclasses.replace(self.model, observables=errors.observables[:0])

    @functools.cached_property
    def whole(self) -> Solver:
        """All the errors, with those that reach past the edges cut short."""
        return self._solver(Submodel(self._blind, self._is_kept, self.errors.last >= self.shape.start, self._options))

    @functools.cached_property
    def guess(self) -> Solver | None:
        """Each family of detectors on its own, where that is far cheaper."""
        if self._options.get("preset") == "thorough" or self.heralds is not None:
            return None
        if (priors := family_priors(self.model.checks, self.model.priors)) is None:
            return None
        model = dataclasses.replace(self._blind, priors=priors)
        return self._solver(Submodel(model, self._is_kept, priors > 0, self._options | _HASTY))

    @functools.cached_property
    def core(self) -> Solver:
        return self._solver(Submodel(self.model, self._core_rows, self._in_core, self._options))

    @functools.cached_property
    def halves(self) -> Submodel:
        """The core without the errors that cross the cut."""
        return Submodel(self.model, self._core_rows, self._in_core & ~self._crossing, self._options)

    def warm_up(self) -> None:
        for model in (self.whole.model, (self.guess or self.whole).model, self.core.model, self.halves):
            model.warm_up()

    def _solver(self, model: Submodel) -> Solver:
        near_cut = self.errors.checks(self.cut - self.shape.reach, self.cut + self.shape.reach)
        across_cut = Effect(scipy.sparse.vstack([near_cut, self.errors.observables], "csc"), model, self._crossing)
        touches_core = self._core_rows.astype(int) @ self.model.checks > 0
        return Solver(model, across_cut, Effect(self.model.checks, model, touches_core & ~self._in_core))


Kind = TypeVar("Kind", bound=Stretch, covariant=True)


class Copies(NamedTuple, Generic[Kind]):
    """A stretch at some places in a run of windows, which can share one call of the decoder."""

    stretch: Kind
    numbers: NDArray[np.int64]  # of the windows, counted from the run's first
    starts: NDArray[np.int64]  # of the detectors that it sees there, counted from the run's start


class Run(NamedTuple):
    """Consecutive windows, and the seams at their ends."""

    seams: list[Copies[Seam]]
    windows: list[Copies[Window]]


class Stretches:
    """Finds each window and seam. Threads can share it: at worst, two of them build the same stretch."""

    def __init__(self, timeline: Timeline, heralds: HeraldReader, schedule: Schedule, options: Keywords) -> None:
        self.timeline, self.heralds, self.schedule, self._options = timeline, heralds, schedule, options
        self._by_signature: dict[object, Any] = {}
        self._by_content: dict[object, Stretch] = {}
        self._errors_kept = 0

    @functools.cached_property
    def plain(self) -> "Stretches":
        """With stim's heralds as ordinary detectors, whose errors can then have any priors."""
        if not self.heralds.reads_stims:
            return self
        return Stretches(self.timeline, self.heralds.without_stims(), self.schedule, self._options)

    def run(self, first: int, count: int, *, anchored: bool = False) -> Run:
        """An anchored seam is taken back to its window's start. No error crosses that edge, as those are settled."""
        schedule, numbers, origin = self.schedule, range(first, first + count), self.schedule.start(first)
        low, high = max(0, min(origin, schedule.seam(first)[0]) - schedule.reach), schedule.seam(numbers[-1])[2]
        ends = origin - low, high - low, first == 0, min(schedule.cuts - numbers[-1], 1), high == schedule.total
        signature = count, anchored, ends, self.heralds.signature(low, high)
        if (run := self._by_signature.get(signature)) is None:
            seams = [self._seam(number, anchored) for number in numbers if number < schedule.cuts]
            run = Run(_gathered(seams, origin), _gathered([self._window(number) for number in numbers], origin))
            if len(run.seams) + len(run.windows) <= _KEPT_STRETCHES:
                self._by_signature[signature] = run
        return run

    def _window(self, number: int) -> tuple[Window, int]:
        start = self.schedule.start(number)
        return self._find(Window, start, start, None, self.schedule.start(number + 1)), start

    def _seam(self, number: int, anchored: bool) -> tuple[Seam, int]:
        start, cut, stop = self.schedule.seam(number)
        start = self.schedule.start(number) if anchored else start
        return self._find(Seam, start if anchored else max(0, start - self.schedule.reach), start, cut, stop), start

    def _find(self, kind: type[Kind], origin: int, start: int, cut: int | None, stop: int) -> Kind:
        own_cut, ends_model = None if cut is None else cut - origin, stop == self.schedule.total
        shape = Shape(start - origin, stop - origin, own_cut, self.schedule.reach, ends_model)
        signature = shape, self.heralds.signature(origin, stop)
        if (stretch := self._by_signature.get(signature)) is None:
            self._make_room()
            errors = self.timeline.errors(origin, stop)
            heralds = self.heralds.read(errors, origin, start, stop)
            content = shape, _digest(errors, heralds)
            if (stretch := self._by_content.get(content)) is None:
                stretch = self._by_content[content] = kind(errors, heralds, shape, self._options)
                self._errors_kept += len(errors.first) + stop - origin
            self._by_signature[signature] = stretch
        return cast(Kind, stretch)

    def _make_room(self) -> None:
        """A long model may never repeat itself, and must not be kept whole."""
        if self._errors_kept > _KEPT_ERRORS and len(self._by_content) > _KEPT_STRETCHES:
            self._by_content, self._by_signature, self._errors_kept = {}, {}, 0
        elif len(self._by_signature) > _KEPT_SIGNATURES:
            self._by_signature = {}


def _gathered(placed: list[tuple[Kind, int]], origin: int) -> list[Copies[Kind]]:
    places: dict[Kind, list[tuple[int, int]]] = {}
    for number, (stretch, start) in enumerate(placed):
        places.setdefault(stretch, []).append((number, start - origin))
    return [Copies(stretch, *np.array(own).T) for stretch, own in places.items()]


def _digest(errors: TimedErrors, heralds: Reading | None) -> bytes:
    digest, flips = hashlib.sha256(str(len(errors.first)).encode()), errors.observables
    arrays = errors.first, errors.degrees, errors.priors, errors.detectors, flips.indptr, flips.indices
    for array in (*arrays, *(() if heralds is None else (*heralds[:-2], heralds.lists.indptr))):
        digest.update(array.tobytes())
    return digest.digest()
