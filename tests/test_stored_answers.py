"""Stored shots and their answers, which may change only together with the decoder's revision.

After raising `DECODER_REVISION`, write them again with `python tests/test_stored_answers.py`.
"""

import functools
import sys
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding
import numpy as np
import pytest
from memories import COLOR, SURFACE_Z, memory

from bpdecode import Decoder, codes, noise
from bpdecode._basics import DECODER_REVISION

FILE = Path(__file__).parent / "data" / "answers.npz"
# Between them, these reach every rung and every kind of sum. Each has a circuit, a preset and a number of shots.
CASES = {
    "quiet surface": (lambda: memory(SURFACE_Z, 7, 7, 0.002, "gate measure reset data"), "default", 60),
    "long surface": (lambda: memory(SURFACE_Z, 5, 60, 0.003), "fast", 20),
    "noisy surface": (lambda: memory(SURFACE_Z, 5, 5, 0.008), "default", 60),
    "color": (lambda: memory(COLOR, 5, 4, 0.002), "thorough", 20),
    "bicycle": (lambda: noise.depolarizing(0.06).circuit(codes.bivariate_bicycle(72)), "default", 40),
    "near the threshold": (lambda: noise.depolarizing(0.17).circuit(codes.rotated_surface(7)), "default", 40),
    "dense": (lambda: memory(SURFACE_Z, 3, 4, 0.08), "fast", 20),
    "heralded": (lambda: noise.uniform(0.015, heralded=0.9).circuit(codes.rotated_surface(3)), "default", 60),
}


@functools.cache
def platform():
    """All that decides how floats are rounded."""
    return " ".join([llvmlite.binding.get_host_cpu_name(), *map(version, ["numba", "numpy", "scipy", "stim"])])


def answers(name, shots):
    make, preset, _ = CASES[name]
    soft = Decoder.from_stim_circuit(make(), preset=preset, threads=1).decode_soft_batch(shots, bit_packed_shots=True)
    return soft.predictions, soft.gap


def has_changed(name, stored):
    """Another processor rounds otherwise, which sends a few searches another way. Only the bulk must agree there."""
    predictions, gaps = answers(name, stored[f"{name}/shots"])
    old_gaps, differs = stored[f"{name}/gaps"], (predictions != stored[f"{name}/predictions"]).any(axis=1)
    if stored["platform"] == platform():
        return differs.any() or not np.allclose(gaps, old_gaps, rtol=0, atol=1e-4)
    return differs[old_gaps > 3].any() or np.isclose(gaps, old_gaps, rtol=0.02, atol=0.2).mean() < 0.6


@pytest.mark.parametrize("name", CASES)
def test_answers_change_only_with_the_revision(name):
    with np.load(FILE) as stored:
        assert stored["revision"] == DECODER_REVISION, f"the revision has changed: run python {__file__}"
        assert not has_changed(name, stored), f"answers have changed: raise DECODER_REVISION, and run python {__file__}"


def write():
    old = dict(np.load(FILE)) if FILE.exists() else {}
    known = [name for name in CASES if f"{name}/shots" in old]
    if old.get("revision") == DECODER_REVISION and any(has_changed(name, old) for name in known):
        sys.exit("answers have changed: raise DECODER_REVISION first")
    new = {"revision": DECODER_REVISION, "platform": platform()}
    for name, (make, _, count) in CASES.items():
        shots = (
            old[f"{name}/shots"]
            if name in known
            else make().compile_detector_sampler(seed=0).sample(count, bit_packed=True)
        )
        new[f"{name}/shots"], (new[f"{name}/predictions"], new[f"{name}/gaps"]) = shots, answers(name, shots)
    np.savez_compressed(FILE, **new)


if __name__ == "__main__":
    write()
