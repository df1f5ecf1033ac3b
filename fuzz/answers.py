"""Judges a decoder's answers: against its top rung, the exact sums, the true flips, and each other."""

import dataclasses
from typing import Any
from unittest import mock

import numpy as np
from scipy.special import expit
from tallies import Tallies, record
from trials import Trial, pick, random_trial

from bpdecode import Decoder, SoftBatch
from bpdecode.decoding._presets import PRESETS, Preset

_LOSS = {"fast": 9.0, "default": 6.0, "thorough": 6.0}  # nats; a class that is further behind is no slip
_WIDEST = 20.0  # nats; wider gaps are not told apart
_EXACT_BITS, _EXACT_STEPS = 20, 3e7


def top_rung_alone(trial: Trial, options: dict[str, Any]) -> Decoder:
    """The one place that knows how the ladder is put together."""
    with mock.patch.dict(PRESETS, {name: Preset(preset.top) for name, preset in PRESETS.items()}):
        return trial.build(**options)


def head(trial: Trial, rows: Any) -> Trial:
    """Some of the shots."""
    given = {name: value[rows] for name, value in trial.given.items()}
    priors = None if trial.rows is None else trial.rows[rows]
    return dataclasses.replace(trial, shots=trial.shots[rows], flips=trial.flips[rows], rows=priors, given=given)


def exact_posteriors(trial: Trial) -> np.ndarray:
    """`[leading shots, classes]`, by adding one error at a time to a table of all syndromes and classes."""
    if trial.model is None or trial.rows is None:
        return np.zeros((0, 2))
    (height, width), count = trial.model.checks.shape, trial.model.observables.shape[0]
    if height + count > _EXACT_BITS or width << height + count > _EXACT_STEPS:
        return np.zeros((0, 2))
    effects = (1 << np.arange(count)) @ trial.model.observables + (1 << count + np.arange(height)) @ trial.model.checks
    states, shared, found = np.arange(1 << height + count), (trial.rows == trial.rows[0]).all(), []
    for shot, priors in zip(trial.shots, trial.rows, strict=True):
        if not (found and shared):
            if len(found) * width * max(len(states), 4096) >= _EXACT_STEPS:
                break
            table = (states == 0).astype(float)
            for effect, prior in zip(effects, priors, strict=True):
                table = (1 - prior) * table + prior * table[states ^ effect]
        found.append(table.reshape(-1, 1 << count)[shot[:height] @ (1 << np.arange(height))])
    return np.array(found) / np.sum(found, axis=1, keepdims=True)


def in_another_form(rng: np.random.Generator, shots: np.ndarray) -> dict[str, Any]:
    if rng.random() < 0.3:
        return {"shots": np.packbits(shots, axis=1, bitorder="little"), "bit_packed_shots": True}
    return {"shots": shots.astype(pick(rng, bool, np.uint8, np.int64, np.float32), order=pick(rng, "C", "F"))}


def worst(name: str, excess: np.ndarray, limit: float) -> None:
    if len(excess):
        assert not np.isnan(excess).any(), f"{name}: NaN"
        assert excess.max() <= limit, f"shot {excess.argmax()}: {name} by {excess.max():.3g}"


def mistake_chances(soft: SoftBatch) -> np.ndarray:
    return np.where(soft.predictions, 1 - soft.flip_probability, soft.flip_probability)


def check_odds_agree(soft: SoftBatch) -> None:
    """The prediction, the gap and the flip probabilities."""
    chances = mistake_chances(soft)
    assert not soft.status.any(), "a shot that happened is called impossible"
    assert (soft.gap >= 0).all() and ((chances >= 0) & (chances <= 1)).all(), "the odds are out of range"
    if chances.shape[1] == 1:
        worst("the flip probability departs from the gap", np.abs(chances[:, 0] - expit(-soft.gap)), 1e-6)
    elif chances.shape[1] <= 3:  # no class is missed, and none is likelier than the second
        others = 2 ** chances.shape[1] - 1
        worst("an observable is less sure than the gap", chances.max(axis=1) - others * np.exp(-soft.gap), 1e-6)
        worst("no observable is as unsure as the gap", expit(-soft.gap) / (others + 1) - chances.max(axis=1), 1e-6)


def check_ranking(decoder: Decoder, trial: Trial, soft: SoftBatch, shot: int, loss: float) -> None:
    ranked = decoder.rank_classes(trial.shots[shot], **head(trial, [shot]).given)
    assert (ranked.observables[0] == soft.predictions[shot]).all(), f"shot {shot}: another class is ranked first"
    assert (np.diff(ranked.log_z) <= 0).all() and ranked.log_z[0] < 1, f"shot {shot}: log Z is {ranked.log_z}"
    gaps = min(ranked.gap, _WIDEST), min(soft.gap[shot], _WIDEST)
    assert gaps[1] - gaps[0] < loss and gaps[0] < 2 * gaps[1] + loss, f"shot {shot}: ranked and soft gaps are {gaps}"


def check_against_top(
    decoder: Decoder, top: Decoder, trial: Trial, ours: np.ndarray, theirs: np.ndarray, loss: float
) -> None:
    """Where they differ, the top rung's class may not be far likelier and have a far lighter member too."""
    for shot in np.flatnonzero((ours != theirs).any(axis=1))[:4]:
        one = head(trial, [shot])
        ranked = top.rank_classes(one.shots[0], **one.given)
        found = (ranked.observables == ours[shot]).all(axis=1)
        behind = ranked.log_z[0] - ranked.log_z[found][0] if found.any() else np.inf
        if not found.any() and one.rows is not None and decoder.num_errors == one.rows.shape[1]:
            with np.errstate(divide="ignore"):
                costs = np.log1p(-one.rows[0]) - np.log(one.rows[0])
            weights = [costs[some.decode_to_errors(one.shots[0], **one.given)].sum() for some in (decoder, top)]
            behind = weights[0] - weights[1]
        assert behind < loss, f"shot {shot}: the ladder's class is {behind:.1f} nats behind the top rung's"


def check_against_exact(posteriors: np.ndarray, predictions: np.ndarray, soft: SoftBatch, loss: float) -> None:
    chosen = posteriors[
        np.arange(len(posteriors)), predictions[: len(posteriors)] @ (1 << np.arange(predictions.shape[1]))
    ]
    count, ordered = min(len(posteriors), len(soft.gap)), np.sort(posteriors)
    with np.errstate(divide="ignore"):
        worst("the class is behind the exact best", np.log(ordered[:, -1] / chosen), loss / 2)
        gaps = np.minimum(np.log(ordered[:count, -1] / ordered[:count, -2]), _WIDEST)
    worst("the gap is over the exact one", np.minimum(soft.gap[:count], _WIDEST) - gaps, loss * 2 / 3)
    worst("the gap is under half the exact one", gaps / 2 - soft.gap[:count], loss / 3)


def check(rng: np.random.Generator, pool: Tallies) -> str:
    trial = random_trial(rng)
    options = {"preset": pick(rng, *["default"] * 6, "fast", "fast", "thorough"), "threads": 1}
    trial = head(trial, slice(len(trial.shots) // 3 + 1 if options["preset"] == "thorough" else None))
    name = f"{trial.name}, {options['preset']}, {len(trial.shots)} shots"
    try:
        _check(rng, pool, trial, options)
    except Exception as error:
        error.add_note(name)
        raise
    return name


def _check(rng: np.random.Generator, pool: Tallies, trial: Trial, options: dict[str, Any]) -> None:
    decoder, top, loss = trial.build(**options), top_rung_alone(trial, options), _LOSS[options["preset"]]
    predictions = decoder.decode_batch(**in_another_form(rng, trial.shots), **trial.given)
    highest = top.decode_batch(trial.shots, **trial.given)
    check_against_top(decoder, top, trial, predictions, highest, loss)
    if trial.typical:
        record(pool, "ladder", *((found != trial.flips).any(axis=1) for found in (predictions, highest)))

    some = head(trial, slice(len(trial.shots) // 3 + 4))
    soft = decoder.decode_soft_batch(**in_another_form(rng, some.shots), **some.given)
    assert (soft.predictions == predictions[: len(some.shots)]).all(), "the soft call predicts otherwise"
    check_odds_agree(soft)
    for shot in {int(soft.gap.argmin()), int(rng.integers(len(soft.gap)))}:
        check_ranking(decoder, some, soft, shot, loss)
    if len(posteriors := exact_posteriors(trial)):
        check_against_exact(posteriors, predictions, soft, loss)
    if trial.typical:
        calls = np.arange(len(soft.gap)), rng.integers(decoder.num_observables, size=len(soft.gap))
        record(pool, "odds", mistake_chances(soft)[calls], (soft.predictions != some.flips)[calls])

    if rng.random() < 0.4:
        limit = pick(rng, 0.5, 3.0, 6.0, 10.0, 15.0)
        capped = decoder.decode_soft_batch(some.shots, max_gap=limit, **some.given)
        assert (capped.predictions == soft.predictions).all(), f"max_gap={limit} predicts otherwise"
        check_odds_agree(capped)
        change = np.minimum(capped.gap, limit) - np.minimum(soft.gap, limit)
        worst(f"max_gap={limit} changes a narrower gap", np.abs(change), loss)
