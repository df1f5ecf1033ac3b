"""Histograms of the gap, kept in sinter's `custom_counts` so that they add up when rows are combined."""

import collections
import re
from collections.abc import Mapping

import numpy as np

_BIN_NATS = 0.25
_LAST_BIN_NATS = 30.0
_KEY = re.compile(r"(shots|errors)@gap=([0-9]+(?:\.[0-9]+)?)")


def gap_counts(gaps: np.ndarray, failed: np.ndarray) -> collections.Counter[str]:
    """The shots and the errors in each bin, named by its lower edge."""
    edges = np.floor(np.clip(gaps, 0, _LAST_BIN_NATS) / _BIN_NATS) * _BIN_NATS
    counts: collections.Counter[str] = collections.Counter()
    for kind, values in (("shots", edges), ("errors", edges[failed])):
        for edge, count in zip(*np.unique(values, return_counts=True), strict=True):
            counts[f"{kind}@gap={abs(edge):g}"] = int(count)
    return counts


def gap_histogram(counts: Mapping[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """The shots and the errors in each bin that is in use, int64[bins] both, from the smallest gap up."""
    bins: dict[float, list[int]] = collections.defaultdict(lambda: [0, 0])
    for key, count in counts.items():
        if match := _KEY.fullmatch(key):
            bins[float(match[2])][match[1] == "errors"] += count
    shots, errors = np.array([bins[edge] for edge in sorted(bins)], dtype=np.int64).reshape(-1, 2).T
    return shots, errors
