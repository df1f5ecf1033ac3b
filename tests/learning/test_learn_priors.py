"""Learning from simulated devices, whose true models are known."""

import numpy as np
import pymatching
import pytest
import stim
from memories import COLOR, REPETITION, SURFACE_Z, memory

from bpdecode import Decoder, learn_priors
from bpdecode.learning import learn

Model = stim.DetectorErrorModel


def start_model(code=REPETITION, distance=4, rounds=6, rate=0.02):
    return memory(code, distance, rounds, rate).detector_error_model(decompose_errors=True).flattened()


def errors_of(model):
    return [line for line in model.flattened() if line.type == "error"]


def priors_of(model):
    return np.array([line.args_copy()[0] for line in errors_of(model)])


def added_to(model):
    return {" ".join(map(str, line.targets_copy())): line.args_copy()[0] for line in errors_of(model) if line.tag}


def scaled(model, factors):
    result, factors = Model(), iter(factors)
    for line in model:
        if line.type == "error":
            result.append("error", line.args_copy()[0] * next(factors), line.targets_copy())
        else:
            result.append(line)
    return result


def sample(model, count, seed=0):
    return model.compile_sampler(seed=seed).sample(count)[:2]


def distance(model, truth):
    """The root mean square error of log p, where the likelier errors count for more."""
    true = priors_of(truth)
    return np.sqrt(np.average(np.log(priors_of(model) / true) ** 2, weights=true))


def test_it_finds_the_true_priors_of_hyperedges_with_no_labels():
    start = memory(COLOR, 3, 3, 0.01, "gate").detector_error_model()
    # Errors with the same detectors cannot be told apart, so they get the same factor.
    keys = [tuple(t.val for t in line.targets_copy() if t.is_relative_detector_id()) for line in errors_of(start)]
    factors = dict(zip(keys, np.random.default_rng(0).lognormal(0, 0.8, len(keys)), strict=True))
    truth = scaled(start.flattened(), map(factors.get, keys))
    learned = learn_priors(start, sample(truth, 100_000)[0])
    assert distance(start, truth) > 0.7 and distance(learned, truth) < 0.15
    assert [line.targets_copy() for line in errors_of(learned)] == [line.targets_copy() for line in errors_of(start)]
    assert learned.get_detector_coordinates() == start.get_detector_coordinates()


@pytest.mark.parametrize("count", [1, 3, 200, 20_000])
def test_a_right_model_is_left_alone(count):
    start = start_model()
    assert distance(learn_priors(start, sample(start, count)[0]), start) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_two_hundred_shots_do_no_harm(seed):
    start = start_model()
    truth = scaled(start, np.random.default_rng(seed).lognormal(0, 0.7, start.num_errors))
    assert distance(learn_priors(start, sample(truth, 200, seed)[0]), truth) <= distance(start, truth)


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_rounds_that_repeat_share_their_evidence(has_coordinates):
    start, rng = start_model(distance=3, rounds=30), np.random.default_rng(0)
    if not has_coordinates:
        start = Model("\n".join(map(str, errors_of(start))))
    shapes = [
        tuple(t.val - line.targets_copy()[0].val // 2 * 2 for t in line.targets_copy() if t.is_relative_detector_id())
        for line in errors_of(start)
    ]
    factors = dict(zip(shapes, rng.lognormal(0, 0.7, len(shapes)), strict=True))
    truth = scaled(start, map(factors.get, shapes))
    shots = sample(truth, 1000)[0]
    tied, apart = (learn_priors(start, shots, tie_rounds=tie, add_mechanisms=False) for tie in (True, False))
    assert distance(tied, truth) < 0.6 * distance(apart, truth)


def test_twins_keep_their_ratio_unless_labels_tell_them_apart():
    start = Model("error(0.01) D0 L0\nerror(0.03) D0\nerror(0.02) L0")
    shots, flips = sample(Model("error(0.15) D0 L0\nerror(0.05) D0\nerror(0.02) L0"), 50_000)
    first, second, unseen = priors_of(learn_priors(start, shots))
    assert (second / first, unseen) == pytest.approx((3, 0.02))
    assert first + second - 2 * first * second == pytest.approx(shots.mean(), abs=0.002)
    assert priors_of(learn_priors(start, shots, flips)) == pytest.approx([0.15, 0.05, 0.02], abs=0.005)


def test_missing_mechanisms_are_added_with_the_flips_of_their_parts():
    start = start_model()
    flipping = next(line.targets_copy() for line in errors_of(start) if str(line).endswith(" L0"))[0].val
    missing = {"D4 D13": 0.02, f"D{flipping} L0 ^ D15 D16": 0.015}
    shots = sample(start + Model("\n".join(f"error({p}) {targets}" for targets, p in missing.items())), 40_000)[0]
    learned = learn_priors(start, shots)
    found = {frozenset(targets.split()) - {"^"}: p for targets, p in added_to(learned).items()}
    assert found == pytest.approx({frozenset(targets.split()) - {"^"}: p for targets, p in missing.items()}, rel=0.2)
    assert all(
        len([t for t in piece if t.is_relative_detector_id()]) <= 2
        for line in errors_of(learned)
        for piece in line.target_groups()
    )
    assert pymatching.Matching.from_detector_error_model(learned).decode_batch(shots[:10]).shape == (10, 1)
    assert not added_to(learn_priors(start, shots, add_mechanisms=False))


def test_labels_overrule_the_flips_of_an_added_mechanisms_parts():
    start = Model("error(0.02) D0\nerror(0.02) D1\nerror(0.01) D2 L0")
    shots, flips = sample(start + Model("error(0.03) D0 D1 L0"), 20_000)
    assert list(added_to(learn_priors(start, shots))) == ["D0 D1"]
    assert list(added_to(learn_priors(start, shots, flips))) == ["D0 D1 L0"]


def leaking(model, count, seed, checks, onset):
    """Shots in which a measured qubit leaks, and gives random results for four rounds on average."""
    (shots, flips), rng = sample(model, count, seed), np.random.default_rng(seed)
    is_leaked = np.zeros((count, checks), bool)
    for first in range(0, model.num_detectors - checks, checks):
        is_leaked = (is_leaked & (rng.random(is_leaked.shape) < 0.75)) | (rng.random(is_leaked.shape) < onset)
        shots[:, first : first + 2 * checks] ^= np.tile(is_leaked & (rng.random(is_leaked.shape) < 0.5), 2)
    return shots, flips


def test_leakage_adds_long_edges_that_help_a_decoder():
    start = start_model(distance=3, rounds=8, rate=0.01)
    training, (shots, flips) = leaking(start, 30_000, 0, 2, 0.03)[0], leaking(start, 30_000, 1, 2, 0.03)
    plain, extended = (learn_priors(start, training, add_mechanisms=add) for add in (False, True))
    assert "D4 D8" in added_to(extended)
    before, after = (
        (Decoder.from_detector_error_model(m).decode_batch(shots) != flips).sum() for m in (plain, extended)
    )
    assert after < 0.9 * before


def test_pieces_of_bursts_that_explain_little_are_named_and_left_out():
    start = start_model(distance=3, rounds=8, rate=0.07)
    learned = learn(start, leaking(start, 200_000, 0, 2, 0.03)[0])
    assert (5, 9) in learned.left_out and "D5 D9" not in added_to(learned.model)


@pytest.mark.parametrize("prior", [0, 1e-9])
def test_an_error_that_the_model_rules_out_is_raised(prior):
    start = Model(f"error({prior}) D0 D1 L0\nerror(0.02) D0\nerror(0.02) D1")
    shots = sample(Model("error(0.05) D0 D1 L0\nerror(0.02) D0\nerror(0.02) D1"), 20_000)[0]
    assert priors_of(learn_priors(start, shots)) == pytest.approx([0.05, 0.02, 0.02], abs=0.005)


def test_one_impossible_shot_adds_what_makes_it_possible():
    start = Model("error(0.1) D0 D1 L0\nerror(0.1) D1 D2\nerror(0.1) D2 D0\nerror(0.1) D3\ndetector D4")
    shots = sample(start, 1000)[0]
    shots[0] = [0, 1, 0, 1, 0]
    assert added_to(learn_priors(start, shots)) == pytest.approx({"D1": 0.001}, rel=0.5)


@pytest.mark.parametrize(("value", "fault"), [(True, "stuck"), (False, "dead")])
def test_a_broken_detector_is_named_and_ignored(value, fault):
    start = start_model()
    shots = sample(start, 3000)[0]
    shots[:, 7] = value
    with pytest.warns(UserWarning, match=f"^D7: {fault}"):
        learned = learn_priors(start, shots)
    assert added_to(learned) == {"D7": 0.5}
    assert priors_of(learned)[:-1] == pytest.approx(priors_of(start), rel=0.1)


@pytest.mark.filterwarnings("ignore:D", "ignore:the shots do not", "ignore:heralds or")
@pytest.mark.parametrize("firing", [0, 0.02, 0.5, 1])
@pytest.mark.parametrize(
    "text",
    [
        "",
        "detector D1",
        "error(0.1) L0",
        "error(0) D0\nerror(1) D0 D1 L0\nerror(0.5) D1\nerror(0.9) D2\nerror(0.1)",
        "repeat 4 {\nerror[gate](0.1) D0 D1 ^ D1 D2 L1\nshift_detectors 1\n}",
    ],
)
def test_any_shots_give_a_model_that_decodes_them(text, firing):
    start = Model(text)
    shots = np.random.default_rng(0).random((2000, start.num_detectors)) < firing
    learned = learn_priors(start, shots)
    assert ((priors_of(learned) > 0) & (priors_of(learned) < 1)).all()
    assert (learned.num_detectors, learned.num_observables) == (start.num_detectors, start.num_observables)
    assert not Decoder.from_detector_error_model(learned).decode_soft_batch(shots).status.any()


def test_the_result_depends_on_neither_the_packing_nor_the_threads():
    start = start_model(SURFACE_Z, 3, 7, 0.004)
    shots, flips = sample(scaled(start, [2] * start.num_errors), 500)
    learned = learn_priors(start, shots, flips[:, 0], threads=1, add_mechanisms=False)
    packed = (np.packbits(bits, axis=1, bitorder="little") for bits in (shots, flips))
    assert learned != start
    assert learn_priors(start, *packed, bit_packed_shots=True, threads=2, add_mechanisms=False) == learned


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": np.zeros((5, 3), bool)}, "shape"),
        ({"shots": np.zeros((0, 2), bool)}, "from 1 to"),
        ({"shots": [[0, 2]]}, "0 and 1|0 or 1"),
        ({"shots": [[0, 1]], "observables": [[0], [1]]}, "observables must have shape"),
        ({"shots": [[0, 1]], "observables": [[3]]}, "observables"),
        ({"shots": [[0, 1]], "threads": 0}, "threads"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        learn_priors(Model("error(0.1) D0 D1 L0"), **arguments)
