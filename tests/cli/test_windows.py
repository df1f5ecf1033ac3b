"""`--window`, against the library and against the same verbs without it."""

import json

import numpy as np
import pytest
import scipy.sparse
import stim

import bpdecode
from bpdecode import files

# No error flips an odd detector.
BODY = "error(0.1) D0 L0\nerror(0.01) D0\nerror(0.05) D0 D2\ndetector D1\nshift_detectors 2"
# Majority vote over three bits, afresh in each round. The observable is the parity of all the votes.
VOTES = """REPEAT {rounds} {{
X_ERROR({p}) 0 1 2
MR 0 1 2
DETECTOR rec[-3] rec[-2]
DETECTOR rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-1]
}}"""


@pytest.fixture
def in_pieces(monkeypatch):
    """Makes every shot count as long, and cuts its file into many blocks."""
    monkeypatch.setattr("bpdecode.files.LONG_SHOT", 10)
    monkeypatch.setattr("bpdecode.files._shots_in.LONG_SHOT", 10)
    monkeypatch.setattr("bpdecode.files._shots_in.BLOCK_BYTES", 53)


@pytest.fixture
def dem(tmp_path):
    (tmp_path / "model.dem").write_text(f"repeat 30 {{\n{BODY}\n}}")
    return tmp_path / "model.dem"


def saved(path, shot_format, events, flips):
    sizes = {"num_detectors": events.shape[1], "num_observables": flips.shape[1]}
    stim.write_shot_data_file(data=np.hstack([events, flips]), path=path, format=shot_format, **sizes)
    return path


@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
@pytest.mark.parametrize("long", [False, True])
def test_every_format_gives_the_librarys_answers(cli, dem, tmp_path, request, shot_format, long):
    if long:
        request.getfixturevalue("in_pieces")
    model = files.read_model(dem)
    events, flips, _ = model.compile_sampler(seed=0).sample(128 if shot_format == "ptb64" else 7)
    stream = bpdecode.StreamDecoder.from_detector_error_model(model, window=6, overlap=2).open(len(events), soft=True)
    stream.push(events)
    soft, gaps = stream.finish_soft(), tmp_path / "gaps"
    flags = ["--dem", dem, "--window", 6, "--overlap", 2, "--in_format", shot_format, "--threads", 1]

    shots = saved(tmp_path / "shots", shot_format, events, flips[:, :0])
    outcome = cli("predict", *flags, "--in", shots, "--soft_out", gaps)
    assert (outcome.err, list(map(int, outcome.out.split()))) == ("", soft.predictions[:, 0].tolist())
    np.testing.assert_allclose(np.loadtxt(gaps), soft.gap, rtol=1e-6)

    mistakes = f"{(soft.predictions != flips).sum()} / {len(events)}\n"
    truth = saved(tmp_path / "flips", "01", events[:, :0], flips)
    assert cli("count_mistakes", *flags, "--in", shots, "--obs_in", truth).out == mistakes
    both = saved(tmp_path / "both", shot_format, events, flips).read_bytes()
    assert cli("count_mistakes", *flags, "--in_includes_appended_observables", stdin=both).out == mistakes


@pytest.mark.parametrize(
    ("shot_format", "shots", "message"),
    [
        ("01", b"0" * 61 + b"\n" + b"0" * 60, "line 2: the shot has 60 bits"),
        ("01", b"0" * 500 + b"\n", "line 1: the shot has 500 bits"),
        ("01", b"0" * 55 + b"2" + b"0" * 5, "but found '2'"),
        ("01", b"0" * 52 + b" " + b"0" * 9, "but found ' '"),
        ("b8", bytes(12), "truncated"),
        ("01", b"0" * 61 + b"\n" + b"0" * 31 + b"1" + b"0" * 29, "shot 1 (counting from 0): no set of the model's"),
    ],
    ids=range(6),
)
def test_a_bad_long_shot_is_named(cli, dem, in_pieces, shot_format, shots, message):
    outcome = cli("predict", "--dem", dem, "--window", 6, "--in_format", shot_format, stdin=shots)
    assert outcome.code == 1 and message in outcome.err


def test_an_impossible_shot_counts_as_a_mistake(cli, dem):
    shots = b"0" * 31 + b"1" + b"0" * 30 + b"\n" + b"0" * 62
    outcome = cli("count_mistakes", "--dem", dem, "--window", 6, "--in_includes_appended_observables", stdin=shots)
    assert (outcome.code, outcome.out) == (0, "1 / 2\n") and "warning" in outcome.err


def test_only_a_window_takes_a_model_that_is_too_long_to_unroll(cli, dem):
    dem.write_text(f"repeat 1000000000 {{\n{BODY}\n}}")
    assert "With --window, a loop's rounds do not count" in cli("predict", "--dem", dem).err
    assert cli("predict", "--dem", dem, "--window").code == 0
    assert "needs --window" in cli("predict", "--dem", dem, "--overlap", 3).err
    assert cli("predict", "--dem", dem, "--window", 0).code == 2
    dem.write_text(f"error(0.1) D0 D900\nrepeat 1000 {{\n{BODY}\n}}")
    assert "model.dem: the model is not local enough in time" in cli("predict", "--dem", dem, "--window").err


@pytest.fixture
def simulate(cli, tmp_path):
    def run(rounds, p, *flags):
        (tmp_path / "votes.stim").write_text(VOTES.format(rounds=rounds, p=p))
        return cli("simulate", "--circuit", tmp_path / "votes.stim", "--seed", 0, "--threads", 1, *flags)

    return run


def test_simulate_decodes_the_same_shots_with_a_window(simulate):
    whole, windowed = (json.loads(simulate(40, 0.04, "--shots", 500, "--json", *w).out) for w in ([], ["--window", 8]))
    assert windowed["failures"] == whole["failures"] > 50
    assert (windowed["window"], windowed["error_mechanisms"]) == (8, whole["error_mechanisms"])
    table = simulate(40, 0.04, "--shots", 500, "--window", 8, "--compare").out
    assert "window: 8 rounds" in table and table.count(f" {whole['failures']} ") == 3


def test_simulate_samples_a_long_run_in_pieces(simulate, in_pieces, monkeypatch):
    monkeypatch.setattr("bpdecode.streaming._sampling._ERRORS_A_PIECE", 60)
    report = json.loads(simulate(40, 0.04, "--shots", 2000, "--window", 16, "--json").out)
    wrong_vote = 3 * 0.04**2 * 0.96 + 0.04**3
    assert report["logical_error_rate"] == pytest.approx((1 - (1 - 2 * wrong_vote) ** 40) / 2, abs=0.025)


def test_simulate_says_what_cannot_go_with_a_long_run(simulate):
    assert "With --window" in simulate(10**9, 0.01).err
    assert "--compare unrolls" in simulate(10**9, 0.01, "--window", "--compare").err
    assert "does not go with --window" in simulate(10, 0.01, "--window", "--rare").err


@pytest.mark.parametrize("long", [False, True])
def test_heralds_prior_updates_and_max_gap_reach_the_streams(cli, tmp_path, request, long):
    if long:
        request.getfixturevalue("in_pieces")
    model, rng = stim.DetectorErrorModel(f"error(0.4) D0 D1\n{BODY}") * 30, np.random.default_rng(0)
    model.to_file(tmp_path / "model.dem")
    events, heralds = rng.random((6, model.num_detectors)) < 0.1, range(1, 60, 2)
    updates = scipy.sparse.csr_array(0.3 * (rng.random((6, model.num_errors)) < 0.2))
    scipy.sparse.save_npz(tmp_path / "updates.npz", updates)
    decoder = bpdecode.StreamDecoder.from_detector_error_model(model, window=6, overlap=2, heralds=heralds)
    stream = decoder.open(6, soft=True, max_gap=1)
    stream.push(events, prior_updates=updates)
    soft, gaps = stream.finish_soft(), tmp_path / "gaps"
    flags = ["--dem", tmp_path / "model.dem", "--window", 6, "--overlap", 2, "--heralds", *heralds, "--in_format", "01"]
    flags += ["--prior_updates", tmp_path / "updates.npz", "--in", tmp_path / "shots"]
    saved(tmp_path / "shots", "01", events, events[:, :0])
    assert cli("predict", *flags, "--soft_out", gaps, "--max_gap", 1).code == 0
    np.testing.assert_allclose(np.loadtxt(gaps), soft.gap, rtol=1e-6)
    saved(tmp_path / "shots", "01", events, soft.predictions.astype(bool))
    assert cli("count_mistakes", *flags, "--in_includes_appended_observables").out == "0 / 6\n"
