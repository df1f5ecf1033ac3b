"""Shows where a device differs from its starting model."""

from typing import TYPE_CHECKING

import numpy as np

from bpdecode.learning._learner import Learned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_RATIO = 4  # where the colour scale ends
_LEAST_SHOWN = 1e-12


def plot_differences(learned: Learned) -> "Figure":
    """Three panels: each detector against the starting model, each against both models, and each error."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 4.4), layout="constrained")
    for draw, panel in zip((_draw_map, _draw_detectors, _draw_errors), figure.subplots(1, 3), strict=True):
        draw(panel, learned)
    return figure


def _draw_map(panel: "Axes", learned: Learned) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    rounds, one = learned.rounds, 1 / learned.shots  # one more firing on each side keeps the ratio finite
    table = np.full((max(rounds.places, default=0) + 1, rounds.count), np.nan)
    table[rounds.places, rounds.times] = np.log2((learned.fired + one) / (learned.expected_before + one))
    limit = float(np.clip(np.abs(np.nan_to_num(table)).max(), 0.1, np.log2(_MOST_RATIO)))
    colours = colormaps["RdBu_r"].with_extremes(bad="0.6")
    image = panel.imshow(table, colours, aspect="auto", origin="lower", vmin=-limit, vmax=limit, interpolation="none")
    panel.figure.colorbar(image, ticks=np.linspace(-limit, limit, 5), format=lambda power, _: f"{2**power:.2f}")
    panel.set(title="Firing rate over the starting model's", xlabel="round", ylabel="check, in order of first detector")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_detectors(panel: "Axes", learned: Learned) -> None:
    panel.plot(learned.expected_before, learned.fired, ".", label="starting model", rasterized=True)
    panel.plot(learned.expected_after, learned.fired, ".", label="learned model", rasterized=True)
    panel.axline((learned.fired[:1].sum(),) * 2, slope=1, color="0.5", linewidth=0.8)
    panel.set(title="Detectors", xlabel="firing rate in the model", ylabel="firing rate in the shots")
    panel.legend()


def _draw_errors(panel: "Axes", learned: Learned) -> None:
    count = len(learned.start)
    start, found = np.maximum(learned.start, _LEAST_SHOWN), np.maximum(learned.probabilities, _LEAST_SHOWN)
    sizes = np.minimum(learned.from_training.checks.getnnz(axis=0)[:count], 4)
    for size in np.unique(sizes)[::-1]:
        label = f"{size}{' or more' * int(size == 4)} detector{'s' * int(size != 1)}"
        panel.loglog(start[sizes == size], found[:count][sizes == size], ".", ms=3, label=label, rasterized=True)
    ends = [start.min(initial=0.5), start.max(initial=0)] if count else [0.01, 0.5]
    if learned.added:
        panel.loglog(np.full(len(learned.added), ends[0] / 2), found[count:], "k+", label="added, drawn at the left")
    panel.loglog(ends, ends, color="0.5", linewidth=0.8, label="unchanged")
    panel.tick_params(which="minor", labelbottom=False)  # over a short range they would overlap
    panel.set(title="Errors", xlabel="starting probability", ylabel="learned probability")
    panel.legend()
