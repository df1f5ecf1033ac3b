"""The lower rungs, beside the whole model and beside linear algebra."""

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


def unsafe_share(decoder, shots, priors=None):
    batch = Batch(np.packbits(shots, axis=1, bitorder="little"), priors, 1)
    return len(decoder._classifier._ladder._climb(batch, np.arange(len(shots)), soft=False)[1]) / len(shots)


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
    assert 0 < unsafe_share(decoder, shots) < 0.1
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


@pytest.mark.parametrize("change", ["zero", "likely", "heralded"])
def test_unusual_priors_go_to_the_whole_model(change):
    model = surface_model(0.001)
    errors, decoder = ErrorModel.from_detector_error_model(model), bpdecode.Decoder.from_detector_error_model(model)
    rows = np.tile(errors.priors, (40, 1))
    if change == "heralded":
        (family,) = deciding_families(errors, merge(errors))
        rows[::2, errors.checks.tocsr()[~family.holds].getnnz(axis=0) == 0] *= 1e-3
    else:
        rows[::2, -1] = 0.0 if change == "zero" else 0.6
    assert unsafe_share(decoder, np.zeros((40, model.num_detectors), np.uint8), rows) == 0.5


def test_answers_depend_on_neither_the_batch_nor_how_priors_are_given(monkeypatch):
    monkeypatch.setattr(_ladder, "_FEW_COLUMNS", 0)
    model = surface_model(0.005)
    shots, decoder = sampled(model, 60)[0], bpdecode.Decoder.from_detector_error_model(model)
    rows = ErrorModel.from_detector_error_model(model).priors * np.random.default_rng(0).uniform(0.5, 2, (60, 1))
    together = decoder.decode_soft_batch(shots, priors=rows)
    np.testing.assert_array_equal(together.predictions, decoder.decode_batch(shots, priors=rows))
    alone = [decoder.decode_soft_batch([shot], priors=row).gap[0] for shot, row in zip(shots, rows, strict=True)]
    np.testing.assert_array_equal(together.gap, alone)


def test_wide_gaps_follow_those_of_the_whole_model(whole_only, monkeypatch):
    monkeypatch.setattr(_ladder, "_FEW_COLUMNS", 0)
    model = surface_model(0.004)
    shots = sampled(model, 250)[0]
    gap = bpdecode.Decoder.from_detector_error_model(model).decode_soft_batch(shots).gap
    truth = whole_only(model).decode_soft_batch(shots).gap
    np.testing.assert_array_equal(gap[truth < 5], truth[truth < 5])
    assert 0 < np.median(abs(gap - truth)[(truth > 9) & (truth < 15)]) < 1.2


def test_every_method_keeps_the_class_that_a_lower_rung_chose(monkeypatch, whole_only):
    """A rung that doubts nothing often differs from the whole model."""
    usual = _presets.PRESETS["default"]
    blind = usual.small[0]._replace(first_pass=usual.small[0].first_pass._replace(rival=-1.0, surprise=99.0))
    model = surface_model(0.01)
    shots, flips = sampled(model, 150)[0], ErrorModel.from_detector_error_model(model).observables
    truth = whole_only(model).decode_batch(shots)
    monkeypatch.setitem(_presets.PRESETS, "default", usual._replace(small=(blind,)))
    decoder = bpdecode.Decoder.from_detector_error_model(model)
    shots = shots[(decoder.decode_batch(shots) != truth).any(axis=1)][:2]
    predictions, soft = decoder.decode_batch(shots), decoder.decode_soft_batch(shots)
    assert len(shots) == 2 and not soft.gap.any() and (soft.predictions == predictions).all()
    for shot, prediction in zip(shots, predictions, strict=True):
        ranked = decoder.rank_classes(shot)
        assert ranked.gap == 0 and ranked.observables.tolist() == [list(prediction), list(1 - prediction)]
        assert flips[:, decoder.decode_to_errors(shot)].sum() % 2 == prediction
