"""Holds a stream, pushed in random pieces, against whole decoding of the same shots."""

import itertools

import numpy as np
from answers import check_odds_agree, mistake_chances
from tallies import Tallies, record
from trials import as_stim, biased, memory, pick, uneven

from bpdecode import Decoder, StreamDecoder
from bpdecode._dem import ErrorModel

_ERROR_SHOTS = 400_000


def check(rng: np.random.Generator, pool: Tallies) -> str:
    kind = pick(rng, "plain", "biased", "uneven", "uneven", "heralded circuit", "heralded model")
    name, circuit = memory(rng, long=True, heralded=0.9 if kind.startswith("heralded") else 0.0)
    model = (biased(rng, circuit) if kind == "biased" else circuit).detector_error_model(
        approximate_disjoint_errors=True
    )
    if kind == "uneven":
        model = as_stim(uneven(rng, ErrorModel.from_detector_error_model(model)))
    count, seed = int(np.clip(_ERROR_SHOTS / model.num_errors, 10, 200)), int(rng.integers(1 << 32))
    windows = {"window": pick(rng, None, None, 4, 9) if kind != "uneven" else pick(rng, None, 16), "threads": 1}
    if kind == "heralded circuit":
        whole, decoder = (
            Decoder.from_stim_circuit(circuit, threads=1),
            StreamDecoder.from_stim_circuit(circuit, **windows),
        )
        shots, flips = circuit.compile_detector_sampler(seed=seed).sample(count, separate_observables=True)
    else:
        whole = Decoder.from_detector_error_model(model, threads=1)
        decoder = StreamDecoder.from_detector_error_model(model, **windows)
        shots, flips, _ = model.compile_sampler(seed=seed).sample(count)
    soft, name = rng.random() < 0.3, f"stream of {kind} {name}, {decoder}"
    shots, flips = (rows[: count // 4 + 1 if soft else count] for rows in (shots, flips))
    try:
        stream, cuts = (
            decoder.open(len(shots), soft=soft, max_gap=pick(rng, None, 10.0) if soft else None),
            np.sort(rng.integers(shots.shape[1], size=rng.integers(6))),
        )
        for start, stop in itertools.pairwise([0, *cuts, shots.shape[1]]):
            stream.push(shots[:, start:stop].astype(pick(rng, bool, np.uint8, np.int64)))
        if soft:
            check_odds_agree(odds := stream.finish_soft())
            record(pool, "stream_odds", mistake_chances(odds)[:, 0], (odds.predictions != flips)[:, 0])
        predictions = odds.predictions if soft else stream.finish()
        record(pool, "streams", *((found != flips).any(axis=1) for found in (predictions, whole.decode_batch(shots))))
    except Exception as error:
        error.add_note(name)
        raise
    return name
