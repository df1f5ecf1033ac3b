"""The slope of the log failure rate in the log of each kind of noise, from the failing errors of one run.

Each mechanism's faults are a Poisson count of some mean. The derivative of the log failure rate by the log of that
mean is the count that failing errors hold, less the mean itself. The decoder is held as it is.
"""

import dataclasses
import math
import os
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.special
import sinter
import stim
from numpy.typing import ArrayLike

from bpdecode._basics import CONFIDENCE
from bpdecode._dem import column_hashes, random_words
from bpdecode.noise import Erasure
from bpdecode.studies._diagnosis._plot import plot_budget
from bpdecode.studies._diagnosis._sites import Site, Sites, sites_of_circuit, sites_of_model
from bpdecode.studies._rare import FailureRateEstimate, Failures, weighted_failures
from bpdecode.studies._running import Progress
from bpdecode.studies._tasks import Experiment, as_experiment, has_leakage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BUDGET_SECONDS, BUDGET_ERROR = 60.0, 0.05
_FEWEST_FAMILIES = 3


class Slope(NamedTuple):
    """A slope, and the ends of its 95% interval."""

    slope: float
    low: float
    high: float


@dataclasses.dataclass(frozen=True)
class ErrorBudget:
    """How the failure rate follows each kind of noise. `str` gives a table.

    A slope is d log(failure rate) / d log(probability): at a slope of 2, a tenth less of that noise gives a fifth fewer
    failures. Each `by_` table splits the same `total`, and holds a `(slope, low, high)` with its 95% interval.

    Attributes:
        by_kind: By a noise instruction's tag, or else its name, steepest first.
        by_instruction: By its name. A noisy measurement is one too, such as "M".
        by_tag: By its tag, with "" for none.
        by_qubit: By qubit. Noise on several qubits counts for each in equal parts. A model has none.
        by_round: By round, from 0. A round ends with the last measurement before one that repeats any of its own.
            In a model it is the last coordinate of an error's first detector.
        total: For all noise at once.
        estimate: The failure rate of the same run, with its diagnosis.
        qubit_coordinates: Those that the circuit gives.
    """

    by_kind: dict[str, Slope]
    by_instruction: dict[str, Slope] = dataclasses.field(repr=False)
    by_tag: dict[str, Slope] = dataclasses.field(repr=False)
    by_qubit: dict[int, Slope] = dataclasses.field(repr=False)
    by_round: dict[int, Slope] = dataclasses.field(repr=False)
    total: Slope
    estimate: FailureRateEstimate = dataclasses.field(repr=False)
    qubit_coordinates: dict[int, list[float]] = dataclasses.field(repr=False)

    @property
    def slopes(self) -> dict[str, float]:
        """The slopes of `by_kind`."""
        return {kind: one.slope for kind, one in self.by_kind.items()}

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Their intervals."""
        return {kind: (one.low, one.high) for kind, one in self.by_kind.items()}

    def table(self, by: str = "kind") -> str:
        """One of the tables as text: "kind", "instruction", "tag", "qubit" or "round"."""
        if by not in GROUPINGS:
            raise ValueError(f"by must be one of {', '.join(map(repr, GROUPINGS))}, not {by!r}")
        rows = [(_printable(key), one) for key, one in getattr(self, f"by_{by}").items()] + [("all noise", self.total)]
        width = max(len(by), *(len(name) for name, _ in rows)) + 2
        lines = (f"{name:<{width}}{one.slope:>7.3f}{one.low:>10.3f} to {one.high:.3f}" for name, one in rows)
        return "\n".join([f"{by:<{width}}{'slope':>7}{f'{CONFIDENCE:.0%} interval':>19}", *lines])

    def __str__(self) -> str:
        return f"failure rate: {self.estimate}\n{self.table()}"

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draws the slopes by kind, by qubit and by round. Qubits stand at their coordinates, where they have any.

        Args:
            path: Where to save the figure. Its ending picks the format, such as `.png`, `.pdf` or `.svg`.
        """
        return plot_budget(self, path)


GROUPINGS: dict[str, Callable[[Site], tuple[Any, ...]]] = {
    "kind": lambda site: (site.tag or site.instruction,),
    "instruction": lambda site: (site.instruction,),
    "tag": lambda site: (site.tag,),
    "qubit": lambda site: site.qubits,
    "round": lambda site: () if site.round is None else (site.round,),
}


def error_budget(
    circuit_or_model: stim.Circuit | stim.DetectorErrorModel | Experiment,
    decoder: str | sinter.Decoder = "bpdecode",
    *,
    max_seconds: float = BUDGET_SECONDS,
    relative_error: float = BUDGET_ERROR,
    custom_decoders: Mapping[str, sinter.Decoder] | None = None,
    seed: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    postselected: ArrayLike | None = None,
    allow_gauge_detectors: bool = False,
) -> ErrorBudget:
    """Finds how much each kind of noise matters to the failure rate, from one sampled or rare run.

    The arguments are those of `estimate_failure_rate`. The run ends after `max_seconds`, or once the rate itself is
    known to `relative_error`. The slopes' intervals are then about that wide either way, times the root of the faults
    of their kind in a shot.

    Raises:
        ValueError: If the run finds too few failures for any slope.
    """
    experiment = as_experiment(circuit_or_model, postselected=postselected, allow_gauge_detectors=allow_gauge_detectors)
    if has_leakage(experiment) or isinstance(experiment.noise, Erasure):
        raise ValueError("a budget needs noise that stim's own instructions state, such as HERALDED_ERASE")
    is_model = isinstance(circuit_or_model, stim.DetectorErrorModel)
    sites = sites_of_model(circuit_or_model) if is_model else sites_of_circuit(experiment)
    failures = weighted_failures(
        experiment,
        decoder,
        max_seconds=max_seconds,
        relative_error=relative_error,
        custom_decoders=custom_decoders,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    if (families := len(np.unique(failures.families))) < _FEWEST_FAMILIES:
        raise ValueError(
            f"the run found {families} independent failures, too few for a budget. Give it more time, or more noise"
        )
    scores = _Scores(failures, sites)
    tables = {f"by_{name}": scores.slopes(keys) for name, keys in GROUPINGS.items()}
    for name, table in tables.items():
        in_order = name in ("by_qubit", "by_round")
        tables[name] = dict(sorted(table.items(), key=lambda row: row[0] if in_order else -row[1].slope))
    return ErrorBudget(
        **tables,
        total=scores.slopes(lambda site: ("all",))["all"],
        estimate=failures.estimate,
        qubit_coordinates={} if is_model else experiment.circuit.get_final_qubit_coordinates(),
    )


class _Scores:
    """What each family of failing errors says of each site."""

    def __init__(self, failures: Failures, sites: Sites) -> None:
        self._failures, self._sites, self._shares = failures, sites.sites, _shares(failures, sites)
        errors = np.arange(len(failures.weights))
        members = scipy.sparse.csr_array((failures.weights / failures.weights.sum(), (failures.families, errors)))
        self._weights, self._counts = members.sum(axis=1), members @ failures.counts

    def slopes(self, keys_of: Callable[[Site], tuple[Hashable, ...]]) -> dict[Any, Slope]:
        numbers: dict[Hashable, int] = {}
        entries = [
            (row, numbers.setdefault(key, len(numbers)), 1 / len(keys))
            for row, keys in enumerate(map(keys_of, self._sites))
            for key in keys
        ]
        if not entries:
            return {}
        rows, columns, parts = zip(*entries, strict=True)
        shares = self._shares @ scipy.sparse.csr_array((parts, (rows, columns)), (len(self._sites), len(numbers)))
        failures, weights, sums = self._failures, self._weights, self._counts @ shares
        expected, held, squares = failures.mechanisms.intensities[0] @ shares, sums.sum(axis=0), weights @ weights
        # The spread of a ratio over the families, of which the heaviest leave only so many degrees of freedom.
        variance = (sums * sums).sum(axis=0) - 2 * held * (weights @ sums) + held**2 * squares
        variance, slopes = np.maximum(variance, 0) / max(1 - squares, 1e-12), held - expected
        # A kind that few failures hold, or none, is as uncertain as one more fault in a typical family would make it.
        variance += (squares * abs(shares).max(axis=0).toarray().ravel()) ** 2
        if discards := failures.discarded.shape[0]:  # the rate is per shot kept
            kept, lost = max(failures.sampled - discards, 1), failures.discarded @ shares
            slopes += (lost.sum(axis=0) - discards * expected) / kept
            variance += ((lost * lost).sum(axis=0) - 2 * expected * lost.sum(axis=0) + discards * expected**2) / kept**2
        reach = scipy.special.stdtrit(max(1 / squares - 1, 1), (1 + CONFIDENCE) / 2) * np.sqrt(np.maximum(variance, 0))
        return dict(
            zip(numbers, map(Slope, *(x.tolist() for x in (slopes, slopes - reach, slopes + reach))), strict=True)
        )


def _shares(failures: Failures, sites: Sites) -> scipy.sparse.csr_array:
    """`[mechanisms, sites]`, the slope of the log of each mechanism's intensity in the log of each site's probability.

    Errors with one symptom cannot be told apart, so each site has its share of them all.
    """
    mechanisms, model = failures.mechanisms, sites.model
    flips = scipy.sparse.vstack([model.observables[::-1], model.checks], "csc")
    words, offset = random_words(flips.shape[0], 0), model.observables.shape[0]
    ends = np.cumsum([0, *map(len, mechanisms.symptoms)])
    targets = np.array([target + offset for symptom in mechanisms.symptoms for target in symptom], int)
    theirs = scipy.sparse.csc_matrix((np.ones(len(targets)), targets, ends), (len(words), mechanisms.count))
    symptom = np.unique(np.append(column_hashes(theirs, words), column_hashes(flips, words)), return_inverse=True)[1]
    of_mechanism, of_error, count = symptom[: mechanisms.count], symptom[mechanisms.count :], symptom.max() + 1

    intensities, slopes = sites.intensities()
    totals = np.maximum(np.bincount(of_error, intensities, count), math.ulp(0))
    entries = slopes / totals[of_error], (of_error, np.maximum(sites.of_error, 0))
    shares = scipy.sparse.csr_array(entries, (count, len(sites.sites)))[of_mechanism]

    # Of exclusive outcomes the first that is present acts, so each one's intensity also makes up for those before it.
    own, grouped = mechanisms.intensities[0], np.flatnonzero(mechanisms.groups >= 0)
    before = np.cumsum(own[grouped]) - own[grouped]
    first = np.diff(mechanisms.groups[grouped], prepend=-1) != 0
    before -= np.maximum.accumulate(np.where(first, before, 0))
    factors, independent = np.ones(len(own)), shares.sum(axis=1)[grouped]
    factors[grouped] = np.exp(before) * np.expm1(own[grouped]) / own[grouped] / np.where(independent, independent, 1)
    return scipy.sparse.csr_array(scipy.sparse.diags_array(factors) @ shares)


def _printable(key: Hashable) -> str:
    return "(none)" if key == "" else str(key) if str(key).isprintable() else ascii(key)
