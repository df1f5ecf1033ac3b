"""Threshold studies: name the experiments, collect their failures, fit and plot.

`sweep` makes the experiments, `collect` samples and decodes them into `sinter.TaskStats`, and `fit_thresholds`,
`plot_thresholds` and `plot_postselection` take those, or what `read_stats` reads from sinter's CSV. Where failures
are too rare to sample, `estimate_failure_rate` and `estimate_failure_rates` take the place of `collect`.
"""

from bpdecode.studies._collect import collect
from bpdecode.studies._experiment import Experiment, sweep
from bpdecode.studies._fit import ThresholdFit, fit_thresholds
from bpdecode.studies._ledger import Progress
from bpdecode.studies._plots import plot_postselection, plot_thresholds
from bpdecode.studies._rare import (
    FailingError,
    FailureRateEstimate,
    estimate_failure_rate,
    estimate_failure_rates,
    read_estimates,
)
from bpdecode.studies._stats_csv import read_stats
from bpdecode.studies._suppression import SuppressionFit, fit_suppression

__all__ = [
    "Experiment",
    "FailingError",
    "FailureRateEstimate",
    "Progress",
    "SuppressionFit",
    "ThresholdFit",
    "collect",
    "estimate_failure_rate",
    "estimate_failure_rates",
    "fit_suppression",
    "fit_thresholds",
    "plot_postselection",
    "plot_thresholds",
    "read_estimates",
    "read_stats",
    "sweep",
]
