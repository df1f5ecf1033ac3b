"""Checks and defaults of arguments that several parts share. Importing them loads no numba."""

import numbers
import os
from typing import Any


def scalar(value: Any) -> Any:
    """The number in an array with no axes. Anything else is given back as it is."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def dense(values: Any) -> Any:
    """A `scipy.sparse` matrix, or a list of sparse rows, in its dense form. Anything else is given back as it is."""
    if isinstance(values, list | tuple) and values and hasattr(values[0], "toarray"):
        parts = [dense(part) for part in values]
        return [part[0] if getattr(part, "ndim", 0) == 2 and len(part) == 1 else part for part in parts]
    return values.toarray() if hasattr(values, "toarray") else values


def check_binary_field(name: str, values: Any) -> None:
    """Refuses an array of the galois package over a larger field, or a list of its rows, even if it holds only bits."""
    for kind in {type(row) for row in values} if isinstance(values, list | tuple) else {type(values)}:
        if hasattr(kind, "characteristic") and isinstance(order := getattr(kind, "order", None), int) and order != 2:
            raise ValueError(f"{name} is over GF({order}), but only codes over GF(2), on bits or qubits, are supported")


def whole_number(name: str, value: object, *, least: int) -> int:
    """`value` as an int, refusing other types and anything below `least`."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
