"""The lower rungs, beside the whole model and beside linear algebra."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import stim
from memories import SURFACE_Z, memory

import bpdecode
from bpdecode._dem import ErrorModel, deciding_families, merge
from bpdecode.decoding import _presets
from bpdecode.decoding._pipeline import _ladder
from bpdecode.decoding._rungs import Batch


def surface_model(p):
    return memory(SURFACE_Z, 5, 5, p, "gate measure reset").detector_error_model()


def sampled(model, count):
    return model.compile_sampler(seed=1).sample(count, return_errors=True)


def gate_model(p):
    """A transversal gate gives errors of three detectors in one family, so that its lower rungs run BP."""
    model = stim.Circuit.from_file(Path(__file__).parents[2] / "circuits/transversal_cx_d3.stim").detector_error_model()
    errors = [error for error in model.flattened() if error.type == "error"]
    scale, scaled = 300 * p / sum(error.args_copy()[0] for error in errors), stim.DetectorErrorModel()
    for error in errors:
        scaled.append("error", scale * error.args_copy()[0], error.targets_copy())
    return scaled


def unsafe_share(decoder, shots, priors=None):
    batch = Batch(np.packbits(shots, axis=1, bitorder="little"), priors, 1)
    return np.mean(decoder._classifier._ladder._climb(batch, soft=False).status != 0)


@pytest.fixture
def whole_only(monkeypatch):
    """Builds decoders that have the top rung alone."""

    def build(model):
        with monkeypatch.context() as patch:
            patch.setitem(_presets.PRESETS, "default", _presets.Preset(_presets.PRESETS["default"].top))
            return bpdecode.Decoder.from_detector_error_model(model)

    return build


def test_the_deciding_family_is_the_basis_of_the_observable():
    model = surface_model(0.001)
    errors = ErrorModel.from_detector_error_model(model)
    (family,) = deciding_families(errors, merge(errors))
    places = [tuple(place[:2]) for _, place in sorted(model.get_detector_coordinates().items())]
    assert family.holds.tolist() == [place in places[:12] for place in places]  # the first round has only Z checks


def test_most_shots_leave_early_with_the_whole_models_answer(whole_only):
    model = surface_model(0.004)
    shots, decoder = sampled(model, 4000)[0], bpdecode.Decoder.from_detector_error_model(model)
    assert unsafe_share(decoder, shots) < 0.1
    np.testing.assert_array_equal(decoder.decode_batch(shots), whole_only(model).decode_batch(shots))


def test_each_basis_goes_first_where_both_have_observables(whole_only):
    one = ErrorModel.from_detector_error_model(surface_model(0.003))
    (family,) = deciding_families(one, merge(one))
    rows = one.checks.tocsr()
    second = rows[np.flatnonzero(~family.holds)[:3]].sum(axis=0) % 2  # a function of the other family's parts
    observables = scipy.sparse.vstack([one.observables, second])
    decoder = bpdecode.Decoder.from_check_matrix(rows, one.priors, observables=observables)
    assert len(decoder._classifier._ladder._lower) == 2
    errors = (np.random.default_rng(0).random((500, len(one.priors))) < one.priors).astype(np.uint8)
    shots = errors @ rows.T % 2
    predictions = decoder.decode_batch(shots)
    np.testing.assert_array_equal(predictions[:, 1:], errors @ second.T % 2)
    np.testing.assert_array_equal(predictions[:, :1], whole_only(surface_model(0.003)).decode_batch(shots))


def test_an_impossible_shot_is_found_in_the_other_family():
    model = surface_model(0.001)
    model += stim.DetectorErrorModel("error(0.01) D120 D121")
    shots = np.zeros((3, 122), np.uint8)
    shots[1, 120] = shots[2, 120:] = 1
    decoder = bpdecode.Decoder.from_detector_error_model(model)
    assert decoder._classifier._ladder._lower
    assert decoder.decode_soft_batch(shots).status.tolist() == [0, 1, 0]
    with pytest.raises(bpdecode.ImpossibleSyndromeError, match="shot 1"):
        decoder.decode_batch(shots)


@pytest.mark.parametrize("build", [surface_model, gate_model])
def test_only_a_prior_over_one_half_forces_the_whole_model(build):
    model = build(0.001)
    priors, decoder = (
        ErrorModel.from_detector_error_model(model).priors,
        bpdecode.Decoder.from_detector_error_model(model),
    )
    unlikeliest, shots = priors.argmin(), np.zeros((1, model.num_detectors), np.uint8)
    for prior, share in (0.0, 0), (0.5, 0), (0.6, 1):
        row = np.where(np.arange(len(priors)) == unlikeliest, prior, priors)[None]
        update = scipy.sparse.csr_array(([prior], [unlikeliest], [0, 1]), row.shape)
        assert unsafe_share(decoder, shots, row) == unsafe_share(decoder, shots, update) == share


@pytest.mark.parametrize("build", [surface_model, gate_model])
def test_updates_give_the_answers_of_whole_rows(build):
    model, rng = build(0.003), np.random.default_rng(0)
    shots, decoder = sampled(model, 60)[0], bpdecode.Decoder.from_detector_error_model(model)
    rows = np.tile(ErrorModel.from_detector_error_model(model).priors, (60, 1))
    changed = rng.random(rows.shape) < 0.02
    rows[changed] = rng.choice([1e-5, 0.02, 0.5], changed.sum())
    updates = scipy.sparse.csr_array(rows * changed)
    np.testing.assert_array_equal(
        decoder.decode_batch(shots, prior_updates=updates), decoder.decode_batch(shots, priors=rows)
    )


@pytest.mark.parametrize("build", [surface_model, gate_model])
def test_the_other_detectors_overrule_a_family_that_is_sure(build, whole_only):
    """Errors that both families see are a thousand times likelier than the rest, as under heralds or a bias to Y."""
    errors = ErrorModel.from_detector_error_model(build(0.001))
    (family,) = deciding_families(errors, merge(errors))
    rows = errors.checks.tocsr()
    is_shared = (rows[family.holds].getnnz(axis=0) > 0) & (rows[~family.holds].getnnz(axis=0) > 0)
    priors, rng = np.where(is_shared, errors.priors, 1e-3 * errors.priors), np.random.default_rng(0)
    faults = (rng.random((1500, len(priors))) < 4 * priors / priors.sum()).astype(np.uint8)
    shots, flips = faults @ rows.T % 2, faults @ errors.observables.T % 2
    ours, whole = bpdecode.Decoder.from_detector_error_model(build(0.001)), whole_only(build(0.001))
    failures = [(decoder.decode_batch(shots, priors=priors) != flips).sum() for decoder in (ours, whole)]
    assert failures[0] <= failures[1] + 1


def test_answers_depend_on_neither_the_batch_nor_how_priors_are_given(monkeypatch):
    monkeypatch.setattr(_ladder, "FEW_COLUMNS", 0)
    model = surface_model(0.005)
    shots, decoder = sampled(model, 60)[0], bpdecode.Decoder.from_detector_error_model(model)
    rows = ErrorModel.from_detector_error_model(model).priors * np.random.default_rng(0).uniform(0.5, 2, (60, 1))
    together = decoder.decode_soft_batch(shots, priors=rows)
    np.testing.assert_array_equal(together.predictions, decoder.decode_batch(shots, priors=rows))
    alone = [decoder.decode_soft_batch([shot], priors=row).gap[0] for shot, row in zip(shots, rows, strict=True)]
    np.testing.assert_array_equal(together.gap, alone)


@pytest.mark.parametrize(("build", "p"), [(surface_model, 0.004), (gate_model, 0.001)])
def test_gaps_follow_those_of_the_whole_model_up_to_the_widest_wanted(build, p, whole_only):
    model = build(p)
    shots, decoder = sampled(model, 250)[0], bpdecode.Decoder.from_detector_error_model(model)
    soft, truth = decoder.decode_soft_batch(shots), whole_only(model).decode_soft_batch(shots).gap
    assert abs(soft.gap - truth)[truth < 5].max() < 0.5
    assert np.median(abs(soft.gap - truth)[(truth > 9) & (truth < 15)]) < 1.2
    capped = decoder.decode_soft_batch(shots, max_gap=8.0)
    np.testing.assert_array_equal(capped.predictions, soft.predictions)
    assert abs(capped.gap - soft.gap)[soft.gap < 5].max() < 1 and (capped.gap[soft.gap > 10] == 8).all()


def test_every_method_keeps_the_class_that_a_lower_rung_chose(monkeypatch, whole_only):
    """A rung that doubts nothing often differs from the whole model."""
    usual = _presets.PRESETS["default"]
    blind = usual.screen._replace(margin=-99.0, least_small_gap=99.0)
    model = surface_model(0.01)
    shots, flips = sampled(model, 400)[0], ErrorModel.from_detector_error_model(model).observables
    truth = whole_only(model).decode_batch(shots)
    monkeypatch.setitem(_presets.PRESETS, "default", usual._replace(screen=blind))
    decoder = bpdecode.Decoder.from_detector_error_model(model)
    shots = shots[(decoder.decode_batch(shots) != truth).any(axis=1)][:2]
    predictions, soft = decoder.decode_batch(shots), decoder.decode_soft_batch(shots)
    assert (
        len(shots) == 2
        and (soft.flip_probability == 0.5).all()
        and not soft.gap.any()
        and (soft.predictions == predictions).all()
    )
    for shot, prediction in zip(shots, predictions, strict=True):
        ranked = decoder.rank_classes(shot)
        assert ranked.gap == 0 and ranked.observables.tolist() == [list(prediction), list(1 - prediction)]
        assert flips[:, decoder.decode_to_errors(shot)].sum() % 2 == prediction


def test_remembered_answers_leave_no_priors_behind():
    model = surface_model(0.004)
    shots, priors = sampled(model, 200)[0], ErrorModel.from_detector_error_model(model).priors
    shots = shots[np.argsort(shots.sum(axis=1), kind="stable")][20:]  # the first have so few events as to be remembered
    decoder = bpdecode.Decoder.from_detector_error_model(model)
    expected = decoder.decode_batch(shots)
    decoder.decode_batch(shots[:2], priors=np.random.default_rng(0).permutation(priors) ** 4)
    np.testing.assert_array_equal(decoder.decode_batch(shots), expected)


def test_the_error_that_is_returned_is_light_where_no_class_is_in_doubt():
    model = memory(SURFACE_Z, 9, 9, 0.003, "gate measure reset").detector_error_model()
    (shots, _, errors), priors = sampled(model, 30), ErrorModel.from_detector_error_model(model).priors
    decoder, costs = bpdecode.Decoder.from_detector_error_model(model), np.log(1 / priors - 1)
    assert (
        max(costs[decoder.decode_to_errors(shot)].sum() - costs @ e for shot, e in zip(shots, errors, strict=True)) < 3
    )
