"""How the benchmarks print their figures."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bpdecode._basics import binomial_interval


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores"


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
