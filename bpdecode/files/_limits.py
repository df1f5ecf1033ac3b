"""The largest models and circuits that we accept, checked before any `repeat` block is unrolled."""

import re

import stim

MAX_DETECTORS = 10_000_000
MAX_ERRORS = 50_000_000
MAX_OBSERVABLES = 100_000
MAX_QUBITS = 1_000_000
MAX_UNROLLED_TERMS = 500_000_000
MAX_NESTING = 100
MAX_STREAMED = 10**18  # detectors, and likewise errors, which must be numbered in 64 bits

_LOOP_OR_SHIFT = re.compile(
    r"^ *(?:(?:repeat|REPEAT)\b.* (?P<count>\d+) \{|shift_detectors\b.* (?P<shift>\d+)|\})$", re.MULTILINE
)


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


def check_folded_size(program: stim.Circuit | stim.DetectorErrorModel) -> None:
    """Raises ValueError if `program` is over the limits that hold even where its loops are never unrolled."""
    kind = "model" if isinstance(program, stim.DetectorErrorModel) else "circuit"
    _check(kind, program.num_observables, "observables", MAX_OBSERVABLES)
    if not isinstance(program, stim.DetectorErrorModel):
        _check(kind, program.num_qubits, "qubits", MAX_QUBITS)
    shifts, most_passes, repetitions = 0, 0, [1]
    for line in _LOOP_OR_SHIFT.finditer(text := str(program)):
        if line["count"]:
            repetitions.append(repetitions[-1] * int(line["count"]))
            most_passes = max(most_passes, repetitions[-1])
            _check(kind, len(repetitions) - 1, "nested repeat blocks", MAX_NESTING)
        elif line["shift"]:
            shifts += repetitions[-1] * int(line["shift"])
        else:
            repetitions.pop()
    _check(kind, shifts, "detectors", MAX_STREAMED)
    if most_passes * len(text) > MAX_STREAMED:
        _check(kind, unrolled_terms(program), "instructions and targets once unrolled", MAX_STREAMED)
    if isinstance(program, stim.DetectorErrorModel):
        _check(kind, program.num_detectors, "detectors", MAX_STREAMED)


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
