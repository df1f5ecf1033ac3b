"""One decoder on experiments that differ only in their probabilities, and the levels down to them."""

import collections
import functools
import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bpdecode.studies._rare._faults import faults_of
from bpdecode.studies._rare._mechanisms import Mechanisms
from bpdecode.studies._tasks import Task, is_number

ANY_SLACK = 1e9


class Level(NamedTuple):
    """Noise that is up to exp(height) times that of a point, which is decoded by that point's decoder.

    If `scaled`, all intensities grow alike; if not, each goes towards that of the point before. `stir` is the share
    of the faults that a move changes on the way to this level. If `guided`, the decoder's guide stands in for it.
    With `slack`, an error counts that is decoded wrongly and discarded, if it falls short of being kept by no more.
    The step to this level makes `effort` times the usual number of copies.
    """

    point: int
    height: float
    scaled: bool = True
    stir: float = 0.0
    guided: bool = False
    slack: float = 0.0
    effort: float = 1.0

    @property
    def is_point(self) -> bool:
        """Whether its failures are those of its point."""
        return not self.height and not self.slack


class Series:
    """The points of one curve, highest noise first. A worker's copy keeps what it has built."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks = list(tasks)
        self.id = hashlib.sha256(" ".join(task.strong_id for task in tasks).encode()).hexdigest()

    def generator(self, stream: int) -> np.random.Generator:
        """Random numbers that depend on the seed, the series and the stream alone."""
        digest = hashlib.sha256(f"{self.tasks[0].seed} {self.id} {stream}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    @functools.cached_property
    def mechanisms(self) -> Mechanisms:
        return Mechanisms([faults_of(task.experiment) for task in self.tasks])

    @functools.cached_property
    def built(self) -> dict[Any, Any]:
        """Decoders, guides and the like."""
        return {}


def in_series(tasks: Iterable[Task]) -> list[Series]:
    """Joins the tasks that differ only in p, where their circuits have the same mechanisms."""
    curves = collections.defaultdict(list)
    for task in tasks:
        labels = task.metadata | {"p": None} if is_number(task.metadata.get("p")) else task.strong_id
        curves[json.dumps([task.decoder.label, labels], sort_keys=True)].append(task)
    found: list[Series] = []
    for curve in curves.values():
        alike = collections.defaultdict(list)
        for task in sorted(curve, key=lambda task: -task.metadata["p"] if len(curve) > 1 else 0):
            alike[faults_of(task.experiment).structure() if len(curve) > 1 else b""].append(task)
        found += map(Series, alike.values())
    return found
