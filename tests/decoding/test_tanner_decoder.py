"""`vacuum="bp"` without stabilizers: signed networks on the Tanner graph."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
import stim
from memories import SURFACE_Z, memory

import bpdecode
from bpdecode import ConvergenceWarning, Decoder, contract
from bpdecode.decoding._bp_vacuum import _branches

pytestmark = pytest.mark.filterwarnings("ignore::bpdecode.ConvergenceWarning")


def random_model(rng, detectors, errors, observables):
    """Errors of up to three detectors, with a twin, one that flips only an observable, and one that flips nothing."""
    checks = np.zeros((detectors, errors), np.uint8)
    for column in checks.T[:-2]:
        column[rng.choice(detectors, rng.integers(1, 4), replace=False)] = 1
    flips = (rng.random((observables, errors)) < 0.3).astype(np.uint8)
    checks[:, 1], flips[:, 1], flips[:, -1] = checks[:, 0], flips[:, 0], 0
    return checks, flips, rng.uniform(0.02, 0.3, errors)


def true_log_z(checks, flips, priors, syndrome, classes):
    errors = np.arange(1 << len(priors))[:, None] >> np.arange(len(priors)) & 1
    chances = np.where(errors, priors, 1 - priors).prod(axis=1) * (errors @ checks.T % 2 == syndrome).all(axis=1)
    return np.log([chances[(errors @ flips.T % 2 == own).all(axis=1)].sum() for own in classes])


@pytest.mark.parametrize("expansion", ["loop", "cumulant"])
@pytest.mark.parametrize("observables", [0, 1, 2, 3])
def test_the_full_order_is_exact(expansion, observables):
    rng, settled = np.random.default_rng(observables), []
    for _ in range(6):
        checks, flips, priors = random_model(rng, 5, 10, observables)
        decoder = Decoder.from_check_matrix(checks, 0.1, observables=flips, vacuum="bp", expansion=expansion, order=40)
        syndrome = checks @ (rng.random(10) < priors) % 2
        ranked = decoder.rank_classes(syndrome, priors=priors)
        missing = true_log_z(checks, flips, priors, syndrome, ranked.observables) - ranked.log_z
        assert missing.min() > -1e-6 and missing.max() < (1e-6 if ranked.converged else 1)  # a branch is left out
        settled.append(ranked.converged)
    assert np.mean(settled) >= 0.5


def test_the_network_of_a_class_has_its_probability_as_its_value():
    rng = np.random.default_rng(5)
    checks, flips, priors = random_model(rng, 5, 10, 2)
    decoder, syndrome = Decoder.from_check_matrix(checks, priors, observables=flips, expansion="loop"), checks[:, 3]
    for own in decoder.rank_classes(syndrome).observables:
        plain = bpdecode.TensorNetwork.from_arrays(*decoder.coset_network(syndrome, own).to_arrays())
        exact = contract(plain, order=99, expansion="cumulant").log_z
        assert exact == pytest.approx(true_log_z(checks, flips, priors, syndrome, [own])[0])


@pytest.mark.parametrize(("expansion", "order"), [("none", None), ("cluster", 8), ("loop", 8), ("cumulant", 6)])
@pytest.mark.parametrize("observables", [1, 2, 6])
def test_contract_repeats_the_decoder(expansion, order, observables):
    rng, compared = np.random.default_rng(0), 0
    checks, flips, priors = random_model(rng, 14, 24, observables)
    options = {"vacuum": "bp", "expansion": expansion, "order": order}
    decoder = Decoder.from_check_matrix(checks, priors / 3, observables=flips, **options)
    for syndrome in (rng.random((4, 24)) < priors / 3) @ checks.T % 2:
        ranked = decoder.rank_classes(syndrome)
        for own, log_z in list(zip(ranked.observables, ranked.log_z, strict=True))[: 2 * ranked.converged]:
            result, compared = contract(decoder.coset_network(syndrome, own)), compared + 1
            assert result.log_z == pytest.approx(log_z, abs=1e-5)
            assert result.vacuum.log_z + sum(result.terms.values()) == pytest.approx(log_z, abs=1e-5)
            assert sum(share * np.exp(part.log_z) for share, part in result.parts) == pytest.approx(np.exp(log_z))
    assert compared >= 4


def test_clusters_bring_a_circuits_gaps_nearer_to_the_exact_ones():
    circuit = memory(SURFACE_Z, 3, 1, 0.01)  # small enough for the default decoder to be exact
    shots = circuit.compile_detector_sampler(seed=0).sample(300)
    shots = shots[shots.any(axis=1)]
    exact = Decoder.from_stim_circuit(circuit).decode_soft_batch(shots)
    bp, clusters = (
        Decoder.from_stim_circuit(circuit, expansion="cluster", order=order).decode_soft_batch(shots)
        for order in (0, 10)
    )
    errors = [np.median(np.abs(soft.gap - exact.gap)[clusters.converged]) for soft in (bp, clusters)]
    assert clusters.converged.mean() > 0.8 and errors[1] < errors[0] / 3
    assert (clusters.predictions == exact.predictions)[exact.gap > 1].all()


def test_branches_settle_shots_on_which_bp_hesitates(monkeypatch):
    circuit = memory(SURFACE_Z, 3, 3, 0.012)
    shots = circuit.compile_detector_sampler(seed=0).sample(300)
    decoder = Decoder.from_stim_circuit(circuit, expansion="cluster", order=6)
    default, split = (each.decode_soft_batch(shots) for each in (Decoder.from_stim_circuit(circuit), decoder))
    with monkeypatch.context() as patch:
        patch.setattr(_branches, "_MOST_SPLITS", 0)
        whole = decoder.decode_soft_batch(shots)
    errors = [np.median(np.abs(soft.gap - default.gap)[~whole.converged]) for soft in (whole, split)]
    mended = shots[split.converged & ~whole.converged]
    assert errors[1] < errors[0] and len(mended) > 0
    for shot in mended[:3]:
        ranked = decoder.rank_classes(shot)
        result = contract(decoder.coset_network(shot, ranked.observables[1]))
        assert len(result.parts) > 2 and result.log_z == pytest.approx(ranked.log_z[1], abs=1e-5)


def test_an_answer_depends_on_neither_the_batch_nor_the_threads():
    circuit = memory(SURFACE_Z, 3, 2, 0.01)
    shots = circuit.compile_detector_sampler(seed=1).sample(40)
    one = Decoder.from_stim_circuit(circuit, expansion="cluster", order=4, threads=1)
    two = pickle.loads(pickle.dumps(Decoder.from_stim_circuit(circuit, expansion="cluster", order=4, threads=2)))
    soft = one.decode_soft_batch(shots)
    assert np.array_equal(soft.gap, two.decode_soft_batch(shots[::-1]).gap[::-1])
    assert np.array_equal(soft.predictions, two.decode_batch(shots))
    assert soft.gap[:5].tolist() == [one.rank_classes(shot).gap for shot in shots[:5]]
    updates = scipy.sparse.csr_array(([0.3, 0.2], ([0, 2], [5, 7])), shape=(3, one.num_errors))
    priors = np.tile(
        [error.args_copy()[0] for error in circuit.detector_error_model() if error.type == "error"], (3, 1)
    )
    priors[[0, 2], [5, 7]] = 0.3, 0.2
    gaps = one.decode_soft_batch(shots[:3], prior_updates=updates).gap
    assert gaps == pytest.approx(one.decode_soft_batch(shots[:3], priors=priors).gap)


def test_a_gap_too_wide_for_the_signed_difference_is_that_of_the_members_and_says_so():
    checks, flips = np.eye(8, 9) + np.eye(8, 9, 1), np.eye(1, 9)
    decoder = Decoder.from_check_matrix(checks, 0.2, observables=flips, expansion="cluster")
    soft = decoder.decode_soft_batch(np.zeros((2, 8), np.uint8), priors=np.repeat([[0.2], [1e-3]], 9, axis=1))
    assert soft.converged.tolist() == [True, False] and soft.gap == pytest.approx(9 * np.log([4, 999]), rel=1e-4)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        decoder.decode(np.zeros(8, np.uint8), priors=np.full(9, 1e-3))


@pytest.mark.parametrize("expansion", ["none", "cluster", "loop", "cumulant"])
@pytest.mark.parametrize(
    "text",
    [
        "",
        "detector D0\nlogical_observable L0",
        "error(0.5) L0\nerror(0.1) D0",
        "error(0) D0 L0\nerror(1) D0\nerror(0.9) D0 D1\nerror(1e-300) D1 L0",
        "error(0.5) D0 L0\nerror(0.5) D0 D1\nerror(0.5) D1",
    ],
)
def test_degenerate_models_agree_with_the_default_decoder(text, expansion):
    model = stim.DetectorErrorModel(text)
    shots = np.arange(1 << model.num_detectors)[:, None] >> np.arange(model.num_detectors) & 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        ours = Decoder.from_detector_error_model(model, vacuum="bp", expansion=expansion).decode_soft_batch(shots)
    default = Decoder.from_detector_error_model(model).decode_soft_batch(shots)
    assert np.array_equal(ours.status, default.status) and ours.gap == pytest.approx(default.gap, abs=1e-3)
    assert ours.flip_probability == pytest.approx(default.flip_probability, abs=1e-4)
