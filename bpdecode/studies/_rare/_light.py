"""Failing errors of few faults.

Stronger noise favours failures of many faults, so one or two faults that defeat a decoder can set its rate at low noise
and yet never be sampled above it. Such errors are therefore tried one by one. The failures that hold one of them are
sampled directly, by Karp and Luby's method, and splitting is left with all the others.
"""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpdecode.studies._rare._mechanisms import Mechanisms, probabilities, tidy
from bpdecode.studies._rare._noise import Noise
from bpdecode.studies._rare._series import Level
from bpdecode.studies._rare._trials import Trials

_MAX_TRIED = 2**21
_MAX_TRIED_BITS = 2**28
_MAX_KEPT = 1024
_BATCH = 256
_ROWS_A_BLOCK = 64
_FIRST_PARTS = 4


class Floor(NamedTuple):
    """What the search of single faults and pairs found.

    Attributes:
        errors: The likeliest that fail, each as two faults; a single one is padded.
        singles_tried: The share of the single faults that was tried, by probability.
        pairs_tried: Likewise of the pairs.
        covered: The share of all such failing errors that `errors` is estimated to hold, by probability.
    """

    errors: list[list[int]]
    singles_tried: float = 0.0
    pairs_tried: float = 0.0
    covered: float = 1.0


def search(trials: Trials, point: int, seconds: float) -> Floor:
    """Tries single faults and then pairs, likeliest first, up to a fixed number or for so long."""
    mechanisms, deadline = trials.mechanisms, time.monotonic() + seconds
    # Relative to the likeliest, so that products of tiny probabilities stay in range. The padding is a factor of 1.
    chances = probabilities(mechanisms.intensities[point])
    scale = chances.max()
    chances = np.append(chances / scale, 1)
    budget = min(_MAX_TRIED, _MAX_TRIED_BITS // max(mechanisms.detectors, 1))
    tried, found = np.zeros(2), [np.empty((0, 2), np.int32)]
    for block in _light_errors(mechanisms, np.argsort(-chances[:-1], kind="stable"), budget):
        start, size = 0, _BATCH
        while start < len(block) and budget > 0 and time.monotonic() < deadline:
            batch = block[start : start + min(size, budget)]
            found.append(batch[trials.fail(Level(point, 0), batch)])
            tried[int(batch[0, 1] != trials.padding)] += chances[batch].prod(axis=1).sum()
            start, size, budget = start + len(batch), min(2 * size, 16 * _BATCH), budget - len(batch)
        if start < len(block):
            break
        tried[0] = np.inf  # all of them, whatever the rounding: the first block is the single faults
    else:
        tried[1] = np.inf
    totals = np.array([chances[:-1].sum(), chances[1:-1] @ np.cumsum(chances[:-2])])
    shares = np.minimum(tried / np.maximum(totals, 1e-300), 1)

    errors = np.vstack(found)
    is_pair = errors[:, 1] != trials.padding
    needed = ~is_pair | ~np.isin(errors, errors[~is_pair, 0]).any(axis=1)
    errors, is_pair = errors[needed], is_pair[needed]
    masses = chances[errors].prod(axis=1) * np.where(is_pair, scale, 1)
    kept = np.argsort(-masses, kind="stable")[:_MAX_KEPT]
    covered = masses[kept].sum() / (masses / shares[is_pair.astype(int)]).sum() if masses.sum() else 1
    return Floor(errors[kept].tolist(), float(shares[0]), float(shares[1]), float(covered))


def _light_errors(mechanisms: Mechanisms, order: np.ndarray, budget: int) -> Iterator[np.ndarray]:
    """Blocks of int32[errors, 2]. Where not all pairs can be tried, those that share a detector come first."""
    count = mechanisms.count
    yield np.column_stack([order, np.full(count, count)]).astype(np.int32)
    checks = mechanisms.checks[order]
    passes = (None,) if count * (count + 1) // 2 <= budget else (True, False)
    for touching, start in itertools.product(passes, range(0, count, _ROWS_A_BLOCK)):
        stop = min(start + _ROWS_A_BLOCK, count)
        wanted = np.arange(start, stop)[:, np.newaxis] > np.arange(stop)
        if touching is not None:
            wanted &= ((checks[start:stop] @ checks[:stop].T).toarray() > 0) == touching
        later, earlier = np.nonzero(wanted)
        yield np.sort(np.column_stack([order[earlier], order[start + later]]), axis=1).astype(np.int32)


def count_held(errors: np.ndarray, floor: Floor, mechanisms: Mechanisms) -> np.ndarray:
    """How many of the floor's errors each of these holds, int64[errors]."""
    if not floor.errors:
        return np.zeros(len(errors), int)
    odd, light = mechanisms.counts([errors]), mechanisms.counts([np.array(floor.errors)])
    odd.data %= 2
    shared = (odd @ light.T).tocoo()
    return np.bincount(shared.row[shared.data == light.sum(axis=1)[shared.col]], minlength=len(errors))


def sample_floor(
    trials: Trials, point: int, floor: Floor, shots: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Failures that hold an error of the floor, and weights that add up to an estimate of their rate."""
    noise, light = Noise(trials.mechanisms, trials.mechanisms.intensities[point]), np.array(floor.errors, np.int32)
    chances = np.append(probabilities(noise.intensities), 1)[light.reshape(-1, 2).astype(int)].prod(axis=1)
    if not chances.sum():
        return np.empty((0, 0), np.int32), np.empty(0)
    planted = light[generator.choice(len(light), shots, p=chances / chances.sum())]
    others = noise.draw(shots, generator)
    others[(others == planted[:, :1]) | (others == planted[:, 1:])] = trials.padding
    errors = tidy(np.hstack([planted, others]), trials.padding)
    errors = errors[trials.fail(Level(point, 0), errors)]
    return errors, chances.sum() / shots / count_held(errors, floor, trials.mechanisms)


def shrunk(trials: Trials, point: int, error: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A part of a failing error that still fails, and needs each of its faults to."""
    faults, parts = trials.mechanisms.acting(error), _FIRST_PARTS
    while len(faults):
        parts = min(parts, len(faults))
        dropped = generator.permutation(len(faults)) % parts == np.arange(parts)[:, np.newaxis]
        failing = np.flatnonzero(trials.fail(Level(point, 0), np.where(dropped, trials.padding, faults)))
        if len(failing):
            faults = faults[~dropped[failing[0]]]
        elif parts == len(faults):
            break
        else:
            parts *= 2
    return faults
