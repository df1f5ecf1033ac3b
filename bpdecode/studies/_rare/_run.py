"""Estimates failure rates to a relative error or a deadline, in this process, on local workers or on Dask."""

import contextlib
import functools
import math
import numbers
import os
import secrets
import time
import warnings
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import sinter
import stim

from bpdecode._basics import whole_number
from bpdecode.studies._collect import _MAX_WORKERS, _tasks
from bpdecode.studies._experiment import Experiment, describe
from bpdecode.studies._ledger import Progress
from bpdecode.studies._rare._account import Account
from bpdecode.studies._rare._estimate import FailureRateEstimate
from bpdecode.studies._rare._file import EstimateFile
from bpdecode.studies._rare._pilot import run_pilot
from bpdecode.studies._rare._pools import Pool, open_pool
from bpdecode.studies._rare._replica import run_replica
from bpdecode.studies._rare._series import ModelExperiment, forget_series, in_series
from bpdecode.studies._task import Task, forget_decoders

MAX_SECONDS = 600.0
RELATIVE_ERROR = 0.2

_GRACE = 0.1
_SEARCH_SHARE = 0.1
_TURNS = 4
_REPORT_SECONDS = 0.2
_SAVE_SECONDS = (1.0, 60.0)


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
) -> FailureRateEstimate:
    """Estimates how often a decoder fails, also where that is far too seldom to sample.

    Args:
        circuit_or_model: A noisy circuit, a detector error model or an `Experiment`.
        decoder: Any name that `collect` takes, or a `sinter.Decoder`.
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

    Returns:
        The rate per shot, its interval, its diagnosis and the lightest failing errors. A diagnosis is also a warning.
    """
    if isinstance(circuit_or_model, stim.Circuit):
        circuit_or_model = Experiment(circuit_or_model, {})
    elif isinstance(circuit_or_model, stim.DetectorErrorModel):
        circuit_or_model = ModelExperiment(circuit_or_model)
    elif not isinstance(circuit_or_model, Experiment):
        kinds = "a stim.Circuit, a stim.DetectorErrorModel or an Experiment"
        raise TypeError(f"expected {kinds}, not {type(circuit_or_model).__name__}")
    if isinstance(decoder, sinter.Decoder):
        name = type(decoder).__name__.strip("_") or "custom"
        decoder, custom_decoders = name, {name: decoder}
    return estimate_failure_rates(
        [circuit_or_model],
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
    max_seconds, relative_error = _positive("max_seconds", max_seconds), _positive("relative_error", relative_error)
    if whole_number("workers", workers, least=1) > _MAX_WORKERS:
        raise ValueError(f"workers can be at most {_MAX_WORKERS}, not {workers}; use a Dask scheduler")
    seed = secrets.randbits(128) if seed is None else whole_number("seed", seed, least=0)

    with contextlib.ExitStack() as stack:
        stack.callback(forget_series)
        try:
            tasks = _tasks(experiments, decoders, custom_decoders or {}, seed, False)
        finally:
            forget_decoders()
        found = in_series(tasks)
        file = None if out is None else stack.enter_context(contextlib.closing(EstimateFile(os.fspath(out))))
        accounts = [
            Account(series, file.earlier(series) if file else None, relative_error, samples_common=not only_rare)
            for series in found
        ]
        study = _Study(accounts, max_seconds, file, progress)
        stack.callback(study.save)
        study.run(stack.enter_context(open_pool(workers, scheduler, study.tick)))
    return _warned(tasks, {one.strong_id: one for account in accounts for one in account.estimates})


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
        self._began = self._saved = self._reported = time.monotonic()
        self._piloted: set[Account] = set()
        self._unsaved, self._workers = False, 1

    def run(self, pool: Pool) -> None:
        self._report()
        while not all(account.done for account in self._accounts):
            self._workers = pool.workers()
            while pool.running < self._workers and self._hand_out(pool):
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
            self.tick()
        self._report()

    def tick(self) -> None:
        """Saves and reports when it is time. A long study saves less often."""
        now = time.monotonic()
        if now - self._saved > np.clip((now - self._began) / 20, *_SAVE_SECONDS):
            self.save()
        if now - self._reported > _REPORT_SECONDS:
            self._report()

    def save(self) -> None:
        if self._file and self._unsaved:
            self._file.save(self._accounts)
        self._saved, self._unsaved = time.monotonic(), False

    def _hand_out(self, pool: Pool) -> bool:
        """Starts the most deserving work, if there is any. Turns are long, as a worker keeps few decoders built."""
        if self._seconds_left() <= 0:
            return False
        turn = self._max_seconds / len(self._accounts) / _TURNS
        for account in sorted(self._accounts, key=lambda account: account.seconds // turn):
            series, plan, limit = account.series, account.state.plan, self._seconds_left(_GRACE)
            if plan is None and account not in self._piloted:
                self._piloted.add(account)
                search_seconds = _SEARCH_SHARE * self._max_seconds / math.ceil(len(self._accounts) / self._workers)
                pool.submit((account, None), functools.partial(run_pilot, series, search_seconds, limit))
                return True
            if plan is not None and (order := account.next_order(self._seconds_left())):
                pool.submit((account, order.number), functools.partial(run_replica, series, plan, order, limit))
                return True
        return False

    def _seconds_left(self, grace: float = 0) -> float:
        return self._began + self._max_seconds * (1 + grace) - time.monotonic()

    def _report(self) -> None:
        self._reported = time.monotonic()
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


def _warned(tasks: list[Task], by_id: dict[str, FailureRateEstimate]) -> list[FailureRateEstimate]:
    estimates = [by_id[task.strong_id] for task in tasks if task.strong_id in by_id]
    for one in estimates:
        place = f" on {labels}" if (labels := describe(one.metadata)) else ""
        for sentence in one.diagnosis:
            warnings.warn(f"{one.decoder}{place}: {sentence}", stacklevel=3)
    return estimates


def _positive(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    return min(float(value), 1e300)
