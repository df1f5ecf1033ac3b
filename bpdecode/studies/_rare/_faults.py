"""An experiment's faults as its circuit draws them.

stim's model has only independent errors. Where a channel's outcomes exclude each other, two of them together could
then cancel a herald, or make a Pauli that the channel never applies. At low noise that sets the failure rate.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from bpdecode._dem import ErrorModel, circuit_heralds
from bpdecode.files import simulator
from bpdecode.noise import Erasure, operations
from bpdecode.studies._tasks import Experiment, has_leakage

Symptom = tuple[int, ...]
"""What a mechanism flips, in order: detector d is d, and observable k is -1 - k."""

_FAIR_COIN = 12.0  # a count of this mean is odd with probability 1/2, to ten digits
_SURE = 1 - 1e-15
_NOTABLE = 0.02  # of an outcome's probability
_SAMPLED_FIRINGS, _SAMPLED_BITS, _MOST_BATCHES = 400, 2**22, 1024
_HERALDED = ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")
_ELSE = "ELSE_CORRELATED_ERROR"


class Fault(NamedTuple):
    """A mechanism, with the herald that must fire for it to act and its group of exclusive outcomes, or -1 for none."""

    herald: int
    group: int
    symptom: Symptom


class Faults(NamedTuple):
    """`certain` flips in every shot. Each of `erasable` qubits has the herald of `erasure` as one more detector."""

    intensities: dict[Fault, float]
    certain: Symptom
    detectors: int
    observables: int
    erasable: int = 0

    def structure(self) -> bytes:
        """A digest that is the same for experiments that can share their mechanisms."""
        return hashlib.sha256(repr((sorted(map(tuple, self.intensities)), self[1:])).encode()).digest()


def faults_of(experiment: Experiment) -> Faults:
    if isinstance(experiment.noise, Erasure) and experiment.code is not None:
        return _erasures(experiment.noise.p, experiment.noise.model(experiment.code))
    circuit, sites = experiment.circuit, None
    if has_exclusive_outcomes(experiment):
        whole = experiment.whole_model(simulator(circuit).Circuit("\n".join(_sites_tagged(circuit))))
        sites = np.array([int(item.tag.partition(" ")[0] or -1) for item in whole if item.type == "error"], int)
    else:
        whole = experiment.whole_model()
    model = ErrorModel.from_detector_error_model(whole)
    groups = np.full(len(model.priors), -1) if sites is None else sites
    return _with_leakage(model, groups, circuit) if has_leakage(experiment) else _gathered(model, groups)


def has_exclusive_outcomes(experiment: Experiment) -> bool:
    return any(item.name == _ELSE or _is_exclusive(item) for item in operations(experiment.circuit))


def _is_exclusive(item: stim.CircuitInstruction) -> bool:
    """A Pauli channel passes as independent errors if those are exact, or change no outcome's probability notably."""
    if not item.name.startswith("PAULI_CHANNEL"):
        return item.name in _HERALDED
    chances = np.array([0, *item.gate_args_copy()])
    outcomes = np.arange(len(chances))  # numbered so that a product of Paulis is an exclusive or
    from_pairs = chances[outcomes[:, np.newaxis] ^ outcomes] @ chances / 2
    if chances.sum() < _NOTABLE and (from_pairs <= _NOTABLE * chances)[1:].all():
        return False
    alone = stim.Circuit()
    alone.append(item.name, [0, 1], item.gate_args_copy())
    try:
        alone.detector_error_model()
    except ValueError:
        return True
    return False


def _sites_tagged(circuit: stim.Circuit) -> Iterator[str]:
    """The unrolled circuit's lines. Each exclusive site has its number as a tag, which stim hands on to its errors."""
    site, items = 0, list(circuit.without_tags().flattened())
    for place, item in enumerate(items):
        arguments = f"({', '.join(map(repr, item.gate_args_copy()))})" if item.gate_args_copy() else ""
        targets = str(item).rpartition(")")[2] if arguments else str(item).removeprefix(item.name)
        if item.name == _ELSE or (place + 1 < len(items) and items[place + 1].name == _ELSE):
            site += item.name != _ELSE
            yield f"{item.name}[{site} {place}]{arguments}{targets}"
        elif _is_exclusive(item):
            for group in item.target_groups():
                site += 1
                yield f"{item.name}[{site}]{arguments} {' '.join(str(target.value) for target in group)}"
        else:
            yield f"{item.name}{arguments}{targets}"


def _erasures(p: float, matrices: tuple) -> Faults:
    """The model's columns are X on each qubit, then Y, then Z. A fourth outcome only fires the herald."""
    checks, _, observables = matrices[:3]
    qubits = checks.shape[1] // 3
    heralds = scipy.sparse.hstack([scipy.sparse.identity(qubits, np.uint8)] * 4)
    checks, observables = (
        scipy.sparse.hstack([part, scipy.sparse.csc_matrix((part.shape[0], qubits), dtype=np.uint8)], "csc")
        for part in (scipy.sparse.csc_matrix(checks), scipy.sparse.csc_matrix(observables))
    )
    model = ErrorModel(scipy.sparse.vstack([checks, heralds], "csc"), observables, np.full(4 * qubits, p / 4))
    return _gathered(model, np.tile(np.arange(qubits), 4))._replace(detectors=checks.shape[0], erasable=qubits)


def _with_leakage(model: ErrorModel, groups: np.ndarray, circuit: stim.Circuit) -> Faults:
    """deltakit-stim's model has the errors that each herald allows. How often one fires is sampled from the circuit."""
    marks = circuit_heralds(circuit)
    if marks.missed or not len(marks.conditional):
        raise ValueError("a rare estimate needs a herald of every leak, as deltakit-stim's model leaves out the others")
    heralds, rows = np.full(len(groups), -1), model.checks.tocsr()
    listed = rows[marks.conditional].tocoo()
    heralds[listed.col] = marks.conditional[listed.row]
    is_herald = np.isin(np.arange(rows.shape[0]), marks.conditional)
    firing = scipy.sparse.identity(len(is_herald), np.uint8, "csc")[:, is_herald]
    unseen = scipy.sparse.csc_matrix((model.observables.shape[0], firing.shape[1]), dtype=np.uint8)
    checks = scipy.sparse.hstack([scipy.sparse.diags(~is_herald, dtype=np.uint8) @ rows, firing], "csc")
    checks.eliminate_zeros()
    priors = np.append(model.priors, _firing_rates(circuit, marks.conditional))
    # As a group of its own, an error of one half needs few faults.
    alone = groups.max(initial=0) + 1 + np.argsort(np.argsort(heralds, kind="stable"))
    groups, heralds = (
        np.append(part, [-1] * firing.shape[1]) for part in (np.where(heralds < 0, groups, alone), heralds)
    )
    return _gathered(
        ErrorModel(checks, scipy.sparse.hstack([model.observables, unseen], "csc"), priors), groups, heralds
    )


def _firing_rates(circuit: stim.Circuit, detectors: np.ndarray) -> np.ndarray:
    sampler, counts, shots = circuit.compile_detector_sampler(seed=0), np.zeros(len(detectors)), 0
    size = max(_SAMPLED_BITS // circuit.num_detectors, 64)
    while np.median(counts) < _SAMPLED_FIRINGS and shots < _MOST_BATCHES * size:
        counts += sampler.sample(size)[:, detectors].sum(axis=0)
        shots += size
    return (counts + 0.5) / (shots + 1)


def _gathered(model: ErrorModel, groups: np.ndarray, heralds: np.ndarray | None = None) -> Faults:
    """Joins errors of one symptom. An independent one that is likelier than not is certain, and sometimes undone."""
    flips = scipy.sparse.vstack([model.observables[::-1], model.checks], "csc")
    flips.sort_indices()
    targets, ends = (flips.indices - model.observables.shape[0]).tolist(), flips.indptr.tolist()
    intensities: dict[Fault, float] = {}
    outcomes: dict[Fault, float] = {}
    certain: set[int] = set()
    needed = [-1] * len(groups) if heralds is None else heralds.tolist()
    for p, group, herald, (start, stop) in zip(
        model.priors.tolist(), groups.tolist(), needed, itertools.pairwise(ends), strict=True
    ):
        fault = Fault(herald, group, tuple(targets[start:stop]))
        if group < 0 and p > 0.5:
            certain ^= set(fault.symptom)
            p = 1 - p
        if not fault.symptom or not p:
            continue
        if group < 0:
            intensity = -math.log1p(-2 * p) / 2 if p < 0.5 else math.inf
            intensities[fault] = min(intensities.get(fault, 0) + intensity, _FAIR_COIN)
        else:
            outcomes[fault] = outcomes.get(fault, 0) + p
    for _, faults in itertools.groupby(sorted(outcomes), key=lambda fault: fault.group):
        left = 1.0
        for fault in faults:
            intensities[fault] = -math.log1p(-min(outcomes[fault] / max(left, outcomes[fault]), _SURE))
            left -= outcomes[fault]
    return Faults(intensities, tuple(sorted(certain)), model.checks.shape[0], model.observables.shape[0])
