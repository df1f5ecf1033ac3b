"""Erasure, leakage and prior updates.

    python benchmarks/heralds.py decode [FILE ...]   # failures and time, beside matching
    python benchmarks/heralds.py updates [FILE ...]  # 1% of the priors changed, beside a plain call
    python benchmarks/heralds.py optimal             # erasure alone, beside a rank test
    python benchmarks/heralds.py thresholds          # the surface code, by the share of faults that are heralded

A FILE is a circuit, or NAME.dem beside a NAME.npz of bit-packed `detectors` and `observables`, and `heralds`.
"""

import argparse
import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
import sinter
import stim
from _decoders import DECODERS, Decode, UnsuitableError, run_within
from _report import figure, hardware, print_table
from _workloads import add_sampling_arguments

import bpdecode
from bpdecode import codes, files, noise, studies
from bpdecode._dem import ErrorModel, HeraldMarks, as_integers, circuit_heralds, find_heralds, independent

Rows = Iterator[list[object]]
RATES = {
    0.0: [0.0045, 0.0055, 0.0065, 0.0075, 0.0085],
    0.9: [0.023, 0.027, 0.031, 0.035],
    0.98: [0.034, 0.039, 0.044, 0.049],
}


def packed(decoder: bpdecode.Decoder) -> Decode:
    return partial(decoder.decode_batch, bit_packed_shots=True, bit_packed_predictions=True)


def reweighted_matching(model: stim.DetectorErrorModel, marks: HeraldMarks) -> Decode:
    """PyMatching on a graph that is built for each shot, from the priors that its heralds give.

    The graph is that of a memory's own basis: the checks that have a detector in the first round.
    """
    import pymatching

    errors, places = ErrorModel.from_detector_error_model(model), model.get_detector_coordinates()
    heralds = find_heralds(errors, marks)
    smaller, kept = (errors, range(model.num_detectors)) if heralds is None else (heralds.model, heralds.kept)
    first = {tuple(at[:-1]) for at in places.values() if at and not at[-1]}
    own = np.array([tuple(places[detector][:-1]) in first for detector in kept])
    effects = scipy.sparse.vstack([smaller.checks.tocsr()[own], smaller.observables], "csc")
    _, leads, edge_of = np.unique(np.array(as_integers(effects), object), return_index=True, return_inverse=True)
    checks, flips = effects[: own.sum(), leads], effects[own.sum() :, leads]
    if not own.any() or np.diff(checks.indptr).max() > 2:
        raise UnsuitableError("the checks of the first round do not make a graph")

    def log_bias(priors: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(1 - 2 * priors, 1e-30))

    usual = np.bincount(edge_of, log_bias(smaller.priors))

    def graph(biases: np.ndarray) -> "pymatching.Matching":
        chances = np.maximum(-np.expm1(biases) / 2, 1e-15)
        return pymatching.Matching.from_check_matrix(checks, np.log((1 - chances) / chances), faults_matrix=flips)

    def decode(events: np.ndarray) -> np.ndarray:
        shots, updates = (events, None) if heralds is None else heralds.split(events)
        syndromes = np.unpackbits(shots, axis=1, count=len(own), bitorder="little")[:, own]
        if updates is None:
            return graph(usual).decode_batch(syndromes, bit_packed_predictions=True)
        changes, rows = log_bias(updates.data) - log_bias(smaller.priors[updates.indices]), []
        for syndrome, a, b in zip(syndromes, updates.indptr, updates.indptr[1:], strict=False):
            rows.append(
                graph(usual + np.bincount(edge_of[updates.indices[a:b]], changes[a:b], len(usual))).decode(syndrome)
            )
        return np.packbits(rows, axis=1, bitorder="little")

    return decode


def sample(circuit: stim.Circuit, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True, bit_packed=True)


def circuit_of(path: str | None, name: str, default: Callable[[], stim.Circuit]) -> tuple[str, stim.Circuit]:
    return (Path(files.plain_name(path)).stem, files.read_circuit(path)) if path else (name, default())


def decode(args: argparse.Namespace) -> Rows:
    """Each peer takes the shots that ours reached in its time."""
    erasing = partial(noise.uniform(0.02, heralded=0.98).circuit, codes.rotated_surface(7))
    for path in args.files or [None]:
        if path and path.endswith(".dem"):
            name, model, stored = Path(path).name, files.read_model(path), np.load(Path(path).with_suffix(".npz"))
            marks, events, flips = HeraldMarks(stored["heralds"]), stored["detectors"], stored["observables"]
        else:
            name, circuit = circuit_of(path, "surface-d7-p0.02-heralded0.98", erasing)
            model, marks = files.circuit_model(circuit), circuit_heralds(circuit)
            events, flips = sample(circuit, args.shots, args.seed)
        decoders = {"bpdecode": packed(bpdecode.Decoder.from_detector_error_model(model, heralds=marks, threads=1))}
        with contextlib.suppress(UnsuitableError):
            decoders["Reweighted matching"] = reweighted_matching(model, marks)
            if not len(marks.conditional):
                edges = files.circuit_model(circuit, decompose=True)
                decoders["Correlated matching"] = DECODERS["pymatching_correlated"](edges)
        for label, decoder in decoders.items():
            predictions, seconds = run_within(decoder, events, args.seconds if label == "bpdecode" else np.inf)
            events, flips = events[: len(predictions)], flips[: len(predictions)]
            yield [name, label, len(events), (predictions != flips).any(axis=1).sum(), figure(1e6 * seconds)]


def updates(args: argparse.Namespace) -> Rows:
    """The changed priors are within a factor of two of the model's, so the shots are as hard as before."""
    gross = partial(noise.uniform(0.001).circuit, codes.bivariate_bicycle(144))
    for path in args.files or [None]:
        name, circuit = circuit_of(path, "gross-p0.001", gross)
        decode = packed(bpdecode.Decoder.from_stim_circuit(circuit, threads=1))
        own = ErrorModel.from_stim_circuit(circuit).priors
        events, rng = sample(circuit, args.shots, args.seed)[0], np.random.default_rng(args.seed)
        changes = scipy.sparse.random_array((len(events), len(own)), density=0.01, format="csr", rng=rng)
        changes.data = own[changes.indices] * 2 ** (2 * changes.data - 1)
        erasures = changes.copy()
        erasures.data = np.where(rng.random(changes.nnz) < 0.01, 0.5, changes.data)
        calls = [{}, {"prior_updates": changes}, {"prior_updates": erasures}]
        plain, *others = np.min([[seconds_for(decode, events, **call) for call in calls] for _ in range(3)], axis=0)
        yield [
            name,
            f"{changes.nnz // len(events):,}",
            figure(1e6 * plain / len(events)),
            *(figure(one / plain) for one in others),
        ]


def seconds_for(call: Callable[..., object], *arguments: object, **options: object) -> float:
    began = time.process_time()
    call(*arguments, **options)
    return time.process_time() - began


def optimal(args: argparse.Namespace) -> Rows:
    """A shot is ambiguous if the erased errors' rank grows with the observables. Any other must be decoded rightly."""
    for code, p in ((codes.rotated_surface(7), 0.045), (codes.bivariate_bicycle(72), 0.04)):
        circuit = noise.uniform(p, heralded=1).circuit(code)
        events, flips = sample(circuit, args.shots, args.seed)
        failed = (packed(bpdecode.Decoder.from_stim_circuit(circuit, threads=1))(events) != flips).any(axis=1)
        heralds = find_heralds(ErrorModel.from_stim_circuit(circuit), circuit_heralds(circuit))
        checks, changes = heralds.model.checks, heralds.split(events)[1]
        columns = [
            np.array(as_integers(rows), object)
            for rows in (checks, scipy.sparse.vstack([checks, heralds.model.observables], "csc"))
        ]
        ranks = np.array(
            [
                [len(independent(one[erased])) for one in columns]
                for erased in np.split(changes.indices, changes.indptr[1:-1])
            ]
        )
        hidden = ranks[:, 1] - ranks[:, 0]
        yield [
            f"{code.name}, d = {code.distance}",
            p,
            len(events),
            np.count_nonzero(hidden),
            figure((1 - 0.5**hidden).sum()),
            failed.sum(),
            failed[hidden == 0].sum(),
        ]


def thresholds(args: argparse.Namespace) -> Rows:
    """Both decoders see the same shots. Each distance gets half the shots of the one before."""
    for share in args.shares:
        stats = {"bpdecode": [], "matching": []}
        for place, d in enumerate(args.distances):
            for p in RATES[share]:
                circuit = noise.uniform(p, heralded=share).circuit(codes.rotated_surface(d))
                events, flips = sample(circuit, args.shots >> place, args.seed)
                ours = packed(bpdecode.Decoder.from_stim_circuit(circuit, threads=1))
                theirs = reweighted_matching(files.circuit_model(circuit), circuit_heralds(circuit))
                for name, decode in (("bpdecode", ours), ("matching", theirs)):
                    failures = int((decode(events) != flips).any(axis=1).sum())
                    labels = {"json_metadata": {"d": d, "p": p}, "shots": len(events), "errors": failures}
                    stats[name].append(sinter.TaskStats(strong_id=f"{name} {d} {p}", decoder=name, **labels))
        cells = []
        for rows in stats.values():
            (fit,) = studies.fit_thresholds(rows)
            found = (
                "none found"
                if fit.threshold is None
                else "{} ({} to {})".format(*(figure(100 * x) for x in (fit.threshold, *fit.interval)))
            )
            cells += [found, ", ".join(str(row.errors) for row in rows[-len(RATES[share]) :])]
        yield [share, *cells]


STUDIES = {
    "decode": (decode, ["Circuit", "Decoder", "Shots", "Failures", "µs a shot"]),
    "updates": (
        updates,
        ["Circuit", "Updates a shot", "Plain, µs", "With updates, over that", "With 1% of them at 1/2"],
    ),
    "optimal": (
        optimal,
        ["Code", "p", "Shots", "Ambiguous", "Expected failures", "Failures", "Failures on other shots"],
    ),
    "thresholds": (
        thresholds,
        ["Share", "bpdecode, %", "Failures at the largest d", "Reweighted matching, %", "Its failures"],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--seconds", type=float, default=10, help="our time in `decode`; default: %(default)s")
    parser.add_argument("--shares", type=float, nargs="+", choices=RATES, default=list(RATES))
    parser.add_argument("--distances", type=int, nargs="+", default=[3, 5, 7])
    add_sampling_arguments(parser, shots=5000)
    args = parser.parse_intermixed_args()
    measure, header = STUDIES[args.study]
    print_table(header, measure(args))
    print(f"\nHardware: {hardware()}")


if __name__ == "__main__":
    main()
