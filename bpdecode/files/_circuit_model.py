"""A circuit's detector error model, within the size limits."""

from collections.abc import Callable

import stim

from bpdecode.files._folding import check_folds
from bpdecode.files._limits import TooLargeError, check_circuit_size, check_folded_size, check_model_size
from bpdecode.files._simulators import analyzable, checked_circuit, simulator, stim_model


def circuit_model(
    circuit: stim.Circuit, *, allow_gauge_detectors: bool = False, decompose: bool = False
) -> stim.DetectorErrorModel:
    """The model. Raises ValueError if there is none, or if it is over the limits.

    Its hyperedges are whole, unless `decompose` is asked for and stim can do that.
    """
    check_circuit_size(checked_circuit(circuit))
    try:
        model = _analyzed(circuit, allow_gauge_detectors, decompose)
    except ValueError:
        if not decompose:
            raise
        model = _analyzed(circuit, allow_gauge_detectors)
    check_model_size(model)
    return model


def folded_model(
    circuit: stim.Circuit,
    check_size: Callable[[stim.Circuit], None] = check_circuit_size,
    *,
    allow_gauge_detectors: bool = False,
) -> stim.DetectorErrorModel:
    """The same model, where the passes of a loop do not count against `check_size` if stim keeps it as a loop."""
    check_folded_size(checked_circuit(circuit))
    try:
        check_size(circuit)
    except TooLargeError:
        if simulator(circuit) is not stim:  # deltakit-stim's memory grows with the passes, even where it folds them
            raise
        check_folds(circuit, check_size)
    return _analyzed(circuit, allow_gauge_detectors)


def _analyzed(circuit: stim.Circuit, gauges: bool, decompose: bool = False) -> stim.DetectorErrorModel:
    if gauges not in (False, True):
        raise TypeError(f"allow_gauge_detectors must be True or False, not {gauges!r}")
    try:
        model = analyzable(circuit).detector_error_model(
            approximate_disjoint_errors=True, allow_gauge_detectors=bool(gauges), decompose_errors=decompose
        )
    except IndexError as error:  # a measurement record that looks too far back
        raise ValueError(str(error)) from None
    except ValueError as error:
        first, _, rest = str(error).partition("\n")
        if first != "The circuit contains non-deterministic detectors.":
            raise
        raise ValueError(f"{first} If they are meant to be random, set allow_gauge_detectors.\n{rest}") from None
    return stim_model(model)
