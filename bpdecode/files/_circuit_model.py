"""A circuit's detector error model, within the size limits."""

import stim

from bpdecode.files._limits import check_circuit_size, check_model_size


def circuit_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model, with its hyperedges whole. Raises ValueError if there is none, or if it is over the limits."""
    check_circuit_size(circuit)
    try:
        model = circuit.detector_error_model(approximate_disjoint_errors=True)
    except IndexError as error:  # a measurement record that looks too far back
        raise ValueError(str(error)) from None
    check_model_size(model)
    return model
