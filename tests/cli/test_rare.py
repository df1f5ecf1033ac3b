"""`simulate --rare` and `threshold --rare`, on repetition codes, whose rates are binomial tails."""

import json
import math
from pathlib import Path

import pytest
import scipy.stats
import sinter

from bpdecode import codes, noise, studies

STUDY = "threshold --code repetition --noise bit_flip --decoders pymatching --workers 1 --seed 1 --quiet"
RARE = f"{STUDY} --rare --relative_error 0.5 --distances 3 5 --rates 0.0003 0.001 0.2"


def exact(d, p):
    return scipy.stats.binom.sf(d // 2, d, p)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise.bit_flip(1e-3).circuit(codes.repetition(5)).to_file("memory.stim")


def test_simulate_estimates_and_explains(cli):
    command = "simulate --circuit memory.stim --rare --relative_error 100% --workers 1 --seed 1 --compare"
    command += " --preset fast --estimates rare.json"
    report = json.loads(cli(*command.split(), "--json").out)
    for row in (report, *report["compared"].values()):
        assert abs(math.log(row["logical_error_rate"] / exact(5, 1e-3))) < math.log(2.5)
        assert (row["method"], row["diagnosis"], len(row["lightest_in_circuit"])) == ("splitting", [], 3)
    assert [one.decoder for one in studies.read_estimates("rare.json")][:2] == ["bpdecode-fast", "pymatching"]

    text = cli(*command.split()).out
    assert f"{report['logical_error_rate']:.2e}" in text
    assert f"  {report['lightest_errors'][0]['faults'][0]}: X" in text


def test_threshold_splits_the_rare_points_and_samples_the_rest(cli):
    outcome = cli(*RARE.split(), "--out", "stats.csv", "--target_rate", "1e-15", "--json")
    report = json.loads(outcome.out)
    assert (outcome.code, outcome.err) == (0, "")
    assert {row.json_metadata["p"] for row in sinter.read_stats_from_csv_files("stats.csv")} == {0.2}
    assert (len(report["points"]), len(report["estimates"])) == (2, 4)
    for row in report["estimates"]:
        assert abs(math.log(row["rate"] / exact(row["metadata"]["d"], row["metadata"]["p"]))) < math.log(1.8)
    fit = report["suppression"][1]
    assert fit["interval"][0] / 1.3 < exact(3, 1e-3) / exact(5, 1e-3) < fit["interval"][1] * 1.3
    assert (fit["p"], fit["target_distance"]) == (1e-3, 11)
    assert exact(11, 1e-3) < 1e-15 < exact(9, 1e-3)

    text = cli(*RARE.split(), "--out", "stats.csv", "--target_rate", "1e-15").out
    assert text.count("estimated by splitting") == 4
    assert "by extrapolation, 1e-15 per round needs d=11" in text
    assert cli("threshold", "--in", "stats.csv", "stats.estimates.json", "--target_rate", "1e-15").out == text
    alone = cli("threshold", "--in", "stats.estimates.json", "--per_round", "--plot", "rare.svg")
    assert alone.code == 0 and "only estimates" in alone.out


def test_a_doubt_is_marked_and_warned_of(cli):
    outcome = cli(*STUDY.split(), "--rare", "--distances", 3, "--rates", 0.001, "--max_seconds", 1e-9)
    assert "* d=3, p=0.001: the time ran out" in outcome.out
    assert "warning: pymatching on" in outcome.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --circuit memory.stim --max_seconds 5", "--max_seconds goes with --rare"),
        ("simulate --circuit memory.stim --rare --shots 5", "--shots does not go with --rare"),
        ("simulate --circuit memory.stim --rare --relative_error nan", "a number above 0"),
        ("simulate --circuit memory.stim --rare --estimates memory.stim", "a file of their own"),
        (f"{RARE} --out a.csv --estimates a.csv", "named twice"),
        (f"{RARE} --out memory.stim", "expected sinter's header"),
        (f"{RARE} --postselection_plot a.png", "an option of bpdecode"),
        (f"{RARE} --target_rate 0", "above 0 and below 1"),
        ("threshold --in a.csv --rare", "does not go with --rare"),
    ],
)
def test_refusals(cli, command, message):
    outcome = cli(*command.split())
    assert outcome.code in (1, 2) and message in outcome.err


def test_a_noisy_padding_is_named(cli):
    pads = "TICK\nREPEAT 3 {\nMPAD[pad](0.0001) 1\n}\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]"
    Path("pads.stim").write_text(f"{pads}\nOBSERVABLE_INCLUDE(0) rec[-1]")
    outcome = cli("simulate", "--circuit", "pads.stim", "--rare", "--workers", 1, "--seed", 1, "--relative_error", 1)
    assert outcome.out.count("a flipped result from MPAD(0.0001), after 1 TICKs") == 2
