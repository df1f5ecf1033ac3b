"""The steps from a model and shots to a learned model."""

import dataclasses
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike

from bpdecode import files
from bpdecode._basics import available_cores, whole_number
from bpdecode._dem import ErrorModel, HeraldMarks, Rounds, checked_heralds, herald_slip
from bpdecode.learning._heralds import heralds_of
from bpdecode.learning._labels import affordable_shots, calibration_of, label_slip
from bpdecode.learning._learner import Learned, Learner
from bpdecode.learning._sample import Recording, Sample
from bpdecode.learning._writing import ModelText

_HELD_OUT = 4  # one shot in this many


def learn_priors(
    model: stim.DetectorErrorModel,
    shots: ArrayLike,
    observables: ArrayLike | None = None,
    *,
    bit_packed_shots: bool = False,
    heralds: ArrayLike | HeraldMarks | None = None,
    prior_updates: scipy.sparse.sparray | scipy.sparse.spmatrix | None = None,
    tie_rounds: bool = True,
    add_mechanisms: bool = True,
    seed: int = 0,
    threads: int | None = None,
) -> stim.DetectorErrorModel:
    """Fits a model's probabilities to a device's shots.

    The probabilities move from the model's only as far as held-out shots support. Errors that the shots cannot tell
    apart keep their ratios. Detectors that are stuck, dead, inverted or post-selected get a warning, and so do shots or
    labels that are plainly not this model's.

    Args:
        model: The starting model, decomposed or not.
        shots: Bits `[shots, detectors]`, or little-endian bytes `[shots, ceil(detectors / 8)]` if bit-packed.
        observables: The true flips, if known: bits `[shots, observables]`, or bytes if the shots are bit-packed.
        bit_packed_shots: Whether the shots are bytes.
        heralds: As for `Decoder.from_detector_error_model`. Errors that are conditional on one keep their priors.
        prior_updates: As for `Decoder.decode_batch`. The model's own priors are learned where a shot has no update.
        tie_rounds: Whether a mechanism's copies in other rounds may share their evidence.
        add_mechanisms: Whether to add mechanisms that the shots demand and the model lacks.
        seed: Picks the held-out shots.
        threads: How many to use; all cores by default. The result does not depend on it.

    Returns:
        The flattened model with new probabilities, followed by any added errors, which have the tag `added`. Matching
        can use it if it can use `model`.

    Examples:
        >>> import stim, bpdecode
        >>> shots = stim.DetectorErrorModel("error(0.2) D0 L0").compile_sampler().sample(100_000)[0]
        >>> learned = bpdecode.learn_priors(stim.DetectorErrorModel("error(0.01) D0 L0"), shots)
        >>> round(learned[0].args_copy()[0], 1)
        0.2
    """
    options: Any = {"tie_rounds": tie_rounds, "add_mechanisms": add_mechanisms, "seed": seed, "threads": threads}
    options |= {"bit_packed_shots": bit_packed_shots, "heralds": heralds, "prior_updates": prior_updates}
    return learn(model, shots, observables, **options).model


def learn(
    model: stim.DetectorErrorModel,
    shots: ArrayLike,
    observables: ArrayLike | None = None,
    *,
    bit_packed_shots: bool = False,
    heralds: ArrayLike | HeraldMarks | None = None,
    prior_updates: scipy.sparse.sparray | scipy.sparse.spmatrix | None = None,
    tie_rounds: bool = True,
    add_mechanisms: bool = True,
    seed: int = 0,
    threads: int | None = None,
    calibration_shots: int | None = 0,
    progress: Callable[[str], None] = lambda _: None,
) -> Learned:
    """`learn_priors`, with its diagnosis. `progress` is told what is being done.

    With labels, it decodes up to `calibration_shots` of the held-out shots, or with None as many as it can afford.
    """
    errors = ErrorModel.from_detector_error_model(model := files.stim_model(model))
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    threads = available_cores() if threads is None else whole_number("threads", threads, least=1)
    recording = Recording.checked(errors, shots, observables, prior_updates, bit_packed_shots)
    marks = checked_heralds(heralds, errors.checks.shape[0])
    doubts = [herald_slip(errors, marks) if marks is not None and marks is not heralds else None]
    if recording.labels is not None and (slip := label_slip(errors, marks, recording, threads)):
        doubts.append(f"{slip}. No labels are used")
        recording = dataclasses.replace(recording, labels=None)

    found, count = heralds_of(errors, marks, recording.events), len(recording.events)
    held_out, training = np.split(rng.permutation(count), [count // _HELD_OUT])
    samples = (Sample.of(recording, np.sort(part), errors, found) for part in (training, held_out))
    rounds = Rounds.of(model, errors) if tie_rounds else Rounds.single(errors.checks.shape[0])
    with ThreadPoolExecutor(threads) as pool:
        learner = Learner(
            errors, found, (next(samples), next(samples)), rounds, pool.map if threads > 1 else map, progress
        )
        learned = learner.learn(ModelText(model, errors), add_mechanisms)
    for doubt in filter(None, [*doubts, *learned.doubts]):
        warnings.warn(doubt, stacklevel=3)

    decoded = held_out[: affordable_shots(errors) if calibration_shots is None else calibration_shots]
    if recording.labels is None or not len(decoded):
        return learned
    progress(f"decoding {len(decoded)} held-out shots")
    calibration = calibration_of(learned.from_training, marks, recording[decoded], threads)
    return dataclasses.replace(learned, calibration=calibration)
