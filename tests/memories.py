"""stim's memory circuits, with the noise that a test asks for."""

import stim

SURFACE_Z, SURFACE_X = "surface_code:rotated_memory_z", "surface_code:rotated_memory_x"
REPETITION, COLOR = "repetition_code:memory", "color_code:memory_xyz"
_PLACES = {
    "gate": "after_clifford_depolarization",
    "measure": "before_measure_flip_probability",
    "reset": "after_reset_flip_probability",
    "data": "before_round_data_depolarization",
}


def memory(task, distance, rounds, p=0.0, noise="gate measure"):
    """A circuit with noise of strength `p` in each of the places named."""
    strengths = {_PLACES[place]: p for place in noise.split()}
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **strengths)
