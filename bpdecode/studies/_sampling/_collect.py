"""Runs a study to its limits, by sampling."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping

import sinter

from bpdecode._basics import whole_number
from bpdecode.studies._running import Progress, checked_workers, open_pool
from bpdecode.studies._sampling._ledger import Account, Ledger
from bpdecode.studies._sampling._stats_csv import resuming
from bpdecode.studies._sampling._versions import warn_of_mixtures, warn_of_other_versions
from bpdecode.studies._tasks import Experiment, checked_tasks

_UNLIMITED = 2**62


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
            "bpdecode:expansion=none". "bpdecode:min_gap=5" discards the shots whose gap is narrower.
        custom_decoders: Any sinter decoders, by name.
        out: sinter's CSV, to which rows are added as they come. What it holds of these experiments is not run again.
            A warning says so if another version of a decoder made those rows.
        seed: Fixes the counts, whatever the workers and the interruptions, for one stim version on one kind of
            processor. By default each run draws a new one.
        gaps: Whether our decoder also records a histogram of its gaps, for `plot_postselection`.
        workers: The number of worker processes. One runs in this process. With more, a script needs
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
    workers = checked_workers(workers)
    tasks = checked_tasks(experiments, decoders, custom_decoders, seed, gaps=gaps)

    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(workers, scheduler, lambda: None))
        rows, save = ([], lambda rows: None) if out is None else stack.enter_context(resuming(os.fspath(out)))
        earlier = {row.strong_id: row for row in rows}
        resumed = [(earlier[task.strong_id], task.decoder.version()) for task in tasks if task.strong_id in earlier]
        warn_of_other_versions(str(out), resumed)
        ledger = Ledger((Account(task, earlier.get(task.strong_id), *limits) for task in tasks), save, progress)
        stack.callback(ledger.save)
        ledger.report()
        ledger.fill(pool)
        if scheduler is not None:  # its workers may differ
            warn_of_mixtures(account.total for account in ledger.accounts.values())
        ledger.report()
    return [account.total for account in ledger.accounts.values()]
