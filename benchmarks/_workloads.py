"""The models and shots that the benchmarks run on."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import stim

import bpdecode
from bpdecode import files


@dataclass
class Workload:
    """A model, with shots that are bit-packed little-endian, a row a shot."""

    name: str
    model: stim.DetectorErrorModel
    events: np.ndarray
    flips: np.ndarray
    posterior: np.ndarray | None = None  # [leading shots, classes]; the column is the observables' bit mask
    stored_failures: dict[str, np.ndarray] = field(default_factory=dict)  # by peer, for the leading shots


def surface_circuit(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    """stim's rotated Z memory, with all four of its noise options at `p`."""
    return _generated("surface_code:rotated_memory_z", distance, p, rounds or distance)


def _generated(task: str, distance: int, p: float, rounds: int) -> stim.Circuit:
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )


def _depolarized(code: "bpdecode.codes.Code", p: float) -> stim.Circuit:
    return bpdecode.noise.depolarizing(p).circuit(code)


BUILT_IN: dict[str, Callable[[], stim.Circuit]] = {
    "surface-d3": lambda: surface_circuit(3, 0.006),
    "surface-d5": lambda: surface_circuit(5, 0.006),
    "surface-d7": lambda: surface_circuit(7, 0.006),
    "color-xyz-d5": lambda: _generated("color_code:memory_xyz", 5, 0.001, 5),
    "capacity-surface-d9": lambda: _depolarized(bpdecode.codes.rotated_surface(9), 0.14),
    "capacity-gross": lambda: _depolarized(bpdecode.codes.bivariate_bicycle(12, 6, "x^3+y+y^2", "y^3+x+x^2"), 0.1),
}
MODEL_HELP = f"a .dem or .stim file, or one of {', '.join(BUILT_IN)}"


def add_sampling_arguments(parser: argparse.ArgumentParser, *, shots: int) -> None:
    parser.add_argument("--shots", type=int, default=shots, help="the most shots to decode; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="seeds the shots that are sampled")


def read_source(source: str) -> stim.Circuit | stim.DetectorErrorModel:
    """What `MODEL_HELP` describes."""
    if source in BUILT_IN:
        return BUILT_IN[source]()
    return files.read_circuit(source) if source.endswith((".stim", ".stim.gz")) else files.read_model(source)


def load(source: str, shots: int, seed: int) -> Workload:
    """Takes the leading shots of NAME.npz if that lies beside NAME.dem, and otherwise samples them.

    The archive holds `detectors` and `observables`, and optionally `posterior` and `failed_PEER`.
    """
    path = Path(source)
    program = read_source(source)
    if isinstance(program, stim.Circuit) or not path.with_suffix(".npz").exists():
        return sampled(path.stem, program, shots, seed)
    with np.load(path.with_suffix(".npz")) as archive:
        stored = {key: archive[key][:shots] for key in archive}
    failures = {key.removeprefix("failed_"): rows for key, rows in stored.items() if key.startswith("failed_")}
    return Workload(path.stem, program, stored["detectors"], stored["observables"], stored.get("posterior"), failures)


def sampled(name: str, program: stim.Circuit | stim.DetectorErrorModel, shots: int, seed: int) -> Workload:
    """Fresh shots. A circuit's errors are decomposed where they can be, since matching needs that."""
    if isinstance(program, stim.DetectorErrorModel):
        events, flips, _ = program.compile_sampler(seed=seed).sample(shots, bit_packed=True)
        return Workload(name, program, events, flips)
    try:
        model = program.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    except ValueError:
        model = program.detector_error_model(approximate_disjoint_errors=True)
    sampler = program.compile_detector_sampler(seed=seed)
    return Workload(name, model, *sampler.sample(shots, separate_observables=True, bit_packed=True))
