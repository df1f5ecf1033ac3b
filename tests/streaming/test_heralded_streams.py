"""Heralds of both conventions in streams, held against priors made by hand and against whole shots."""

import numpy as np
import pytest
import scipy.sparse
import stim

from bpdecode import Decoder, StreamDecoder, codes, noise

ROUNDS, CHECKS = 40, 4
EDGES = ["D0 L0", *(f"D{check} D{check + 1}" for check in range(CHECKS - 1)), f"D{CHECKS - 1}"]
WIDTH = CHECKS + len(EDGES)


def streamed(decoder, events, *, soft=False, **priors):
    stream = decoder.open(len(events), soft=soft)
    stream.push(events, **priors)
    return stream.finish_soft() if soft else stream.finish()


def leaky(lag):
    """A chain whose qubits flip with probability 0.4 if a herald, `lag` rounds on, fires."""
    lines = [f"error(0.02) {edge}" for edge in EDGES] + [f"error(0.02) D{k} D{k + WIDTH}" for k in range(CHECKS)]
    lines += [f"error(0.4) {edge} D{CHECKS + qubit + lag * WIDTH}" for qubit, edge in enumerate(EDGES)]
    model = stim.DetectorErrorModel("\n".join([*lines, f"shift_detectors {WIDTH}"])) * ROUNDS
    heralds = np.arange(ROUNDS)[:, None] * WIDTH + CHECKS + lag * WIDTH + np.arange(len(EDGES))
    return model, heralds, len(lines)


@pytest.mark.parametrize("lag", [0, 2])
def test_conditional_heralds_give_the_answers_and_odds_of_whole_shots(lag):
    (model, heralds, errors), rng = leaky(lag), np.random.default_rng(0)
    fired, priors = rng.random((150, *heralds.shape)) < 0.2, np.full((150, ROUNDS, errors), 0.02)
    priors[:, :, -len(EDGES) :] = 0.4 * fired
    happened = (rng.random(priors.shape) < priors).reshape(150, -1)
    events, flips, _ = model.compile_sampler().sample(150, recorded_errors_to_replay=happened)
    events[:, heralds] = fired
    whole = Decoder.from_detector_error_model(model, heralds=heralds.ravel(), threads=1).decode_soft_batch(events)
    decoder = StreamDecoder.from_detector_error_model(model, heralds=heralds.ravel(), window=10, overlap=6, threads=1)
    soft = streamed(decoder, events, soft=True)
    assert decoder.detectors_per_round == WIDTH and not soft.status.any()
    assert np.abs(soft.flip_probability - whole.flip_probability).mean() < 0.03
    assert (soft.predictions != flips).sum() <= (whole.predictions != flips).sum() + 3
    assert np.array_equal(streamed(decoder, events[5:6]), soft.predictions[5:6])

    # A conditional error's given prior holds where its herald fired: here it is told whether it happened.
    told = np.where(priors.reshape(150, -1) == 0.02, 0.02, np.where(happened, 0.99, 0.01))
    assert (streamed(decoder, events, priors=told) != flips).sum() < 0.4 * (soft.predictions != flips).sum()


def test_heralds_that_come_only_at_the_end_make_one_window():
    model, heralds, _ = leaky(0)
    model, last = stim.DetectorErrorModel(f"error(0.4) D1 D{model.num_detectors} L0") + model, model.num_detectors
    decoder = StreamDecoder.from_detector_error_model(model, heralds=[*heralds.ravel(), last], threads=1)
    events = np.zeros((2, last + 1), bool)
    events[:, 1] = events[1, last] = events[:, 3] = events[:, 3 + WIDTH] = True
    whole = Decoder.from_detector_error_model(model, heralds=[*heralds.ravel(), last]).decode_soft_batch(events)
    assert streamed(decoder, events, soft=True).gap == pytest.approx(whole.gap) and np.ptp(whole.gap) > 1


def test_a_leaky_circuit_streams_with_the_odds_of_whole_shots():
    checks = "DETECTOR rec[-5] rec[-12]\nDETECTOR rec[-4] rec[-11]\n" + "".join(
        f"DETECTOR rec[{~k}]\n" for k in range(3)
    )
    cycle = (
        "X_ERROR(0.02) 0 2 4\nLEAKAGE(0.03) 0 2 4\nCX 0 1 2 3\nLEAKAGE(0.03) 0 2 4\nCX 2 1 4 3\nMPAD 0 0\nMR(0.02) 1 3"
    )
    cycle += f"\nHERALD_LEAKAGE_EVENT 0 2 4\nRL 0 2 4\n{checks}"
    ending = (
        "M 0 2 4\nDETECTOR rec[-3] rec[-2] rec[-8]\nDETECTOR rec[-2] rec[-1] rec[-7]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    circuit = pytest.importorskip("deltakit_stim").Circuit(f"MPAD 0 0 0 0 0 0 0\nREPEAT 30 {{\n{cycle}}}\n{ending}")
    events = circuit.compile_detector_sampler(seed=0).sample(40)
    whole = Decoder.from_stim_circuit(circuit, threads=1).decode_soft_batch(events)
    soft = streamed(StreamDecoder.from_stim_circuit(circuit, window=8, overlap=5, threads=1), events, soft=True)
    assert np.abs(soft.flip_probability - whole.flip_probability).mean() < 0.03 < whole.flip_probability.std()


def test_a_conditional_model_with_no_heralds_named_gets_a_warning():
    model = stim.DetectorErrorModel(str(leaky(0)[0]).replace("0.4000000000000000222", "0.5").replace("(0.4)", "(0.5)"))
    with pytest.warns(UserWarning, match="look conditional"):
        StreamDecoder.from_detector_error_model(model)
    StreamDecoder.from_detector_error_model(model, heralds=[])


@pytest.mark.parametrize("source", ["circuit", "model"])
def test_erasures_that_a_cut_runs_through_are_decoded_as_in_whole_shots(source):
    circuit = noise.uniform(0.012, rounds=24, heralded=0.95).circuit(codes.rotated_surface(3))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(300, separate_observables=True)
    sizes = {"window": 6, "overlap": 4, "threads": 1}
    if source == "circuit":
        decoder = StreamDecoder.from_stim_circuit(circuit, **sizes)
    else:
        model = circuit.detector_error_model(approximate_disjoint_errors=True)
        decoder = StreamDecoder.from_detector_error_model(model, **sizes)
    whole = Decoder.from_stim_circuit(circuit, threads=1).decode_soft_batch(events)
    predictions, is_clear = streamed(decoder, events), whole.gap > 2
    assert decoder._stretches.run(1, 1).windows[0].stretch.heralds.is_kept.mean() < 0.3
    assert is_clear.mean() > 0.3 and (predictions != whole.predictions)[is_clear].sum() <= 2
    assert (predictions != flips).sum() <= 1.15 * (whole.predictions != flips).sum() + 5
    with pytest.warns(UserWarning, match="a herald sets the priors of its own errors"):
        streamed(decoder, events[:1], prior_updates=scipy.sparse.csr_array(np.full((1, decoder.num_errors), 0.01)))


def test_whole_rows_of_priors_hold_for_the_errors_of_stims_heralds_too():
    body = (
        "error(0.1) D1\nerror(0.1) D0 D1 L0\nerror(0.1) D0 D2\nerror(0.001) D0\nerror(0.001) D0 L0\nshift_detectors 2"
    )
    model = stim.DetectorErrorModel(body) * 30
    decoder = StreamDecoder.from_detector_error_model(model, window=6, overlap=3, threads=1)
    events = np.zeros((1, model.num_detectors), bool)
    events[0, 20:22] = True
    assert decoder._stretches.heralds.reads_stims and streamed(decoder, events).all()
    assert not streamed(decoder, events, priors=np.tile([0.1, 1e-6, 0.1, 0.01, 0.001], 30)).any()
