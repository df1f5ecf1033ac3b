"""Runs a study to its limits, in this process, on sinter's workers or on a Dask cluster."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterable, Mapping

import sinter

from bpdecode._basics import whole_number
from bpdecode.studies._dask_workers import connect, run_on_dask
from bpdecode.studies._decoders import is_ours, resolve
from bpdecode.studies._experiment import Experiment
from bpdecode.studies._ledger import Account, Ledger, Progress
from bpdecode.studies._sinter_workers import run_on_sinter_workers
from bpdecode.studies._stats_csv import resuming
from bpdecode.studies._task import Task, forget_decoders
from bpdecode.studies._versions import warn_of_mixtures, warn_of_other_versions

_UNLIMITED = 2**62
_MAX_WORKERS = 1024


def collect(
    experiments: Iterable[Experiment],
    *,
    max_shots: int | None = None,
    max_errors: int | None = None,
    decoders: Iterable[str] = ("bpdecode",),
    custom_decoders: Mapping[str, sinter.Decoder] | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    gaps: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> list[sinter.TaskStats]:
    """Samples each experiment and decodes it with each decoder, all of which see the same shots.

    Args:
        experiments: From `sweep`, or your own.
        max_shots: Each pair of an experiment and a decoder stops at so many shots, those in `out` included.
        max_errors: It also stops at so many failures. At least one limit is needed.
        decoders: "bpdecode", "bpdecode-fast", "bpdecode-thorough", "bp", "bposd", sinter's own ("pymatching",
            "pymatching-correlated", ...) or keys of `custom_decoders`. Options follow a colon, as in
            "bpdecode:expansion=none".
        custom_decoders: Any sinter decoders, by name.
        out: sinter's CSV, to which rows are added as they come. What it holds of these experiments is not run again.
            A warning says so if another version of a decoder made those rows.
        seed: Fixes the counts, whatever the workers and the interruptions, for one stim version on one kind of
            processor. By default each run draws a new one.
        gaps: Whether our decoder also records a histogram of its gaps, for `plot_postselection`.
        workers: The number of sinter's worker processes. One runs in this process. With more, a script needs
            `if __name__ == "__main__":`.
        scheduler: The address or the scheduler file of a Dask cluster, which then does the work.
        progress: Called a few times a second.

    Returns:
        The totals of each experiment and decoder, with those that `out` held for them.
    """
    if max_shots is None and max_errors is None:
        raise ValueError("a study needs max_shots or max_errors")
    limits = [
        _UNLIMITED if limit is None else min(whole_number(name, limit, least=1), _UNLIMITED)
        for limit, name in ((max_shots, "max_shots"), (max_errors, "max_errors"))
    ]
    if whole_number("workers", workers, least=1) > _MAX_WORKERS:
        raise ValueError(f"{workers} workers are more than the {_MAX_WORKERS} of one machine; use a Dask scheduler")
    seed = secrets.randbits(128) if seed is None else whole_number("seed", seed, least=0)

    with contextlib.ExitStack() as stack:
        stack.callback(forget_decoders)
        tasks = _tasks(experiments, decoders, custom_decoders or {}, seed, gaps)
        client = None if scheduler is None else stack.enter_context(contextlib.closing(connect(scheduler)))
        rows, save = ([], lambda rows: None) if out is None else stack.enter_context(resuming(os.fspath(out)))
        earlier = {row.strong_id: row for row in rows}
        resumed = [(earlier[task.strong_id], task.decoder.version()) for task in tasks if task.strong_id in earlier]
        warn_of_other_versions(str(out), resumed)
        ledger = Ledger((Account(task, earlier.get(task.strong_id), *limits) for task in tasks), save, progress)
        stack.callback(ledger.save)
        ledger.report()
        if client is not None:
            run_on_dask(ledger, client)
            warn_of_mixtures(account.total for account in ledger.accounts.values())  # its workers may differ
        elif workers > 1 and ledger.open_accounts():
            run_on_sinter_workers(ledger, workers)
        else:
            while work := ledger.next_batch():
                ledger.add(Task.run(*work))
        ledger.report()
    return [account.total for account in ledger.accounts.values()]


def _tasks(
    experiments: Iterable[Experiment], names: Iterable[str], custom: Mapping[str, sinter.Decoder], seed: int, gaps: bool
) -> list[Task]:
    experiments = [experiments] if isinstance(experiments, Experiment) else list(experiments)
    names = [names] if isinstance(names, str) else list(names)
    decoders = [resolve(name, custom, gaps=gaps) for name in names]
    if not experiments or not decoders:
        raise ValueError("a study needs at least one experiment and one decoder")
    if gaps and not any(is_ours(name) and name not in custom for name in names):
        raise ValueError(f"only bpdecode reports gaps, and it is not among the decoders {', '.join(names)}")
    for experiment in experiments:
        if not isinstance(experiment, Experiment):
            raise TypeError(f"experiments must be Experiment objects, such as sweep makes, not {experiment!r}")
    # A decoder that suits the smallest noisy experiment nearly always suits the rest.
    smallest = min(experiments, key=lambda one: (one.metadata.get("p") == 0, one.circuit.num_detectors))
    for decoder in decoders:
        Task(smallest, decoder, seed).check()
    tasks = (Task(experiment, decoder, seed) for experiment in experiments for decoder in decoders)
    return list({task.strong_id: task for task in tasks}.values())
