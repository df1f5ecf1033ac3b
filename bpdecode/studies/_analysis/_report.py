"""What `bpdecode threshold` prints."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from bpdecode.studies._analysis._curves import shared_labels
from bpdecode.studies._analysis._fit import fit_family, summary
from bpdecode.studies._analysis._points import pieces, rate_per_round
from bpdecode.studies._analysis._readings import Panel, Result, panels_of, share_discarded
from bpdecode.studies._analysis._suppression import has_rounds, suppression_of
from bpdecode.studies._rare import FailureRateEstimate
from bpdecode.studies._tasks import describe

_JSON_VERSION = 1
_COUNT_FIELDS = ("decoder", "json_metadata", "shots", "errors", "discards", "seconds")


class Report:
    """A study's points, with their thresholds and suppression factors."""

    def __init__(self, results: list[Result], *, per_round: bool, target_rate: float | None) -> None:
        if not (panels := panels_of(results)):
            raise ValueError(
                "every shot was discarded"
                if any(getattr(one, "discards", 0) for one in results)
                else "the results hold no shots"
            )
        self._panels, self._per_round, self._target_rate = panels, per_round, target_rate
        kinds = (False, True) if per_round else (False,)
        self._fits = [[fit_family(panel.counted, per_round=kind) for kind in kinds] for panel in panels]
        self._suppression = [suppression_of(panel, target_rate) for panel in panels]

    def as_json(self) -> dict[str, Any]:
        """Counts are under `points` and estimates apart from them, so that no reader takes one for the other."""
        points: list[dict[str, Any]] = []
        estimates: list[dict[str, Any]] = []
        for curve, results, values in (readings for panel in self._panels for readings in panel.curves):
            per_round = rate_per_round(values, *pieces(curve)).T.tolist() if has_rounds(curve) else None
            for place, result in enumerate(results):
                rates = (
                    {"rate_per_round": per_round[place][0], "interval_per_round": per_round[place][1:]}
                    if per_round
                    else {}
                )
                if isinstance(result, FailureRateEstimate):
                    estimates.append(dataclasses.asdict(result) | {"blind_spot": result.blind_spot} | rates)
                else:
                    points.append({field: getattr(result, field) for field in _COUNT_FIELDS} | rates)
        return {
            "version": _JSON_VERSION,
            "points": points,
            "estimates": estimates,
            "fits": [dataclasses.asdict(fits[0]) for fits in self._fits],
            **({"fits_per_round": [dataclasses.asdict(fits[1]) for fits in self._fits]} if self._per_round else {}),
            "suppression": [dataclasses.asdict(fit) for fits in self._suppression for fit in fits],
        }

    def as_text(self) -> str:
        """A table for each family, then the fits."""
        lines = [describe(shared_labels([panel.counted for panel in self._panels]))]
        for panel in self._panels:
            lines += ["", panel.counted.name, *_table(panel)]
        lines.append("")
        for panel, fits in zip(self._panels, self._suppression, strict=True):
            lines += [f"{panel.counted.name}: {fit}" for fit in fits]
            if self._target_rate is not None and not fits:
                reason = "it takes a rate at which codes of two known distances fail, and the larger clearly less"
                lines.append(f"{panel.counted.name}: no distance for the target rate: {reason}")
        for panel, thresholds in zip(self._panels, self._fits, strict=True):
            lines += [f"{panel.counted.name}: {summary(fit, named=self._per_round)}" for fit in thresholds]
        return "\n".join(lines).lstrip("\n")


def _table(panel: Panel) -> Iterator[str]:
    curves = [readings.curve for readings in panel.curves]
    width = max(len(curve.name) for curve in curves) + 2
    per_round = all(map(has_rounds, curves)) and any(pieces(curve)[0] > 1 for curve in curves)
    heading = f"{'':<{width}}{'p':>10}{'shots':>14}{'failures':>11}{'rate':>11}{'95% interval':>23}"
    discards = any(share_discarded(result) for readings in panel.curves for result in readings.results)
    yield (
        heading.replace("     shots", "shots kept" if discards else "     shots")
        + f"{'per round':>11}" * per_round
        + f"{'discarded':>11}" * discards
    )
    doubts = []
    for curve, results, values in panel.curves:
        for p, result, (rate, low, high) in zip(curve.rates, results, values.T, strict=True):
            line = f"{curve.name:<{width}}{p:>10g}{_source(result)}{rate:>11.2e}{low:>11.2e} to {high:.2e}"
            line += f"{rate_per_round(rate, *pieces(curve)):>11.2e}" if per_round else ""
            line += f"{share_discarded(result):>11.3g}" if discards else ""
            diagnosis = getattr(result, "diagnosis", ())
            doubts += [f"* {curve.name}, p={p:g}: {sentence}" for sentence in diagnosis]
            yield line + " *" * bool(diagnosis)
        blind_spots = dict.fromkeys(getattr(result, "blind_spot", None) for result in results)
        doubts += [f"{curve.name}: {sentence}" for sentence in blind_spots if sentence]
    yield from doubts


def _source(result: Result) -> str:
    if isinstance(result, FailureRateEstimate):
        return f"{f'estimated by {result.method}':>25}"
    return f"{result.shots - result.discards:>14,}{result.errors:>11,}"
