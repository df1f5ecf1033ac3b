"""A circuit's detector error model, within the size limits."""

from collections.abc import Callable

import stim

from bpdecode.files._limits import TooLargeError, check_circuit_size, check_folded_size, check_model_size

_TRIAL_PASSES = 60  # a multiple of any short period


def circuit_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model, with its hyperedges whole. Raises ValueError if there is none, or if it is over the limits."""
    check_circuit_size(circuit)
    model = _analyzed(circuit)
    check_model_size(model)
    return model


def folded_model(
    circuit: stim.Circuit, check_size: Callable[[stim.Circuit], None] = check_circuit_size
) -> stim.DetectorErrorModel:
    """The same model, where the passes of a loop do not count against `check_size` if stim keeps it as a loop."""
    check_folded_size(circuit)
    try:
        check_size(circuit)
    except TooLargeError as error:
        trial, shortened = _shortened(circuit)  # stim cannot be stopped once it is unrolling
        check_size(trial)
        if str(_analyzed(trial).without_tags()).count("repeat ") < shortened:
            raise TooLargeError(f"{error}. stim finds no period in its loops, and would unroll them") from None
    return _analyzed(circuit)


def _shortened(circuit: stim.Circuit) -> tuple[stim.Circuit, int]:
    """The circuit with few passes in each loop, and how many loops lost some."""
    trial, shortened = stim.Circuit(), 0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body, inside = _shortened(item.body_copy())
            passes = min(item.repeat_count, _TRIAL_PASSES + item.repeat_count % _TRIAL_PASSES)
            shortened += inside + (passes < item.repeat_count)
            item = stim.CircuitRepeatBlock(passes, body)
        trial.append(item)
    return trial, shortened


def _analyzed(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    except IndexError as error:  # a measurement record that looks too far back
        raise ValueError(str(error)) from None
