"""Threshold studies: name the experiments, collect their failures, fit and plot.

`sweep` makes the experiments, `collect` samples and decodes them into `sinter.TaskStats`, and `fit_thresholds`,
`plot_thresholds` and `plot_postselection` take those, or what `read_stats` reads from sinter's CSV. Where failures
are too rare to sample, `estimate_failure_rate` and `estimate_failure_rates` take the place of `collect`.

    _tasks      experiments, decoders, and a task for each pair of them
    _running    the pool of workers that every kind of study uses, local or Dask
    _sampling   failure rates by counting
    _rare       failure rates by splitting
    _analysis   curves, fits and plots
    _diagnosis  why a circuit fails: `find_logical_errors` and `error_budget`
"""

from bpdecode.studies._analysis import (
    SuppressionFit,
    ThresholdFit,
    fit_suppression,
    fit_thresholds,
    plot_postselection,
    plot_thresholds,
)
from bpdecode.studies._diagnosis import ErrorBudget, LogicalErrors, error_budget, find_logical_errors
from bpdecode.studies._rare import (
    FailingError,
    FailureRateEstimate,
    estimate_failure_rate,
    estimate_failure_rates,
    read_estimates,
)
from bpdecode.studies._running import Progress
from bpdecode.studies._sampling import collect, read_stats
from bpdecode.studies._tasks import Experiment, sweep

# isort: split
# For the command line. These are not public.
from bpdecode.studies._analysis import Report, Result, image_format, rounds_of
from bpdecode.studies._mixed import read_results, split_or_sample
from bpdecode.studies._rare import fault_places
from bpdecode.studies._tasks import blamed, circuit_experiments, is_ours

__all__ = [
    "ErrorBudget",
    "Experiment",
    "FailingError",
    "FailureRateEstimate",
    "LogicalErrors",
    "Progress",
    "SuppressionFit",
    "ThresholdFit",
    "collect",
    "error_budget",
    "estimate_failure_rate",
    "estimate_failure_rates",
    "find_logical_errors",
    "fit_suppression",
    "fit_thresholds",
    "plot_postselection",
    "plot_thresholds",
    "read_estimates",
    "read_stats",
    "sweep",
]
