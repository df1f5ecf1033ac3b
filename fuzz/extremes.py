"""Models, priors and syndromes that fill the kernels' buffers. Each answer is held against plain linear algebra."""

import functools
from typing import Any, NamedTuple

import ldpc.mod2
import numpy as np
import scipy.sparse as sp
from trials import holed_sheet, pick

import bpdecode
from bpdecode import codes, noise
from bpdecode._dem import ErrorModel


class Model(NamedTuple):
    name: str
    checks: Any
    observables: Any
    priors: np.ndarray
    stabilizers: Any = None


def _between(rng: np.random.Generator, low: float, high: float) -> int:
    """Uniform in the logarithm."""
    return round(np.exp(rng.uniform(np.log(low), np.log(max(low, high)))))


def _columns(rng: np.random.Generator, rows: int, weights: np.ndarray, reach: int | None = None) -> Any:
    """A column for each weight. With a reach, each lies within so many consecutive rows."""
    reach = min(reach or rows, rows)
    lists = [rng.integers(rows - reach + 1) + rng.choice(reach, min(w, reach), replace=False) for w in weights]
    items, start = np.concatenate(lists), np.cumsum([0, *map(len, lists)])
    return sp.csc_matrix((np.ones(len(items), np.uint8), items, start), (rows, len(weights)))


def _with_observables(rng: np.random.Generator, name: str, checks: Any) -> Model:
    count, width = rng.choice([0, 1, 1, 2, 3, 4, 12, 64, 65, 150]), checks.shape[1]
    flips = sp.csc_matrix(rng.random((count, width)) < rng.choice([0.005, 0.05, 0.5]), dtype=np.uint8)
    return Model(name, checks, flips, np.full(width, rng.choice([0.001, 0.01, 0.05])))


def _ldpc(rng: np.random.Generator, size: int) -> Model:
    rows = _between(rng, 60, size / 2)
    weights = np.full(int(rows * rng.uniform(0.7, 6)), rng.integers(2, 7))
    return _with_observables(rng, "ldpc", _columns(rng, rows, weights))


def _lopsided(rng: np.random.Generator, size: int) -> Model:
    """Dense rows, heavy columns, and columns with no detector."""
    rows = _between(rng, 20, size / 3)
    weights = rng.integers(0, 5, int(rows * rng.uniform(1, 8)))
    heavy = rng.random(len(weights)) < rng.choice([0, 0.02, 0.5])
    weights[heavy] = rng.integers(1, rows, heavy.sum())
    dense = sp.csc_matrix(rng.random((rng.integers(4), len(weights))) < 0.5, dtype=np.uint8)
    return _with_observables(rng, "lopsided", sp.vstack([_columns(rng, rows, weights), dense], "csc"))


def _banded(rng: np.random.Generator, size: int) -> Model:
    """Long enough for several windows. Even weights leave it no boundary."""
    rows = _between(rng, 300, 3 * size)
    weights = rng.choice([[2], [2, 4], [1, 2, 3]][rng.integers(3)], int(rows * rng.uniform(1.5, 4)))
    return _with_observables(rng, "banded", _columns(rng, rows, weights, _between(rng, 4, 40)))


def _pieces(rng: np.random.Generator, size: int) -> Model:
    """One to many small components, which the exact sums take."""
    heights = rng.integers(1, 14, _between(rng, 1, size / 30))
    blocks = [_columns(rng, rows, rng.integers(0, 5, rng.integers(1, 50))) for rows in heights]
    return _with_observables(rng, "pieces", sp.block_diag(blocks, "csc"))


@functools.cache
def _memory(family: str, distance: int, rounds: int) -> ErrorModel:
    return ErrorModel.from_stim_circuit(noise.si1000(0.002, rounds=rounds).circuit(getattr(codes, family)(distance)))


def _circuit(rng: np.random.Generator, size: int) -> Model:
    sizes = {"rotated_surface": (3, 5, 7), "color": (3, 5, 7), "toric": (2, 4), "bivariate_bicycle": (72,)}
    family = str(rng.choice(list(sizes)))
    distance = int(rng.choice(sizes[family]))
    rounds = _between(rng, 2, size / min(distance**2, 150))
    model = _memory(family, distance, rounds)
    checks = model.checks
    if rng.random() < 0.3:  # as people force a class
        checks = sp.vstack([checks, model.observables[:1]], "csc")
    return Model(f"{family}({distance}) x {rounds}", checks, model.observables, model.priors * rng.choice([0.25, 1, 2]))


def _capacity(rng: np.random.Generator, _size: int) -> Model:
    family, distance = [("rotated_surface", 7), ("rotated_surface", 13), ("color", 9), ("toric", 6)][rng.integers(4)]
    model = [noise.bit_flip, noise.depolarizing][rng.integers(2)](0.08).model(getattr(codes, family)(distance))
    checks, observables = (sp.csc_matrix(matrix) for matrix in (model.checks, model.observables))
    return Model(f"{family}({distance})", checks, observables, np.asarray(model.priors), model.stabilizers)


def _families(rng: np.random.Generator, size: int) -> Model:
    """Two random codes and many products of their columns, which the ladder's lower rungs take apart."""
    first, second = ([_ldpc, _banded][rng.integers(2)](rng, size // 4) for _ in range(2))
    parts = sp.block_diag([first.checks, second.checks], "csc")
    flips = sp.block_diag([first.observables, second.observables[: rng.choice([0, 0, 3])]], "csc")
    width, split = parts.shape[1], first.checks.shape[1]
    places = rng.random(4 * width)  # near each other, so that a long model stays local
    left, right = places * split, split + np.minimum(places + rng.random(4 * width) / 50, 0.999) * (width - split)
    pairs = sp.identity(width, np.uint8, "csc")
    pairs = sp.hstack([pairs, pairs[:, left.astype(int)] + pairs[:, right.astype(int)]], "csc")
    priors = np.where(np.arange(5 * width) < width, 1, 0.1) * first.priors[0]
    return Model("families", parts @ pairs, flips @ pairs, priors)


def _sheet(rng: np.random.Generator, _size: int) -> Model:
    name, model = holed_sheet(rng)
    return Model(name, model.checks, model.observables, model.priors)


def random_model(rng: np.random.Generator, size: int) -> Model:
    """A model of up to about `size` detectors."""
    return pick(rng, _ldpc, _lopsided, _banded, _pieces, _circuit, _circuit, _capacity, _families, _sheet)(rng, size)


def random_priors(rng: np.random.Generator, own: np.ndarray) -> np.ndarray:
    """The model's own, or flat, wild, erased, tiny, or in part 0 and 1."""
    some = rng.random(len(own)) < rng.choice([0.02, 0.1, 0.5])
    return [
        own,
        own,
        np.minimum(own * np.exp(rng.choice([1, 4]) * rng.standard_normal(len(own))), 0.5),
        np.full(len(own), rng.choice([1e-300, 1e-4, 0.3, 0.5, 0.99])),
        np.minimum(own * np.exp(4 * rng.standard_normal(len(own))), 0.9),
        np.where(some, 0.5, own),
        np.where(some, 0.5, 0.0),
        np.where(some, rng.choice([0.0, 1.0], len(own)), own),
        np.where(some, rng.choice([1e-300, 5e-324, 1e-15, 1 - 1e-16], len(own)), own),
    ][rng.integers(9)]


def random_syndrome(rng: np.random.Generator, model: Model, priors: np.ndarray) -> np.ndarray:
    """From empty to half fired, and not always possible."""
    rows, kind = model.checks.shape[0], rng.integers(8)
    if kind == 0:
        return (rng.random(rows) < rng.choice([0, 2 / rows, 0.05, 0.5])).astype(np.uint8)
    if kind == 1:
        return (np.arange(rows) == rows - 1).astype(np.uint8)
    chances = [priors, priors, priors, model.priors, 3 * model.priors, rng.choice([0.03, 0.5])][kind - 2]
    return model.checks @ (rng.random(len(priors)) < chances).astype(np.uint8) % 2


def random_decoder(rng: np.random.Generator, model: Model, fixed_points: bool) -> tuple[bpdecode.Decoder, dict]:
    options: dict[str, Any] = {"preset": str(rng.choice(["fast", "default", "thorough"], p=[0.4, 0.45, 0.15]))}
    options |= [{}, {}, {}, {"expansion": "none"}, {"order": int(rng.integers(13))}][rng.integers(5)]
    if fixed_points and model.stabilizers is not None and rng.random() < 0.5:
        expansion = str(rng.choice(["none", "cumulant", "cluster", "loop"]))
        options |= {"vacuum": "bp", "expansion": expansion, "order": int(rng.integers(9))}
    matrices = {"observables": model.observables, "stabilizers": model.stabilizers}
    return bpdecode.Decoder.from_check_matrix(model.checks, model.priors, threads=1, **matrices, **options), options


def is_possible(model: Model, priors: np.ndarray, syndrome: np.ndarray) -> bool:
    """The rank test, on the mechanisms that may or may not happen."""
    rest = (syndrome + model.checks @ (priors == 1).astype(np.uint8)) % 2
    free = sp.csr_matrix(model.checks[:, (priors > 0) & (priors < 1)])
    if not (free.nnz and rest.any()):
        return not rest.any()
    both = sp.hstack([free, sp.csr_matrix(rest[:, None])], "csr", np.uint8)
    return ldpc.mod2.rank(free, method="dense") == ldpc.mod2.rank(both, method="dense")


def check_shot(
    decoder: bpdecode.Decoder, model: Model, priors: np.ndarray, syndrome: np.ndarray, prediction: np.ndarray
) -> None:
    """One possible shot, alone, must get the batch's answer, with an error that explains it."""
    error = np.zeros(len(priors), np.uint8)
    error[decoder.decode_to_errors(syndrome, priors=priors)] = 1
    assert (model.checks @ error % 2 == syndrome).all(), "the error does not give the syndrome"
    assert (model.observables @ error % 2 == prediction).all(), "the error is not in the predicted class"
    assert error[priors == 1].all() and not error[priors == 0].any(), "the error cannot happen"


def check_ranking(ranked: bpdecode.RankedClasses, prediction: np.ndarray) -> None:
    assert (ranked.observables[0] == prediction).all(), "the best class is not the prediction"
    assert np.isfinite(ranked.log_z).all() and (np.diff(ranked.log_z) <= 0).all(), "log Z is out of order"
    assert len(np.unique(ranked.observables, axis=0)) == len(ranked.log_z), "a class is listed twice"


def check(rng: np.random.Generator, size: int, fixed_points: bool) -> str:
    model = random_model(rng, size)
    decoder, options = random_decoder(rng, model, fixed_points)
    count = int(rng.choice([1, 2, 3, 18] if model.checks.shape[0] < 200 else [1, 2]))
    priors = np.array([random_priors(rng, model.priors) for _ in range(count if rng.random() < 0.5 else 1)])
    rows = np.broadcast_to(priors, (count, priors.shape[1]))
    shots = np.array([random_syndrome(rng, model, row) for row in rows])
    possible = np.array([is_possible(model, row, shot) for row, shot in zip(rows, shots, strict=True)])
    given = priors if len(priors) > 1 else priors[0]
    if possible.all() and rng.random() < 0.5:
        predictions = decoder.decode_batch(shots, priors=given)
    else:
        soft = decoder.decode_soft_batch(shots, priors=given)
        assert ((soft.status == 0) == possible).all(), "'impossible' disagrees with the rank test"
        assert (soft.gap >= 0).all() and ((soft.flip_probability >= 0) & (soft.flip_probability <= 1)).all(), "bad odds"
        predictions = soft.predictions
    for shot in np.flatnonzero(possible)[-2:]:
        check_shot(decoder, model, rows[shot], shots[shot], predictions[shot])
        if rng.random() < 0.2:
            check_ranking(decoder.rank_classes(shots[shot], priors=rows[shot]), predictions[shot])
    return f"{model.name} {model.checks.shape} {options}"
