"""Counts that are judged both for one case and pooled over all, since a small excess shows only in the pool."""

import numpy as np
import scipy.stats

_FLUKE = 1e-6  # a count that is less likely than this is a fault
_FACTOR = 2.0  # by which the odds may be off
_EDGES = 1 / (1 + np.exp([16, 12, 8, 6, 4, 2, 1]))


class Odds:
    """Mistakes, and the number that the reported chances predict, in bins of those chances."""

    def __init__(self) -> None:
        self.shots, self.predicted, self.seen = np.zeros((3, len(_EDGES) + 1))

    def add(self, chances: np.ndarray, mistakes: np.ndarray) -> None:
        """Takes one independent call from each shot."""
        bins = np.digitize(chances, _EDGES)
        for total, weights in ((self.shots, None), (self.predicted, chances), (self.seen, mistakes)):
            total += np.bincount(bins, weights, len(total))

    def judge(self) -> None:
        seen, predicted = np.cumsum(self.seen), np.cumsum(self.predicted)
        too_sure = scipy.stats.poisson.sf(seen - 1, _FACTOR * predicted + 1e-5) < _FLUKE
        too_wary = scipy.stats.poisson.cdf(self.seen, self.predicted / _FACTOR) < _FLUKE
        assert not (too_sure | too_wary).any(), f"the odds do not hold\n{self}"

    def __str__(self) -> str:
        rows = zip([*_EDGES, 1], self.shots, self.predicted, self.seen, strict=True)
        return "\n".join(
            f"  chance under {edge:.1e}: {shots:7.0f} shots, {predicted:9.2f} mistakes predicted, {seen:5.0f} seen"
            for edge, shots, predicted, seen in rows
            if shots
        )


class Contest:
    """The shots on which only one of two decoders fails. The first may fail `allowed` times as often in all."""

    def __init__(self, first: str, second: str, allowed: float) -> None:
        self.names, self.allowed, self.counts = (first, second), allowed, np.zeros(3, int)

    def add(self, first_failed: np.ndarray, second_failed: np.ndarray) -> None:
        both = first_failed & second_failed
        self.counts += (first_failed & ~both).sum(), (second_failed & ~both).sum(), both.sum()

    def judge(self) -> None:
        first, second, both = self.counts.tolist()
        excess = first - int((self.allowed - 1) * (second + both))
        assert scipy.stats.binom.sf(excess - 1, max(excess, 0) + second, 0.5) > 100 * _FLUKE, str(self)

    def __str__(self) -> str:
        first, second, both = self.counts
        return f"  {self.names[0]} alone failed {first} shots, {self.names[1]} alone {second}, and both {both}"


class Tallies:
    """Each kind of count, for one case or for a run."""

    def __init__(self) -> None:
        self.odds, self.stream_odds = Odds(), Odds()
        self.ladder, self.streams = Contest("the ladder", "the top rung", 1.02), Contest("a stream", "the whole", 1.05)


def record(pool: Tallies, name: str, *counts: np.ndarray) -> None:
    """Adds one case's counts to the pool, and judges them by themselves."""
    for tallies in (pool, alone := Tallies()):
        getattr(tallies, name).add(*counts)
    getattr(alone, name).judge()
