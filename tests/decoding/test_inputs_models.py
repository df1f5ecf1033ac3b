"""Models that break decoders, each with its exact answer."""

import itertools

import numpy as np
import pytest
import stim
from memories import SURFACE_Z, memory

import bpdecode
from bpdecode import Decoder

PRESETS = ["fast", "default", "thorough"]

# The model, the detectors that fired, and P(syndrome, L0 = 0) and P(syndrome, L0 = 1).
EXACT = {
    "one-mechanism": ("error(0.1) D0 L0 ^ D1; error(0.2) D0; error(0.2) D1", [0, 1], 0.036, 0.064),
    "targets-cancel": ("error(0.1) D0 L0 ^ D1 L0; error(0.01) D0 D1 L0", [0, 1], 0.099, 0.009),
    "not-merged": ("error(0.01) D0; error(0.3) D0 L0", [0], 0.007, 0.297),
    "twins-add-up": ("error(0.1) D0 L0; error(0.1) D0 L0; error(0.15) D0", [0], 0.123, 0.153),
    "undetected": ("error(0.1) L0", [], 0.9, 0.1),
    "likely": ("error(0.9) D0 L0; error(0.9) D0", [], 0.01, 0.81),
    "certain": ("error(1) D0 L0; error(0.1) D0", [], 0, 0.1),
    "never": ("error(0) D0 L0; error(0.1) D0", [0], 0.1, 0),
    "weightless": ("error(0.5) D0 L0; error(0.1) D0", [0], 0.05, 0.45),
    "detectors-cancel": ("error(0.2) D0 D1 ^ D1 L0; error(0.1) D0", [0], 0.08, 0.18),
    "certain-twins": ("error(1) D0 L0; error(1) D0 L0; error(0.1) D0", [0], 0.1, 0),
    "no-targets": ("error(0.3); error(0.2) D0 L0; error(0.1) D0", [0], 0.08, 0.18),
    "tags": ("error[a](0.2) D0 L0; error[b](0.1) D0; detector[c](1, 2) D0; logical_observable[d] L0", [0], 0.08, 0.18),
    "idle-detectors": ("error(0.2) D3 L0; error(0.1) D3; detector D40", [3], 0.08, 0.18),
    "hyperedge": ("error(0.1) D0 D1 D2 D3 L0; error(0.2) D0 D1 D2; error(0.2) D3", [0, 1, 2, 3], 0.036, 0.064),
    "repeat": (
        "error(0.1) D0 L0; repeat 2 {; error(0.2) D0 D1; shift_detectors(1) 1; }; error(0.3) D0",
        [1],
        0.9 * 0.8 * 0.2 * 0.3,
        0.1 * 0.2 * 0.8 * 0.7,
    ),
}


def parsed(text):
    return stim.DetectorErrorModel(text.replace(";", "\n"))


def syndrome_of(model, fired):
    return np.isin(np.arange(model.num_detectors), fired)


def effect_of(model, errors):
    """The detectors and observables that these errors flip, by stim's reckoning."""
    chosen = np.isin(np.arange(model.num_errors), errors)[None]
    events, flips, _ = model.compile_sampler().sample(1, recorded_errors_to_replay=chosen)
    return events[0].tolist(), flips[0].tolist()


def class_sums(ranked):
    sums = [0.0, 0.0]
    for (flip,), log_z in zip(ranked.observables, ranked.log_z, strict=True):
        sums[flip] += np.exp(log_z)
    return sums


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("case", EXACT)
def test_every_call_gives_the_exact_answer(case, preset):
    text, fired, z0, z1 = EXACT[case]
    model = parsed(text)
    decoder, syndrome = Decoder.from_detector_error_model(model, preset=preset), syndrome_of(model, fired)
    flip = [int(z1 > z0)]
    gap = abs(np.log(z1 / z0)) if z0 and z1 else np.inf

    ranked = decoder.rank_classes(syndrome)
    assert class_sums(ranked) == pytest.approx([z0, z1], rel=1e-5, abs=0)
    assert ranked.observables[0].tolist() == flip
    assert ranked.gap == pytest.approx(gap, rel=1e-4)
    soft = decoder.decode_soft_batch([syndrome])
    assert (soft.predictions.tolist(), soft.status.tolist()) == ([flip], [0])
    assert soft.gap[0] == pytest.approx(gap, rel=1e-4)
    assert soft.flip_probability[0, 0] == pytest.approx(z1 / (z0 + z1), rel=1e-4)
    assert decoder.decode(syndrome).tolist() == flip
    assert effect_of(model, decoder.decode_to_errors(syndrome)) == (syndrome.tolist(), flip)


@pytest.mark.parametrize("case", EXACT)
def test_the_same_probabilities_as_priors_give_the_exact_answer(case):
    text, fired, z0, z1 = EXACT[case]
    model = parsed(text).flattened()
    priors = [line.args_copy()[0] for line in model if line.type == "error"]
    for built_with in (0, 0.07, 1):
        other = stim.DetectorErrorModel()
        for line in model:
            is_error = line.type == "error"
            other.append(stim.DemInstruction("error", [built_with], line.targets_copy()) if is_error else line)
        ranked = Decoder.from_detector_error_model(other).rank_classes(syndrome_of(model, fired), priors=priors)
        assert class_sums(ranked) == pytest.approx([z0, z1], rel=1e-5, abs=0)


@pytest.mark.parametrize("preset", PRESETS)
def test_observables_past_a_machine_word(preset):
    model = parsed("error(0.1) D0 L31; error(0.1) D1 L32; error(0.1) D2 L70")
    decoder = Decoder.from_detector_error_model(model, preset=preset)
    assert np.flatnonzero(decoder.decode([0, 1, 1])).tolist() == [32, 70]
    assert np.flatnonzero(decoder.rank_classes([0, 1, 1]).observables[0]).tolist() == [32, 70]
    assert decoder.decode_soft_batch([[0, 1, 1]]).flip_probability[0].tolist() == [i in (32, 70) for i in range(71)]


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    "text",
    ["error(0.1) D0 D1 L0", "error(0.1) D0 D1 L0; error(0) D0", "error(0.1) D1 L0; error(0.1) D0 D0"],
    ids=["parity", "never", "idle"],
)
def test_an_impossible_shot_is_named_or_marked(text, preset):
    decoder = Decoder.from_detector_error_model(parsed(text), preset=preset)
    shots = np.zeros((200, 2), bool)
    shots[137, 0] = True
    with pytest.raises(ValueError, match="shot 137") as refusal:
        decoder.decode_batch(shots)
    assert isinstance(refusal.value, bpdecode.ImpossibleSyndromeError) and refusal.value.shot == 137
    for call in (decoder.decode, decoder.rank_classes, decoder.decode_to_errors):
        with pytest.raises(bpdecode.ImpossibleSyndromeError):
            call(shots[137])
    soft = decoder.decode_soft_batch(shots)
    assert np.flatnonzero(soft.status).tolist() == [137]
    assert not soft.predictions.any()


def test_empty_and_noiseless_inputs_predict_no_flip():
    noiseless = memory(SURFACE_Z, 3, 2)
    for decoder, detectors, observables in (
        (Decoder.from_detector_error_model(stim.DetectorErrorModel()), 0, 0),
        (Decoder.from_stim_circuit(stim.Circuit()), 0, 0),
        (Decoder.from_stim_circuit(noiseless), noiseless.num_detectors, 1),
    ):
        shots = np.zeros((3, detectors), bool)
        assert decoder.decode_batch(shots).tolist() == [[0] * observables] * 3
        assert decoder.decode_soft_batch(shots).gap.tolist() == [np.inf] * 3
        assert decoder.rank_classes(shots[0]).probabilities.tolist() == [1]
        assert len(decoder.decode_to_errors(shots[0])) == 0


def test_errors_are_counted_in_the_inputs_order():
    model = parsed(
        "error(0) D2; error(0.2); error(0.01) D0; error(0.01) D0; detector D1;"
        "repeat 2 {; error(0.1) D1 D2; shift_detectors 2; }; error(1) D1; error(0.1) D2 L0"
    )
    decoder = Decoder.from_detector_error_model(model)
    assert sorted(decoder.decode_to_errors(syndrome_of(model, [3, 4, 5, 6]))) == [5, 6, 7]
    assert sorted(decoder.decode_to_errors(syndrome_of(model, [0, 1, 2, 5]))) in ([2, 4, 6], [3, 4, 6])


def test_the_form_and_order_of_a_models_lines_leave_its_failures_the_same():
    circuit = memory(SURFACE_Z, 3, 12, 0.015, "gate")
    folded = circuit.detector_error_model(decompose_errors=True)
    assert "repeat" in str(folded)
    lines = str(folded.flattened()).splitlines()
    shuffled = stim.DetectorErrorModel("\n".join(np.random.default_rng(0).permutation(lines)))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
    reference, *others = (
        (Decoder.from_detector_error_model(model).decode_batch(events) != flips).any(axis=1)
        for model in (folded, shuffled, circuit.detector_error_model())
    )
    assert reference.sum() > 40
    for failed in others:
        differing = np.count_nonzero(failed != reference)
        assert differing < reference.sum() / 3
        assert abs(int(failed.sum()) - int(reference.sum())) <= 3 * differing**0.5


@pytest.mark.parametrize("prior", [0.01, 1e-15, 1e-300])
def test_weight_four_errors_on_the_gross_code_are_corrected_at_any_prior(prior):
    code = bpdecode.codes.bivariate_bicycle(12, 6, "x^3 + y + y^2", "y^3 + x + x^2")
    checks, logicals = code.hz.toarray(), code.lz.toarray()
    rng = np.random.default_rng(0)
    # Errors inside one stabilizer are the ones that trap BP.
    supports = list(itertools.combinations(code.hx[0].indices, 4))
    supports += [rng.choice(144, 4, replace=False) for _ in range(50)]
    errors = np.array([np.isin(np.arange(144), support) for support in supports], int)
    decoder = Decoder.from_check_matrix(checks, np.full(144, prior), observables=logicals)
    soft = decoder.decode_soft_batch(errors @ checks.T % 2)
    np.testing.assert_array_equal(soft.predictions, errors @ logicals.T % 2)
    np.testing.assert_array_equal(decoder.decode_batch(errors @ checks.T % 2), soft.predictions)
    assert np.isfinite(soft.gap).all() and (soft.gap > 0).all()
    np.testing.assert_allclose(soft.flip_probability, soft.predictions, atol=0.01)
    assert np.isfinite(decoder.rank_classes(errors[0] @ checks.T % 2).log_z).all()


@pytest.mark.parametrize("prior", [1e-15, 1e-300])
def test_tiny_priors_keep_their_logarithms(prior):
    model = parsed(f"error({prior}) D0 L0; error({prior}) D0 D1; error({prior}) D1")
    ranked = Decoder.from_detector_error_model(model).rank_classes([1, 0])
    assert ranked.log_z == pytest.approx([np.log(prior), 2 * np.log(prior)], rel=1e-6)


@pytest.mark.parametrize("text", ["repeat 1000000000 {; error(0.1) D0; }", "error(0.1) D1000000000000"])
def test_an_oversized_model_is_refused(text):
    with pytest.raises(ValueError, match="the limit is"):
        Decoder.from_detector_error_model(parsed(text))


def test_an_oversized_circuit_is_refused():
    with pytest.raises(ValueError, match="the limit is"):
        Decoder.from_stim_circuit(stim.Circuit("REPEAT 1000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}"))
