"""Sorts rows of results into curves of failures against p, and curves into families that should cross."""

import collections
import dataclasses
import json
import math
from collections.abc import Iterable
from typing import Any, TypeGuard

import numpy as np
import sinter

from bpdecode.studies._experiment import describe
from bpdecode.studies._stats_csv import combined

# Labels that change with a code's size. All others but p tell families apart.
_SIZE_KEYS = ("d", "n", "q", "k", "name", "observables", "rounds", "r")
_UNSHOWN_KEYS = ("gaps",)


@dataclasses.dataclass
class Curve:
    """One code under one decoder: its size labels, and its rows in the order of p."""

    labels: dict[str, Any]
    rows: list[sinter.TaskStats]
    name: str = ""
    size: float | None = None

    @property
    def rates(self) -> np.ndarray:
        """float64[rows]."""
        return np.array([row.json_metadata["p"] for row in self.rows], dtype=float)

    @property
    def shots(self) -> np.ndarray:
        """The shots that were not discarded, float64[rows]."""
        return np.array([row.shots - row.discards for row in self.rows], dtype=float)

    @property
    def errors(self) -> np.ndarray:
        """float64[rows]."""
        return np.array([row.errors for row in self.rows], dtype=float)


@dataclasses.dataclass
class Family:
    """The curves of one decoder that differ only in the code's size, smallest first."""

    decoder: str
    labels: dict[str, Any]
    curves: list[Curve]
    name: str = ""


def families(stats: Iterable[sinter.TaskStats]) -> list[Family]:
    """Groups the rows that have shots. Each needs a number `p` in its metadata."""
    grouped: dict[str, dict[str, Curve]] = collections.defaultdict(dict)
    for row in combined(stats):
        metadata = row.json_metadata
        if not isinstance(metadata, dict) or not is_number(metadata.get("p")):
            raise ValueError(f"the json_metadata of a row needs the noise rate as a number 'p', but is {metadata!r}")
        if row.shots > row.discards:
            size = {key: metadata[key] for key in _SIZE_KEYS if key in metadata}
            rest = {key: value for key, value in metadata.items() if key != "p" and key not in size}
            curves = grouped[json.dumps([row.decoder, rest], sort_keys=True)]
            curves.setdefault(json.dumps(size), Curve(size, [])).rows.append(row)

    found = []
    for key, curves in grouped.items():
        decoder, labels = json.loads(key)
        found.append(Family(decoder, labels, _sized(list(curves.values()))))
    for family in found:
        own = {key: value for key, value in family.labels.items() if any(f.labels.get(key) != value for f in found)}
        twins = sum(other.decoder == family.decoder for other in found) > 1
        family.name = f"{family.decoder} ({describe(own)})" if own and twins else family.decoder
    return found


def shared_labels(found: list[Family]) -> dict[str, Any]:
    """The labels that all the families have in common."""
    first = found[0].labels.items()
    return {k: v for k, v in first if k not in _UNSHOWN_KEYS and all(family.labels.get(k) == v for family in found)}


def is_number(value: Any) -> TypeGuard[float]:
    """Whether a label is a finite number of at least zero."""
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e18


def _sized(curves: list[Curve]) -> list[Curve]:
    """Names and sorts the curves. Their size is d, or the root of n where d is unknown."""

    def known(key: str) -> bool:
        return all(is_number(curve.labels.get(key)) and curve.labels[key] > 0 for curve in curves)

    for curve in curves:
        curve.rows.sort(key=lambda row: row.json_metadata["p"])
        curve.size = curve.labels["d"] if known("d") else math.sqrt(curve.labels["n"]) if known("n") else None
    main = "d" if known("d") else "n" if known("n") else "name"
    for curve in curves:
        twins = [other.labels for other in curves if other.labels.get(main) == curve.labels.get(main)]
        differing = [key for key, value in curve.labels.items() if any(twin.get(key) != value for twin in twins)]
        curve.name = describe({key: curve.labels.get(key) for key in [main, *differing[:1]]}) or "d unknown"
    return sorted(curves, key=lambda curve: (curve.size or 0, curve.name))
