"""The largest models and circuits that we accept, checked before any `repeat` block is unrolled."""

import stim

MAX_DETECTORS = 10_000_000
MAX_ERRORS = 50_000_000
MAX_OBSERVABLES = 100_000
MAX_QUBITS = 1_000_000
MAX_UNROLLED_TERMS = 500_000_000
MAX_NESTING = 100


class TooLargeError(ValueError):
    """An input is over a stated size limit."""


def check_counts(detectors: int, errors: int, observables: int) -> None:
    """Raises ValueError if a model of these dimensions is over the limits."""
    _check("model", detectors, "detectors", MAX_DETECTORS)
    _check("model", errors, "error mechanisms", MAX_ERRORS)
    _check("model", observables, "observables", MAX_OBSERVABLES)


def check_model_size(model: stim.DetectorErrorModel) -> None:
    """Raises ValueError if `model`, once unrolled, would be over the limits."""
    check_counts(model.num_detectors, model.num_errors, model.num_observables)
    _check_unrolled("model", model)


def check_circuit_size(circuit: stim.Circuit) -> None:
    """Raises ValueError if `circuit`, once unrolled, would be over the limits."""
    _check("circuit", circuit.num_detectors, "detectors", MAX_DETECTORS)
    _check("circuit", circuit.num_observables, "observables", MAX_OBSERVABLES)
    _check("circuit", circuit.num_qubits, "qubits", MAX_QUBITS)
    _check_unrolled("circuit", circuit)


def unrolled_terms(program: stim.Circuit | stim.DetectorErrorModel) -> int:
    """How many instructions, arguments and targets `program` holds once its loops are unrolled.

    stim's own counts wrap around at 2^64, and miss loops that hold no error or detector.
    """
    text = str(program)
    if "{" not in text:
        return text.count(" ") + text.count("\n") + 1
    total = 0
    repetitions = [1]
    for line in text.split("\n"):
        line = line.strip()
        if line.startswith(("repeat", "REPEAT")):
            repetitions.append(repetitions[-1] * int(line.split()[-2]))
        total += repetitions[-1] * (line.count(" ") + 1)
        if line == "}":
            repetitions.pop()
    return total


def _check_unrolled(kind: str, program: stim.Circuit | stim.DetectorErrorModel) -> None:
    _check(kind, unrolled_terms(program), "instructions and targets once unrolled", MAX_UNROLLED_TERMS)


def _check(kind: str, count: int, what: str, limit: int) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**20 else "over 10^20"
        raise TooLargeError(f"the {kind} has {shown} {what}; the limit is {limit:,}")
