"""Cuts long work into short steps, so that output, progress and cancellation stay prompt."""

import contextlib
import time
from collections.abc import Iterator

_STEP_SECONDS = 0.5
_LEAST_SHOTS = 32
_GROWTH = 8


class Pace:
    """Learns how many shots take about half a second."""

    def __init__(self) -> None:
        self.shots = _LEAST_SHOTS

    @contextlib.contextmanager
    def step(self, shots: int) -> Iterator[None]:
        """Times a block that handles this many shots."""
        began = time.perf_counter()
        yield
        seconds = time.perf_counter() - began
        # A short step that ends in time is mostly overhead, and says little about a full one.
        if shots >= self.shots or seconds > _STEP_SECONDS:
            affordable = shots * _STEP_SECONDS / max(seconds, 1e-9)
            self.shots = max(_LEAST_SHOTS, min(int(affordable), _GROWTH * self.shots))
