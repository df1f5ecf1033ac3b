"""Our presets and the peers behind one interface, each on one thread, and how they are timed."""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse
import stim

import bpdecode
from bpdecode._dem import ErrorModel, merge

Decode = Callable[[np.ndarray], np.ndarray]  # bit-packed events to bit-packed predictions

OURS = {
    "bpdecode-fast": {"preset": "fast"},
    "bpdecode": {},
    "bpdecode-thorough": {"preset": "thorough"},
    "bpdecode-none": {"expansion": "none"},
}


class UnsuitableError(ValueError):
    """The decoder does not apply to the model."""


def our_decoder(name: str, model: stim.DetectorErrorModel) -> bpdecode.Decoder:
    return bpdecode.Decoder.from_detector_error_model(model, threads=1, **OURS[name])


def _ours(name: str, model: stim.DetectorErrorModel) -> Decode:
    return partial(our_decoder(name, model).decode_batch, bit_packed_shots=True, bit_packed_predictions=True)


def _matching(model: stim.DetectorErrorModel, *, correlated: bool) -> Decode:
    import pymatching

    for error in model.flattened():
        if error.type == "error":
            for piece in error.target_groups():
                if sum(target.is_relative_detector_id() for target in piece) > 2:  # PyMatching would drop it
                    raise UnsuitableError("the errors are not split into edges")
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    return partial(
        matching.decode_batch, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=correlated
    )


def _bposd(model: stim.DetectorErrorModel) -> Decode:
    import ldpc
    import ldpc.mod2

    matrices = _matrices(model)
    checks = scipy.sparse.csr_matrix(matrices.checks, dtype=np.uint8)
    order = min(10, checks.shape[1] - ldpc.mod2.rank(checks))  # a higher order corrupts ldpc's memory
    decoder = ldpc.BpOsdDecoder(
        checks,
        error_channel=matrices.priors.tolist(),
        bp_method="product_sum",
        max_iter=30,
        osd_method="osd_cs",
        osd_order=order,
    )
    return _through_errors(matrices, lambda syndromes: np.array([decoder.decode(row) for row in syndromes]))


def _relay(model: stim.DetectorErrorModel) -> Decode:
    import relay_bp

    matrices = _matrices(model)
    decoder = relay_bp.RelayDecoderF32(
        scipy.sparse.csr_matrix(matrices.checks, dtype=np.uint8),
        error_priors=np.asarray(matrices.priors, np.float64),
        gamma0=0.1,
        pre_iter=80,
        num_sets=60,
        set_max_iter=60,
        gamma_dist_interval=(-0.24, 0.66),
        stop_nconv=5,
    )
    return _through_errors(matrices, decoder.decode_batch)


def _tesseract(model: stim.DetectorErrorModel) -> Decode:
    import tesseract_decoder

    preset = tesseract_decoder.make_tesseract_sinter_decoders_dict()["tesseract-short-beam"]
    compiled = preset.compile_decoder_for_dem(dem=model)
    return lambda events: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)


def _matrices(model: stim.DetectorErrorModel) -> ErrorModel:
    """Merges twins, which a decomposed model is full of and which would handicap a peer's BP."""
    errors = ErrorModel.from_detector_error_model(model)
    merged = merge(errors)
    starts, twins = merged.twins.start[:-1], merged.twins.items
    priors = (1 - np.multiply.reduceat(1 - 2 * errors.priors[twins], starts)) / 2
    return ErrorModel(errors.checks[:, twins[starts]], errors.observables[:, twins[starts]], priors)


def _through_errors(matrices: ErrorModel, find_errors: Callable[[np.ndarray], np.ndarray]) -> Decode:
    """Adapts a decoder that takes unpacked syndromes and returns errors."""

    def decode(events: np.ndarray) -> np.ndarray:
        errors = find_errors(np.unpackbits(events, axis=1, count=matrices.checks.shape[0], bitorder="little"))
        return np.packbits((matrices.observables @ errors.T.astype(np.uint8)).T & 1, axis=1, bitorder="little")

    return decode


DECODERS: dict[str, Callable[[stim.DetectorErrorModel], Decode]] = {
    **{name: partial(_ours, name) for name in OURS},
    "pymatching": partial(_matching, correlated=False),
    "pymatching_correlated": partial(_matching, correlated=True),
    "bposd": _bposd,
    "relay": _relay,
    "tesseract": _tesseract,
}


def run_within(decode: Decode, events: np.ndarray, seconds: float) -> tuple[np.ndarray, float]:
    """Decodes the leading shots until about `seconds` of CPU time are spent.

    Returns:
        A row for each shot that was reached, and the CPU seconds a shot.
    """
    decode(events[:1])  # loading kernels and building caches is no part of the speed
    parts, done, spent = [], 0, 0.0
    while done < len(events) and (spent < seconds or not done):
        affordable = (seconds - spent) * done / max(spent, 1e-9) if done else 1
        batch = events[done : done + max(1, math.ceil(min(3 * done, affordable)))]
        began = time.process_time()
        parts.append(decode(batch))
        spent += time.process_time() - began
        done += len(batch)
    return np.concatenate(parts), spent / done
