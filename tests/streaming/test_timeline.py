"""Reading a folded model, held against stim's own unrolling."""

import numpy as np
import pytest
import stim
from memories import COLOR, REPETITION, SURFACE_X, memory

import bpdecode
from bpdecode import files
from bpdecode._dem import Timeline
from bpdecode.streaming import sample_in_pieces


def random_block(rng, depth):
    lines = []
    for _ in range(rng.integers(1, 6)):
        kind = rng.random()
        if kind < 0.55:
            targets = [f"D{d}" for d in rng.choice(6, rng.integers(0, 4), replace=False)]
            targets += [f"L{rng.integers(3)}"] * (not targets or rng.random() < 0.3)
            lines.append(f"error[a {{ tag]({rng.uniform(0.01, 0.3)}) {' '.join(targets)}")
        elif kind < 0.75 or not depth:
            lines.append(f"shift_detectors(0, 1) {rng.integers(4)}")
        else:
            lines.append(f"repeat {rng.integers(1, 7)} {{\n{random_block(rng, depth - 1)}\n}}")
    return "\n".join(lines)


def described(errors, start):
    detectors = np.split(errors.detectors + start, np.cumsum(errors.degrees))
    flips = errors.observables.toarray().T
    return [
        (prior, own.tolist(), np.flatnonzero(row).tolist())
        for prior, own, row in zip(errors.priors, detectors, flips, strict=False)
    ]


@pytest.mark.parametrize("seed", range(40))
def test_ranges_hold_each_error_of_the_flattened_model_once(seed):
    rng = np.random.default_rng(seed)
    model = stim.DetectorErrorModel(random_block(rng, 3) + "\nerror(0.1) D0")
    expected = [
        (
            error.args_copy()[0],
            sorted(target.val for target in error.targets_copy() if target.is_relative_detector_id()),
            [target.val for target in error.targets_copy() if target.is_logical_observable_id()],
        )
        for error in model.flattened()
        if error.type == "error"
    ]
    timeline, found, by_signature = Timeline(model), {}, {}
    step = int(rng.integers(1, 12))
    for start in range(0, model.num_detectors, step):
        stop = min(start + step, model.num_detectors)
        errors = timeline.errors(start, stop)
        assert len(errors.indices) <= timeline.count(start, stop)
        for index, error in zip(errors.indices, described(errors, start), strict=True):
            assert index not in found and (not error[1] or start <= error[1][0] < stop)
            found[index] = error
        signature = stop - start, stop == model.num_detectors, timeline.signature(start, stop)
        assert by_signature.setdefault(signature, described(errors, 0)) == described(errors, 0)
    assert found == dict(enumerate(expected))
    assert timeline.reach == max(own[-1] - own[0] for _, own, _ in expected if own)


@pytest.mark.parametrize(
    ("task", "distance", "length"),
    [(SURFACE_X, 5, 24), (COLOR, 5, 9), (REPETITION, 9, 8)],
)
def test_a_round_is_found_without_coordinates_or_loops(task, distance, length):
    circuit = memory(task, distance, 14, 0.001, "gate")
    lines = str(circuit.detector_error_model().flattened()).split("\n")
    model = stim.DetectorErrorModel("\n".join(line for line in lines if line.startswith("error")))
    decoder = bpdecode.StreamDecoder.from_detector_error_model(model)
    assert decoder.detectors_per_round == length
    assert distance - 1 <= decoder.overlap <= 2 * distance


def test_a_trillion_rounds_take_the_same_few_stretches():
    circuit = memory(REPETITION, 3, 10**12, 0.01, "gate")
    decoder = bpdecode.StreamDecoder.from_stim_circuit(circuit)
    assert decoder.num_detectors == 2 * 10**12 + 2
    built = set(decoder._stretches._by_content)
    stream = decoder.open()
    stream.push(np.zeros(100_000, bool))
    assert stream.committed > 99_000 and set(decoder._stretches._by_content) == built and len(built) <= 6
    with pytest.raises(ValueError, match="the limit is 10,000,000"):
        bpdecode.Decoder.from_stim_circuit(circuit)


def test_a_flat_model_shares_the_windows_that_look_alike():
    model = stim.DetectorErrorModel("repeat 500 {\nerror(0.1) D0 L0\nerror(0.1) D0 D1\nshift_detectors 1\n}")
    decoder = bpdecode.StreamDecoder.from_detector_error_model(model.flattened(), window=10)
    decoder.open().push(np.zeros(501, bool))
    assert len(decoder._stretches._by_content) <= 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("repeat 10000000000 {\nerror(0.1) D0\n}", "error mechanisms; the limit"),
        ("repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\nshift_detectors 1\n}\n}", "detectors; the limit"),
        ("repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\n}\n}", "once unrolled; the limit"),
    ],
)
def test_what_no_window_could_hold_is_refused_at_once(text, message):
    with pytest.raises(files.TooLargeError, match=message):
        bpdecode.StreamDecoder.from_detector_error_model(stim.DetectorErrorModel(text))


def test_sampled_pieces_have_the_models_statistics(monkeypatch):
    monkeypatch.setattr("bpdecode.streaming._sampling._ERRORS_A_PIECE", 1)
    body = "error(0.2) D0 D1\nerror(0.9) D0 D2\nerror(0) D1\nshift_detectors 1"
    model = stim.DetectorErrorModel(f"error(0.5) D0\nrepeat 9 {{\n{body}\n}}\nerror(0.3) D0 L0\nerror(1) L0")
    decoder = bpdecode.StreamDecoder.from_detector_error_model(model, window=2, overlap=2)
    pieces = list(sample_in_pieces(decoder, 40_000, np.random.default_rng(0)))
    ours, theirs = np.hstack(pieces) * 1.0, np.hstack(model.compile_sampler(seed=0).sample(40_000)[:2]) * 1.0
    assert len(pieces) > 2
    assert np.abs(ours.T @ ours - theirs.T @ theirs).max() < 0.015 * 40_000


def repetition(parts, distance=9):
    """A memory whose rounds come in parts, each with its own chance of a wrong readout."""
    pairs = "".join(f"error(0.03) D{check} D{check + 1}\n" for check in range(distance - 2))
    space = f"error(0.03) D0 L0\n{pairs}error(0.03) D{distance - 2}\n"
    model = stim.DetectorErrorModel()
    for rounds, misread in parts:
        time = "".join(f"error({misread}) D{k} D{k + distance - 1}\n" for k in range(distance - 1) if misread)
        model += stim.DetectorErrorModel(f"{space}{time}shift_detectors {distance - 1}") * rounds
    return model


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("elsewhere", [0, 0.001])
def test_seams_are_sized_for_the_noisiest_rounds_wherever_they_are(elsewhere, place, flat):
    model = repetition([(20, 0.2) if part == place else (200, elsewhere) for part in range(3)])
    decoder = bpdecode.StreamDecoder.from_detector_error_model(model.flattened() if flat else model)
    noisy = bpdecode.StreamDecoder.from_detector_error_model(repetition([(20, 0.2)]))
    assert decoder.detectors_per_round == 8 and abs(decoder.overlap - noisy.overlap) <= 1 and noisy.overlap > 15


@pytest.mark.parametrize("flags", [1, 9, 40])
def test_flags_count_towards_a_round_and_do_not_stand_for_one(flags):
    lines = [f"error(0.1) D{flag} D{flags + (flag + side) % 8}" for flag in range(flags) for side in (0, 1)]
    lines += [f"error(0.01) D{flags + check} D{2 * flags + 8 + check}" for check in range(8)]
    model = stim.DetectorErrorModel("\n".join([*lines, f"shift_detectors {flags + 8}"])) * 30
    assert bpdecode.StreamDecoder.from_detector_error_model(model.flattened()).detectors_per_round == flags + 8
