"""One line of progress on a terminal."""

import contextlib
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bpdecode.studies import Progress

_LOG_SECONDS = 15
_CLEAR_LINE = "\r\x1b[K"


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Gives a function that redraws the line, if standard error is a terminal. The line is wiped at the end."""

    def draw(text: str) -> None:
        if sys.stderr.isatty():
            width = shutil.get_terminal_size().columns - 1  # a line that wraps cannot be redrawn
            print(_CLEAR_LINE + text[:width], end="", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        draw("")


def time_left(seconds: float) -> str:
    """Such as `0:01:30 left`."""
    return f"{timedelta(seconds=round(min(seconds, 1e12)))} left"


def progress_listener(draw: Callable[[str], None], *, logs: bool) -> Callable[["Progress"], None]:
    """Redraws one line on a terminal, and with `logs` adds a line now and then to a log."""
    next_line, timed = 0.0, False

    def show(progress: "Progress") -> None:
        nonlocal next_line, timed
        seconds = progress.seconds_left
        left = "time left unknown" if seconds is None else time_left(seconds)
        line = f"{progress.points_done} of {progress.points} points, {progress.shots:,} shots, {left}"
        if sys.stderr.isatty():
            draw(line)
        elif logs and (time.monotonic() >= next_line or (seconds is not None and not timed)):
            print(line, file=sys.stderr, flush=True)
            next_line, timed = time.monotonic() + _LOG_SECONDS, timed or seconds is not None

    return show
