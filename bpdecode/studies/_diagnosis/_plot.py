"""A budget as a figure."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bpdecode._basics import CONFIDENCE
from bpdecode.files import replacing
from bpdecode.studies._analysis import image_format

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bpdecode.studies._diagnosis._budget import ErrorBudget, Slope

_MOST_KINDS, _LONGEST_NAME = 24, 32


def plot_budget(budget: "ErrorBudget", path: str | os.PathLike[str] | None) -> "Figure":
    from matplotlib.figure import Figure

    ending = None if path is None else image_format(path)
    count = 1 + bool(budget.by_qubit) + (len(budget.by_round) > 1)
    figure = Figure(figsize=(4.8 * count, 4.4), layout="constrained")
    panels = iter(figure.subplots(1, count, squeeze=False)[0])
    _kinds(next(panels), budget.by_kind)
    placed = {qubit: place for qubit, place in budget.qubit_coordinates.items() if place and qubit in budget.by_qubit}
    if placed:
        _chip(figure, next(panels), budget.by_qubit, placed)
    elif budget.by_qubit:
        _series(next(panels), budget.by_qubit, "qubit")
    if len(budget.by_round) > 1:
        _series(next(panels), budget.by_round, "round")
    figure.suptitle(
        f"d log(failure rate) / d log(noise), with {CONFIDENCE:.0%} intervals\n"
        f"{budget.total.slope:.2f} in all, at a rate of {budget.estimate.rate:.2g}",
        fontsize="medium",
    )
    if path is not None:
        with replacing(path) as file:
            figure.savefig(file, format=ending, dpi=130)
    return figure


def _with_errors(slopes: Mapping[Any, "Slope"]) -> tuple[np.ndarray, np.ndarray]:
    values, lows, highs = np.array(list(slopes.values())).T
    return values, np.array([values - lows, highs - values])


def _kinds(panel: "Axes", slopes: Mapping[str, "Slope"]) -> None:
    shown = dict(list(slopes.items())[:_MOST_KINDS])
    values, errors = _with_errors(shown)
    panel.barh(range(len(shown)), values, xerr=errors, color="tab:blue", capsize=3)
    names = [(name if name.isprintable() else ascii(name))[:_LONGEST_NAME] for name in shown]
    panel.set_yticks(range(len(shown)), names, parse_math=False)
    panel.invert_yaxis()
    panel.set(xlabel="slope", title="by kind" + f", the steepest {len(shown)}" * (len(shown) < len(slopes)))


def _chip(figure: "Figure", panel: "Axes", slopes: Mapping[int, "Slope"], placed: Mapping[int, list[float]]) -> None:
    x, y = np.array([[*place, 0.0][:2] for place in placed.values()]).T
    values, size = [slopes[qubit].slope for qubit in placed], min(300, 14_000 / len(placed))
    limit = max(np.abs(values).max(), 1e-9)
    dots = panel.scatter(x, y, size, values, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="0.4", linewidths=0.5)
    reach = np.median([slopes[qubit].high - slopes[qubit].slope for qubit in placed])
    figure.colorbar(dots, label=f"slope, typically within {reach:.2g}")
    missing = len(slopes) - len(placed)
    panel.set(
        aspect="equal", adjustable="datalim", title="by qubit" + f"; {missing} have no coordinates" * bool(missing)
    )
    panel.margins(0.08)
    panel.invert_yaxis()  # as stim draws them


def _series(panel: "Axes", slopes: Mapping[int, "Slope"], name: str) -> None:
    values, errors = _with_errors(slopes)
    panel.errorbar(list(slopes), values, errors, fmt="o", markersize=4, capsize=2)
    panel.axhline(0, color="0.6", linewidth=0.8)
    panel.locator_params("x", integer=True)
    panel.set(xlabel=name, ylabel="slope", title=f"by {name}")
