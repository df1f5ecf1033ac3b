"""One line of progress on a terminal."""

import contextlib
import shutil
import sys
from collections.abc import Callable, Iterator
from datetime import timedelta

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
