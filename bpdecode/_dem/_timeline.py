"""A stim model with its `repeat` blocks left folded, from which any range of detectors can be read.

An error's place in time is its first detector. One that flips no detector takes the place of the error before it.
"""

import bisect
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from bpdecode import files
from bpdecode._dem._errors import ErrorModel

Integers = NDArray[np.int64]
SizeCheck = Callable[[int, int], None]  # may refuse a range by its detectors and errors, before it is read

_BRACE_LINE = re.compile(r"^ *(?:repeat (\d+) \{|\})$", re.MULTILINE)
_INDENT = re.compile(r"^ +", re.MULTILINE)
_SHIFT = re.compile(r"^shift_detectors(?:\([^)]*\))? (\d+)$", re.MULTILINE)
_FOR_EVER = 1 << 62
_SAMPLE_REACHES, _LARGEST_SAMPLE = 8, 1 << 15


@dataclasses.dataclass(frozen=True)
class TimedErrors:
    """Errors in order of time. Detectors are counted from the start of the range that was read."""

    first: Integers
    last: Integers
    indices: Integers  # in the flattened model
    priors: NDArray[np.float64]
    observables: scipy.sparse.csc_matrix
    detectors: Integers  # each error's, one list after another
    degrees: Integers  # the lengths of those lists

    def checks(self, start: int, stop: int) -> scipy.sparse.csc_matrix:
        """The rows `start` to `stop` of the check matrix."""
        inside = (self.detectors >= start) & (self.detectors < stop)
        columns = np.repeat(np.arange(len(self.first)), self.degrees)[inside]
        entries = np.ones(len(columns), np.uint8), (self.detectors[inside] - start, columns)
        return scipy.sparse.csc_matrix(entries, (stop - start, len(self.first)))


class _Lines(NamedTuple):
    """Instructions with no loop among them."""

    number: int
    places: Integers  # of its errors, sorted
    column: int  # where those begin in the timeline's tables


class _Part(NamedTuple):
    """Lines or a loop, with the detectors shifted and the errors counted before it in its parent's body."""

    node: "_Lines | _Loop"
    shift: int
    errors: int
    earliest: int  # place of an error
    latest: int


class _Loop:
    """A `repeat` block. The whole model is one that runs once."""

    def __init__(self, number: int, count: int) -> None:
        self.number, self.count = number, count
        self.parts: list[_Part] = []
        self.shift = self.errors = 0  # of one pass

    def add(self, node: "_Lines | _Loop", shift: int, errors: int, earliest: int, latest: int) -> None:
        if errors:
            self.parts.append(_Part(node, self.shift, self.errors, self.shift + earliest, self.shift + latest))
        self.shift, self.errors = self.shift + shift, self.errors + errors

    def close(self) -> None:
        self._latest_so_far = list(itertools.accumulate((part.latest for part in self.parts), max))
        self._earliest_to_come = list(itertools.accumulate((part.earliest for part in self.parts[::-1]), min))[::-1]
        self.earliest, self.latest = (self._earliest_to_come[0], self._latest_so_far[-1]) if self.parts else (0, 0)

    def passes(self, start: int, stop: int) -> range:
        """Those that may hold an error placed in this range."""
        if not self.shift:
            return range(self.count if self.latest >= start and self.earliest < stop else 0)
        first, end = -((self.latest - start) // self.shift), -((self.earliest - stop) // self.shift)
        return range(max(first, 0), min(end, self.count))

    def parts_within(self, start: int, stop: int) -> list[_Part]:
        first, end = bisect.bisect_left(self._latest_so_far, start), bisect.bisect_left(self._earliest_to_come, stop)
        return [part for part in self.parts[first:end] if part.latest >= start and part.earliest < stop]


class Timeline:
    """Takes memory and time in proportion to the model's text, however often its loops run.

    Attributes:
        reach: The most by which an error's last detector lies past its first.
        longest: The first detector of such an error.
        period: The detectors in a pass of the innermost loop that covers the most, or 0 if there is no loop.
    """

    def __init__(self, model: stim.DetectorErrorModel, check_size: SizeCheck | None = None) -> None:
        files.check_folded_size(model := files.stim_model(model))
        self._check_size = check_size
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self.reach = self.longest = self.period = self._columns = 0
        self._tables: list[tuple[ErrorModel, Integers, Integers, Integers]] = []
        self._root = self._parse(str(model.without_tags()))
        self.num_errors = self._root.errors

        models, *arrays = zip(*self._tables, strict=True)
        self._first, self._last, self._order = map(np.concatenate, arrays)
        self._priors = np.concatenate([own.priors for own in models])
        self._observables = scipy.sparse.hstack([own.observables for own in models], "csc")
        self._detectors = np.concatenate([own.checks.indices for own in models])
        self._starts = np.append(0, np.cumsum(np.concatenate([np.diff(own.checks.indptr) for own in models])))
        del self._tables

    def signature(self, start: int, stop: int) -> tuple[tuple[int, int, int], ...]:
        """Ranges of one length that have the same signature hold the same errors, but for a shift."""
        return tuple((node.number, at, passes) for node, at, passes in self._outline(self._root, 0, start, stop))

    def samples(self) -> list[tuple[int, int]]:
        """Ranges of a few rounds that between them show each line of the model, and each loop at work."""
        size, starts = min(self.num_detectors, max(64, _SAMPLE_REACHES * self.reach), _LARGEST_SAMPLE), [-_FOR_EVER]
        for start in sorted(self._written(self._root, 0, max(size, 1))):
            start = max(0, min(start, self.num_detectors - size))
            if 2 * (start - starts[-1]) >= size:
                starts.append(start)
        return [(start, start + size) for start in starts[1:] if size]

    def count(self, start: int, stop: int) -> int:
        """An upper bound on the errors placed in this range, which is found without listing them."""
        total = 0
        for node, at, passes in self._outline(self._root, 0, start, stop):
            if isinstance(node, _Loop):
                total += passes * node.errors
            else:
                total += int(np.diff(np.searchsorted(node.places, [-at, self._end(stop) - start - at]))[0])
        return total

    def places(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """The `first` and `indices` of `errors(start, stop)`, in a fraction of the time."""
        columns, shifts, indices = self._listed(start, stop)
        return self._first[columns] + shifts, indices

    def errors(self, start: int, stop: int) -> TimedErrors:
        """Those placed in this range. One that ends the model also takes all that are placed past its end."""
        columns, shifts, indices = self._listed(start, stop)
        owners, entries = _expanded(self._starts[columns], self._starts[columns + 1])
        return TimedErrors(
            first=self._first[columns] + shifts,
            last=self._last[columns] + shifts,
            indices=indices,
            priors=self._priors[columns],
            observables=self._observables[:, columns],
            detectors=self._detectors[entries] + shifts[owners],
            degrees=self._starts[columns + 1] - self._starts[columns],
        )

    def _listed(self, start: int, stop: int) -> tuple[Integers, Integers, Integers]:
        """Each error's column in the tables, the shift of its detectors and its index, in order of time."""
        count = self.count(start, stop)
        if self._check_size:
            self._check_size(stop - start, count)
        files.check_counts(stop - start, count, 0)
        zero = np.zeros(1, np.int64)
        found = [(zero[:0],) * 3, *self._find(self._root, zero - start, zero, self._end(stop) - start)]
        columns, shifts, indices = map(np.concatenate, zip(*found, strict=True))
        indices = indices + self._order[columns]
        order = np.lexsort([indices, self._first[columns] + shifts])
        return columns[order], shifts[order], indices[order]

    def _written(self, loop: _Loop, at: int, step: int) -> Iterator[int]:
        for part in loop.parts if loop.count else ():
            if isinstance(part.node, _Loop):
                yield from self._written(part.node, at + part.shift, step)
                yield at + (part.earliest + part.latest - step) // 2
            else:
                yield from (at + part.shift + step * np.unique(part.node.places // step)).tolist()

    def _end(self, stop: int) -> int:
        return _FOR_EVER if stop >= self.num_detectors else stop

    def _outline(self, loop: _Loop, at: int, start: int, stop: int) -> Iterator[tuple[_Lines | _Loop, int, int]]:
        """Yields lines, or several passes of a loop, each with its distance from `start` and the number of passes."""
        end = self._end(stop)
        passes = loop.passes(start - at, end - at)
        if len(passes) > 2 and (not loop.shift or loop.shift <= stop - start):
            yield loop, at + passes.start * loop.shift - start, len(passes)
            return
        for here in (at + number * loop.shift for number in passes):
            for part in loop.parts_within(start - here, end - here):
                if isinstance(part.node, _Loop):
                    yield from self._outline(part.node, here + part.shift, start, stop)
                else:
                    yield part.node, here + part.shift - start, 1

    def _find(
        self, node: _Lines | _Loop, shifts: Integers, before: Integers, stop: int
    ) -> Iterator[tuple[Integers, Integers, Integers]]:
        """The errors placed from 0 to `stop`, in copies of a node that have these shifts and errors before them."""
        if isinstance(node, _Lines):
            copies, columns = _expanded(*np.searchsorted(node.places, [-shifts, stop - shifts]))
            yield node.column + columns, shifts[copies], before[copies]
            return
        passes = [node.passes(-shift, stop - shift) for shift in shifts.tolist()]
        copies, numbers = _expanded(np.array([own.start for own in passes]), np.array([own.stop for own in passes]))
        if len(copies):
            shifts, before = shifts[copies] + numbers * node.shift, before[copies] + numbers * node.errors
            for part in node.parts_within(-int(shifts.max()), stop - int(shifts.min())):
                yield from self._find(part.node, shifts + part.shift, before + part.errors, stop)

    def _parse(self, text: str) -> _Loop:
        numbers, most_covered, position = itertools.count(), 0, 0
        open_loops = [_Loop(next(numbers), 1)]
        for brace in _BRACE_LINE.finditer(text):
            self._add_lines(open_loops, next(numbers), text[position : brace.start()])
            position = brace.end()
            if brace[1]:
                open_loops.append(_Loop(next(numbers), int(brace[1])))
                continue
            loop = open_loops.pop()
            loop.close()
            covered = (loop.count - 1) * loop.shift
            open_loops[-1].add(
                loop, covered + loop.shift, loop.count * loop.errors, loop.earliest, loop.latest + covered
            )
            if loop.parts and covered > most_covered and not any(isinstance(own.node, _Loop) for own in loop.parts):
                most_covered, self.period = covered, loop.shift
        self._add_lines(open_loops, next(numbers), text[position:])
        open_loops[0].close()
        return open_loops[0]

    def _add_lines(self, open_loops: list[_Loop], number: int, text: str) -> None:
        if self._tables and not text.strip():
            return
        text = _INDENT.sub("", text) if len(open_loops) > 1 else text
        model = ErrorModel.from_detector_error_model(stim.DetectorErrorModel(text))
        model.observables.resize(self.num_observables, len(model.priors))
        starts, detectors = model.checks.indptr, np.append(model.checks.indices, 0).astype(np.int64)
        detected = np.diff(starts) > 0
        first = detectors[np.maximum.accumulate(np.where(detected, starts[:-1], -1))]
        last = np.where(detected, detectors[starts[1:] - 1], first)
        order = np.argsort(first, kind="stable")
        earliest, latest = (int(first.min()), int(first.max())) if len(first) else (0, 0)
        if (last - first).max(initial=0) > self.reach and all(loop.count for loop in open_loops):
            self.reach = int((last - first).max())
            self.longest = sum(loop.shift for loop in open_loops) + int(first[(last - first).argmax()])
        shift = sum(map(int, _SHIFT.findall(text)))
        open_loops[-1].add(_Lines(number, first[order], self._columns), shift, len(first), earliest, latest)
        in_order = ErrorModel(model.checks[:, order], model.observables[:, order], model.priors[order])
        self._tables.append((in_order, first[order], last[order], order))
        self._columns += len(first)


def _expanded(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """For every number in these ranges: which range it is in, and the number."""
    lengths = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(lengths) + lengths)[owners]
