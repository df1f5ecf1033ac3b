"""Writes the Ising figures, each as a picture and as a table."""

import contextlib
import csv
import io
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bpdecode.files import replacing
from bpdecode.ising._charts import Chart, Maps, all_charts
from bpdecode.ising._exact import BETA_BP, BETA_CRITICAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_AN_INCH = 90
_FAINTEST = 1e-10  # a smaller change of a message is near BP's tolerance
_SYMBOLS = {"beta_BP": r"$\beta_\mathrm{BP}$", "beta": r"$\beta$", "theta": r"$\theta$", "|Z_l|": "$|Z_l|$"}


def write_figures(folder: str, *, threads: int | None, progress: Callable[[str], None]) -> list[Path]:
    """Returns the files' paths. No file in the folder changes before every figure is drawn."""
    os.makedirs(folder, exist_ok=True)
    paths = []
    with contextlib.ExitStack() as drafts:
        for chart in all_charts(threads):
            progress(f"drawing {chart.name}")
            figure, columns = _draw_curves(chart) if isinstance(chart, Chart) else _draw_maps(chart)
            table = io.StringIO()
            csv.writer(table, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
            paths += [Path(folder, f"{chart.name}.png"), Path(folder, f"{chart.name}.csv")]
            figure.savefig(drafts.enter_context(replacing(paths[-2])), format="png", dpi=_DOTS_AN_INCH)
            drafts.enter_context(replacing(paths[-1])).write(table.getvalue().encode())
    return paths


def _blank_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import, and the rest of the package does without it

    return Figure(figsize=(width, height), layout="constrained")


def _typeset(text: str) -> str:
    return re.sub("|".join(map(re.escape, _SYMBOLS)), lambda found: _SYMBOLS[found[0]], text)


def _draw_curves(chart: Chart) -> tuple["Figure", dict[str, list[float]]]:
    figure = _blank_figure(4.8, 3.6)
    axes = figure.subplots()
    for curve in chart.curves:
        axes.plot(chart.x, curve.values, curve.style, label=_typeset(curve.name), fillstyle="none")
    axes.set(title=_typeset(chart.title), xlabel=_typeset(chart.x_name), ylabel=_typeset(chart.y_name))
    axes.set_yscale("log" if chart.logarithmic else "linear")
    if chart.x_name == "beta":
        for beta, name in ((BETA_BP, _SYMBOLS["beta_BP"]), (BETA_CRITICAL, r"$\beta_c$")):
            axes.axvline(beta, color="0.8", linewidth=0.8, zorder=0)
            axes.text(beta, 0.02, f" {name}", color="0.4", transform=axes.get_xaxis_transform())
    elif isinstance(chart.x[0], int):
        axes.set_xticks(chart.x)
    axes.legend(fontsize="x-small")
    columns = {chart.x_name: chart.x, **{curve.name: curve.values for curve in chart.curves}}
    return figure, {name: np.asarray(values).tolist() for name, values in columns.items()}


def _draw_maps(maps: Maps) -> tuple["Figure", dict[str, list[float]]]:
    from matplotlib.colors import LogNorm

    figure = _blank_figure(9.6, 2.4)
    panels = figure.subplots(1, len(maps.panels))
    scale = LogNorm(_FAINTEST, max(values.max() for values in maps.panels.values()))
    for axes, (name, values) in zip(panels, maps.panels.items(), strict=True):
        image = axes.imshow(np.maximum(values, _FAINTEST), norm=scale)
        axes.set(title=_typeset(name), xticks=[], yticks=[])
    figure.colorbar(image, ax=panels, extend="min", shrink=0.9)
    figure.suptitle(maps.title)
    rows, columns = np.indices(values.shape)
    named: dict[str, Any] = {"row": rows, "column": columns, **maps.panels}
    return figure, {name: np.ravel(values).tolist() for name, values in named.items()}
