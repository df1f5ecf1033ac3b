"""Streams, held against whole-shot decoding and exact sums."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import stim
from memories import COLOR, REPETITION, SURFACE_X, SURFACE_Z, memory
from scipy.special import expit

import bpdecode
from bpdecode import ImpossibleSyndromeError, StreamDecoder
from bpdecode._dem import ErrorModel
from bpdecode.streaming._guesses import family_priors


def streamed(decoder, events, *, cuts=(), priors=None, updates=None, soft=False, max_gap=None):
    stream = decoder.open(len(events), soft=soft, max_gap=max_gap)
    for start, stop in itertools.pairwise([0, *cuts, events.shape[1]]):
        own = None if priors is None else priors[..., decoder.error_indices(start, stop)]
        changes = None if updates is None else updates[:, decoder.error_indices(start, stop)]
        stream.push(events[:, start:stop], priors=own, prior_updates=changes)
    return stream.finish_soft() if soft else stream.finish()


def exact_flip_probability(model, events, priors):
    """A forward pass over the errors. A state is the observable, then the detectors that are not yet finished."""
    errors = [[target.val + 1 if target.is_relative_detector_id() else 0 for target in line.targets_copy()]
              for line in model.flattened() if line.type == "error"]  # fmt: skip
    starts = [min(bit for bit in bits if bit) for bits in errors]
    states, width = np.arange(1 << 7), model.num_detectors
    weights = np.zeros((len(events), len(states)))
    weights[:, 0] = 1
    for detector in range(1, width + 1):
        for index in np.flatnonzero(np.array(starts) == detector):
            mask, p = sum(1 << (bit and bit - detector + 1) for bit in errors[index]), priors[:, index, None]
            weights = (1 - p) * weights + p * weights[:, states ^ mask]
        kept = weights.reshape(len(events), -1, 2, 2)[np.arange(len(events)), :, events[:, detector - 1] * 1]
        weights = np.pad(kept.reshape(len(events), -1), ((0, 0), (0, len(states) // 2)))
        weights /= weights.sum(axis=1, keepdims=True)
    return weights[:, 1]


@pytest.fixture(scope="module")
def chain():
    """A model, its shots, and a decoder with many cuts."""
    model = memory(REPETITION, 4, 60, 0.04).detector_error_model()
    events = model.compile_sampler(seed=1).sample(120)[0]
    return model, events, StreamDecoder.from_detector_error_model(model, window=10, threads=1)


def own_priors(model):
    return np.array([[line.args_copy()[0] for line in model.flattened() if line.type == "error"]])


@pytest.mark.parametrize("informed", [False, True])
def test_answers_and_odds_are_near_the_exact_ones(chain, informed):
    model, events, decoder = chain
    priors = own_priors(model)
    if informed:
        rng = np.random.default_rng(0)
        priors = priors * rng.choice([0.05, 3], (len(events), priors.shape[1]), p=[0.6, 0.4])
        errors = rng.random(priors.shape) < priors
        events = model.compile_sampler().sample(len(events), recorded_errors_to_replay=errors)[0]
    exact, given = exact_flip_probability(model, events, priors), priors if informed else None
    soft = streamed(decoder, events, priors=given, soft=True)
    assert np.array_equal(soft.predictions, streamed(decoder, events, priors=given))
    wrong, least = np.abs(soft.predictions[:, 0] - exact), np.minimum(exact, 1 - exact)
    assert wrong.sum() < 1.1 * least.sum()
    assert np.abs(soft.flip_probability[:, 0] - exact).mean() < 0.025
    assert np.abs(expit(-soft.gap) - least).mean() < 0.025


def test_a_rival_that_crosses_a_cut_is_seen():
    # Two events a round apart are one diagonal error, or two errors that flip the observable.
    body = "error(0.01) D0 D1\nerror(0.05) D0 L0\nerror(0.001) D0\nshift_detectors 1"
    model = stim.DetectorErrorModel(f"repeat 30 {{\n{body}\n}}\nerror(0.05) D0 L0".replace("D0 D1", "D0 D1 L0"))
    events = (np.eye(31) + np.eye(31, k=1))[2:-3].astype(bool)
    soft = streamed(StreamDecoder.from_detector_error_model(model, window=8, overlap=4), events, soft=True)
    exact = exact_flip_probability(model, events, own_priors(model))
    assert np.allclose(soft.flip_probability[:, 0], exact, atol=0.03) and 0.6 < exact.mean() < 0.9


@pytest.mark.parametrize(("task", "p"), [(SURFACE_Z, 0.004), (COLOR, 0.002)])
def test_circuits_fail_about_as_often_as_when_decoded_whole(task, p):
    circuit = memory(task, 3, 60, p)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(500, separate_observables=True)
    whole = (bpdecode.Decoder.from_stim_circuit(circuit, threads=1).decode_batch(events) != flips).sum()
    windowed = (streamed(StreamDecoder.from_stim_circuit(circuit, window=16, threads=1), events) != flips).sum()
    assert 10 < whole < 150 and windowed <= 1.1 * whole + 5


@pytest.mark.parametrize("rounds", [5, 6])  # on each side of the gate, which a cut meets in one case
def test_a_computation_is_carried_through_its_gate(rounds, capsys):
    script = (Path(__file__).parents[2] / "circuits" / "transversal_cx.py").read_text()
    exec(script.replace("3, 2, 0.001", f"3, {rounds}, 0.003"), {})
    circuit = stim.Circuit(capsys.readouterr().out)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(200, separate_observables=True)
    whole = bpdecode.Decoder.from_stim_circuit(circuit, threads=1).decode_soft_batch(events, max_gap=2)
    assert (whole.predictions != flips).any(axis=0).all()
    decoder = StreamDecoder.from_stim_circuit(circuit, window=2, overlap=3, threads=1)
    assert decoder._stretches.schedule.cuts > 3
    assert (streamed(decoder, events) != whole.predictions)[whole.gap > 1].sum() <= 2


def test_a_guessed_cut_is_overruled_where_it_changes_the_class(monkeypatch):
    # Alone, the family of D0 takes two events for a step in time. D1 and D2 show that they are two errors of both
    # families, which the guess is made to lack, and one of them flips the observable.
    monkeypatch.setattr("bpdecode.streaming._stretches.family_priors", lambda _, priors: priors * (priors != 0.01))
    lines = ["(0.03) D0 D4", "(0.001) D0", "(0.001) D1", "(0.001) D2", "(0.01) D0 D1 L0", "(0.01) D0 D2"]
    body = "".join(f"error{line}\n" for line in lines)
    model = stim.DetectorErrorModel(f"repeat 30 {{\n{body}shift_detectors 4\n}}")
    events = np.zeros((26, model.num_detectors), bool)
    for shot in range(26):
        events[shot, 4 * shot + np.array([0, 1, 4, 6])] = True
    decoder = StreamDecoder.from_detector_error_model(model, window=8, overlap=4, heralds=[], threads=1)
    assert decoder._stretches.run(1, 1).seams[0].stretch.guess is not None
    assert bpdecode.Decoder.from_detector_error_model(model).decode_batch(events).all()
    assert streamed(decoder, events).all()


def test_a_light_error_of_the_less_likely_class_gives_way_to_the_cores_own():
    # Two events a round apart are one error across the cut, or any of three pairs that flip the observable.
    lines = ["error(0.004) D0 D4", "error(0.04) D0 D1 L0", "error(0.04) D0 D2 L0", "error(0.04) D0 D3 L0"]
    lines += [f"error(0.04) D{middle} D4" for middle in (1, 2, 3)]
    model = stim.DetectorErrorModel("\n".join([*lines, "shift_detectors 4"])) * 30
    events = np.zeros((24, model.num_detectors), bool)
    for shot in range(24):
        events[shot, [4 * shot + 8, 4 * shot + 12]] = True
    decoder = StreamDecoder.from_detector_error_model(model, window=8, overlap=4, heralds=[], threads=1)
    assert bpdecode.Decoder.from_detector_error_model(model).decode_batch(events).all()
    assert streamed(decoder, events).all()


@pytest.mark.parametrize(
    ("task", "distance", "guessed"),
    [
        (SURFACE_X, 5, True),
        (SURFACE_X, 3, False),
        (COLOR, 3, False),
    ],
)
def test_cuts_are_guessed_only_where_detectors_fall_into_lasting_families(task, distance, guessed):
    model = ErrorModel.from_stim_circuit(memory(task, distance, 8, 0.001))
    priors = family_priors(model.checks, model.priors)
    assert (priors is not None) == guessed
    if guessed:  # each detector fires as often as before, though by far fewer errors
        before, after = (model.checks @ np.log1p(-2 * own) for own in (model.priors, priors))
        assert np.median(after / before) == pytest.approx(1, abs=0.01) and np.mean(priors > 0) < 0.4


def test_only_priors_that_differ_from_the_models_change_a_guessed_cut():
    model = memory(SURFACE_Z, 5, 24, 0.006).detector_error_model()
    decoder = StreamDecoder.from_detector_error_model(model, window=6, overlap=3, threads=1)
    assert decoder._stretches.run(1, 1).seams[0].stretch.guess is not None
    events, _, errors = model.compile_sampler(seed=0).sample(12, return_errors=True)
    flips = model.compile_sampler().sample(12, recorded_errors_to_replay=errors)[1]
    priors = np.vstack(
        [np.repeat(own_priors(model), 6, axis=0), 0.3 * errors[6:]]
    )  # the last six are told their errors
    expected = np.vstack([streamed(decoder, events[:6]), flips[6:]])
    assert np.array_equal(streamed(decoder, events, priors=priors), expected)


@pytest.mark.parametrize(("window", "overlap"), [(10, None), (2, 5), (3, 2)])
@pytest.mark.parametrize("informed", [False, True])
def test_the_answer_does_not_depend_on_the_pieces_or_the_other_shots(chain, window, overlap, informed):
    model, events, _ = chain
    decoder = StreamDecoder.from_detector_error_model(model, window=window, overlap=overlap, threads=1)
    events, rng = events[:3], np.random.default_rng(window)
    priors = own_priors(model) * rng.uniform(0.2, 2, (3, model.num_errors)) if informed else None
    expected = streamed(decoder, events, priors=priors, soft=True)
    for cuts in (range(1, events.shape[1]), np.sort(rng.integers(0, events.shape[1] + 1, 12))):
        soft = streamed(decoder, events, cuts=cuts, priors=priors, soft=True)
        assert all(np.array_equal(mine, vars(expected)[name]) for name, mine in vars(soft).items())
    alone = streamed(pickle.loads(pickle.dumps(decoder)), events[2:], priors=priors[2] if informed else None, soft=True)
    assert (alone.predictions[0], alone.gap[0]) == (expected.predictions[2], expected.gap[2])


@pytest.mark.parametrize("with_rows", [False, True])
def test_updates_give_what_whole_rows_of_priors_do(chain, with_rows, monkeypatch):
    model, events, decoder = chain
    rng = np.random.default_rng(0)
    shots, errors = np.nonzero(rng.random((6, model.num_errors)) < 0.1)
    updates = scipy.sparse.csr_array((rng.choice([0, 0.3, 0.5], len(shots)), (shots, errors)), (6, model.num_errors))
    base = own_priors(model)[0] * (0.5 if with_rows else 1)
    rows = np.tile(base, (6, 1))
    rows[shots, errors] = updates.data
    expected = streamed(decoder, events[:6], priors=rows, soft=True)
    assert not np.allclose(expected.gap, streamed(decoder, events[:6], priors=base, soft=True).gap)
    monkeypatch.setattr("bpdecode.streaming._seams._MEMBER_BYTES", 1)
    monkeypatch.setattr("bpdecode.streaming._seams._LEAST_ROWS", 4)  # so that seams are solved a few rows at a time
    for cuts in ((), range(7, events.shape[1], 9)):
        soft = streamed(decoder, events[:6], cuts=cuts, priors=base if with_rows else None, updates=updates, soft=True)
        assert np.array_equal(soft.predictions, expected.predictions)
        assert soft.gap == pytest.approx(expected.gap, abs=1e-3)


def test_gaps_are_true_up_to_max_gap_however_many_windows_share_the_doubt():
    model = memory("repetition_code:memory", 4, 150, 0.01).detector_error_model()
    events = model.compile_sampler(seed=0).sample(24)[0]
    decoder = StreamDecoder.from_detector_error_model(model, window=8, overlap=3, preset="fast", threads=1)
    full = streamed(decoder, events, soft=True)
    for max_gap in (0, np.median(full.gap)):
        cut = streamed(decoder, events, soft=True, max_gap=max_gap)
        assert np.array_equal(cut.predictions, full.predictions) and not np.array_equal(cut.gap, full.gap)
        assert np.minimum(cut.gap, max_gap) == pytest.approx(np.minimum(full.gap, max_gap), abs=0.1)
        assert np.abs(cut.flip_probability - cut.predictions)[:, 0] == pytest.approx(expit(-cut.gap), abs=1e-3)


def test_flips_are_committed_an_overlap_after_each_window(chain):
    _, events, decoder = chain
    stream, lags = decoder.open(), []
    for bit in events[0]:
        stream.push([bit])
        lags.append((stream.received - stream.committed) / decoder.detectors_per_round)
    assert min(lags[len(lags) // 2 :]) == decoder.overlap and max(lags) < decoder.window + 2 * decoder.overlap
    assert np.array_equal(stream.finish(), stream.flips) and stream.committed == decoder.num_detectors
    assert np.array_equal(stream.finish(), streamed(decoder, events[:1]))


def test_a_lone_stream_decodes_its_windows_in_batches_that_shrink_towards_the_end():
    model = stim.DetectorErrorModel("repeat 1000 {\nerror(0.1) D0 L0\nerror(0.1) D0 D1\nshift_detectors 1\n}")
    decoder = StreamDecoder.from_detector_error_model(model, window=4, overlap=2, threads=1)
    events, unread, read, done = model.compile_sampler(seed=0).sample(1)[0][0], decoder.open(), decoder.open(), [0]
    for bit in np.split(events, len(events)):
        unread.push(bit), read.push(bit), read.flips
        done.append(unread._commits.windows)
    batches = np.diff(np.unique(done))
    assert batches[0] == 64 and batches[-1] <= 4 and done[-1] == read._commits.windows
    assert np.array_equal(unread.finish(), read.finish())


def test_seams_that_disagree_on_a_conserved_parity_lose_no_shot():
    circuit = bpdecode.noise.phenomenological(0.04, rounds=30).circuit(bpdecode.codes.toric(3))
    events = circuit.compile_detector_sampler(seed=0).sample(80)
    decoder = StreamDecoder.from_stim_circuit(circuit, window=3, overlap=1, threads=1)
    expected = streamed(decoder, events)
    assert any(shape.cut and not shape.start and shape.stop > 27 for shape, _ in decoder._stretches._by_content)
    assert np.array_equal(np.vstack([streamed(decoder, row[None]) for row in events[:10]]), expected[:10])

    events[7, 100] ^= True
    assert np.flatnonzero(streamed(decoder, events[:10], soft=True).status).tolist() == [7]


def test_an_impossible_round_is_named_and_the_other_shots_go_on():
    model = stim.DetectorErrorModel(
        "repeat 50 {\nerror(0.1) D0 L0\nerror(0.01) D0 D2\ndetector D1\nshift_detectors 2\n}"
    )
    decoder, events = StreamDecoder.from_detector_error_model(model, window=5, overlap=2), np.zeros((3, 101), np.uint8)
    events[:, 80] = events[1, 41] = 1
    stream = decoder.open(3)
    with pytest.raises(ImpossibleSyndromeError, match=r"shot 1 is impossible: .* from D[23]\d to D4\d") as refusal:
        stream.push(events[:, :90])
    assert pickle.loads(pickle.dumps(refusal.value)).shot == 1
    stream.push(events[:, 90:])
    with pytest.raises(ImpossibleSyndromeError, match="shot 1"):
        stream.finish()
    assert (stream.flips[:, 0].tolist(), stream.status.tolist()) == ([1, 0, 1], [0, 1, 0])
    soft = streamed(decoder, events, soft=True)
    assert (soft.status.tolist(), soft.gap[1], soft.flip_probability[1, 0]) == ([0, 1, 0], 0, 0.5)


def test_a_refused_call_leaves_the_stream_as_it_was(chain):
    _, events, decoder = chain
    stream = decoder.open(2)
    stream.push(events[:2, :50].tolist())
    for call, message in [
        (lambda: stream.push(events[:2]), "too many detectors: 183 were pushed, but only 133"),
        (lambda: stream.push(events[:3, :5]), r"shape \(2, detectors\)"),
        (lambda: stream.push([[0, 1], [1]]), "rectangular"),
        (lambda: stream.push(np.full((2, 3), 2, np.uint8)), "only 0 and 1"),
        (lambda: stream.push([[0.5], [-1]]), "only 0 and 1"),
        (lambda: stream.push([["1"], ["0"]]), "must hold numbers"),
        (lambda: stream.push(events[:2, :3], priors=[0.1]), "priors must have shape"),
        (
            lambda: stream.push(events[:2, :3], prior_updates=scipy.sparse.eye(2).tocsr()),
            "prior_updates must have shape",
        ),
        (lambda: decoder.open(max_gap=5), "needs soft=True"),
        (lambda: decoder.open(soft=True, max_gap=-1), "at least 0"),
        (stream.finish, "cannot finish yet: it has 50 of the model's 183"),
        (stream.finish_soft, "soft=True"),
        (lambda: decoder.error_indices(0, 184), "at most"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    stream.push(events[:2, 50:].astype(float))
    assert np.array_equal(stream.finish(), streamed(decoder, events[:2]))


@pytest.mark.parametrize(
    ("text", "events", "flips"),
    [
        ("", [], []),
        ("error(0.9) L0", [], [1]),
        ("detector D2\nlogical_observable L0", [0, 0, 0], [0]),
        ("error(0.1) D0", [1], []),
        ("repeat 21 {\nerror(1) D0 D1 L0\nshift_detectors 1\n}", [1] + [0] * 20 + [1], [1]),
        ("repeat 21 {\nerror(0.1) D0\nerror(0.8) L1\nshift_detectors 1\n}\nerror(0.7) L0", [0] * 21, [1, 1]),
        ("repeat 21 {\nerror(0.1) D0 D1\nerror(0.1) D0 L70\nshift_detectors 1\n}", [1] + [0] * 21, [0] * 70 + [1]),
    ],
)
@pytest.mark.parametrize("sizes", [{}, {"window": 2, "overlap": 2}])
def test_corner_cases(text, events, flips, sizes):
    model = stim.DetectorErrorModel(text)
    decoder, events = StreamDecoder.from_detector_error_model(model, **sizes), np.array([events], bool)
    assert streamed(decoder, events).tolist() == [flips]
    assert streamed(decoder, events, soft=True, priors=own_priors(model)).predictions.tolist() == [flips]
    assert streamed(decoder, events[:0], soft=True).predictions.shape == (0, len(flips))


def test_a_model_that_is_not_local_in_time_is_refused():
    model = memory(REPETITION, 5, 200, 0.01).detector_error_model().flattened()
    with pytest.raises(ValueError, match="not local enough in time to stream: one error flips both D3 and D700"):
        StreamDecoder.from_detector_error_model(model + stim.DetectorErrorModel("error(0.1) D3 D700"))
    with pytest.raises(ValueError, match="at least 2 rounds"):
        StreamDecoder.from_detector_error_model(model, window=1)

    order, shuffled = np.random.default_rng(0).permutation(model.num_detectors), stim.DetectorErrorModel()
    for line in model:
        if line.type == "error":
            detectors = [order[target.val] for target in line.targets_copy() if target.is_relative_detector_id()]
            shuffled.append("error", 0.01, [stim.target_relative_detector_id(int(own)) for own in detectors])
    with pytest.raises(ValueError, match="not local enough in time"):
        StreamDecoder.from_detector_error_model(shuffled)


@pytest.mark.parametrize("options", [{"window": 0}, {"overlap": 1.5}, {"presett": "fast"}, {"preset": "slow"}])
def test_wrong_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        StreamDecoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0"), **options)
