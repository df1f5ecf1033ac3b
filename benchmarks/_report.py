"""How the benchmarks print their figures."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from bpdecode._basics import binomial_interval


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores"


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the least time."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = task()
        seconds.append(time.process_time() - began)
    return result, min(seconds)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, a row as soon as it is measured."""
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(row), "|")
    for cells in rows:
        print("|", " | ".join(str(cell).replace("|", r"\|") for cell in cells), "|", flush=True)


def figure(value: float | None) -> str:
    """Three significant digits, or all the whole ones."""
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent_with_interval(count: int, total: int) -> str:
    low, high = binomial_interval(count, total)
    return f"{figure(100 * count / total)} ({figure(100 * low)} to {figure(100 * high)})"
