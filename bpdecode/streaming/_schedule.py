"""Where a model is cut."""

import dataclasses
import math

import numpy as np

from bpdecode._basics import whole_number
from bpdecode._dem import Timeline
from bpdecode.streaming._scales import Scales, measure_scales

_OVERLAPS_A_WINDOW, _FEWEST_OVERLAPS = 10, 4
_ERRORS_A_WINDOW = 1 << 19  # a default window that would hold more is shortened
_LOCAL_ROUNDS = 16
_SMALL_MODEL = 256  # detectors


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Window k ends at cut k, and the last window, number `cuts`, ends the model. Lengths are in detectors.

    The cuts are counted back from the end, so the last window is short however long the model is.
    """

    round: int
    window: int
    overlap: int
    reach: int  # no error that crosses a cut flips a detector further from it
    total: int
    first_cut: int
    cuts: int

    def start(self, window: int) -> int:
        """Where a window starts, which is where the one before it ends."""
        if window > self.cuts:
            return self.total
        return self.first_cut + (window - 1) * self.window if window else 0

    def seam(self, window: int) -> tuple[int, int, int]:
        """The start, the cut and the stop of the seam at a window's end."""
        cut = self.start(window + 1)
        return max(0, cut - self.overlap), cut, min(cut + self.overlap, self.total)

    def ready(self, received: int) -> int:
        """How many windows, the last apart, can be decoded from so many detectors."""
        if received == self.total:
            return self.cuts
        return min(self.cuts, max(0, (received - self.overlap - self.first_cut) // self.window + 1))


def plan(timeline: Timeline, window: int | None, overlap: int | None, *, has_heralds: bool) -> Schedule:
    """The schedule for a window and an overlap in rounds, or for the model's own where they are None."""
    window = None if window is None else whole_number("window", window, least=1)
    overlap = None if overlap is None else whole_number("overlap", overlap, least=1)
    rounds, total = measure_scales(timeline), timeline.num_detectors
    reach = max(1, math.ceil(timeline.reach / rounds.detectors))
    is_local = reach <= _LOCAL_ROUNDS and (total <= _SMALL_MODEL or timeline.reach < 0.8 * total)
    is_local |= has_heralds  # a leak may be heralded only at the end, and then nothing can be committed before
    if overlap is None:
        overlap = rounds.overlap + reach * is_local  # one error takes a mistake that far at a single step
        if not is_local and reach <= _LOCAL_ROUNDS:
            raise _not_local(timeline, f"which is nearly the whole model; an overlap of {reach} rounds allows it")
    if window is None:
        window = _default_window(rounds, overlap, timeline.period)
    length, margin = window * rounds.detectors, overlap * rounds.detectors
    if total <= length + margin:
        return Schedule(rounds.detectors, length, margin, 0, total, total, 0)
    if reach > min(window, overlap):
        why = f"which takes a window and an overlap of at least {reach} rounds of {rounds.detectors:,} detectors"
        raise _not_local(timeline, f"{why}, not {window} and {overlap}")

    last_cut = _quietest_cut(timeline, total - min(2 * margin, length), rounds.detectors)
    cuts = max(0, last_cut - min(margin, length)) // length + 1
    return Schedule(rounds.detectors, length, margin, timeline.reach, total, last_cut - (cuts - 1) * length, cuts)


def _default_window(rounds: Scales, overlap: int, period: int) -> int:
    """Long enough for the seams to cost little. Whole passes of the model's loop make all windows alike."""
    affordable = int(_ERRORS_A_WINDOW / max(rounds.errors, 1))
    window = max(_FEWEST_OVERLAPS * overlap, min(_OVERLAPS_A_WINDOW * overlap, affordable))
    step = math.lcm(period, rounds.detectors) // rounds.detectors
    return math.ceil(window / step) * step if 0 < step <= window else window


def _quietest_cut(timeline: Timeline, latest: int, round_length: int) -> int:
    """The place, in the round up to `latest`, that the fewest errors cross. That is usually between two rounds."""
    earliest = max(latest - round_length + 1, min(timeline.reach, latest))
    start = max(0, earliest - timeline.reach)
    errors, cuts = timeline.errors(start, latest), np.arange(latest, earliest - 1, -1)
    crossing = np.searchsorted(errors.first, cuts - start) - np.searchsorted(np.sort(errors.last), cuts - start)
    return int(cuts[crossing.argmin()])


def _not_local(timeline: Timeline, why: str) -> ValueError:
    return ValueError(
        f"the model is not local enough in time to stream: one error flips both D{timeline.longest} and "
        f"D{timeline.longest + timeline.reach}, {why}. Detectors must be numbered in the order that they arrive"
    )
