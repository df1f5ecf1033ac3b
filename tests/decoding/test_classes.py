"""Class probabilities against independent truth: a sum over every error, by dynamic programming."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import stim
from joint_tables import as_numbers, joint_table, random_model
from memories import REPETITION, SURFACE_Z, memory

import bpdecode
from bpdecode import Decoder
from bpdecode._dem import ErrorModel
from bpdecode.decoding import _presets


def sample(rng, checks, priors, shots):
    return (rng.random((shots, len(priors))) < priors) @ checks.T % 2


def dense_model(circuit):
    model = ErrorModel.from_stim_circuit(circuit)
    return model.checks.toarray().astype(int), model.observables.toarray().astype(int), model.priors


def judge(decoder, table, shots):
    """Expected failures over the optimum's, and the errors of the gaps under 5 nats."""
    posterior = table[as_numbers(shots)]
    posterior /= posterior.sum(axis=1, keepdims=True)
    soft, ordered = decoder.decode_soft_batch(shots), np.sort(posterior)
    np.testing.assert_array_equal(soft.predictions, decoder.decode_batch(shots))
    ratio = (1 - posterior[np.arange(len(shots)), as_numbers(soft.predictions)]).sum() / (1 - ordered[:, -1]).sum()
    gaps = np.log(ordered[:, -1] / ordered[:, -2])
    return ratio, np.abs(soft.gap - gaps)[gaps < 5]


@pytest.mark.parametrize("seed", range(40))
def test_small_models_are_exact_at_any_prior(seed):
    rng = np.random.default_rng(seed)
    checks, observables, priors = random_model(rng, rng.integers(1, 9), rng.integers(1, 15), rng.integers(1, 5))
    odd = rng.random(len(priors)) < 0.3
    priors[odd] = rng.choice([0, 0.5, 0.8, 1, 1e-12], odd.sum())
    table, decoder = (
        joint_table(checks, observables, priors),
        Decoder.from_check_matrix(checks, priors, observables=observables),
    )
    shots = rng.integers(2, size=(12, len(checks)))
    soft = decoder.decode_soft_batch(shots)
    for shot, status, flips in zip(shots, soft.status, soft.flip_probability, strict=True):
        truth = table[as_numbers(shot)]
        assert status == (not truth.any())
        if not status:
            ranked, found = decoder.rank_classes(shot), np.zeros_like(truth)
            found[as_numbers(ranked.observables)] = np.exp(ranked.log_z)
            np.testing.assert_allclose(found, truth, rtol=1e-8)
            bits = np.arange(len(truth))[:, None] >> np.arange(len(observables)) & 1
            np.testing.assert_allclose(flips, truth @ bits / truth.sum(), atol=1e-9)
            assert truth[as_numbers(decoder.decode(shot))] == pytest.approx(truth.max(), rel=1e-4)


@pytest.mark.parametrize("observables", [1, 2, 5])
def test_random_models_too_large_to_list_are_near_optimal(observables):
    rng = np.random.default_rng(observables)
    checks, logicals, priors = random_model(rng, 13, 45, observables, density=0.2)
    priors /= 2
    decoder = Decoder.from_check_matrix(checks, priors, observables=logicals)
    ratio, errors = judge(decoder, joint_table(checks, logicals, priors), sample(rng, checks, priors, 400))
    assert ratio < 1.01 and np.median(errors) < 0.12


@pytest.fixture(scope="module", params=["circuit", "capacity"])
def surface(request):
    """A model, its table and shots."""
    if request.param == "circuit":
        circuit = memory(SURFACE_Z, 3, 2, 0.02)
    else:
        circuit = bpdecode.noise.depolarizing(0.14).circuit(bpdecode.codes.toric(3))
    checks, observables, priors = dense_model(circuit)
    shots = sample(np.random.default_rng(0), checks, priors, 1500)
    return (checks, observables, priors), joint_table(checks, observables, priors), shots


@pytest.mark.parametrize(
    ("preset", "most", "gap_error"), [("fast", 1.03, 0.25), ("default", 1.01, 0.12), ("thorough", 1.005, 0.12)]
)
def test_the_corrections_do_the_work(surface, preset, most, gap_error):
    (checks, observables, priors), table, shots = surface
    corrected, alone = (
        judge(
            Decoder.from_check_matrix(checks, priors, observables=observables, preset=preset, expansion=name),
            table,
            shots,
        )
        for name in ("cumulant", "none")
    )
    assert corrected[0] < most and np.median(corrected[1]) < gap_error
    assert alone[0] > corrected[0] and np.mean(alone[1]) > 2 * np.mean(corrected[1])


def test_log_z_is_absolute(surface):
    (checks, observables, priors), table, shots = surface
    decoder = Decoder.from_check_matrix(checks, priors, observables=observables)
    errors = []
    for shot in shots[:100]:
        ranked = decoder.rank_classes(shot)
        errors.append(ranked.log_z[0] - np.log(table[as_numbers(shot), as_numbers(ranked.observables[0])]))
        assert (np.diff(ranked.log_z) <= 0).all() and ranked.probabilities.sum() == pytest.approx(1)
    assert np.median(np.abs(errors)) < 0.1


def test_the_transfer_matrix_is_exact_on_a_narrow_code(monkeypatch):
    usual = _presets.PRESETS["default"].top
    always = usual._replace(
        first_pass=usual.first_pass._replace(rival=30.0),
        sums=usual.sums._replace(within=30.0),
        transfer=usual.transfer._replace(states=4096, tolerance=-1.0, close_call=1e30),
    )
    monkeypatch.setitem(_presets.PRESETS, "default", _presets.Preset(always))
    checks, observables, priors = dense_model(bpdecode.noise.bit_flip(0.1).circuit(bpdecode.codes.color(7)))
    shots = sample(np.random.default_rng(0), checks, priors, 200)
    decoder = Decoder.from_check_matrix(checks, priors, observables=observables)
    ratio, errors = judge(decoder, joint_table(checks, observables, priors), shots)
    assert ratio < 1.001 and np.quantile(errors, 0.9) < 1e-4


def test_soft_output_is_exact_where_the_frontier_holds_every_state():
    checks, observables, priors = dense_model(bpdecode.noise.bit_flip(0.1).circuit(bpdecode.codes.color(7)))
    shots = sample(np.random.default_rng(0), checks, priors, 200)
    truth = joint_table(checks, observables, priors)[as_numbers(shots)]
    soft = Decoder.from_check_matrix(checks, priors, observables=observables).decode_soft_batch(shots)
    np.testing.assert_allclose(soft.flip_probability[:, 0], truth[:, 1] / truth.sum(axis=1), rtol=1e-6)


@pytest.fixture(scope="module")
def bicycle():
    """The gross code has too many classes to find them all. Its soft output, and the flips that happened."""
    checks, observables, priors = dense_model(
        bpdecode.noise.depolarizing(0.1).circuit(bpdecode.codes.bivariate_bicycle(144))
    )
    errors = np.random.default_rng(0).random((4000, len(priors))) < priors
    decoder = Decoder.from_check_matrix(checks, priors, observables=observables)
    return decoder.decode_soft_batch(errors @ checks.T % 2), errors @ observables.T % 2


def test_chances_add_up_to_the_mistakes_among_many_classes(bicycle):
    soft, flips = bicycle
    chance = np.where(soft.predictions, 1 - soft.flip_probability, soft.flip_probability)
    for band in (chance < 0.05, chance >= 0.05):
        # A shot's mistakes come together, so the standard error is up to a fifth.
        assert 1 / 1.5 < (soft.predictions != flips)[band].sum() / chance[band].sum() < 1.5


def test_near_rivals_do_not_make_other_observables_certain(bicycle):
    soft, _ = bicycle
    assert (soft.flip_probability > 0).all()


def test_separate_codes_keep_their_own_probabilities():
    checks, observables, priors = dense_model(
        bpdecode.noise.depolarizing(0.12).circuit(bpdecode.codes.rotated_surface(5))
    )
    copies = 40  # more observables than a word has bits
    shots = sample(np.random.default_rng(0), checks, priors, 5 * copies)
    one = Decoder.from_check_matrix(checks, priors, observables=observables).decode_soft_batch(shots)
    many = Decoder.from_check_matrix(
        scipy.linalg.block_diag(*[checks] * copies),
        np.tile(priors, copies),
        observables=scipy.linalg.block_diag(*[observables] * copies),
    ).decode_soft_batch(shots.reshape(5, -1))
    assert np.abs(many.flip_probability.reshape(one.flip_probability.shape) - one.flip_probability).mean() < 0.005
    np.testing.assert_allclose(many.gap, one.gap.reshape(5, -1).min(axis=1), atol=0.15)


def test_a_long_memory_matches_its_transfer_matrix():
    """A repetition code is narrow enough to sum exactly, and 400 rounds of it make many tiles and many spots."""
    circuit = memory(REPETITION, 3, 400, 0.015, "data measure")
    checks, observables, priors = dense_model(circuit)
    shots = circuit.compile_detector_sampler(seed=0).sample(150)
    states, tables = np.arange(32), np.tile(np.eye(32)[0], (len(shots), 1))  # the class, then four detectors
    for detector in range(len(checks)):
        for error in np.flatnonzero(checks.argmax(axis=0) == detector):
            effect = as_numbers([observables[0, error], *checks[detector : detector + 4, error]])
            tables = (1 - priors[error]) * tables + priors[error] * tables[:, states ^ effect]
        tables = tables.reshape(-1, 8, 2, 2)[np.arange(len(shots)), :, shots[:, detector].astype(int)].reshape(-1, 16)
        tables = np.pad(tables, ((0, 0), (0, 16)))
    decoder, truth = Decoder.from_stim_circuit(circuit), tables[:, 1] / tables.sum(axis=1)
    soft = decoder.decode_soft_batch(shots)
    assert np.abs(soft.flip_probability[:, 0] - truth).mean() < 0.03 < np.minimum(truth, 1 - truth).mean() / 2
    assert np.where(soft.predictions[:, 0], 1 - truth, truth).sum() < 1.03 * np.minimum(truth, 1 - truth).sum()
    assert decoder.rank_classes(shots[0]).log_z[0] == pytest.approx(np.log(tables[0].max()), abs=0.5)


@pytest.mark.parametrize("seed", range(12))
def test_few_detectors_are_exact_however_many_the_errors(seed):
    rng = np.random.default_rng(seed)
    checks, observables, priors = random_model(rng, rng.integers(4, 11), 50, rng.integers(2, 4), density=0.4)
    checks[0, ~checks.any(axis=0)] = 1
    priors[rng.random(50) < seed % 2 / 3] = 0.5
    table, decoder = (
        joint_table(checks, observables, priors),
        Decoder.from_check_matrix(checks, priors, observables=observables),
    )
    for shot in sample(rng, checks, priors, 5):
        ranked, found = decoder.rank_classes(shot), np.zeros(table.shape[1])
        found[as_numbers(ranked.observables)] = np.exp(ranked.log_z)
        np.testing.assert_allclose(found, table[as_numbers(shot)], rtol=1e-6)


def test_undetected_errors_each_keep_their_chance():
    model = stim.DetectorErrorModel("\n".join(f"error(0.3) L{index}" for index in range(100)))
    soft = Decoder.from_detector_error_model(model).decode_soft_batch(np.zeros((1, 0)))
    np.testing.assert_allclose(soft.flip_probability, 0.3)


def test_a_piece_with_no_event_still_sways_the_choice():
    lines = ["error(0.1) D0", "error(0.08) D0 L0", "error(0.07) D0 L1", "error(0.4) L0 L1"]
    lines += [f"error(0.01) D{one} D{two}" for one in range(1, 9) for two in range(1, one)]  # too many to list together
    decoder = Decoder.from_detector_error_model(stim.DetectorErrorModel("\n".join(lines)))
    assert decoder.decode(np.eye(9)[0]).tolist() == [1, 0]


def test_a_light_error_on_a_logical_error_gets_the_gap_of_its_other_part():
    """Two or three faults leave BP so sure that a mild penalty does not bring it to the rest of their logical error."""
    circuit = bpdecode.noise.uniform(0.002, rounds=3).circuit(bpdecode.codes.bivariate_bicycle(72))
    model, decoder = ErrorModel.from_stim_circuit(circuit), bpdecode.Decoder.from_stim_circuit(circuit)
    both = scipy.sparse.vstack([model.checks, model.observables[:1]])
    finder = bpdecode.Decoder.from_check_matrix(both, model.priors, observables=model.observables[:0])
    costs, rng, shots, bounds = np.log(1 / model.priors - 1), np.random.default_rng(0), [], []
    for _ in range(20):
        priors = model.priors ** rng.uniform(0.8, 1.25, len(costs))
        logical = finder.decode_to_errors(np.arange(both.shape[0]) == both.shape[0] - 1, priors=priors)
        for _ in range(5):
            part, rest = np.split(rng.permutation(logical), [len(logical) // 2 - 1])
            shots.append(model.checks[:, part].sum(axis=1).A1 % 2)
            bounds.append(costs[rest].sum() - costs[part].sum())
    assert np.mean(decoder.decode_soft_batch(np.array(shots)).gap > np.array(bounds) + 4) < 0.02
