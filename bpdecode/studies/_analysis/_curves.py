"""Sorts rows of results into curves of failures against p, and curves into families that should cross."""

import collections
import dataclasses
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sinter

from bpdecode.studies._sampling import combined
from bpdecode.studies._tasks import describe, is_number

# Labels that change with a code's size, and labels that never do. Any other is judged by its values.
_SIZE_KEYS = ("d", "n", "q", "k", "name", "observables", "rounds", "r")
_STUDY_KEYS = ("code", "noise", "basis", "bias", "gaps", "decoder_settings", "heralded", "postselected")
_UNSHOWN_KEYS = ("gaps",)
_NUMBERS = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")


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
    own_keys: tuple[str, ...] = ()  # the labels that tell it from the decoder's other families


def families(stats: Iterable[sinter.TaskStats]) -> list[Family]:
    """Groups the rows that have shots. Each needs a number `p` in its metadata."""
    rows = combined(stats)
    for metadata in (row.json_metadata for row in rows):
        if not isinstance(metadata, dict) or not is_number(metadata.get("p")):
            raise ValueError(f"the json_metadata of a row needs the noise rate as a number 'p', but is {metadata!r}")
    rows = [row for row in rows if row.shots > row.discards]
    places = {row.strong_id: place for place, row in enumerate(rows)}
    studies = [study for same in _grouped(rows, [row.decoder for row in rows]) for study in _studies(same)]

    found = []
    for study in sorted(studies, key=lambda study: places[study[0].strong_id]):
        first = study[0].json_metadata
        labels = {key: first[key] for key in _other_keys(study) if len(set(_texts(study, key))) == 1}
        curves = [Curve(_size_labels(same[0]), same) for same in _grouped(study, _size_texts(study))]
        found.append(Family(study[0].decoder, labels, _sized(curves)))
    for family in found:
        own = {key: value for key, value in family.labels.items() if any(f.labels.get(key) != value for f in found)}
        twins = [other for other in found if other.decoder == family.decoder and other is not family]
        family.name = f"{family.decoder} ({describe(own)})" if own and twins else family.decoder
        family.own_keys = tuple(key for key in own if any(twin.labels.get(key) != own[key] for twin in twins))
    return found


def shared_labels(found: list[Family]) -> dict[str, Any]:
    """The labels that all the families have in common."""
    first = found[0].labels.items()
    return {k: v for k, v in first if k not in _UNSHOWN_KEYS and all(family.labels.get(k) == v for family in found)}


def _studies(rows: list[sinter.TaskStats]) -> Iterator[list[sinter.TaskStats]]:
    """Splits one decoder's rows by the coarsest label first: `num_qubits` follows from d only within one code."""
    values = {key: _texts(rows, key) for key in _other_keys(rows)}
    telling = [key for key, texts in values.items() if len(set(texts)) > 1 and not _follows(rows, key, texts)]
    if not telling:
        yield rows
        return
    coarsest = min(telling, key=lambda key: (key not in _STUDY_KEYS, len(set(values[key]))))
    for part in _grouped(rows, values[coarsest]):
        yield from _studies(part)


def _follows(rows: list[sinter.TaskStats], key: str, texts: list[str]) -> bool:
    """Whether a label only restates the size, the rate or both. Its values may then differ in their numbers alone."""
    if key in _STUDY_KEYS or len({_NUMBERS.sub("0", text) for text in texts}) > 1:
        return False
    sizes, rates = _size_texts(rows), [row.json_metadata["p"] for row in rows]
    distances = [size if d in ("", "null") else d for d, size in zip(_texts(rows, "d"), sizes, strict=True)]
    if _fixes(sizes, texts) and _fixes(texts, distances):
        return True
    return _fixes(list(zip(sizes, rates, strict=True)), texts) and _fixes(texts, rates)


def _fixes(causes: list[Any], effects: list[Any]) -> bool:
    """Whether equal causes always have equal effects."""
    return len(set(zip(causes, effects, strict=True))) == len(set(causes))


def _grouped(rows: list[sinter.TaskStats], keys: list[str]) -> list[list[sinter.TaskStats]]:
    groups = collections.defaultdict(list)
    for row, key in zip(rows, keys, strict=True):
        groups[key].append(row)
    return list(groups.values())


def _other_keys(rows: list[sinter.TaskStats]) -> list[str]:
    return sorted({key for row in rows for key in row.json_metadata} - {"p", *_SIZE_KEYS})


def _texts(rows: list[sinter.TaskStats], key: str) -> list[str]:
    """A label of each row as JSON, or empty where it is missing."""
    return [json.dumps(row.json_metadata[key], sort_keys=True) if key in row.json_metadata else "" for row in rows]


def _size_labels(row: sinter.TaskStats) -> dict[str, Any]:
    return {key: row.json_metadata[key] for key in _SIZE_KEYS if key in row.json_metadata}


def _size_texts(rows: list[sinter.TaskStats]) -> list[str]:
    return [json.dumps(_size_labels(row)) for row in rows]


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
