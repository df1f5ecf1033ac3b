"""Studies of channels whose outcomes exclude each other, heralded or not."""

import json
import math
import pickle

import numpy as np
import pytest
import scipy.stats
import stim

from bpdecode import codes, studies
from bpdecode.studies._rare._faults import faults_of
from bpdecode.studies._rare._mechanisms import Mechanisms
from bpdecode.studies._rare._noise import Noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def heralded_repetition(d, channel, flip=0):
    qubits = " ".join(map(str, range(d)))
    lines = [f"{channel} {qubits}", *(f"DETECTOR rec[-{i + 1}]" for i in range(d)), f"X_ERROR({flip}) {qubits}"]
    lines += [f"M {qubits}", *(f"DETECTOR rec[-{i + 1}] rec[-{i + 2}]" for i in range(d - 1))]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def exact(d, erasure, flip):
    """A majority vote among the qubits that are left."""
    left, binom = np.arange(d + 1), scipy.stats.binom
    ties = (left % 2 == 0) * binom.pmf(left // 2, left, flip)
    return binom.pmf(left, d, 1 - erasure) @ (binom.sf(left // 2, left, flip) + ties / 2)


def assert_near(estimate, truth):
    """Within 3.3 standard errors."""
    low, high = np.log(estimate.interval)
    assert abs(math.log(estimate.rate / truth)) < 0.85 * (high - low) < 0.75


@pytest.mark.parametrize(
    "channel",
    [
        "HERALDED_ERASE(0.6) 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]",
        "HERALDED_ERASE(1) 0\nDETECTOR rec[-1]",
        "REPEAT 2 {\nHERALDED_PAULI_CHANNEL_1[tag](0.1, 0.6, 0, 0.05) 0 0\n}\nDETECTOR rec[-1] rec[-3]",
        "PAULI_CHANNEL_1(0.3, 0, 0.4) 0 1",
        "PAULI_CHANNEL_1(0.1, 0.1, 0.2) 0 1",
        "PAULI_CHANNEL_2(0.3, 0, 0, 0.4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.1) 0 1\nX_ERROR(0.9) 0",
        "E(0.3) X0\nELSE_CORRELATED_ERROR(0.5) X1\nELSE_CORRELATED_ERROR(0.9) X0\nE(0.2) Z0",
    ],
    ids=range(7),
)
def test_faults_are_drawn_as_the_circuit_draws_them(channel):
    reads = "".join(f"DETECTOR rec[-{back}]\n" for back in (1, 2, 3))
    circuit = stim.Circuit(f"H 0\nCX 0 2\n{channel}\nMPP X0*X2 Z0*Z2 Z1\n{reads}OBSERVABLE_INCLUDE(0) rec[-1]")
    mechanisms = Mechanisms([faults_of(studies.Experiment(circuit, {}))])
    ours = mechanisms.shots(Noise(mechanisms, mechanisms.intensities[0]).draw(30_000, np.random.default_rng(1))).events
    theirs = circuit.compile_detector_sampler(seed=1).sample(30_000, bit_packed=True)
    ours, theirs = (np.bincount(events[:, 0], minlength=32) for events in (ours, theirs))
    assert ((ours > 0) == (theirs > 0)).all()
    assert (np.abs(ours - theirs) <= 4.5 * np.sqrt(ours + theirs)).all()


@pytest.mark.parametrize(
    ("d", "channel", "erasure", "flip"),
    [
        (9, "HERALDED_ERASE(0.05)", 0.05, 0),
        (7, "HERALDED_PAULI_CHANNEL_1(0.01, 0.01, 0, 0)", 0.02, 1e-3),
    ],
)
def test_a_heralded_repetition_code_has_its_exact_rate(d, channel, erasure, flip):
    circuit = heralded_repetition(d, channel, flip)
    estimate = studies.estimate_failure_rate(circuit, relative_error=0.4, seed=1)
    assert_near(estimate, exact(d, erasure, flip))
    error = estimate.lightest_errors[0]
    assert any("HERALDED" in place for place in studies.fault_places(error, circuit))
    if not flip:
        assert error.probability == pytest.approx((erasure / 2) ** d)


def test_erasure_noise_has_its_exact_rates():
    code = codes.stabilizer(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])  # it recovers any two erasures, and no three
    experiments = studies.sweep(code, "erasure", rates=[1e-3, 3e-3])
    for estimate in studies.estimate_failure_rates(experiments, relative_error=0.4, seed=1):
        assert_near(estimate, 0.75 * scipy.stats.binom.sf(2, 5, estimate.metadata["p"]))


def test_an_estimate_that_drew_outcomes_independently_is_not_resumed(tmp_path):
    path, circuit = tmp_path / "rare.json", heralded_repetition(3, "HERALDED_ERASE(0.01)")
    studies.estimate_failure_rate(circuit, relative_error=1, seed=1, out=path)
    studies.estimate_failure_rate(circuit, relative_error=1, seed=1, out=path)
    path.write_text(path.read_text().replace('"exclusive_outcomes": true, ', ""))
    with pytest.warns(UserWarning, match="drawn independently"):
        studies.estimate_failure_rate(circuit, relative_error=1, seed=1, out=path)


def leaky_repetition(leak, miss=0):
    """A qubit that has leaked reads as 1 or 0 at random, so this is the code under erasure."""
    text = str(heralded_repetition(5, "HERALDED_ERASE(0)", 0.01))
    text = text.replace("HERALDED_ERASE(0)", f"LEAKAGE({leak}) 0 1 2 3 4\nHERALD_LEAKAGE_EVENT({miss})")
    return pytest.importorskip("deltakit_stim").Circuit(text)


def test_leakage_is_sampled_by_deltakit_stim(cli, tmp_path):
    circuit = leaky_repetition(0.4)
    (row,) = studies.collect(pickle.loads(pickle.dumps(studies.Experiment(circuit, {}))), max_shots=5000, seed=1)
    (tmp_path / "d=5,p=0.4.stim").write_text(str(circuit))
    command = ["--seed", 1, "--json", "--heralds", "0-4"]
    simulated = json.loads(cli("simulate", "--circuit", *tmp_path.iterdir(), "--shots", 5000, *command).out)
    swept = json.loads(
        cli("threshold", "--circuits", *tmp_path.iterdir(), "--max_shots", 5000, "--workers", 1, *command).out
    )
    for failures in (row.errors, simulated["failures"], swept["points"][0]["errors"]):
        assert scipy.stats.binomtest(failures, 5000, exact(5, 0.4, 0.01)).pvalue > 1e-4


def test_a_rare_estimate_of_leakage_says_that_it_is_the_models():
    with pytest.warns(UserWarning, match="the rate in deltakit-stim's model"):
        estimate = studies.estimate_failure_rate(leaky_repetition(0.03), relative_error=0.4, seed=1)
    assert estimate.method == "splitting"
    assert_near(estimate, exact(5, 0.03, 0.01))
    with pytest.raises(ValueError, match="a herald of every leak"):
        studies.estimate_failure_rate(leaky_repetition(0.03, miss=0.1))


def test_threshold_heralds_a_share_of_the_noise(cli):
    command = "threshold --code repetition --noise uniform --distances 3 --rates 0.03 --max_shots 3000 --seed 1 --json"
    plain, heralded = (
        json.loads(cli(*command.split(), "--workers", 1, "--heralded", share).out)["points"][0] for share in (0, "98%")
    )
    assert "heralded" not in plain["json_metadata"] and heralded["json_metadata"]["heralded"] == 0.98
    assert heralded["errors"] < plain["errors"] / 2
