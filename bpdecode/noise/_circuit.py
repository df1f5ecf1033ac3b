"""Noise on every operation of a circuit."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import stim

from bpdecode._basics import whole_number
from bpdecode.codes import Code, memory_circuit
from bpdecode.files import check_circuit_size, checked_circuit, circuit_text, parse_circuit, simulator
from bpdecode.noise._heralding import with_erasures
from bpdecode.noise._noise import Noise, check_code, probability, rounds_for

_ANNOTATIONS = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD", "I_ERROR", "II_ERROR"}


@dataclasses.dataclass(frozen=True)
class CircuitNoise(Noise):
    """Depolarizing noise after gates and on idle qubits, and flips of resets and measurements, in units of `p`."""

    name: str
    p: float
    rounds: int | None
    basis: str
    one_qubit: float = 1
    idle: float = 1
    reset: float = 1
    measurement: float = 1
    after_measurement: float = 0
    waiting: float = 0
    heralded: float = 0

    def __post_init__(self) -> None:
        if self.rounds is not None:
            object.__setattr__(self, "rounds", whole_number("rounds", self.rounds, least=1))
        object.__setattr__(self, "heralded", probability(self.heralded, "heralded"))
        if self.basis not in ("X", "Z"):
            raise ValueError(f"basis must be 'X' or 'Z', not {self.basis!r}")

    def metadata(self, code: Code) -> dict[str, Any]:
        share = {"heralded": self.heralded} if self.heralded else {}
        return super().metadata(code) | {"rounds": rounds_for(code, self.rounds), "basis": self.basis} | share

    def circuit(self, code: Code) -> stim.Circuit:
        check_code(code)
        return self.apply(memory_circuit(code, rounds_for(code, self.rounds), self.basis))

    def apply(self, circuit: stim.Circuit) -> stim.Circuit:
        """A copy of a noiseless circuit with this noise added.

        A layer ends at each TICK and at each end of a REPEAT block. The qubits that it leaves alone are idle. A
        channel of strength 0 is kept, and counts as no operation.

        Raises:
            ValueError: The circuit has noise already, or a gate on more than two qubits.
        """
        check_circuit_size(checked_circuit(circuit))
        if simulator(circuit) is not stim:
            circuit = parse_circuit(circuit_text(circuit), "the circuit")
        if simulator(circuit) is not stim:
            raise ValueError(f"the circuit has leakage already, so {self.name} noise cannot be added")
        qubits = {qubit for operation in operations(circuit) if not _is_void(operation) for qubit in _qubits(operation)}
        noisy = self._noisy(circuit, qubits)
        if self.heralded:
            check_circuit_size(noisy := with_erasures(noisy, self.heralded))
        return noisy

    def _noisy(self, circuit: stim.Circuit, qubits: set[int]) -> stim.Circuit:
        result = stim.Circuit()
        busy: set[int] = set()
        slow = False

        def end_layer() -> None:
            nonlocal slow
            if busy:
                self._append(result, "DEPOLARIZE1", sorted(qubits - busy), self.idle)
                self._append(result, "DEPOLARIZE1", sorted(qubits - busy), self.waiting * slow)
            busy.clear()
            slow = False

        for item in circuit:
            if isinstance(item, stim.CircuitRepeatBlock):
                end_layer()
                body = self._noisy(item.body_copy(), qubits)
                result.append(stim.CircuitRepeatBlock(item.repeat_count, body, tag=item.tag))
            elif item.name == "TICK":
                end_layer()
                result.append(item)
            elif item.name in _ANNOTATIONS or _is_void(item):
                result.append(item)
            else:
                for part in _without_reuse(item):
                    self._append_operation(result, part)
                    busy.update(_qubits(part))
                gate = stim.gate_data(item.name)
                slow |= gate.is_reset or gate.produces_measurements
        end_layer()
        return result

    def _append_operation(self, result: stim.Circuit, operation: stim.CircuitInstruction) -> None:
        gate, qubits = stim.gate_data(operation.name), _qubits(operation)
        if any(operation.gate_args_copy()):
            raise ValueError(f"the circuit has noise already ({operation.name}), so {self.name} noise cannot be added")
        if gate.produces_measurements:
            flip = [self.measurement * self.p]
            result.append(stim.CircuitInstruction(gate.name, operation.targets_copy(), flip, tag=operation.tag))
        else:
            result.append(operation)
        if gate.is_reset:
            self._append(result, "Z_ERROR" if gate.name.endswith("X") else "X_ERROR", qubits, self.reset)
        elif gate.produces_measurements:
            self._append(result, "DEPOLARIZE1", qubits, self.after_measurement)
        elif gate.is_unitary and gate.is_single_qubit_gate:
            self._append(result, "DEPOLARIZE1", qubits, self.one_qubit)
        elif gate.is_unitary and gate.is_two_qubit_gate:
            self._append(result, "DEPOLARIZE2", qubits, 1)
        elif gate.is_unitary:
            raise ValueError(f"{self.name} noise is not defined for {gate.name}: use one- and two-qubit gates")

    def _append(self, result: stim.Circuit, channel: str, qubits: list[int], strength: float) -> None:
        if qubits and strength:
            result.append_from_stim_program_text(f"{channel}({strength * self.p!r}) {' '.join(map(str, qubits))}")


def uniform(p: float, *, rounds: int | None = None, basis: str = "Z", heralded: float = 0.0) -> CircuitNoise:
    """Circuit noise of strength `p` on every gate, idle qubit, reset and measurement.

    Its method `apply(circuit)` adds the same noise to any noiseless `stim.Circuit`.

    Args:
        p: The strength, up to 1/2.
        rounds: The rounds of a code's memory experiment. Defaults to its distance.
        basis: "Z" or "X": the basis in which the memory is prepared and read.
        heralded: The share of the faults that are erasures, each with a detector as its herald. Every channel and
            measurement keeps the rest of its strength. The two qubits of a gate are erased independently.

    Examples:
        >>> import stim
        >>> from bpdecode import noise
        >>> print(noise.uniform(0.01, heralded=0.9).apply(stim.Circuit("CX 0 1")))
        CX 0 1
        HERALDED_ERASE(0.0045) 0 1
        DETECTOR rec[-2]
        DETECTOR rec[-1]
        DEPOLARIZE2(0.001) 0 1
    """
    return CircuitNoise("uniform", probability(p, "a uniform rate", most=0.5), rounds, basis, heralded=heralded)


def si1000(p: float, *, rounds: int | None = None, basis: str = "Z", heralded: float = 0.0) -> CircuitNoise:
    """Superconducting-inspired circuit noise, in which measurements and resets are slow and noisy.

    Two-qubit gates get p, one-qubit gates and idle qubits p/10, resets 2p, results 5p, measured qubits p, and qubits
    that wait for a measurement or reset a further 2p. Its method `apply(circuit)` adds the same noise to any
    noiseless `stim.Circuit`.

    Args:
        p: The strength, up to 1/10.
        rounds: The rounds of a code's memory experiment. Defaults to its distance.
        basis: "Z" or "X": the basis in which the memory is prepared and read.
        heralded: The share of the faults that are erasures, each with a detector as its herald. Every channel and
            measurement keeps the rest of its strength. The two qubits of a gate are erased independently.

    Examples:
        >>> import stim
        >>> from bpdecode import noise
        >>> print(noise.si1000(0.001).apply(stim.Circuit("M 0")))
        M(0.005) 0
        DEPOLARIZE1(0.001) 0
    """
    p = probability(p, "an si1000 rate", most=0.1)
    strengths = {"one_qubit": 0.1, "idle": 0.1, "reset": 2, "measurement": 5, "after_measurement": 1, "waiting": 2}
    return CircuitNoise("si1000", p, rounds, basis, heralded=heralded, **strengths)


def operations(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    """Every instruction but the annotations, with each block's body taken once."""
    for item in circuit:
        if isinstance(item, simulator(circuit).CircuitRepeatBlock):
            yield from operations(item.body_copy())
        elif item.name not in _ANNOTATIONS:
            yield item


def _is_void(operation: stim.CircuitInstruction) -> bool:
    """A channel of strength 0, or a gate on nothing."""
    gate = stim.gate_data(operation.name)
    is_channel = gate.is_noisy_gate and (gate.name.startswith("HERALDED") or not gate.produces_measurements)
    return (is_channel and not any(operation.gate_args_copy())) or not operation.targets_copy()


def _qubits(operation: stim.CircuitInstruction) -> list[int]:
    """The qubits acted on. Paulis controlled by a classical bit are tracked in software, and do not count."""
    groups = [[target.qubit_value for target in group] for group in operation.target_groups()]
    return [qubit for group in groups if None not in group for qubit in group]


def _without_reuse(operation: stim.CircuitInstruction) -> Iterator[stim.CircuitInstruction]:
    """The instruction, cut into its gates if it uses a qubit twice, so that noise can come between them."""
    qubits = _qubits(operation)
    if len(set(qubits)) == len(qubits):
        yield operation
        return
    for group in operation.target_groups():
        targets = stim.target_combined_paulis(group) if stim.gate_data(operation.name).takes_pauli_targets else group
        yield stim.CircuitInstruction(operation.name, targets, operation.gate_args_copy(), tag=operation.tag)
