"""The benchmarks' figures."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from bpdecode._basics import binomial_interval

_OUR_COLOUR = "#0b5cad"
_PRESETS = ("bpdecode-fast", "bpdecode", "bpdecode-thorough")
_STYLES = {  # label, colour, marker
    "bpdecode-fast": ("bpdecode, fast", _OUR_COLOUR, "<"),
    "bpdecode": ("bpdecode, default", _OUR_COLOUR, "o"),
    "bpdecode-thorough": ("bpdecode, thorough", _OUR_COLOUR, ">"),
    "pymatching": ("PyMatching", "#8c8c8c", "x"),
    "pymatching_correlated": ("PyMatching, correlated", "#333333", "+"),
    "bposd": ("BP+OSD", "#e69f00", "s"),
    "relay": ("Relay", "#009e73", "D"),
    "tesseract": ("Tesseract, short beam", "#cc4c02", "^"),
    "tesseract-long-beam": ("Tesseract, long beam (published)", "#cc4c02", "^"),
    "relay-one-basis": ("Relay, one basis (published)", "#009e73", "d"),
    "relay-both-bases": ("Relay, both bases (published)", "#009e73", "D"),
    "tcbp-jobs": ("TCBP-JOBS, on a GPU (published)", "#7b3294", "p"),
}


def plot_tradeoff(rows: list[dict[str, Any]], published: list[dict[str, str]], path: str) -> None:
    """Failure rate against time a shot, from the rows of compare.py. Published figures are hollow."""
    models = list(dict.fromkeys(row["model"] for row in rows))
    figure, panels = _panels(models)
    handles = {}
    for model, panel in zip(models, panels, strict=True):
        points = {row["decoder"]: row for row in rows if row["model"] == model and row["decoder"] in _STYLES}
        places = {name: (1000 * r["seconds_per_shot"], 100 * r["failures"] / r["shots"]) for name, r in points.items()}
        for name, (x, y) in places.items():
            _, colour, marker = _STYLES[name]
            panel.vlines(x, *(100 * end for end in points[name]["interval"]), color=colour, linewidth=1, alpha=0.6)
            (handles[name],) = panel.plot(x, y, marker, color=colour, markersize=7, clip_on=False)
        panel.plot(*np.reshape([places[name] for name in _PRESETS if name in places], (-1, 2)).T, color=_OUR_COLOUR)
        for row in published:
            if row["model"] == model:
                _, colour, marker = _STYLES[row["decoder"]]
                x, y = float(row["ms"]), 100 * float(row["rate"])
                (handles[row["decoder"]],) = panel.plot(x, y, marker, color=colour, markersize=7, fillstyle="none")
        panel.set(xscale="log", ylim=(0, None))
        panel.xaxis.set_major_locator(LogLocator(numticks=5))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.yaxis.set_major_locator(MaxNLocator(5))
        panel.set(xlabel="time a shot (ms)", ylabel="failed shots (%)")
    shown = [name for name in _STYLES if name in handles]
    figure.legend(
        [handles[name] for name in shown], [_STYLES[name][0] for name in shown], loc="outside right", frameon=False
    )
    figure.savefig(path, dpi=130)


def plot_calibration(bins_by_model: dict[str, list[dict[str, Any]]], path: str) -> None:
    """The share of observables that flipped against the probability they were given, on log-odds axes."""
    figure, panels = _panels(list(bins_by_model))
    ticks, limits = [0.001, 0.05, 0.5, 0.95, 0.999], (1e-5, 1 - 1e-5)
    for bins, panel in zip(bins_by_model.values(), panels, strict=True):
        count, flipped, predicted = (np.array([row[key] for row in bins]) for key in ("count", "flipped", "predicted"))
        seen = (flipped > 0) & (flipped < count)  # a share of 0 or 1 has only its interval on these axes
        panel.plot(limits, limits, color="#8c8c8c", linewidth=1)
        low, high = np.clip(binomial_interval(flipped, count), *limits)
        predicted = np.clip(predicted, *limits)  # the most confident bins stay in sight, on the edge
        panel.vlines(predicted, low, high, color=_OUR_COLOUR, linewidth=1, clip_on=False)
        panel.plot(predicted[seen], (flipped / count)[seen], "o", color=_OUR_COLOUR, markersize=4, clip_on=False)
        panel.set(xscale="logit", yscale="logit", xlim=limits, ylim=limits)
        panel.set(xlabel="flip probability", ylabel="share that flipped")
        panel.minorticks_off()
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    figure.savefig(path, dpi=130)


def _panels(titles: list[str]) -> tuple[Figure, list[Any]]:
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    lines = math.ceil(len(titles) / columns)
    figure = Figure(figsize=(3.3 * columns + 2, 3.1 * lines), layout="constrained")
    panels = [figure.add_subplot(lines, columns, place + 1) for place in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, parse_math=False)
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels
