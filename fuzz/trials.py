"""Seeded random experiments whose shots come from the model itself, so that the true flips can judge the answers."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

from bpdecode import Decoder, codes, noise
from bpdecode._dem import ErrorModel

_COLUMN_SHOTS = 400_000  # about a trial's columns times its shots


@dataclasses.dataclass
class Trial:
    """Shots, the flips that came with them, and how to decode them."""

    name: str
    build: Callable[..., Decoder]  # takes the options
    shots: np.ndarray
    flips: np.ndarray
    model: ErrorModel | None = None  # if the shots are those of independent errors with these `rows` of priors
    rows: np.ndarray | None = None
    given: dict[str, Any] = dataclasses.field(default_factory=dict)  # arguments with a row for each shot
    typical: bool = True  # false if the shots were planted, which the odds do not expect


def pick(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def memory(rng: np.random.Generator, *, long: bool = False, heralded: float = 0.0) -> tuple[str, stim.Circuit]:
    small = [("rotated_surface", 3), ("rotated_surface", 3), ("repetition", 3), ("repetition", 5), ("color", 3)]
    large = [("rotated_surface", 5), ("rotated_surface", 5), ("rotated_surface", 7), ("color", 5), ("toric", 3)]
    family, distance = pick(rng, *small, *(large[:1] if long else large))
    rounds = int(rng.integers(20, 45) if long else pick(rng, 2, 3, distance, 2 * distance))
    p = between(rng, 5e-4, 3e-3 if long else 6e-3) * (1 + 5 * heralded) * (5 if family == "repetition" else 1)
    basis = "Z" if family in ("repetition", "color") else pick(rng, "X", "Z")
    model = pick(rng, noise.si1000, noise.uniform)(min(p, 0.05), rounds=rounds, basis=basis, heralded=heralded)
    return f"{family}({distance}) x {rounds} at {p:.2g}", model.circuit(getattr(codes, family)(distance))


def biased(rng: np.random.Generator, circuit: stim.Circuit) -> stim.Circuit:
    """The circuit with most of its depolarizing noise turned into one Pauli."""
    pauli, rest, changed = pick(rng, "X", "Y", "Y", "Z"), between(rng, 1e-3, 0.1), stim.Circuit()
    for line in circuit.flattened():
        if line.name.startswith("DEPOLARIZE"):
            changed.append(line.name, line.targets_copy(), line.gate_args_copy()[0] * rest)
            changed.append(f"{pauli}_ERROR", line.targets_copy(), line.gate_args_copy()[0])
        else:
            changed.append(line)
    return changed


def uneven(rng: np.random.Generator, model: ErrorModel) -> ErrorModel:
    """A stretch of the rounds is noisier, lacks some detectors, or has errors that last longer."""
    checks, flips, priors, height = model.checks, model.observables, model.priors, model.checks.shape[0]
    low = rng.uniform(-0.2, 0.8) * height
    inside = (np.arange(height) >= low) & (np.arange(height) < low + rng.uniform(0.25, 0.6) * height)
    errors, kind = np.flatnonzero(inside @ checks), rng.integers(3)
    if kind == 0:
        priors = priors.copy()
        priors[errors] = np.minimum(priors[errors] * between(rng, 2, 5), 0.3)
    elif kind == 1:
        checks = sp.csc_matrix(checks.tocsr()[~inside | (rng.random(height) < 0.7)])
    else:
        errors = errors[np.argsort(checks.indices[checks.indptr[errors]], kind="stable")]
        firsts = rng.integers(len(errors), size=len(errors) // 10)
        seconds = np.minimum(firsts + rng.integers(1, len(priors) // 12 + 2, len(firsts)), len(errors) - 1)
        checks, flips = (_with_sums(matrix, errors[firsts], errors[seconds]) for matrix in (checks, flips))
        priors = np.append(priors, np.full(len(firsts), np.median(priors)))
    return ErrorModel(checks, flips, priors)


def _with_sums(matrix: sp.csc_matrix, firsts: np.ndarray, seconds: np.ndarray) -> sp.csc_matrix:
    sums = sp.csc_matrix(matrix[:, firsts] != matrix[:, seconds], dtype=np.uint8)
    return sp.hstack([matrix, sums], "csc")


def as_stim(model: ErrorModel) -> stim.DetectorErrorModel:
    lines = [f"detector D{model.checks.shape[0] - 1}", f"logical_observable L{model.observables.shape[0] - 1}"]
    for error, prior in enumerate(model.priors.tolist()):
        parts = [
            f"{letter}{row}"
            for letter, matrix in (("D", model.checks), ("L", model.observables))
            for row in matrix.indices[matrix.indptr[error] : matrix.indptr[error + 1]]
        ]
        lines.append(f"error({prior!r}) {' '.join(parts)}")
    return stim.DetectorErrorModel("\n".join(lines))


def _circuit_model(rng: np.random.Generator) -> tuple[str, ErrorModel]:
    (name, circuit), kind = memory(rng), pick(rng, "plain", "biased", "uneven", "twice")
    model = ErrorModel.from_stim_circuit(biased(rng, circuit) if kind == "biased" else circuit)
    if kind == "twice":
        matrices = (sp.block_diag([matrix] * 2, "csc") for matrix in (model.checks, model.observables))
        model = ErrorModel(*matrices, np.tile(model.priors, 2))
    return f"{kind} {name}", uneven(rng, model) if kind == "uneven" else model


def _capacity_model(rng: np.random.Generator) -> tuple[str, ErrorModel]:
    sizes = ("rotated_surface", 3), ("rotated_surface", 5), ("rotated_surface", 9), ("toric", 3), ("toric", 6)
    family, size = pick(rng, *sizes, ("color", 5), ("color", 7), ("bivariate_bicycle", 72))
    channel, p = pick(rng, noise.bit_flip, noise.depolarizing, noise.biased), between(rng, 0.01, 0.15)
    circuit = channel(p).circuit(getattr(codes, family)(size))
    return f"{family}({size}), {channel.__name__}({p:.2g})", ErrorModel.from_stim_circuit(circuit)


def _random_model(rng: np.random.Generator) -> tuple[str, ErrorModel]:
    height, weight, count = round(between(rng, 11, 100)), rng.integers(2, 6), pick(rng, 1, 1, 2, 3, 5, 12)
    width, p = round(height * rng.uniform(1.5, 4)), between(rng, 0.003, 0.1)
    checks = np.array([rng.permutation(height) < weight for _ in range(width)], np.uint8).T
    flips = rng.random((count, width)) < pick(rng, 0.05, 0.5)
    return f"ldpc {height} x {width} at {p:.2g}", ErrorModel.from_check_matrix(checks, p, flips.astype(np.uint8))


def holed_sheet(rng: np.random.Generator) -> tuple[str, ErrorModel]:
    """A grid, as of lattice surgery: stretches of its boundaries flip observables, and so do loops around a hole."""
    width, length, p = rng.integers(4, 9), rng.integers(12, 40), between(rng, 0.002, 0.06)
    x, y = np.indices((length, width))
    is_hole = (abs(x - length // 2) < pick(rng, 0, 2, length // 3)) & (y == width // 2)
    nodes = np.where(is_hole, -1, np.cumsum(~is_hole).reshape(x.shape) - 1)
    inner = [(nodes[:-1], nodes[1:]), (nodes[:, :-1], nodes[:, 1:])]
    first, last = (np.concatenate([pair[end].ravel() for pair in inner]) for end in range(2))
    first, last = np.r_[first[(first >= 0) & (last >= 0)], nodes[:, 0], nodes[:, -1]], last[(first >= 0) & (last >= 0)]
    ends, columns = np.r_[first, last], np.r_[np.arange(len(first)), np.arange(len(last))]
    checks = sp.csc_matrix((np.ones(len(ends), np.uint8), (ends, columns)))
    along, across, is_outer = x[~is_hole][first], y[~is_hole][first], np.arange(len(first)) >= len(last)
    flips = [is_outer & (across == pick(rng, 0, width - 1)) & (along <= rng.integers(length)) for _ in range(3)]
    is_lengthwise = np.r_[x[~is_hole][last], along[is_outer]] > along
    is_cut = is_lengthwise & (along == length // 2) & (across < width // 2)
    flips = [is_cut | (is_outer & (across == 0) & (along <= length // 2)), *flips[: rng.integers(4)]]
    return f"sheet {width} x {length} at {p:.2g}", ErrorModel.from_check_matrix(checks, p, np.array(flips, np.uint8))


def _planted(rng: np.random.Generator, model: ErrorModel, count: int) -> np.ndarray:
    """Rows that each hold up to half of a light logical error."""
    both = sp.vstack([model.checks, model.observables[:1]], "csc")
    finder = Decoder.from_check_matrix(both, model.priors, observables=both[:0], threads=1, preset="fast")
    syndrome, rows = np.arange(both.shape[0]) == both.shape[0] - 1, np.zeros((count, both.shape[1]), bool)
    if finder.decode_soft_batch(syndrome[None]).status[0]:
        return rows
    for some in np.array_split(rows, 8):
        logical = finder.decode_to_errors(syndrome, priors=model.priors ** rng.uniform(0.7, 1.4, both.shape[1]))
        for row in some:
            row[rng.permutation(logical)[: len(logical) // 2 + rng.integers(2)]] = True
    return rows


def _independent(rng: np.random.Generator) -> Trial:
    name, model = pick(rng, *[_circuit_model] * 3, _capacity_model, _random_model, holed_sheet)(rng)
    kind = pick(rng, "own", "own", "wild", "dense", "likely", "erased", "analog", "conditional")
    priors, width = model.priors, len(model.priors)
    some = rng.random(width) < between(rng, 0.02, 1) * (min(1, 800 / width) if kind == "dense" else 1)
    if kind == "wild":
        priors = np.minimum(priors * np.exp(pick(rng, 1, 2) * rng.standard_normal(width) - 1), 0.5)
    elif kind == "dense":
        priors = np.where(some, pick(rng, 0.5, 0.45, 0.15, rng.uniform(0.05, 0.5, width)), priors)
    elif kind == "likely":
        priors = np.where(some, 1 - priors, priors)
    hardness = 1 + 60 * np.minimum(priors, 1 - priors).sum() / model.checks.shape[0]
    count = int(np.clip(_COLUMN_SHOTS / width / hardness * 6, 8, 900))
    planted = _planted(rng, model, count) if rng.random() < 0.3 else np.zeros((count, width), bool)
    rows, given = np.broadcast_to(priors, (count, width)), {}
    if kind in ("erased", "analog"):
        changed = rng.random((count, width)) < between(rng, 0.01, 0.2) * model.checks.shape[0] / width
        changed |= planted & (rng.random((count, 1)) < 0.5)
        values = 0.5 if kind == "erased" else rng.choice([0, 1e-6, 0.02, 0.2, 0.4, 0.7], changed.sum())
        updates = sp.csr_array((np.broadcast_to(values, changed.sum()), np.nonzero(changed)), changed.shape)
        rows = np.where(changed, updates.toarray(), priors).astype(pick(rng, np.float64, np.float64, np.float32))
        given = {"prior_updates": updates} if rows.dtype == np.float64 and rng.random() < 0.7 else {"priors": rows}
    elif kind == "conditional":
        return _conditional(rng, name, model, count)
    errors = (rng.random((count, width)) < rows) ^ (planted & (rows > 0))
    model = ErrorModel(model.checks, model.observables, priors)
    build = functools.partial(Decoder.from_check_matrix, model.checks, priors, observables=model.observables)
    name = f"{name}, {kind} priors{', planted' * bool(planted.any())}"
    return Trial(name, build, *outcomes(model, errors), model, rows.astype(float), given, not planted.any())


def _conditional(rng: np.random.Generator, name: str, model: ErrorModel, count: int) -> Trial:
    """Each herald makes copies of a few errors likely, and those do not flip it."""
    (height, width), size = model.checks.shape, rng.integers(1, 5)
    heralds, extra = height // 2 + 1, (height // 2 + 1) * size
    copied, lists = rng.integers(width, size=extra), sp.csc_matrix(np.repeat(np.eye(heralds, dtype=np.uint8), size, 1))
    checks, flips = (sp.hstack([matrix, matrix[:, copied]], "csc") for matrix in (model.checks, model.observables))
    priors = np.append(model.priors, rng.choice([0.5, 0.5, 0.25, 0.05], extra))
    fired = rng.random((count, heralds)) < between(rng, 0.005, 0.1)
    rows, plain = (
        priors * np.hstack([np.ones((count, width)), np.repeat(fired, size, 1)]),
        ErrorModel(checks, flips, priors),
    )
    shots, flipped = outcomes(plain, rng.random(rows.shape) < rows)
    marked = as_stim(
        ErrorModel(sp.vstack([checks, sp.hstack([sp.csc_matrix((heralds, width)), lists])], "csc"), flips, priors)
    )
    build = functools.partial(Decoder.from_detector_error_model, marked, heralds=height + np.arange(heralds))
    return Trial(f"{name}, conditional heralds", build, np.hstack([shots, fired]), flipped, plain, rows)


def _heralded(rng: np.random.Generator) -> Trial:
    name, circuit = memory(rng, heralded=pick(rng, 0.5, 0.9, 0.99))
    model, seed = circuit.detector_error_model(approximate_disjoint_errors=True), int(rng.integers(1 << 32))
    count = int(np.clip(3 * _COLUMN_SHOTS / model.num_errors, 8, 900))
    if rng.random() < 0.5:
        shots, flips = circuit.compile_detector_sampler(seed=seed).sample(count, separate_observables=True)
        return Trial(f"heralded circuit {name}", functools.partial(Decoder.from_stim_circuit, circuit), shots, flips)
    build = functools.partial(Decoder.from_detector_error_model, model)
    return Trial(f"heralded model {name}", build, *model.compile_sampler(seed=seed).sample(count)[:2])


def outcomes(model: ErrorModel, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shots and the flips of errors `[shots, errors]`."""
    shots, flips = ((matrix @ errors.T.astype(np.uint8)).T % 2 for matrix in (model.checks, model.observables))
    return shots.astype(np.uint8), flips.astype(np.uint8)


def random_trial(rng: np.random.Generator) -> Trial:
    return pick(rng, _heralded, *[_independent] * 6)(rng)
