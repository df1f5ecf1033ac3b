import json
import sys

import pytest
import scipy.stats

# Majority vote over three bits.
VOTE = """
X_ERROR(0.2) 0 1 2
M 0 1 2
DETECTOR rec[-3] rec[-2]
DETECTOR rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-1]
"""


@pytest.fixture
def simulate(cli, tmp_path):
    def run(circuit, *flags):
        (tmp_path / "circuit.stim").write_text(circuit)
        return cli("simulate", "--circuit", tmp_path / "circuit.stim", *flags)

    return run


def test_the_rate_and_its_interval_are_right(simulate):
    report = json.loads(simulate(VOTE, "--shots", "2e4", "--seed", 1, "--json").out)
    assert report["shots"] == 20_000
    assert report["logical_error_rate"] == pytest.approx(3 * 0.2**2 * 0.8 + 0.2**3, abs=0.01)
    assert report["interval"] == pytest.approx(scipy.stats.binomtest(report["failures"], 20_000).proportion_ci())


def test_each_observable_has_its_own_failures(simulate):
    circuit = f"{VOTE}X_ERROR(0.3) 3\nM 3\nOBSERVABLE_INCLUDE(9) rec[-1]"
    report = json.loads(simulate(circuit, "--seed", 1, "--json").out)
    first, *middle, last = report["observable_failures"]
    assert (first, last) == pytest.approx((1040, 3000), abs=150) and middle == [0] * 8
    assert report["failures"] == pytest.approx(first + last - first * last / 10_000, abs=60)
    assert simulate(circuit, "--seed", 1).out.split()[-2:] == ["L9", f"{last:,}"]


def test_gauge_detectors_are_taken_when_allowed(simulate):
    circuit = f"{VOTE}H 3\nM 3\nDETECTOR rec[-1]"
    assert "allow_gauge_detectors" in simulate(circuit).err
    for more in ([], ["--rare", "--workers", 1]):
        report = json.loads(simulate(circuit, "--allow_gauge_detectors", "--seed", 1, "--json", *more).out)
        assert report["logical_error_rate"] == pytest.approx(0.104, rel=0.25)


def test_the_printed_seed_repeats_the_run(simulate):
    first = json.loads(simulate(VOTE, "--json").out)
    again = json.loads(simulate(VOTE, "--json", "--seed", first["seed"], "--threads", 1).out)
    assert again["failures"] == first["failures"]


def test_the_surface_code_fails_less_than_under_matching(cli, project):
    outcome = cli(
        "simulate", "--circuit", project / "circuits/surface_d5.stim", "--shots", 4000, "--seed", 0, "--compare"
    )
    failures = {line.split()[0]: int(line.split()[1]) for line in outcome.out.splitlines()[-3:]}
    assert 0 < failures["bpdecode"] < failures["pymatching"]


def test_closed_standard_streams_do_no_harm(simulate, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert simulate(VOTE, "--shots", 10).code == 0


def test_progress_shows_on_a_terminal_alone(simulate, monkeypatch):
    assert simulate(VOTE).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "10,000 of 10,000 shots" in simulate(VOTE).err


@pytest.mark.parametrize("circuit", ["", VOTE.replace("X_ERROR(0.2)", "R")], ids=["empty", "noiseless"])
def test_a_circuit_that_cannot_fail_says_why(simulate, circuit):
    outcome = simulate(circuit, "--json")
    assert json.loads(outcome.out)["failures"] == 0
    assert "so no shot can fail" in outcome.err


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        ("error(0.1) D0", "this is a detector error model"),
        ("H 0\nM 0\nDETECTOR rec[-1]", "non-deterministic"),
        ("M 0\nDETECTOR rec[-2]", "before the beginning"),
        ("REPEAT 1000000000 {\nM 0\nDETECTOR rec[-1]\n}", "the limit is"),
    ],
    ids=range(4),
)
def test_a_bad_circuit_is_named(simulate, circuit, message):
    outcome = simulate(circuit)
    assert outcome.code == 1
    assert "circuit.stim" in outcome.err
    assert message in outcome.err


@pytest.mark.parametrize("flags", ["--shots 0", "--shots 1.5", "--shots nan", "--seed -1", "--preset best", "--shot 5"])
def test_bad_flags_are_refused(simulate, flags):
    outcome = simulate(VOTE, *flags.split())
    assert outcome.code == 2
    assert flags.split()[0] in outcome.err.splitlines()[-1]
