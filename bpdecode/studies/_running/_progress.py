"""When a study saves, and what it reports."""

import dataclasses
import time
from collections.abc import Callable

_REPORT_SECONDS = 0.2
_LEAST_SAVE_SECONDS, _MOST_SAVE_SECONDS = 1.0, 60.0


@dataclasses.dataclass(frozen=True)
class Progress:
    """How far a study has come.

    Attributes:
        points_done: The pairs of an experiment and a decoder that have reached their limit.
        points: All such pairs.
        shots: The shots counted so far, with those of earlier runs.
        seconds_left: An estimate of the time left, or None before enough has been timed.
    """

    points_done: int
    points: int
    shots: int
    seconds_left: float | None


class Clock:
    """Saves and reports when it is time. A long study saves less often, which keeps its file short."""

    def __init__(self, save: Callable[[], None], report: Callable[[], None]) -> None:
        self._save, self._report = save, report
        self.began = self._saved = self._reported = time.monotonic()

    def tick(self) -> None:
        now = time.monotonic()
        if now - self._saved > min(max((now - self.began) / 20, _LEAST_SAVE_SECONDS), _MOST_SAVE_SECONDS):
            self._save()
            self._saved = time.monotonic()
        if now - self._reported > _REPORT_SECONDS:
            self._reported = now
            self._report()
