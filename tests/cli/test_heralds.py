"""`predict` and `count_mistakes` with heralds, prior updates, a widest gap and compressed files."""

import gzip
import re

import numpy as np
import pytest
import scipy.sparse

from bpdecode.cli import main

CONDITIONAL = "error(0.001) D0\nerror(0.5) D0 D1 L0\nerror(0.25) D0 D1\nerror(0.5) D0 D2\n"


@pytest.fixture
def predict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.dem.gz").write_bytes(gzip.compress(CONDITIONAL.encode()))
    (tmp_path / "shots.gz").write_bytes(gzip.compress(b"100\n110\n010\n101\n"))

    def run(*flags, verb="predict"):
        code = main([verb, "--dem", "model.dem.gz", "--in", "shots.gz", "--in_format", "01", *flags])
        out, error = capsys.readouterr()
        return code, out, re.sub("bpdecode: compiling.*\n", "", error)

    return run


def test_heralds_come_as_indices_ranges_or_a_file(predict, tmp_path):
    (tmp_path / "heralds.txt").write_text("# leakage\n[D1,\r\n D2]\n")
    for words in (["1", "2"], ["1-2"], ["heralds.txt"], ["@heralds.txt"]):
        assert predict("--heralds", *words) == (0, "0\n1\n0\n0\n", "")
    assert "look conditional" in predict()[2] and not predict("--heralds", "none")[2]
    for word, message in (("2-1", "a range such as"), ("3", "the model has 3"), ("0-99999999999", "limit")):
        code, _, error = predict("--heralds", word)
        assert code == 1 and message in error


def test_gaps_up_to_the_widest_go_to_a_compressed_file(predict, tmp_path):
    assert predict("--heralds", "1-2", "--soft_out", "gaps.gz", "--max_gap", "5")[0] == 0
    gaps = np.array(gzip.decompress((tmp_path / "gaps.gz").read_bytes()).split(), float)
    odd = 0.25 * 0.999 + 0.75 * 0.001
    assert np.allclose(gaps[1:3], np.log((1 - odd) / odd), atol=1e-5) and gaps[[0, 3]].min() >= 5
    assert "needs --soft_out" in predict("--max_gap", "5")[2]


def test_prior_updates_come_from_a_sparse_matrix(predict, tmp_path):
    flags = "--heralds", "1-2", "--prior_updates", "updates.npz"
    for rows, message in ((3, "more shots"), (5, "there are 4 shots"), (4, "")):
        scipy.sparse.save_npz("updates.npz", scipy.sparse.coo_array(([0.0], ([1], [1])), (rows, 4)))
        code, out, error = predict(*flags)
        assert code == bool(message) and message in error
    assert out == "0\n0\n0\n0\n"
    (tmp_path / "flips").write_text("0\n1\n0\n0\n")
    assert predict(*flags, "--obs_in", "flips", verb="count_mistakes")[1] == "1 / 4\n"
    (tmp_path / "updates.npz").write_text("1,1,0")
    assert "updates.npz is not a matrix" in predict(*flags)[2]
