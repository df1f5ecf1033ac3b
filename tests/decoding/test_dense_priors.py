"""Odds where priors are large, free or beyond the threshold, and those of rivals far behind, against exact sums."""

import numpy as np
import pytest
import scipy.sparse
from joint_tables import as_numbers, joint_table
from memories import COLOR, SURFACE_Z, memory
from scipy.special import expit

import bpdecode
from bpdecode import Decoder
from bpdecode._dem import ErrorModel


def matrices(circuit):
    model = ErrorModel.from_stim_circuit(circuit)
    return model.checks.toarray().astype(int), model.observables.toarray().astype(int), model.priors


def sample(checks, observables, priors, count):
    errors = np.random.default_rng(0).random((count, checks.shape[1])) < priors
    return errors @ checks.T % 2, errors @ observables.T % 2


@pytest.mark.parametrize("kind", ["all large", "large but on the observable", "some large", "some free"])
def test_the_gaps_of_dense_models_are_the_exact_ones(kind):
    checks, observables, priors = matrices(memory(SURFACE_Z, 3, 2, 0.003))
    some = np.random.default_rng(1).random(len(priors))
    priors = {
        "all large": 0.1 + 0.3 * some,
        "large but on the observable": np.where(observables[0], 0.01, 0.2),
        "some large": np.where(some < 0.4, 0.05 + some, priors),
        "some free": np.where(some < 0.12, 0.5, priors),
    }[kind]
    shots, _ = sample(checks, observables, priors, 60)
    exact = joint_table(checks, observables, priors)[as_numbers(shots)]
    # An order turns the transfer matrix off, which would sum so narrow a model exactly.
    soft = Decoder.from_check_matrix(checks, priors, observables=observables, order=8).decode_soft_batch(shots)
    errors = np.where(soft.predictions[:, 0], soft.gap, -soft.gap) - np.log(exact[:, 1] / exact[:, 0])
    assert np.sqrt(np.mean(errors**2)) < 0.25 and np.abs(errors).max() < 1


@pytest.mark.parametrize("preset", ["fast", "default"])
def test_a_gap_is_that_of_the_quiet_code_beside_a_dense_one(preset):
    """One weak error joins them into a window, whose sum is far off in the dense part."""
    quiet, noisy = (matrices(memory(SURFACE_Z, 3, 3, p)) for p in (0.01, 0.3))
    link = np.zeros((len(quiet[0]) + len(noisy[0]), 1), int)
    link[[0, -1]] = 1
    checks = np.hstack([scipy.sparse.block_diag([quiet[0], noisy[0]]).toarray(), link])
    observables = np.pad(quiet[1], ((0, 0), (0, len(noisy[2]) + 1)))
    priors = np.concatenate([quiet[2], noisy[2], [1e-9]])
    shots, _ = sample(checks, observables, priors, 20)
    both = Decoder.from_check_matrix(checks, priors, observables=observables, preset=preset).decode_soft_batch(shots)
    alone = Decoder.from_check_matrix(quiet[0], quiet[2], observables=quiet[1]).decode_soft_batch(shots[:, :24])
    assert np.median(np.abs(both.gap - alone.gap)) < 1 < np.median(alone.gap) / 3
    assert (both.predictions == alone.predictions)[alone.gap > 2].all()


@pytest.mark.parametrize("prior", [0.1, 0.3, 0.49])
def test_the_answers_agree_with_each_other_where_nothing_can_be_known(prior):
    checks, observables, _ = matrices(memory(SURFACE_Z, 3, 4, 0.01))
    decoder = Decoder.from_check_matrix(checks, prior, observables=observables)
    shots, _ = sample(checks, observables, prior, 8)
    shots[0] = 0
    soft = decoder.decode_soft_batch(shots)
    assert not soft.predictions[0, 0] and soft.flip_probability[0, 0] <= 0.5 and soft.gap[1:].max() < 1.5
    np.testing.assert_array_equal(soft.predictions, decoder.decode_batch(shots))
    np.testing.assert_allclose(soft.flip_probability[:, 0], expit(np.where(soft.predictions[:, 0], 1, -1) * soft.gap))
    for shot, prediction, gap in zip(shots[:3], soft.predictions, soft.gap, strict=False):
        ranked = decoder.rank_classes(shot)
        assert ranked.observables[0] == prediction and ranked.gap == pytest.approx(gap, abs=1e-9)


def test_erased_observables_are_even_and_the_others_sure():
    checks, observables, _ = matrices(bpdecode.noise.bit_flip(0.1).circuit(bpdecode.codes.bivariate_bicycle(72)))
    priors = np.where(np.random.default_rng(0).random((30, checks.shape[1])) < 0.45, 0.5, 1e-6)
    shots, flips = sample(checks, observables, priors, 30)
    soft = Decoder.from_check_matrix(checks, 0.1, observables=observables).decode_soft_batch(shots, priors=priors)
    even = np.isclose(soft.flip_probability, 0.5, atol=0.01)
    assert even.sum() > 30 and np.abs(soft.flip_probability - flips)[~even].max() < 0.01


@pytest.mark.parametrize(("height", "prior"), [(120, 0.15), (80, 0.1)])
def test_no_gap_is_wide_beyond_the_threshold_of_a_random_code(height, prior):
    """Its moves are long, so the errors that the search finds look isolated, and it meets few of them."""
    rng = np.random.default_rng(0)
    checks = np.array([rng.permutation(height) < 5 for _ in range(240)], int).T
    observables = rng.integers(2, size=(1, 240))
    shots, _ = sample(checks, observables, prior, 60)
    soft = Decoder.from_check_matrix(checks, prior, observables=observables, preset="fast").decode_soft_batch(shots)
    assert soft.gap.max() < 3


@pytest.mark.parametrize(("task", "distance", "rounds"), [(SURFACE_Z, 3, 2), (COLOR, 5, 2)])
def test_scattered_rivals_of_an_empty_syndrome_add_up(task, distance, rounds):
    checks, observables, priors = matrices(memory(task, distance, rounds, 0.0005))
    exact = joint_table(checks, observables, priors)[0]
    decoder = Decoder.from_check_matrix(checks, priors, observables=observables, order=8)
    chance = decoder.decode_soft_batch(np.zeros((1, len(checks)))).flip_probability[0, 0]
    assert chance == pytest.approx(exact[1] / exact.sum(), rel=0.15)
