"""What a circuit or a user says about heralds, which a model alone does not."""

import dataclasses
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from bpdecode._dem._bit_matrices import numbers_of
from bpdecode.files import simulator

_HERALD_GATE = re.compile(r"^ *(?:HERALD|LEAKAGE)", re.MULTILINE)
_CHANNELS = ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")
_RESETS = ("R", "RX", "RY", "RL", "MR", "MRX", "MRY")

_Step = tuple[str, list[int], float, int]  # a gate, its qubits or lookbacks, its strength and its measurements


@dataclasses.dataclass(frozen=True, eq=False)
class HeraldMarks:
    """Facts about some detectors, by their indices.

    Attributes:
        conditional: Heralds that no error flips. An error that lists one can happen only if it fired.
        exclusive: For a herald of one of stim's heralded channels, the chance that the channel acts. At most one of
            its outcomes happens, though a model lists them as independent.
        missed: For a conditional herald that can miss, the chance that it should have fired when it did not.
    """

    conditional: NDArray[np.int64] = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))
    exclusive: Mapping[int, float] = dataclasses.field(default_factory=dict)
    missed: Mapping[int, float] = dataclasses.field(default_factory=dict)


def checked_heralds(heralds: Any, detectors: int) -> HeraldMarks | None:
    """The `heralds=` of a constructor. An empty list gives None: every detector is then an ordinary one."""
    if heralds is None or isinstance(heralds, HeraldMarks):
        return heralds or HeraldMarks()
    indices = numbers_of("heralds", sorted(heralds) if isinstance(heralds, set | frozenset) else heralds)
    if indices.dtype == bool and indices.shape == (detectors,):
        indices = np.flatnonzero(indices)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise ValueError(
            f"heralds must be a list of detectors' indices, or {detectors} booleans, not {indices.dtype} values of "
            f"shape {indices.shape}"
        )
    for index in indices[(indices < 0) | (indices >= detectors)][:1]:
        raise ValueError(f"heralds lists the detector {index}, but the model has {detectors}, counting from 0")
    distinct, counts = np.unique(indices, return_counts=True)
    for index in distinct[counts > 1][:1]:  # as a mask of 0 and 1 would
        raise ValueError(f"heralds lists the detector {index} twice; a mask must hold booleans")
    return HeraldMarks(distinct.astype(np.int64)) if indices.size else None


def circuit_heralds(circuit: stim.Circuit) -> HeraldMarks:
    """The detectors that read a heralded channel, or deltakit-stim's `HERALD_LEAKAGE_EVENT`."""
    if not _HERALD_GATE.search(str(circuit)):
        return HeraldMarks()
    channels: dict[int, float] = {}  # by measurement
    leaks: dict[int, float] = {}  # likewise: the chance of a leak that this result missed
    leaked: dict[int, float] = {}  # by qubit, since it was last reset or heralded
    conditional, exclusive, missed = [], {}, {}
    results, detector, has_leakage = 0, 0, False
    for gate, targets, strength, measurements in _unrolled(_steps(circuit)):
        if gate == "DETECTOR":
            read = [results + lookback for lookback in targets]
            if len(strengths := [channels[result] for result in read if result in channels]) == 1:
                exclusive[detector] = strengths[0]
            if any(result in leaks for result in read):
                if len(read) > 1:
                    raise ValueError(f"detector {detector} must read a HERALD_LEAKAGE_EVENT alone, or none")
                conditional.append(detector)
                if leaks[read[0]]:
                    missed[detector] = leaks[read[0]]
            detector += 1
        elif gate in _CHANNELS:
            channels.update(dict.fromkeys(range(results, results + measurements), strength))
        elif gate == "HERALD_LEAKAGE_EVENT":
            for result, qubit in enumerate(targets, results):
                chance = leaked.pop(qubit, 0.0)
                leaks[result] = strength and chance * strength / (1 - chance + chance * strength)
        elif gate == "LEAKAGE":
            has_leakage |= strength > 0
            for qubit in targets:
                leaked[qubit] = 1 - (1 - leaked.get(qubit, 0.0)) * (1 - strength)
        elif gate in _RESETS and leaked:
            for qubit in targets:
                leaked.pop(qubit, None)
        results += measurements
    if has_leakage and not conditional:
        message = "no detector reads a HERALD_LEAKAGE_EVENT, so deltakit-stim's model leaves the circuit's leakage out"
        warnings.warn(message, stacklevel=3)
    return HeraldMarks(np.array(conditional, np.int64), exclusive, missed)


def _steps(circuit: stim.Circuit) -> list[_Step | tuple[int, list[Any]]]:
    """Plain tuples, as a loop's body is read once and stepped through many times."""
    steps: list[Any] = []
    block = simulator(circuit).CircuitRepeatBlock
    for item in circuit:
        if isinstance(item, block):
            steps.append((item.repeat_count, _steps(item.body_copy())))
        elif (gate := item.name) in ("DETECTOR", "HERALD_LEAKAGE_EVENT", "LEAKAGE", *_RESETS):
            targets = [target.value for target in item.targets_copy()]
            steps.append((gate, targets, sum(item.gate_args_copy()), item.num_measurements))
        elif item.num_measurements:
            steps.append((gate, [], sum(item.gate_args_copy()), item.num_measurements))
    return steps


def _unrolled(steps: list[Any]) -> Iterator[_Step]:
    for step in steps:
        if len(step) == 2:
            for _ in range(step[0] if step[1] else 0):
                yield from _unrolled(step[1])
        else:
            yield step
