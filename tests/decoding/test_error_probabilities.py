"""Each error's probability given the syndrome, against sums over every error or every syndrome."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.special
import stim
from memories import REPETITION, SURFACE_X, SURFACE_Z, memory

from bpdecode import Decoder, ImpossibleSyndromeError
from bpdecode._dem import ErrorModel


def by_listing(checks, priors, syndrome):
    errors = np.array(list(itertools.product([0, 1], repeat=len(priors))))
    errors = errors[(errors @ checks.T % 2 == syndrome).all(axis=1)]
    with np.errstate(divide="ignore"):
        return scipy.special.softmax(np.where(errors, np.log(priors), np.log1p(-priors)).sum(axis=1)) @ errors


def by_syndromes(model, shots):
    """From the probability of every syndrome, with one error at a time taken out again."""
    errors, bits = ErrorModel.from_detector_error_model(model), 1 << np.arange(model.num_detectors)
    codes, p, syndromes = bits @ errors.checks, errors.priors, np.arange(1 << model.num_detectors)
    chances = (syndromes == 0).astype(float)
    for code, prior in zip(codes, p, strict=True):
        chances = (1 - prior) * chances + prior * chances[syndromes ^ code]
    seen = (shots @ bits)[:, None]
    return p * ((1 - p) * chances[seen ^ codes] / chances[seen] - p) / (1 - 2 * p)


@pytest.mark.parametrize("seed", range(40))
def test_small_models_are_exact_with_twins_and_extreme_priors(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 12)
    flips = (rng.random((rng.integers(2, 8), size)) < 0.35).astype(int)[:, rng.integers(size, size=size)]
    checks, observables = flips[1:], flips[:1]
    priors = np.where(rng.random((4, size)) < 0.3, rng.choice([0, 1, 0.5, 1e-150], (4, size)), rng.random((4, size)))
    errors = np.where(priors == 1e-150, rng.random((4, size)) < 0.7, rng.random((4, size)) < priors)
    shots = errors @ checks.T % 2
    truth = [by_listing(checks, *row) for row in zip(priors, shots, strict=True)]

    decoder = Decoder.from_check_matrix(checks, priors[0], observables=observables)
    assert decoder.error_probabilities(shots, priors=priors) == pytest.approx(np.array(truth), abs=1e-9)
    assert decoder.error_probabilities(shots[:1])[0] == pytest.approx(truth[0], abs=1e-9)


def test_an_error_too_unlikely_for_floats_keeps_its_share():
    checks = np.eye(7, 8, dtype=int) + np.eye(7, 8, 1, dtype=int)
    priors, shot = np.array([1e-200] * 7 + [3e-200]), [0, 0, 0, 1, 0, 0, 0]
    found = Decoder.from_check_matrix(checks, priors).error_probabilities([shot])
    assert found[0] == pytest.approx([0.25] * 4 + [0.75] * 4)


@pytest.mark.parametrize(
    ("options", "least", "most"), [({}, 0, 1e-8), ({"order": 8}, 1e-5, 0.01), ({"expansion": "none"}, 0.04, 0.2)]
)
def test_a_surface_code_by_trellis_by_expansion_and_by_lightest_errors(options, least, most):
    model = memory(SURFACE_Z, 3, 2, 0.01).detector_error_model()
    shots = model.compile_sampler(seed=0).sample(200)[0]
    truth, found = (
        by_syndromes(model, shots),
        Decoder.from_detector_error_model(model, **options).error_probabilities(shots),
    )
    assert least <= np.abs(found - truth)[(truth > 0.05) | (found > 0.05)].mean() < most


def test_the_stretches_of_a_long_experiment_agree_with_the_errors_that_happened():
    model = memory(REPETITION, 5, 200, 0.04).detector_error_model()
    shots, _, errors = model.compile_sampler(seed=0).sample(40, return_errors=True)
    swept, expanded = (
        Decoder.from_detector_error_model(model, order=order).error_probabilities(shots) for order in (None, 8)
    )
    assert np.abs(swept - expanded)[swept > 0.05].mean() < 0.02
    for low, high in itertools.pairwise([-1, 0.02, 0.2, 0.8, 0.98, 1]):
        chosen = (low < swept) & (swept <= high)
        assert abs((errors - swept)[chosen].sum()) < 8 * np.sqrt((swept * (1 - swept))[chosen].sum())


def test_a_shots_answer_depends_on_neither_its_batch_nor_the_threads():
    model = memory(SURFACE_X, 5, 3, 0.008).detector_error_model()
    packed = model.compile_sampler(seed=0).sample(24, bit_packed=True)[0]
    decoder = Decoder.from_detector_error_model(model, threads=2)
    found = decoder.error_probabilities(packed, bit_packed_shots=True)
    again = pickle.loads(pickle.dumps(decoder)).error_probabilities(packed[::-3], bit_packed_shots=True)
    assert np.array_equal(found[::-3], again)
    assert found.shape == (24, model.num_errors) and found.min() >= 0 and 0.9 < found.max() <= 1


def test_empty_and_impossible_inputs():
    decoder = Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 D1\nerror(0.2) L0\nerror(0.3)"))
    assert decoder.error_probabilities([[1, 1], [0, 0]]) == pytest.approx(np.array([[1, 0.2, 0.3], [0, 0.2, 0.3]]))
    assert decoder.error_probabilities(np.zeros((0, 2), bool)).shape == (0, 3)
    with pytest.raises(ImpossibleSyndromeError, match="1"):
        decoder.error_probabilities([[1, 1], [0, 1]])
    with pytest.raises(ValueError, match="shape"):
        decoder.error_probabilities([1, 1, 0])
    nothing = Decoder.from_detector_error_model(stim.DetectorErrorModel("detector D0"))
    assert nothing.error_probabilities([[0]]).shape == (1, 0)
