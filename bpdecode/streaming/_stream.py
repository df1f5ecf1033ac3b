"""One run of an experiment, or many side by side, taking its detectors as they come."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from bpdecode._basics import dense
from bpdecode._dem import checked_priors, checked_updates, packed_shots
from bpdecode._native import Words
from bpdecode.decoding import ImpossibleSyndromeError, SoftBatch
from bpdecode.streaming._commits import Commits, Events
from bpdecode.streaming._odds import soft_batch
from bpdecode.streaming._priors import Rows
from bpdecode.streaming._schedule import Schedule
from bpdecode.streaming._stretches import Stretches

_ROWS_A_BATCH, _BITS_A_BATCH = 64, 1 << 20
_WAITING_SHARE = 0.8  # of the windows that are left, so that few are waiting when the last round comes


class ImpossibleRoundsError(ImpossibleSyndromeError):
    """No errors explain a shot's detectors from `start` to `stop`."""

    def __init__(self, shot: int, start: int, stop: int) -> None:
        super().__init__(shot)
        self.args, self.start, self.stop = (shot, start, stop), start, stop

    def __str__(self) -> str:
        return (
            f"shot {self.shot} is impossible: no set of the model's errors gives its detection events from "
            f"D{self.start} to D{self.stop - 1}{', after the errors already committed' if self.start else ''}"
        )


def _windows_a_batch(schedule: Schedule, shots: int) -> int:
    """A call of the decoder has a fixed cost, so a stream of few shots decodes several windows at once."""
    return max(1, min(_ROWS_A_BATCH // max(shots, 1), _BITS_A_BATCH // (max(shots, 1) * schedule.window)))


def held_detectors(schedule: Schedule, shots: int) -> int:
    """How many detectors a stream has room for."""
    return min(
        schedule.total, _windows_a_batch(schedule, shots) * schedule.window + 2 * schedule.overlap + schedule.round
    )


class Stream:
    """Shots that advance together through one model. `StreamDecoder.open` makes one, for one thread at a time.

    Its answers do not depend on how the detectors were cut into pushes, or on the other shots.

    A stream of few shots is many times faster if it lets up to 64 complete windows wait, and decodes them together.
    Reading `committed`, `flips` or `status` decodes those that are waiting, so the reader never sees the delay.
    """

    def __init__(self, stretches: Stretches, shots: int, max_gap: float | None) -> None:
        self._stretches, self._schedule, self._shots = stretches, stretches.schedule, shots
        self._max_gap = max_gap  # None for hard output
        self._commits = Commits(stretches, shots, max_gap)
        self._held = Events(np.zeros((shots, held_detectors(self._schedule, shots)), np.uint8), 0)
        self._received = 0
        self._reported = 0  # windows whose impossible shots a push has raised
        self._due = self._next_due()
        self._listed: tuple[object, Words, Words] | None = None  # the errors of the last push that had priors

    @property
    def received(self) -> int:
        """How many detectors have been pushed."""
        return self._received

    @property
    def committed(self) -> int:
        """`flips` accounts for every error whose first detector is below this number."""
        self._catch_up()
        return self._schedule.start(self._commits.windows)

    @property
    def flips(self) -> NDArray[np.uint8]:
        """uint8 `[shots, observables]`, what the errors committed so far flip. At the end, it is the prediction."""
        self._catch_up()
        return self._commits.flips.copy()

    @property
    def status(self) -> NDArray[np.uint8]:
        """uint8 `[shots]`, 1 for a shot that has been found impossible. Its flips are 0. Count it as a failure."""
        self._catch_up()
        return (self._commits.stuck_at >= 0).astype(np.uint8)

    def __repr__(self) -> str:
        return f"<bpdecode.Stream: {self._shots} shots, {self._received} of {self._schedule.total} detectors>"

    def push(
        self,
        events: ArrayLike,
        *,
        priors: ArrayLike | None = None,
        prior_updates: scipy.sparse.sparray | scipy.sparse.spmatrix | None = None,
    ) -> None:
        """Takes the next detectors.

        Args:
            events: Bits `[shots, any number of detectors]`. For one shot, `[detectors]` will do.
            priors: Floats `[errors]` or `[shots, errors]`, in place of the model's for the errors whose first
                detector is among these. `StreamDecoder.error_indices` lists them.
            prior_updates: `scipy.sparse` `[shots, errors]` over those same errors. Its stored entries replace the
                priors, and come after `priors`.

        Raises:
            ValueError: The arguments are wrong, or go past the model's last detector. The stream is unchanged.
            ImpossibleSyndromeError: A window decoded since the last push shows a shot to be impossible. All the events
                were taken, and the other shots go on. A soft stream only sets `status`.
        """
        bits = self._checked(events)
        if priors is not None or prior_updates is not None:
            self._add_priors(priors, prior_updates, bits.shape[1])
        taken, width = 0, bits.shape[1]
        while taken < width:
            held, origin = self._held
            at = self._received - origin
            count = min(width - taken, held.shape[1] - at)
            held[:, at : at + count] = bits if count == width else bits[:, taken : taken + count]
            taken, self._received = taken + count, self._received + count
            if self._received >= self._due or priors is not None:  # whole rows take too much memory to wait
                self._catch_up()
        if self._reported < self._commits.windows and self._max_gap is None:
            first_window, self._reported = self._reported, self._commits.windows
            self._refuse_stuck(first_window)

    def finish(self) -> NDArray[np.uint8]:
        """Decodes the last window, and gives the predicted flips, uint8 `[shots, observables]`.

        Raises:
            ValueError: Detectors are still to come. The stream stays open.
            ImpossibleSyndromeError: Some shot is impossible. `status` marks them, and `flips` answers for the rest.
        """
        self._finish()
        self._refuse_stuck(0)
        return self.flips

    def finish_soft(self) -> SoftBatch:
        """As `finish`, with each shot's gap, flip probabilities and status. It needs `open(soft=True)`."""
        if self._max_gap is None:
            raise ValueError("soft output is gathered along the way, so the stream must be opened with soft=True")
        self._finish()
        return soft_batch(self.flips, self._commits.doubts, self.status, self._max_gap)

    def _checked(self, events: ArrayLike) -> NDArray[Any]:
        try:
            bits = events if type(events) is np.ndarray else np.asarray(dense(events))
        except ValueError as error:
            raise ValueError("events must be a rectangular array: its rows differ in length") from error
        if bits.ndim == 1 and self._shots == 1:
            bits = bits[None]
        if bits.ndim != 2 or len(bits) != self._shots:
            raise ValueError(f"events must have shape ({self._shots}, detectors), a row a shot, not {bits.shape}")
        if bits.shape[1] > (left := self._schedule.total - self._received):
            raise ValueError(
                f"too many detectors: {bits.shape[1]:,} were pushed, but only {left:,} of the model's "
                f"{self._schedule.total:,} are left"
            )
        if (kind := bits.dtype.char) != "?" and (kind != "B" or bits.tobytes().translate(None, b"\0\1")):
            packed_shots(bits, bits.shape[1], bit_packed=False)  # for its refusals
        return bits

    def _add_priors(self, priors: ArrayLike | None, updates: Any, width: int) -> None:
        start, stop = self._received, self._received + width
        places, ranks = self._errors_of(start, stop)
        values = None if priors is None else checked_priors(priors, len(ranks), self._shots)
        entries = None if updates is None else checked_updates(updates, len(ranks), self._shots).tocoo()
        if values is not None and len(ranks):
            if not start:
                self._commits = Commits(self._stretches.plain, self._shots, self._max_gap)
            self._catch_up()  # windows with whole rows of priors are decoded one at a time
            self._commits.priors.rows.append(Rows(start, stop, places + start, values.take(np.argsort(ranks), axis=1)))
        if entries is not None and entries.nnz:
            self._commits.priors.add_updates(start, places, ranks[entries.col], entries.row, entries.data)

    def _errors_of(self, start: int, stop: int) -> tuple[Words, Words]:
        """A push's errors: their sorted places, and where each one of `error_indices` is among those."""
        timeline = self._stretches.timeline
        if start == stop and timeline.num_detectors:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        signature = stop - start, stop == timeline.num_detectors, timeline.signature(start, stop)
        if self._listed is None or self._listed[0] != signature:
            places, indices = timeline.places(start, stop)
            self._listed = signature, places, np.argsort(indices)
        return self._listed[1:]

    def _next_due(self) -> int:
        """How many detectors will have come when the waiting windows are next decoded."""
        schedule, done = self._schedule, self._commits.windows
        waiting = min(_windows_a_batch(schedule, self._shots), math.ceil(_WAITING_SHARE * (schedule.cuts - done)))
        return schedule.seam(done + waiting - 1)[2] if waiting else schedule.total

    def _catch_up(self) -> None:
        if (windows := self._schedule.ready(self._received)) <= self._commits.windows:
            return
        self._commits.advance(self._held, windows - self._commits.windows)
        # The next seam can begin before its window does.
        keep_from = min(self._schedule.start(windows), self._schedule.seam(windows)[0])
        held, origin = self._held
        held[:, : self._received - keep_from] = held[:, keep_from - origin : self._received - origin]
        self._held, self._due = Events(held, keep_from), self._next_due()
        self._commits.priors.forget_before(keep_from - self._schedule.reach)

    def _finish(self) -> None:
        if self._received < self._schedule.total:
            raise ValueError(
                f"the stream cannot finish yet: it has {self._received:,} of the model's {self._schedule.total:,} "
                "detectors"
            )
        if (left := self._schedule.cuts + 1 - self._commits.windows) > 0:
            self._commits.advance(self._held, left)
            self._held = Events(np.zeros((self._shots, 0), np.uint8), self._received)
            self._commits.priors.forget_before(self._received)

    def _refuse_stuck(self, first_window: int) -> None:
        if (stuck := self._commits.stuck_at >= first_window).any():
            raise self._impossible(int(stuck.argmax()))

    def _impossible(self, shot: int) -> ImpossibleRoundsError:
        window = int(self._commits.stuck_at[shot])
        return ImpossibleRoundsError(shot, self._schedule.start(window), self._schedule.seam(window)[2])


def priors_bytes(stream: Stream) -> int:
    """What a stream holds of the priors that it was given."""
    return stream._commits.priors.nbytes
