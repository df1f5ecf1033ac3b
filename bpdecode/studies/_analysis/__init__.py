"""From counts and estimates to curves, thresholds, suppression factors, plots and a printed report."""

from bpdecode.studies._analysis._fit import ThresholdFit, fit_thresholds
from bpdecode.studies._analysis._plots import image_format, plot_postselection, plot_thresholds
from bpdecode.studies._analysis._points import rounds_of
from bpdecode.studies._analysis._readings import Result
from bpdecode.studies._analysis._report import Report
from bpdecode.studies._analysis._suppression import SuppressionFit, fit_suppression
