"""The comparison's arithmetic, on a model whose exact answers are known."""

import json
import subprocess
import sys

import numpy as np
import pytest


def test_compare_scores_stored_shots_against_their_posterior(project, tmp_path):
    # Twins: matching keeps the likeliest edge and predicts no flip, while the class with the flip is likelier.
    (tmp_path / "twins.dem").write_text("error(0.15) D0\nerror(0.1) D0 L0\nerror(0.1) D0 L0\n")
    flips = np.array([[1], [1], [1], [0]], np.uint8)
    posterior = np.tile([0.123 / 0.276, 0.153 / 0.276], (4, 1))
    np.savez(tmp_path / "twins.npz", detectors=np.ones_like(flips), observables=flips, posterior=posterior)
    command = [
        sys.executable,
        project / "benchmarks/compare.py",
        "twins.dem",
        "--json",
        "out.json",
        "--plot",
        "out.png",
    ]
    subprocess.run([*command, "--decoders", "bpdecode", "pymatching"], cwd=tmp_path, check=True)

    ours, matching = json.loads((tmp_path / "out.json").read_text())["rows"]
    assert (ours["failures"], matching["failures"], matching["beside_default"]["default_failures"]) == (1, 3, 1)
    assert (ours["over_optimum"], matching["over_optimum"]) == pytest.approx((1, 0.153 / 0.123))
    assert ours["gap_error"] < 1e-4
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")

    again = ["--in", "out.json", "--retime", "--shots", "1", "--decoders", "pymatching", "--csv", "out.csv"]
    subprocess.run([*command[:3], *again], cwd=tmp_path, check=True)
    assert (tmp_path / "out.csv").read_text().splitlines()[2].startswith("twins,pymatching,3 / 4*,")


def test_every_script_imports(project):
    names = ", ".join(script.stem for script in sorted((project / "benchmarks").glob("[a-z]*.py")))
    subprocess.run([sys.executable, "-c", f"import {names}"], cwd=project / "benchmarks", check=True)
