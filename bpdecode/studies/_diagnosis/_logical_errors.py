"""A circuit's distance, and the logical errors that show it."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
import stim
from numba.core import event

from bpdecode._basics import whole_number
from bpdecode._dem import ErrorModel, circuit_heralds
from bpdecode.codes import Code
from bpdecode.decoding import LogicalSearch
from bpdecode.files import circuit_model, simulator, stim_model
from bpdecode.studies._rare import FailingError, checked_positive, fault_places, symptom_text
from bpdecode.studies._running import Clock, Progress
from bpdecode.studies._tasks import Experiment

SEARCH_SECONDS = 10.0


@dataclasses.dataclass(frozen=True)
class LogicalErrors:
    """Sets of faults that flip an observable and fire no detector. `str` gives the distance, and how sure it is.

    Attributes:
        distance: The fewest faults in any that was found, so an upper bound. None if provably there is none.
        lower_bound: Provably none has fewer faults. None if there is none.
        errors: Up to ten with `distance` faults, likeliest first. Each has been checked against the model.
        likeliest: Up to ten with the largest product of their faults' probabilities. A code has no noise, so
            it has none, and its errors' `probability` is 1.
        likeliest_proven: Whether provably none is likelier than the first of those.
        times_found: How many of the search's runs reached `distance`. A bound that few did may well be too high.
        by_observable: The same for each observable alone, by its index.
    """

    distance: int | None
    lower_bound: int | None
    errors: tuple[FailingError, ...] = dataclasses.field(repr=False)
    likeliest: tuple[FailingError, ...] = dataclasses.field(repr=False)
    likeliest_proven: bool
    times_found: int
    by_observable: "dict[int, LogicalErrors]" = dataclasses.field(repr=False)
    _source: Any = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def proven(self) -> bool:
        """Whether `distance` is exact."""
        return self.distance == self.lower_bound

    def __str__(self) -> str:
        if self.distance is None:
            return "no faults flip an observable without firing a detector"
        if self.proven:
            return f"distance {self.distance}, proven"
        times = "once" if self.times_found == 1 else f"{self.times_found:,} times"
        return f"distance at most {self.distance} (an upper bound, found {times}), and at least {self.lower_bound}"

    def places(self, error: FailingError) -> list[str]:
        """A line for each fault of one of these errors: where it is in the circuit, or which Pauli of the code.

        A model has no places, so its faults stay as they are. `error.explain(circuit)` gives stim's own objects.
        """
        if self._source is None:
            return list(error.faults)
        if isinstance(self._source, dict):
            return [self._source[fault] for fault in error.faults]
        return fault_places(error, self._source.circuit)


@dataclasses.dataclass(frozen=True)
class SearchProgress(Progress):
    """Its points are the observables, done once proven, and its shots the search's runs."""

    distance: int | None = None


def find_logical_errors(
    circuit_or_model: stim.Circuit | stim.DetectorErrorModel | Code | Experiment,
    *,
    max_seconds: float = SEARCH_SECONDS,
    seed: int | None = None,
    allow_gauge_detectors: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> LogicalErrors:
    """Searches for the undetected logical errors of fewest faults, and for the likeliest ones.

    Args:
        circuit_or_model: A noisy circuit, a detector error model, an `Experiment`, or a code, whose faults are X, Y
            and Z on each qubit. A circuit's heralded faults are left out, as each fires its herald.
        max_seconds: The search ends after so long, or sooner once every observable's distance is proven. It always
            goes on until it has an error for each observable that can flip. A first compile does not count.
        seed: Fixes the order of the search. How far it gets depends on the time.
        allow_gauge_detectors: Whether detectors may be random without noise. The errors of probability one half that
            stand for this are listed with an error's faults, and not counted.
        progress: Called a few times a second. Its argument also has the `distance` so far.

    Examples:
        >>> import stim
        >>> from bpdecode.studies import find_logical_errors
        >>> circuit = stim.Circuit.generated(
        ...     "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.001
        ... )
        >>> print(find_logical_errors(circuit))
        distance 5, proven
    """
    deadline = time.monotonic() + checked_positive("max_seconds", max_seconds)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0))
    model, source, gauges = _model_of(circuit_or_model, allow_gauge_detectors)
    search, runs = LogicalSearch(model, rng, free_coins=gauges, likeliest=not isinstance(source, Code)), 0

    def report() -> None:
        if progress is not None:
            stock, left = search.fewest, max(deadline - time.monotonic(), 0)
            progress(
                SearchProgress(int(np.sum(~stock.unproven)), len(stock.best), runs, left, _count(stock.best.min()))
            )

    clock = Clock(lambda: None, report)
    with event.install_listener("numba:compile", compiling := event.TimingListener()):
        for _ in search:
            runs += 1
            clock.tick()
            if time.monotonic() > deadline + (compiling.duration if compiling.done else 0) and search.is_ready:
                break
    report()
    return _result(search, source)


def _model_of(source: Any, gauges: bool) -> tuple[ErrorModel, Any, bool]:
    """The model, what explains its faults, and whether it may have gauges."""
    if not isinstance(gauges, bool):
        raise TypeError(f"allow_gauge_detectors must be True or False, not {gauges!r}")
    if isinstance(source, Code):
        return _code_model(source), source, False
    if isinstance(source, simulator(source).DetectorErrorModel):
        if not source.num_observables:
            raise ValueError("the model has no observable, so no error is a logical one")
        return ErrorModel.from_detector_error_model(stim_model(source)), None, gauges
    if isinstance(source, simulator(source).Circuit):
        source = Experiment(source, {}, allow_gauge_detectors=gauges)
    if not isinstance(source, Experiment):
        kinds = "a stim.Circuit, a stim.DetectorErrorModel, a Code or an Experiment"
        raise TypeError(f"expected {kinds}, not {type(source).__name__}")
    gauges |= source.allow_gauge_detectors
    model = ErrorModel.from_detector_error_model(circuit_model(source.circuit, allow_gauge_detectors=gauges))
    if not model.priors.any():
        raise ValueError("the circuit has no noise that flips anything; bpdecode.noise.uniform(p).apply adds some")
    # In stim's model two outcomes of one heralded channel can cancel its herald, which in the circuit they cannot.
    marks = circuit_heralds(source.circuit)
    heralds = np.array([*marks.exclusive, *marks.conditional, *(source.heralds or ())], int)
    heralded = model.checks.tocsr()[heralds].getnnz(axis=0) > 0
    return dataclasses.replace(model, priors=np.where(heralded, 0.0, model.priors)), source, gauges


def _code_model(code: Code) -> ErrorModel:
    """X on each qubit, then Y, then Z."""
    if not code.k:
        raise ValueError(f"{code.name} encodes no qubit, so no error is a logical one")

    def flips(operators: scipy.sparse.csr_matrix) -> scipy.sparse.csc_matrix:
        x, z = operators[:, : code.n], operators[:, code.n :]
        return scipy.sparse.hstack([z, x != z, x], "csc", np.uint8)

    return ErrorModel(flips(code.checks), flips(code.logicals), np.full(3 * code.n, 0.01))


def _result(search: LogicalSearch, source: Any) -> LogicalErrors:
    faults, fewest, likeliest = search.faults, search.fewest, search.likeliest
    paulis: dict[str, str] | None = {} if isinstance(source, Code) else None

    def named(error: Sequence[int]) -> FailingError:
        texts = []
        for fault in error:
            detectors, observables = faults.flips([fault])
            texts.append(symptom_text(tuple(sorted([*detectors, *(-1 - index for index in observables)]))))
            if paulis is not None:
                kind, qubit = divmod(int(faults.errors[fault]), source.n)
                paulis[texts[-1]] = f"{'XYZ'[kind]}{qubit}"
        chances = faults.model.priors[list(error)]
        return FailingError(tuple(texts), 1.0 if paulis is not None else float(chances.prod()))

    def summary(observables: list[int], hits: int, parts: dict[int, LogicalErrors]) -> LogicalErrors:
        distance, floor = _count(fewest.best[observables].min()), fewest.floor[observables].min()
        least = 0 if fewest.costs.min(initial=1) < 1 else 1
        return LogicalErrors(
            distance=distance,
            lower_bound=None if distance is None else min(distance, max(least, math.ceil(floor - 1e-3))),
            errors=tuple(named(error) for cost, error in fewest.errors(observables) if round(cost) == distance),
            likeliest=() if paulis is not None else tuple(named(error) for _, error in likeliest.errors(observables)),
            likeliest_proven=bool(likeliest.floor[observables].min() >= likeliest.best[observables].min() - 1e-6),
            times_found=hits,
            by_observable=parts,
            _source=source if paulis is None else paulis,
        )

    parts = {index: summary([index], hits, {}) for index, hits in enumerate(fewest.hits.tolist())}
    return summary(list(parts), fewest.least_hits, parts)


def _count(cost: float) -> int | None:
    return round(cost) if cost < math.inf else None
