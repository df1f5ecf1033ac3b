"""Checks and defaults of arguments that several parts share. Importing them loads no numba."""

import numbers
import os


def whole_number(name: str, value: object, *, least: int) -> int:
    """`value` as an int, refusing other types and anything below `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
