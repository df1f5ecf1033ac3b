"""Learning from shots that independent errors do not give: post-selected, heralded, or plainly someone else's."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import stim
from scipy.special import expit

from bpdecode import Decoder, learn_priors
from bpdecode._dem import ErrorModel
from bpdecode.learning import learn

Model = stim.DetectorErrorModel


def chain(rounds=6, distance=5, p=0.02):
    noise = {"before_round_data_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated("repetition_code:memory", distance=distance, rounds=rounds, **noise)


def priors_of(model):
    return ErrorModel.from_detector_error_model(model).priors


def sampled(circuit, count):
    return circuit.compile_detector_sampler(seed=0).sample(count, separate_observables=True)


@pytest.mark.parametrize("quiet", [[0, 1, 2, 3], [9], [8, 26]])
def test_postselected_detectors_are_told_from_a_dead_one_and_keep_their_errors(quiet):
    start, events = chain().detector_error_model(), sampled(chain(), 12_000)[0]
    events = events[~events[:, quiet].any(axis=1)]
    events[:, 18] = False
    with pytest.warns(UserWarning) as said:
        learned = learn_priors(start, events, add_mechanisms=False)
    names = ", ".join(f"D{row}" for row in quiet)
    assert [str(own.message).partition(" firing")[0] for own in said] == ["D18: dead,", f"{names}: never"]
    assert str(learned[-1]) == "error[added](0.5) D18"
    assert priors_of(learned)[:-1] == pytest.approx(priors_of(start), rel=0.15)


def test_an_inverted_detector_is_named_and_still_heard():
    start, events = chain().detector_error_model(), sampled(chain(), 2000)[0]
    inverted = events ^ (np.arange(events.shape[1]) == 9)
    with pytest.warns(UserWarning, match="^D9: inverted"):
        learned = learn_priors(start, inverted)
    before, after = (
        Decoder.from_detector_error_model(m).decode_soft_batch(own[:50])
        for m, own in ((start, events), (learned, inverted))
    )
    assert expit(-after.gap) == pytest.approx(expit(-before.gap), abs=0.01)


def erased(distance, erasure, flip, false=0):
    qubits, heralds = " ".join(map(str, range(distance))), "".join(f"DETECTOR rec[{~k}]\n" for k in range(distance))
    channel = f"HERALDED_PAULI_CHANNEL_1({erasure / 2 + false}, {erasure / 2}, 0, 0) {qubits}"
    checks = "".join(f"DETECTOR rec[{~k}] rec[{~k - 1}]\n" for k in range(distance - 1))
    return stim.Circuit(
        f"{channel}\n{heralds}X_ERROR({flip}) {qubits}\nM {qubits}\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]"
    )


@pytest.mark.parametrize(("distance", "erasure", "false"), [(3, 0.55, 0), (5, 0.4, 0), (7, 0.05, 0), (7, 0.05, 0.1)])
def test_stims_heralds_get_their_rates_and_the_other_errors_theirs(distance, erasure, false):
    device = erased(distance, erasure, 0.03, false)
    start, truth = (
        own.detector_error_model(approximate_disjoint_errors=True) for own in (erased(distance, 0.1, 0.01), device)
    )
    assert priors_of(learn_priors(start, sampled(device, 60_000)[0])) == pytest.approx(priors_of(truth), rel=0.15)


@pytest.mark.parametrize("told_by", ["heralds", "prior_updates"])
def test_errors_that_a_shot_is_told_of_do_not_count_as_ordinary_noise(told_by):
    edges, rng = ["D0 L0", "D0 D1", "D1 D2", "D2"], np.random.default_rng(0)
    struck = rng.random((40_000, 4)) < 0.1
    happened = rng.random(struck.shape) < np.where(struck, 0.5, 0.02)
    events = happened[:, 1:] ^ happened[:, :-1]
    start = Model("".join(f"error(0.005) {edge}\n" for edge in edges))
    if told_by == "heralds":
        start += Model("".join(f"error(0.5) {edge} D{3 + qubit}\n" for qubit, edge in enumerate(edges)))
        learned = learn_priors(start, np.hstack([events, struck]), heralds=range(3, 7))
    else:
        learned = learn_priors(start, events, prior_updates=scipy.sparse.csr_array(0.5 * struck))
    assert priors_of(learned) == pytest.approx([0.02] * 4 + [0.5] * (start.num_errors - 4), rel=0.15)


@pytest.mark.parametrize("slip", ["measurements", "transposed", "bit order", "inverted", "misaligned"])
def test_shots_that_are_not_the_models_get_a_warning(slip):
    circuit = chain(rounds=7, distance=4, p=0.005 if slip == "misaligned" else 0.02)
    events = sampled(circuit, 2400)[0]
    wrong = {
        "measurements": circuit.compile_sampler(seed=0).sample(2400)[:, : events.shape[1]],
        "transposed": events.T.reshape(events.shape),
        "bit order": np.unpackbits(np.packbits(events, axis=1), axis=1, bitorder="little"),
        "inverted": ~events,
        "misaligned": np.pad(np.random.default_rng(0).random((900, 24)) < 0.4, ((0, 0), (0, 48))).reshape(-1, 24),
    }[slip]
    with pytest.warns(UserWarning) as said:
        learn_priors(circuit.detector_error_model(), wrong)
    assert "do not look like this model's detection events" in str(said[0].message)


@pytest.mark.parametrize(("change", "message"), [(np.invert, "look inverted"), (np.flipud, "out of order")])
def test_labels_that_are_not_the_shots_get_a_warning_and_are_not_used(change, message):
    start, (events, flips) = chain(rounds=3).detector_error_model(), sampled(chain(rounds=3), 2000)
    with pytest.warns(UserWarning, match=f"labels of L0 .*{message}"):
        assert learn_priors(start, events, change(flips)) == learn_priors(start, events)


def test_calibration_counts_the_failures_that_gaps_predict():
    start = Model("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    events, flips, _ = start.compile_sampler(seed=0).sample(40_000)
    shots, failures, predicted = learn(start, events, flips, calibration_shots=None).calibration
    assert shots.sum() == 10_000 and shots[[2, 4]].sum() == 10_000  # gaps of ln 9 and ln 729
    assert predicted[2] == pytest.approx(0.1 * shots[2], rel=0.1) and failures[2] == pytest.approx(
        predicted[2], rel=0.2
    )
    assert learn(start, events, flips, calibration_shots=50).calibration.shots.sum() == 50


def test_memory_grows_with_the_rounds_and_not_with_the_pairs_of_detectors(monkeypatch):
    monkeypatch.setattr("bpdecode.learning._contexts._WIDTHS", (3,))
    start, events = chain(rounds=80).detector_error_model(), sampled(chain(rounds=80), 64)[0]
    learn_priors(chain().detector_error_model(), events[:, :28], threads=1)
    tracemalloc.start()
    learn_priors(start, events, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * start.num_detectors**2 / 2  # a table of the pairs takes over 100 bytes for each
