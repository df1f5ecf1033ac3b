"""One step down the noise: from weighted failures at a level to weighted failures at the next.

Dropping each fault of an error at random gives an error of weaker noise. Copies that still fail are kept. That alone
would miss the failures whose noisier parents did not fail, so each survivor has noise added back until it fails again
at the level above. The number of tries has the mean 1 / P(its parent failed), and multiplies its weight. The total
weight is then an unbiased estimate of the failure rate for any decoder, and the many faults that have no part in a
failure add nothing to its variance. The two levels need not have the same decoder.

A step may instead take slack away, at one noise. Each failure then starts a Metropolis chain among the failures of the
upper level, and the states that count at the lower one are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from bpdecode.studies._rare._mechanisms import aligned, tidy
from bpdecode.studies._rare._noise import Change
from bpdecode.studies._rare._series import Level
from bpdecode.studies._rare._trials import Trials

COPIES = 5
"""Copies of each failure a step. Steps are sized for one of them to survive, which costs the fewest decodes."""

MAX_COPIES = 256 * COPIES

_MAX_TRIES = 256
_CHAIN_LENGTH = 2 * COPIES
_UNSTIRRED_STEPS = 6  # until families are down to a few kinds of error, a decode is better spent on more families


class Population(NamedTuple):
    """Failing errors in the order of their families.

    Attributes:
        errors: A batch of errors.
        weights: float64[errors], which add up to the estimate.
        families: int64[errors], the sampled failure that each descends from.
        understated: bool[errors], where a weight was cut short at the limit of tries.
    """

    errors: np.ndarray
    weights: np.ndarray
    families: np.ndarray
    understated: np.ndarray

    @classmethod
    def sampled(cls, failures: np.ndarray, shots: int) -> "Population":
        count = len(failures)
        return cls(failures, np.full(count, 1 / shots), np.arange(count), np.zeros(count, bool))

    def rows(self, chosen: np.ndarray) -> "Population":
        return Population(*(column[chosen] for column in self))

    def resampled(
        self, copies: float, generator: np.random.Generator, most: float = math.inf
    ) -> tuple[np.ndarray, "Population"]:
        """So many copies of equal weight, on average, and the row that each came from.

        A family whose share would be over `most` copies gets that many, which are heavier.
        """
        weights = np.maximum(
            np.bincount(self.families, self.weights)[self.families] / most, self.weights.sum() / copies
        )
        ends = np.cumsum(self.weights / weights)
        parents = ends.searchsorted(np.arange(generator.random(), ends[-1]))
        return parents, self._replace(weights=weights).rows(parents)


class Step:
    """The way from one level to the next. `number` counts the steps before it. No family gets over `most` copies."""

    def __init__(self, trials: Trials, upper: Level, lower: Level, number: int, most: float = math.inf) -> None:
        self._trials, self._upper, self._lower, self._number, self._most = trials, upper, lower, number, most
        self._noise, weaker = trials.noise(upper), trials.noise(lower)
        self._down, self._up = Change(self._noise, weaker), Change(weaker, self._noise)
        self._same_decoder = (upper.point, upper.guided) == (lower.point, lower.guided)
        # Two decoders fail on different errors. Where few faults come and go, only a shift leads from one to another.
        self._shifts = not self._same_decoder and self._down.mean_dropped < 1

    def taken(self, population: Population, copies: float, generator: np.random.Generator) -> Population:
        """The failures at the lower level, from so many copies in all."""
        if self._lower.slack < self._upper.slack:
            states, shortfalls, _ = self.chains(population, copies, generator)
            return states.rows(shortfalls <= self._lower.slack)
        if self._number >= _UNSTIRRED_STEPS:
            population = population._replace(errors=self._stirred(population.errors, generator))
        parents, copied = population.resampled(copies, generator, self._most)

        errors = self._shifted(copied.errors, generator)
        # The copies of one error drop different faults, which evens out how many of them survive.
        turns = np.arange(len(parents)) * (self._down.mean_dropped / self._noise.mean_faults)
        draws = (generator.random((len(population.errors), errors.shape[1]))[parents] + turns[:, np.newaxis]) % 1
        errors = self._down.applied(errors, draws, generator)
        failed = self._trials.fail(self._lower, errors, copied.errors if self._same_decoder else None)

        survivors = copied._replace(errors=errors).rows(failed)
        errors = tidy(survivors.errors, self._trials.padding)
        tries = self._tries_to_return(errors, generator)
        return Population(
            errors, survivors.weights * tries, survivors.families, survivors.understated | (tries == _MAX_TRIES)
        )

    def chains(
        self, population: Population, copies: float, generator: np.random.Generator
    ) -> tuple[Population, np.ndarray, float]:
        """Every state of the chains, its shortfall, and the share of the moves that were accepted."""
        trials, starts = self._trials, population.resampled(max(copies / COPIES, 1), generator, self._most / COPIES)[1]
        errors, shortfalls = starts.errors, trials.shortfalls(self._upper, starts.errors)
        states, scores, tried, accepted = [], [], 1, 1
        for turn in range(_CHAIN_LENGTH):
            move = self._noise.shifted if turn % 2 else self._noise.redrawn
            moved, errors = aligned(trials.padding, move(errors, self._lower.stir, generator), errors)
            changed = np.flatnonzero((moved != errors).any(axis=1))
            found = trials.shortfalls(self._upper, moved[changed])
            counts = found <= self._upper.slack
            errors[changed[counts]], shortfalls[changed[counts]] = moved[changed[counts]], found[counts]
            errors = tidy(errors, trials.padding)
            states.append(errors)
            scores.append(shortfalls.copy())
            tried, accepted = tried + len(counts), accepted + int(counts.sum())
        every = starts.rows(np.repeat(np.arange(len(errors)), _CHAIN_LENGTH))
        errors = np.stack(aligned(trials.padding, *states), axis=1)
        errors = errors.reshape(len(every.weights), errors.shape[2])
        every = every._replace(errors=errors, weights=every.weights / _CHAIN_LENGTH)
        return every, np.stack(scores, axis=1).ravel(), accepted / tried

    def _tries_to_return(self, errors: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        tries, waiting = np.zeros(len(errors), int), np.arange(len(errors))
        while len(waiting) and tries[waiting[0]] < _MAX_TRIES:
            tries[waiting] += 1
            start = errors[waiting]
            noisier = self._shifted(self._up.applied(start, generator.random(start.shape), generator), generator)
            waiting = waiting[~self._trials.fail(self._upper, noisier, start if self._same_decoder else None)]
        return tries

    def _shifted(self, errors: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        return self._noise.shifted(errors, self._lower.stir, generator) if self._shifts else errors

    def _stirred(self, errors: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """One Metropolis move among the failures of the upper level."""
        move = self._noise.redrawn if self._number % 2 else self._noise.shifted
        moved, errors = aligned(self._trials.padding, move(errors, self._lower.stir, generator), errors)
        accepted = self._trials.fail(self._upper, moved, errors)
        return tidy(np.where(accepted[:, np.newaxis], moved, errors), self._trials.padding)


def stir_for(step: float) -> float:
    """The share of faults to move, where a step of this height leaves one copy in `COPIES` failing."""
    return -math.expm1(-step / 2)
