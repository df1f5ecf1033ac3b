"""Estimates failure rates to a relative error or a deadline, in this process, on local workers or on Dask."""

import contextlib
import math
import numbers
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import sinter
import stim
from numpy.typing import ArrayLike

from bpdecode.studies._rare._account import Account
from bpdecode.studies._rare._estimate import FailureRateEstimate
from bpdecode.studies._rare._file import EstimateFile
from bpdecode.studies._rare._mechanisms import Mechanisms
from bpdecode.studies._rare._pilot import run_pilot
from bpdecode.studies._rare._replica import run_replica
from bpdecode.studies._rare._series import in_series
from bpdecode.studies._running import Clock, Pool, Progress, checked_workers, open_pool
from bpdecode.studies._tasks import Experiment, Task, as_experiment, checked_tasks, describe, is_sinter_decoder

MAX_SECONDS = 600.0
RELATIVE_ERROR = 0.2

_GRACE = 0.1
_TURNS = 4


def estimate_failure_rate(
    circuit_or_model: stim.Circuit | stim.DetectorErrorModel | Experiment,
    decoder: str | sinter.Decoder = "bpdecode",
    *,
    max_seconds: float = MAX_SECONDS,
    relative_error: float = RELATIVE_ERROR,
    custom_decoders: Mapping[str, sinter.Decoder] | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    postselected: ArrayLike | None = None,
    heralds: ArrayLike | None = None,
    allow_gauge_detectors: bool = False,
) -> FailureRateEstimate:
    """Estimates how often a decoder fails, also where that is far too seldom to sample.

    Args:
        circuit_or_model: A noisy circuit, a detector error model or an `Experiment`.
        decoder: Any name that `collect` takes, such as "bpdecode:min_gap=10", or any decoder of sinter.
        max_seconds: The run ends after so long, or at most a tenth later. The first build of the decoder comes before.
        relative_error: It also ends once the 95% interval is within a factor of 1 + `relative_error` either way.
        custom_decoders: Any sinter decoders, by name.
        out: A JSON file that the estimate is written to as it improves, and resumed from.
        seed: Fixes the result, whatever the workers and the interruptions, unless `max_seconds` cuts it short or
            noisy shots take over a millisecond to decode: where to start is then chosen by measured time.
        workers: The number of worker processes. One runs in this process. With more, a script needs
            `if __name__ == "__main__":`.
        scheduler: The address or the scheduler file of a Dask cluster, which then does the work.
        progress: Called a few times a second.
        postselected: Detectors whose firing discards a shot. This and the next two are as for `Experiment`.
        heralds: Conditional heralds, for our decoder.
        allow_gauge_detectors: Whether detectors may be random without noise.

    Returns:
        The rate per shot kept, its interval, the lightest failing errors, and a diagnosis, which is also a warning.
    """
    options = {"postselected": postselected, "heralds": heralds, "allow_gauge_detectors": allow_gauge_detectors}
    decoder, custom_decoders = _named(decoder, custom_decoders)
    return estimate_failure_rates(
        [as_experiment(circuit_or_model, **options)],
        decoders=[decoder],
        max_seconds=max_seconds,
        relative_error=relative_error,
        custom_decoders=custom_decoders,
        out=out,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )[0]


def estimate_failure_rates(
    experiments: Iterable[Experiment],
    *,
    decoders: Iterable[str] = ("bpdecode",),
    max_seconds: float = MAX_SECONDS,
    relative_error: float = RELATIVE_ERROR,
    only_rare: bool = False,
    custom_decoders: Mapping[str, sinter.Decoder] | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> list[FailureRateEstimate]:
    """Estimates each decoder's failure rate on each experiment. One run serves all that differ only in p.

    The arguments are those of `estimate_failure_rate`, and the curves share `max_seconds`. With `only_rare`, points
    that are cheaper to sample are left out, for `collect`.

    Returns:
        The estimates, in the order of the experiments and, for each, of the decoders.
    """
    max_seconds, relative_error = (
        checked_positive("max_seconds", max_seconds),
        checked_positive("relative_error", relative_error),
    )
    workers, tasks = checked_workers(workers), checked_tasks(experiments, decoders, custom_decoders, seed)
    found = in_series(tasks)
    with contextlib.nullcontext() if out is None else contextlib.closing(EstimateFile(os.fspath(out))) as file:
        accounts = [
            Account(series, file.earlier(series) if file else None, relative_error, samples_common=not only_rare)
            for series in found
        ]
        _Study(accounts, max_seconds, file, progress).run(workers, scheduler)
    return _warned(tasks, accounts)


class Failures(NamedTuple):
    """The failing errors of a run, sampled or split.

    Attributes:
        estimate: The run's result.
        mechanisms: What the columns are. Their intensities are `mechanisms.intensities[0]`.
        counts: CSR [errors, mechanisms], each error's Poisson counts.
        weights: float64[errors]. Their sum estimates the failures per shot, discarded shots included.
        families: int64[errors], from 0. Errors of different families are independent.
        discarded: As `counts`, of the directly sampled shots that were discarded.
        sampled: How many shots those came from.
    """

    estimate: FailureRateEstimate
    mechanisms: Mechanisms
    counts: scipy.sparse.csr_array
    weights: np.ndarray
    families: np.ndarray
    discarded: scipy.sparse.csr_array
    sampled: int


def weighted_failures(
    circuit_or_model: stim.Circuit | stim.DetectorErrorModel | Experiment,
    decoder: str | sinter.Decoder = "bpdecode",
    *,
    max_seconds: float = MAX_SECONDS,
    relative_error: float = RELATIVE_ERROR,
    custom_decoders: Mapping[str, sinter.Decoder] | None = None,
    seed: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Failures:
    """Runs as `estimate_failure_rate` does, and keeps the failing errors."""
    max_seconds, relative_error = (
        checked_positive("max_seconds", max_seconds),
        checked_positive("relative_error", relative_error),
    )
    workers, (name, custom) = checked_workers(workers), _named(decoder, custom_decoders)
    tasks = checked_tasks([as_experiment(circuit_or_model)], [name], custom, seed)
    account = Account(in_series(tasks)[0], None, relative_error, samples_common=True)
    account.replicas = []
    _Study([account], max_seconds, None, progress).run(workers, scheduler)

    mechanisms, tally = account.series.mechanisms, account.state.tally
    parts = [replica.failures[0] for replica in account.replicas]
    families = np.concatenate([np.empty(0, int), *(part.families + (n << 32) for n, part in enumerate(parts))])
    return Failures(
        _warned(tasks, [account])[0],
        mechanisms,
        mechanisms.counts([part.errors for part in parts]),
        np.concatenate([[], *(part.weights / tally.size for part in parts)]),
        np.unique(families, return_inverse=True)[1],
        mechanisms.counts([batch for replica in account.replicas for batch in replica.discarded[0]]),
        tally.points[0].shots,
    )


class _Study:
    """Keeps a pool busy, giving each series its turns, and saves and reports as it goes."""

    def __init__(
        self,
        accounts: list[Account],
        max_seconds: float,
        file: EstimateFile | None,
        report: Callable[[Progress], None] | None,
    ) -> None:
        self._accounts, self._max_seconds, self._file, self._listener = accounts, max_seconds, file, report
        self._clock = Clock(self._save, self._report)
        self._piloted: set[Account] = set()
        self._unsaved, self._workers = False, 1

    def run(self, workers: int, scheduler: str | None) -> None:
        try:
            with open_pool(workers, scheduler, self._clock.tick) as pool:
                self._fill(pool)
        finally:
            self._save()

    def _fill(self, pool: Pool) -> None:
        self._report()
        while not all(account.done for account in self._accounts):
            self._workers = max(pool.workers(), 1)
            while pool.has_room() and self._hand_out(pool):
                pass
            if not pool.running:
                break
            if finished := pool.collect():
                (account, number), result = finished
                if result is None:
                    account.timed_out = True
                elif number is None:
                    account.add_plan(result)
                else:
                    account.add(number, result)
                self._unsaved = True
            elif self._seconds_left(_GRACE) < 0:
                break
            self._clock.tick()
        self._report()

    def _save(self) -> None:
        if self._file and self._unsaved:
            self._file.save(self._accounts)
        self._unsaved = False

    def _hand_out(self, pool: Pool) -> bool:
        """Starts the most deserving work, if there is any. Turns are long, as a worker keeps few decoders built."""
        if self._seconds_left() <= 0:
            return False
        turn = self._max_seconds / len(self._accounts) / _TURNS
        for account in sorted(self._accounts, key=lambda account: account.seconds // turn):
            series, plan, limit = account.series, account.state.plan, self._seconds_left(_GRACE)
            if plan is None and account not in self._piloted:
                self._piloted.add(account)
                own_seconds = self._max_seconds / math.ceil(len(self._accounts) / self._workers)
                pool.submit((account, None), run_pilot, series, own_seconds, limit)
                return True
            if plan is not None and (order := account.next_order(self._seconds_left())):
                pool.submit((account, order.number), run_replica, series, plan, order, limit)
                return True
        return False

    def _seconds_left(self, grace: float = 0) -> float:
        return self._clock.began + self._max_seconds * (1 + grace) - time.monotonic()

    def _report(self) -> None:
        if self._listener:
            accounts = self._accounts
            needed = sum(account.seconds_left() for account in accounts) / self._workers
            seconds = max(min(needed, self._seconds_left()), 0)
            self._listener(
                Progress(
                    sum(account.points_done for account in accounts),
                    sum(len(account.estimates) for account in accounts),
                    sum(account.estimates[0].decodes for account in accounts if account.estimates),
                    seconds if seconds < math.inf else None,
                )
            )


def _named(decoder: Any, custom: Mapping[str, sinter.Decoder] | None) -> tuple[str, Any]:
    """A decoder's name, and the custom decoders that have it."""
    if not is_sinter_decoder(decoder):
        return decoder, custom
    name = type(decoder).__name__.strip("_") or "custom"
    return name, {name: decoder}


def _warned(tasks: list[Task], accounts: list[Account]) -> list[FailureRateEstimate]:
    by_id = {one.strong_id: one for account in accounts for one in account.estimates}
    estimates = [by_id[task.strong_id] for task in tasks if task.strong_id in by_id]
    for one in estimates:
        place = f" on {labels}" if (labels := describe(one.metadata)) else ""
        for sentence in one.diagnosis:
            warnings.warn(f"{one.decoder}{place}: {sentence}", stacklevel=3)
    return estimates


def checked_positive(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    return min(float(value), 1e300)
