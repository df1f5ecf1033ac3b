"""The figures of a study: failure curves with their threshold, and post-selection by the gap."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sinter

from bpdecode._basics import CONFIDENCE, binomial_interval
from bpdecode.decoding import gap_histogram
from bpdecode.files import replacing
from bpdecode.studies._analysis._curves import shared_labels
from bpdecode.studies._analysis._fit import ThresholdFit, fit_family, threshold_name
from bpdecode.studies._analysis._points import pieces, rate_per_round
from bpdecode.studies._analysis._readings import Readings, Result, panels_of, share_discarded
from bpdecode.studies._rare import FailureRateEstimate
from bpdecode.studies._tasks import describe, without_min_gap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "webp", "tif", "tiff")
_MARKERS = "osD^vPX<>"
_COLUMNS = 3
_MAX_PANELS = 60
_LOG_AXIS_RATIO = 8
_HOLLOW: dict[str, Any] = {"markersize": 5.5, "markerfacecolor": "white"}
_CROSS: dict[str, Any] = {"markersize": 8, "color": "tab:red"}


def plot_thresholds(
    stats: Iterable[Result], path: str | os.PathLike[str] | None = None, *, per_round: bool = False
) -> "Figure":
    """Plots failure rates against p, with 95% bands and the fitted threshold: one panel a decoder, one curve a code.

    Args:
        stats: Rows with `d` and `p` in their `json_metadata`, and estimates. Those by splitting are drawn hollow, and
            those with a diagnosis are crossed out. The threshold is fitted to the rows alone.
        path: Where to save the figure. Its ending picks the format, such as `.png`, `.pdf` or `.svg`.
        per_round: Whether to plot failures per round, for rows with `rounds` in their metadata. Both thresholds are
            then marked: per round and per shot.

    Returns:
        The matplotlib figure.
    """
    found = panels_of(stats)
    if not found:
        raise ValueError("there are no shots to plot")
    counted = [family for family, _ in found]
    figure, panels = _panels([family.name for family in counted], describe(shared_labels(counted)))
    rates = np.concatenate([readings.curve.rates for _, curves in found for readings in curves])
    shown = []
    for panel, (family, curves) in zip(panels, found, strict=True):
        for index, readings in enumerate(curves):
            curve, colour, marker = readings.curve, _colour(index, len(curves)), _MARKERS[index % 9]
            values = rate_per_round(readings.values, *pieces(curve)) if per_round else readings.values
            _draw_band(panel, curve.rates, values, curve.name, colour, marker)
            _mark_estimates(panel, curve.rates, readings, values, colour, marker)
            shown.append(np.where(values[0] > 0, values[0], values[2]))
        _explain_estimates(panel, curves)
        if per_round:
            _mark_threshold(panel, fit_family(family, per_round=True), "--", named=True)
        _mark_threshold(panel, fit_family(family), ":" if per_round else "--", named=per_round)
        panel.set_xlabel("physical error rate p")
        if rates.min() > 0 and rates.max() > _LOG_AXIS_RATIO * rates.min():
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=6)
    return _finish(figure, panels, np.concatenate(shown), f"failures per {'round' if per_round else 'shot'}", path)


def plot_postselection(stats: Iterable[Result], path: str | os.PathLike[str] | None = None) -> "Figure":
    """Plots the failure rate of the shots kept against the share discarded, smallest gaps first, with 95% bands.

    There is one panel a rate and one curve a code. A curve ends where no failure is left.

    Args:
        stats: Rows with histograms of gaps, from `collect` with `gaps=True` or from sinter's `bpdecode-gap`. Or the
            counts and estimates of decoders that differ in `min_gap`, each of which is a point. Others are passed over.
        path: Where to save the figure. Its ending picks the format.

    Returns:
        The matplotlib figure.
    """
    results = [result for result in stats if not isinstance(result, FailureRateEstimate) or _has_rate(result)]
    min_gaps = {result.strong_id: without_min_gap(result.decoder) for result in results}
    discarding = {label for label, min_gap in min_gaps.values() if min_gap}
    points = [one for one in results if not _has_histogram(one) and min_gaps[one.strong_id][0] in discarding]
    found = panels_of(filter(_has_histogram, results))
    found += panels_of(dataclasses.replace(one, decoder=min_gaps[one.strong_id][0]) for one in points)
    if not found:
        raise ValueError(
            "no row records gaps, and no decoder with a min_gap has a rate: collect them with gaps=True, or with "
            "--postselection_plot"
        )
    places = [(one, p) for one in found for p in sorted({p for readings in one.curves for p in readings.curve.rates})]
    heading = describe(shared_labels([one.counted for one in found]))
    figure, panels = _panels([f"{one.counted.name}, p={p:g}" for one, p in places], heading)
    shown = []
    for panel, ((_, curves), p) in zip(panels, places, strict=True):
        curves_here = [readings.at(p, lambda one: min_gaps[one.strong_id][1]) for readings in curves]
        for index, readings in enumerate(curves_here):
            name, colour = readings.curve.name, _colour(index, len(curves))
            if all(map(_has_histogram, readings.results)):
                drawn = [_by_gap(row) for row in readings.results]
            else:
                drawn = [(np.array([share_discarded(one) for one in readings.results]), readings.values)]
            for shares, values in drawn:
                _draw_band(panel, shares, values, name, colour, ".")
                shown.append(np.where(values[0] > 0, values[0], values[2]))
            if not all(map(_has_histogram, readings.results)):
                _mark_estimates(panel, drawn[0][0], readings, readings.values, colour, "o")
                for one, share, rate in zip(readings.results, drawn[0][0], shown[-1], strict=True):
                    text = f"{min_gaps[one.strong_id][1]:g}"
                    panel.annotate(text, (share, rate), (4, 4), textcoords="offset points", fontsize="x-small")
        _finish_shares(panel, curves_here)
    return _finish(figure, panels, np.concatenate(shown), "failures per shot kept", path)


def _has_rate(estimate: FailureRateEstimate) -> bool:
    return estimate.rate > 0 and estimate.interval != (0, 1)


def _has_histogram(result: Result) -> bool:
    return isinstance(result, sinter.TaskStats) and len(gap_histogram(result.custom_counts)[0]) > 0


def _by_gap(row: sinter.TaskStats) -> tuple[np.ndarray, np.ndarray]:
    """For a cut at each bin: the share discarded, and the failure rate of the rest with its interval."""
    shots, errors = (np.cumsum(counts[::-1])[::-1] for counts in gap_histogram(row.custom_counts))
    end = np.count_nonzero(errors) or 1
    shots, errors = shots[:end], errors[:end]
    return 1 - shots / row.shots, np.array([errors / shots, *binomial_interval(errors, shots)])


def _finish_shares(panel: "Axes", curves: list[Readings]) -> None:
    """Rare failures go with tiny shares, which need a log axis that still has a place for none."""
    shares = [share_discarded(one) for readings in curves for one in readings.results if not _has_histogram(one)]
    panel.set_xlabel("share of shots discarded" + " (numbers: min_gap)" * bool(shares))
    if (least := min(filter(None, shares), default=1)) * _LOG_AXIS_RATIO < max(shares, default=0):
        panel.set_xscale("symlog", linthresh=(linear := 10 ** np.floor(np.log10(least))), linscale=0.5)
        panel.set_xlim(-linear / 5 if min(shares) == 0 else linear, min(2 * max(shares), 1.3))
    _explain_estimates(panel, curves)


def image_format(path: str | os.PathLike[str]) -> str:
    """The format that a figure's file name asks for."""
    ending = Path(path).suffix.lower().removeprefix(".") or "png"
    if ending not in _FORMATS:
        raise ValueError(f"{os.fspath(path)}: a plot's name must end in one of {', '.join(_FORMATS)}")
    return ending


def _panels(titles: list[str], heading: str) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    if len(titles) > _MAX_PANELS:
        raise ValueError(f"the plot would have {len(titles)} panels; the limit is {_MAX_PANELS}")
    columns = 2 if len(titles) == 4 else min(len(titles), _COLUMNS)
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(1.6 + 4.2 * columns, 0.4 + 3.9 * rows), layout="constrained")
    figure.suptitle(_as_text(heading), wrap=True)
    panels: list[Axes] = []
    for index, title in enumerate(titles):
        panels.append(figure.add_subplot(rows, columns, index + 1, sharey=panels[0] if panels else None))
        panels[-1].set_title(_as_text(title), fontsize="medium", wrap=True)
    return figure, panels


def _draw_band(panel: "Axes", x: np.ndarray, values: np.ndarray, name: str, colour: Any, marker: str) -> None:
    """`values` holds the estimates and the two ends of their intervals. Without a failure, only the band shows."""
    estimates = np.where(values[0] > 0, values[0], np.nan)
    panel.plot(x, estimates, color=colour, marker=marker, markersize=4, linewidth=1.3, label=_as_text(name))
    if len(x) > 1:
        panel.fill_between(x, values[1], values[2], color=colour, alpha=0.2, linewidth=0)
    else:
        panel.vlines(x, values[1], values[2], color=colour, alpha=0.3, linewidth=6)


def _mark_estimates(
    panel: "Axes", x: np.ndarray, readings: Readings, values: np.ndarray, colour: Any, marker: str
) -> None:
    y = np.where(values[0] > 0, values[0], np.nan)
    if (split := readings.by_splitting).any():
        panel.vlines(x[split], values[1, split], values[2, split], color=colour, linewidth=1)
        panel.plot(x[split], y[split], marker, color=colour, **_HOLLOW)
    if (doubted := readings.doubted).any():
        panel.plot(x[doubted], y[doubted], "x", **_CROSS)


def _explain_estimates(panel: "Axes", curves: list[Readings]) -> None:
    if any(readings.by_splitting.any() for readings in curves):
        if not all(readings.by_splitting.all() for readings in curves):
            panel.plot([], [], "o", color="0.3", markersize=4, label="sampled")
        panel.plot([], [], "o", color="0.3", label="estimated by splitting", **_HOLLOW)
    if any(readings.doubted.any() for readings in curves):
        panel.plot([], [], "x", label="has a diagnosis", **_CROSS)


def _mark_threshold(panel: "Axes", fit: ThresholdFit, style: str, *, named: bool) -> None:
    name = threshold_name(fit, named=named)
    if fit.threshold is None or fit.interval is None:
        panel.plot([], [], " ", label=f"no {name} found")
        return
    label = f"{name} {fit.threshold:.4g}\n{CONFIDENCE:.0%}: {fit.interval[0]:.4g} to {fit.interval[1]:.4g}"
    panel.axvline(fit.threshold, color="0.2", linestyle=style, linewidth=1, label=label)
    panel.axvspan(*fit.interval, color="0.5", alpha=0.2, linewidth=0)


def _finish(
    figure: "Figure", panels: list["Axes"], shown: np.ndarray, label: str, path: str | os.PathLike[str] | None
) -> "Figure":
    wide = shown.max() > _LOG_AXIS_RATIO * shown.min()
    for panel in panels:
        if wide:
            panel.set_yscale("log")
            panel.set_ylim(shown.min() / 2, min(shown.max() * 2, 1.05))
        if panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel(label)
        panel.grid(alpha=0.25, which="both")
        panel.legend(fontsize="small")
    if path is not None:
        ending = image_format(path)
        with replacing(path) as file:
            figure.savefig(file, format=ending, dpi=130)
    return figure


def _colour(index: int, count: int) -> Any:
    import matplotlib

    return matplotlib.colormaps["viridis"](0.85 * (1 - index / max(count - 1, 1)) if count > 1 else 0.3)


def _as_text(label: str) -> str:
    """Keeps matplotlib from reading a user's label as mathematics."""
    return "".join(letter if letter.isprintable() else " " for letter in label).replace("$", r"\$")
