"""A failing error, and its faults as places in a circuit."""

import dataclasses
import re

import stim

from bpdecode.files import circuit_text, simulator

_NOISY_PAD = re.compile(r"(?m)^ *MPAD(?:\[.*\])?(\(.*\))(.*)")


@dataclasses.dataclass(frozen=True)
class FailingError:
    """Faults on which the decoder fails when they occur together. `str` gives them in a line.

    Attributes:
        faults: What each flips, as stim writes it: "D3 D7 L0".
        probability: The product of their probabilities.
    """

    faults: tuple[str, ...]
    probability: float

    def __str__(self) -> str:
        return " ^ ".join(self.faults) or "no fault"

    @property
    def detectors(self) -> list[int]:
        """The detectors that fire."""
        return self._flipped("D")

    @property
    def observables(self) -> list[int]:
        """The observables that truly flip."""
        return self._flipped("L")

    def explain(self, circuit: stim.Circuit) -> list[stim.ExplainedError]:
        """For each fault, a place in the circuit that causes it, as stim describes it. It names no `MPAD`."""
        package = simulator(circuit)
        if not isinstance(circuit, package.Circuit):
            raise TypeError(f"faults are explained by the stim.Circuit that they came from, not by {circuit!r:.60}")
        wanted = package.DetectorErrorModel("\n".join(f"error(1) {fault}" for fault in self.faults))
        explained = circuit.explain_detector_error_model_errors(
            dem_filter=wanted, reduce_to_one_representative_error=True
        )
        by_targets = {frozenset(str(term.dem_target) for term in one.dem_error_terms): one for one in explained}
        return [by_targets[frozenset(fault.split())] for fault in self.faults]

    def _flipped(self, letter: str) -> list[int]:
        odd: set[int] = set()
        for fault in self.faults:
            odd ^= {int(target[1:]) for target in fault.split() if target[0] == letter}
        return sorted(odd)


def fault_places(error: FailingError, circuit: stim.Circuit) -> list[str]:
    """A line for each fault, such as: Y1 from DEPOLARIZE2(0.001) 1[coords 1,1] 21[coords 2,2], after 40 TICKs."""
    # stim explains no MPAD, so a measurement of a spare qubit stands in for it.
    spare = circuit.num_qubits
    text = _NOISY_PAD.sub(lambda pad: f"M{pad[1]}{f' {spare}' * len(pad[2].split())}", circuit_text(circuit))
    try:
        explained = error.explain(simulator(circuit).Circuit(text))
    except ValueError as refusal:  # as of gauge detectors
        return [f"stim cannot tell where: {str(refusal).splitlines()[0]}"] * len(error.faults)
    return [_place(fault, spare) for fault in explained]


def _place(fault: stim.ExplainedError, spare: int) -> str:
    if not fault.circuit_error_locations:
        return "stim cannot tell where, as no single fault of the circuit does this"
    place = fault.circuit_error_locations[0]
    paulis = [f"{one.gate_target.pauli_type}{one.gate_target.value}" for one in place.flipped_pauli_product]
    what = "*".join(paulis) or "a flipped result"
    where = re.sub(rf"^M(\(.*\)) {spare}$", r"MPAD\1", str(place.instruction_targets))
    return f"{what} from {where}, after {place.tick_offset} TICKs"
