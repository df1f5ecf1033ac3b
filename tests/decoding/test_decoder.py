"""What holds for every shot of every model, however large or odd."""

import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from memories import SURFACE_Z, memory

import bpdecode
from bpdecode import Decoder
from bpdecode._dem import ErrorModel
from bpdecode.decoding import _presets
from bpdecode.decoding._rungs import _workspace


def assert_same(one, other):
    for name in ("predictions", "gap", "flip_probability", "status"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("seed", range(30))
def test_every_call_agrees_on_a_random_model(seed):
    rng = np.random.default_rng(seed)
    detectors, observables = rng.choice([0, 3, 20, 70, 600]), rng.choice([0, 1, 3, 9, 70])
    errors = int((detectors + 8) * rng.uniform(0.5, 4))
    checks = np.zeros((detectors, errors), int)
    for error in range(errors if detectors else 0):  # banded, and some with no detector
        checks[(rng.integers(detectors) + rng.integers(12, size=rng.integers(5))).clip(max=detectors - 1), error] = 1
    logicals = (rng.random((observables, errors)) < 0.1).astype(int)
    priors = rng.choice(
        [0, 1e-300, 1e-9, 0.003, 0.02, 0.1, 0.5, 0.9, 1], errors, p=[0.03, 0.02, 0.05, 0.4, 0.3, 0.1, 0.04, 0.04, 0.02]
    )
    decoder = Decoder.from_check_matrix(checks, priors, observables=logicals, preset=["fast", "default"][seed % 2])
    shots = (rng.random((4, errors)) < np.where(priors > 0, priors + 0.01, 0)) @ checks.T % 2
    soft = decoder.decode_soft_batch(shots)
    assert not soft.status.any() and (soft.gap >= 0).all()
    assert ((soft.flip_probability >= 0) & (soft.flip_probability <= 1)).all()
    np.testing.assert_array_equal(decoder.decode_batch(shots), soft.predictions)
    for shot, prediction, gap in zip(shots, soft.predictions, soft.gap, strict=True):
        member, ranked = np.isin(np.arange(errors), decoder.decode_to_errors(shot)), decoder.rank_classes(shot)
        np.testing.assert_array_equal(checks @ member % 2, shot)
        np.testing.assert_array_equal(logicals @ member % 2, prediction)
        assert member[priors == 1].all() and not member[priors == 0].any()
        np.testing.assert_array_equal(ranked.observables[0], prediction)
        assert ranked.gap == pytest.approx(gap, abs=1e-6) and np.isfinite(ranked.log_z).all()
        assert len({row.tobytes() for row in ranked.observables}) == len(ranked.log_z)


@pytest.mark.parametrize("rounds", [3, 70])
def test_an_answer_does_not_depend_on_the_batch_or_the_threads(rounds):
    circuit = memory(SURFACE_Z, 3, rounds, 0.008, "gate measure reset")
    shots = circuit.compile_detector_sampler(seed=0).sample(60)
    order = np.random.default_rng(0).permutation(len(shots))
    whole = Decoder.from_stim_circuit(circuit, threads=1).decode_soft_batch(shots)
    decoder = Decoder.from_stim_circuit(circuit, threads=3)
    assert_same(decoder.decode_soft_batch(shots), whole)
    np.testing.assert_array_equal(decoder.decode_soft_batch(shots[order]).gap, whole.gap[order])
    assert [decoder.decode_soft_batch(shot[None]).gap[0] for shot in shots] == whole.gap.tolist()


def test_a_workspace_that_must_grow_changes_no_answer(monkeypatch):
    circuit = memory(SURFACE_Z, 3, 100, 0.05, "gate measure reset")
    shots = circuit.compile_detector_sampler(seed=0).sample(2)
    monkeypatch.setitem(_presets.PRESETS, "default", _presets.Preset(_presets.PRESETS["default"].top))
    expected = Decoder.from_stim_circuit(circuit).decode_soft_batch(shots)
    monkeypatch.setattr(_workspace, "_PATCH_ROWS", 1)
    decoder = Decoder.from_stim_circuit(circuit, threads=1)
    assert_same(decoder.decode_soft_batch(shots), expected)
    assert decoder._classifier._runner._idle[0].scale > 1


def test_a_row_of_priors_is_the_same_as_a_decoder_built_with_it():
    model, rng = (
        ErrorModel.from_stim_circuit(memory(SURFACE_Z, 3, 3, 0.01, "gate measure reset")),
        np.random.default_rng(0),
    )
    priors = model.priors * rng.uniform(0.2, 5, (20, len(model.priors)))
    priors = np.where(rng.random(priors.shape) < 0.05, rng.choice([0, 0.5, 1], priors.shape), priors)
    shots = (rng.random(priors.shape) < priors) @ model.checks.toarray().T % 2
    given = Decoder.from_check_matrix(model.checks, 0.01, observables=model.observables).decode_soft_batch(
        shots, priors=priors
    )
    for row, (shot, own) in enumerate(zip(shots, priors, strict=True)):
        built = Decoder.from_check_matrix(model.checks, own, observables=model.observables).decode_soft_batch([shot])
        assert (built.gap[0], built.flip_probability[0, 0]) == (given.gap[row], given.flip_probability[row, 0])


@pytest.mark.parametrize(("distance", "rounds", "p", "shots"), [(5, 5, 0.009, 6000), (5, 40, 0.007, 1200)])
def test_fewer_failures_than_correlated_matching(distance, rounds, p, shots):
    circuit = memory(SURFACE_Z, distance, rounds, p, "gate measure reset")
    model = circuit.detector_error_model(decompose_errors=True)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    theirs = (matching.decode_batch(events, enable_correlations=True) != flips).sum()
    assert (Decoder.from_detector_error_model(model).decode_batch(events) != flips).sum() < theirs


def test_a_rival_is_found_however_far_and_however_long():
    """The only rival spans all 1,500 detectors, so no stretch of them holds it."""
    checks = scipy.sparse.eye(1500, 1501) + scipy.sparse.eye(1500, 1501, 1)
    ranked = Decoder.from_check_matrix(checks, 0.1, observables=np.eye(1, 1501)).rank_classes(np.zeros(1500))
    assert ranked.gap == pytest.approx(1501 * np.log(9))


def test_without_observables_the_error_itself_is_predicted():
    hamming = np.arange(1, 32) >> np.arange(5)[:, None] & 1
    np.testing.assert_array_equal(Decoder.from_check_matrix(hamming, 0.01).decode_batch(hamming.T), np.eye(31))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"presets": "fast"}, TypeError, "unknown option 'presets'"),
        ({"preset": "quick"}, ValueError, "'fast', 'default', 'thorough'"),
        ({"threads": 0}, ValueError, "threads"),
        ({"seed": -1}, ValueError, "seed"),
        ({"order": 2.5}, TypeError, "order"),
        ({"order": 40}, ValueError, "at most 16"),
        ({"vacuum": "pinned", "expansion": "loop"}, ValueError, "fixed point"),
        ({"stabilizers": [[1, 0, 0]]}, ValueError, "stabilizer 0 flips check 0"),
        ({"observables": [[1, 0]]}, ValueError, r"\(1, 2\)"),
        ({"observables": [[1, 0, 2]]}, ValueError, "only 0 and 1"),
    ],
)
def test_a_bad_option_is_named(options, error, words):
    with pytest.raises(error, match=words):
        Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.1, **options)


def test_a_circuit_is_no_model_and_a_model_no_circuit():
    with pytest.raises(TypeError, match="not Circuit"):
        Decoder.from_detector_error_model(stim.Circuit())
    with pytest.raises(TypeError, match="not DetectorErrorModel"):
        Decoder.from_stim_circuit(stim.DetectorErrorModel())
    with pytest.raises(TypeError, match="from_detector_error_model"):
        bpdecode.Decoder(stim.DetectorErrorModel())


def test_probabilities_and_large_indices_are_read_exactly():
    priors = np.random.default_rng(0).random(8) ** 20
    indices = [0, 9, 10, 99, 100, 999, 1000, 999_999]
    model = stim.DetectorErrorModel()
    for prior, index in zip(priors, indices, strict=True):
        model.append(
            "error", prior, [stim.target_relative_detector_id(index), stim.target_logical_observable_id(index % 1001)]
        )
    read = ErrorModel.from_detector_error_model(model)
    assert read.priors.tolist() == priors.tolist() and read.checks.indices.tolist() == indices
    assert read.observables.indices.tolist() == [index % 1001 for index in indices]


def test_an_impossible_short_rival_hides_no_long_one():
    lines = [
        "error(0.1) D0 L0",
        *(f"error(0.1) D{i} D{i + 1}" for i in range(1199)),
        "error(0.1) D1199",
        "error(0) D5 D6 L0",
    ]
    decoder = Decoder.from_detector_error_model(stim.DetectorErrorModel("\n".join(lines)))
    assert decoder.rank_classes(np.zeros(1200)).gap == pytest.approx(1201 * np.log(9))


def test_idle_detectors_cost_no_elimination():
    decoder = Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 L0\ndetector D999999"))
    assert decoder.decode(np.arange(1_000_000) == 0).tolist() == [1]


def test_a_long_model_is_cut_into_windows_however_it_is_numbered():
    circuit = memory(SURFACE_Z, 3, 300, 0.003, "gate measure reset")
    model, shots = ErrorModel.from_stim_circuit(circuit), circuit.compile_detector_sampler(seed=0).sample(100)
    order = np.random.default_rng(0).permutation(circuit.num_detectors)
    shuffled = Decoder.from_check_matrix(model.checks.tocsr()[order], model.priors, observables=model.observables)
    assert shuffled._classifier._runner.layout.graph.windows.size > 10
    assert (shuffled.decode_batch(shots[:, order]) != Decoder.from_stim_circuit(circuit).decode_batch(shots)).sum() <= 3
