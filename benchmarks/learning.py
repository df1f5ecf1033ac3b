"""What learned priors gain, on simulated devices and on Google's Sycamore, and how true `error_probabilities` is.

python benchmarks/learning.py simulated
python benchmarks/learning.py sycamore FOLDER...
python benchmarks/learning.py posteriors [MODEL...]
"""

import argparse
import operator
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, read_source, surface_circuit

import bpdecode
from bpdecode import codes, files, noise
from bpdecode._dem import ErrorModel

MOST_RANKED = 500
DEVICES = {
    "surface": lambda: surface_circuit(5, 0.007),
    "colour": lambda: noise.uniform(0.003, rounds=3).circuit(codes.color(5)),
    "bicycle": lambda: noise.uniform(0.0045, rounds=2).circuit(codes.bivariate_bicycle(6, 6, "x^3+y+y^2", "y^3+x+x^2")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=("simulated", "sycamore", "posteriors"))
    parser.add_argument("sources", nargs="*", help=f"{', '.join(DEVICES)}, {MODEL_HELP}; or Sycamore's folders")
    parser.add_argument("--train", type=int, nargs="+", default=[200, 100_000], help="simulated shots to learn from")
    parser.add_argument("--shots", type=int, default=25_000, help="the most shots to decode; default: %(default)s")
    parser.add_argument("--spread", type=float, default=1.0, help="of a simulated device's log p about its model's")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--order", type=int)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    print(hardware())
    if args.kind == "simulated":
        header = ["Device", "Priors", "Failures", "Over the true priors", "Expected", "Added", "Learning, CPU s"]
        print_table(header, (row for name in args.sources or DEVICES for row in simulated(name, args)))
    elif args.kind == "posteriors":
        header = ["Model", "Options", "Mean error", "Largest error", "CPU ms a shot"]
        print_table(header, (row for name in args.sources or ["surface"] for row in posteriors(name, args)))
    else:
        header = ["Experiment", "Decoder", "Failures", "Error per round, %", "Over Google's", "Learning, CPU s"]
        print_table(header, (row for folder in args.sources for row in sycamore(Path(folder), args)))


def simulated(name: str, args: argparse.Namespace) -> Iterator[list[object]]:
    """The device's priors are the model's, each times exp(a normal variate)."""
    start = model_of(DEVICES[name]() if name in DEVICES else read_source(name))
    rng, truth = np.random.default_rng(0), stim.DetectorErrorModel()
    for line in start:
        if line.type == "error":
            truth.append("error", min(0.5, line.args_copy()[0] * rng.lognormal(0, args.spread)), line.targets_copy())
        else:
            truth.append(line)
    events, flips, _ = truth.compile_sampler(seed=1).sample(args.shots)
    judge = decoder_of(truth, args)
    ideal = judge.decode_batch(events)
    best = (ideal != flips).any(axis=1)
    yield [Path(name).stem, "true", best.sum(), "", "", "", ""]

    def regret(shot: int, prediction: np.ndarray) -> float:
        """The chance of failure that a prediction adds under the true priors. It varies far less than a count."""
        classes = judge.rank_classes(events[shot])
        chances = (
            classes.probabilities[(classes.observables == own).all(axis=1)].sum() for own in (ideal[shot], prediction)
        )
        return operator.sub(*chances)

    def row(label: str, model: stim.DetectorErrorModel, seconds: float | None) -> list[object]:
        predictions = ideal if model == truth else decoder_of(model, args).decode_batch(events)
        own, differing = (predictions != flips).any(axis=1), np.flatnonzero((predictions != ideal).any(axis=1))
        regrets = [regret(shot, predictions[shot]) for shot in differing[:MOST_RANKED]] or [0.0]
        expected = f"{1 + np.mean(regrets) * len(differing) / best.sum():.3f}"
        ratio = f"{own.sum() / best.sum():.3f} ± {np.sqrt((own != best).sum()) / best.sum():.3f}"
        return ["", label, own.sum(), ratio, expected, model.num_errors - start.num_errors, figure(seconds)]

    yield row("starting", start, None)
    for count in args.train:
        shots = truth.compile_sampler(seed=2).sample(count, bit_packed=True)[0]
        yield row(f"learned from {count:,}", *learned(start, shots, args))
    yield row(f"true, then learned from {count:,}", *learned(truth, shots, args))


def sycamore(folder: Path, args: argparse.Namespace) -> Iterator[list[object]]:
    """Learns on the even shots with no labels, and decodes the odd ones."""
    start = files.read_circuit(folder / "circuit_noisy.stim").detector_error_model(decompose_errors=True)
    rounds = round(max(place[-1] for place in start.get_detector_coordinates().values()))
    events = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=start.num_detectors
    )
    flips, theirs = (
        stim.read_shot_data_file(path=folder / f"obs_flips_{name}.01", format="01", num_observables=1)[1::2]
        for name in ("actual", "predicted_by_tensor_network_contraction")
    )
    model, seconds = learned(start, np.packbits(events[::2], axis=1, bitorder="little"), args)
    events, flips, google = events[1::2][: args.shots], flips[: args.shots], (theirs != flips)[: args.shots, 0]

    def per_round(rate: float) -> float:
        return (1 - (1 - 2 * rate) ** (1 / rounds)) / 2

    def row(label: str, own: np.ndarray, seconds: float | None) -> list[object]:
        base, rate, error = per_round(google.mean()), own.mean(), np.sqrt((own != google).sum()) / len(own)
        ratio = f"{per_round(rate) / base:.3f} ± {(per_round(rate + error) - per_round(rate - error)) / 2 / base:.3f}"
        return [folder.name, label, own.sum(), f"{100 * per_round(rate):.3f}", ratio, figure(seconds)]

    def failed(own: stim.DetectorErrorModel) -> np.ndarray:
        return (decoder_of(own, args).decode_batch(events) != flips)[:, 0]

    yield row("Google's tensor network", google, None)
    yield row(f"learned, {model.num_errors - start.num_errors} added", failed(model), seconds)
    yield row("the circuit's priors", failed(start), None)


def posteriors(name: str, args: argparse.Namespace) -> Iterator[list[object]]:
    """The errors of the probabilities over 0.05. The truth comes from every syndrome's, so 24 detectors is the most."""
    model = model_of(surface_circuit(3, 0.006) if name == "surface" else read_source(name))
    if model.num_detectors > 24:
        raise SystemExit(f"{name} has {model.num_detectors} detectors, and at most 24 can be summed exactly")
    errors, bits = ErrorModel.from_detector_error_model(model), 1 << np.arange(model.num_detectors)
    masks, p, chances = bits @ errors.checks, errors.priors, np.zeros((2,) * model.num_detectors)
    chances.flat[0] = 1
    for mask, prior in zip(masks, p, strict=True):
        moved = prior * np.flip(chances, tuple(np.flatnonzero(mask & bits[::-1])))
        chances *= 1 - prior
        chances += moved
    events = model.compile_sampler(seed=1).sample(args.shots)[0]
    seen = (events @ bits)[:, None]
    truth = p * ((1 - p) * chances.ravel()[seen ^ masks] / chances.ravel()[seen] - p) / (1 - 2 * p)
    for options in ({}, {"order": 8}, {"preset": "fast"}, {"expansion": "none"}):
        decoder = bpdecode.Decoder.from_detector_error_model(model, threads=1, **options)
        decoder.error_probabilities(events[:1])
        began = time.process_time()
        misses = np.abs(decoder.error_probabilities(events) - truth)[truth > 0.05]
        pace = 1000 * (time.process_time() - began) / len(events)
        yield [Path(name).stem, options, f"{misses.mean():.2g}", f"{misses.max():.2g}", figure(pace)]


def model_of(source: stim.Circuit | stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    return (files.circuit_model(source) if isinstance(source, stim.Circuit) else source).flattened()


def learned(
    start: stim.DetectorErrorModel, shots: np.ndarray, args: argparse.Namespace
) -> tuple[stim.DetectorErrorModel, float]:
    began = time.process_time()
    model = bpdecode.learn_priors(start, shots, bit_packed_shots=True, threads=args.threads)
    return model, time.process_time() - began


def decoder_of(model: stim.DetectorErrorModel, args: argparse.Namespace) -> bpdecode.Decoder:
    return bpdecode.Decoder.from_detector_error_model(model, preset=args.preset, order=args.order, threads=args.threads)


if __name__ == "__main__":
    main()
