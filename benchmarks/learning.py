"""What learned priors gain: on simulated devices whose truth is known, and on Google's Sycamore experiments.

python benchmarks/learning.py simulated
python benchmarks/learning.py sycamore FOLDER...
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, read_source, surface_circuit

import bpdecode
from bpdecode import codes, files, noise

DEVICES = {
    "surface": lambda: surface_circuit(5, 0.005),
    "colour": lambda: noise.uniform(0.002, rounds=3).circuit(codes.color(5)),
    "bicycle": lambda: noise.uniform(0.002, rounds=2).circuit(codes.bivariate_bicycle(6, 6, "x^3+y+y^2", "y^3+x+x^2")),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=("simulated", "sycamore"))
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
        header = ["Device", "Priors", "Failures", "Over the true priors", "Added", "Learning, CPU s"]
        print_table(header, (row for name in args.sources or DEVICES for row in simulated(name, args)))
    else:
        header = ["Experiment", "Decoder", "Failures", "Error per round, %", "Over Google's", "Learning, CPU s"]
        print_table(header, (row for folder in args.sources for row in sycamore(Path(folder), args)))


def simulated(name: str, args: argparse.Namespace) -> Iterator[list[object]]:
    """The device's priors are the model's, each times exp(a normal variate)."""
    source = DEVICES[name]() if name in DEVICES else read_source(name)
    start = (files.circuit_model(source) if isinstance(source, stim.Circuit) else source).flattened()
    rng, truth = np.random.default_rng(0), stim.DetectorErrorModel()
    for line in start:
        if line.type == "error":
            truth.append("error", min(0.5, line.args_copy()[0] * rng.lognormal(0, args.spread)), line.targets_copy())
        else:
            truth.append(line)
    events, flips, _ = truth.compile_sampler(seed=1).sample(args.shots)
    best = failed(truth, events, flips, args)
    yield [Path(name).stem, "true", best.sum(), "", "", ""]

    def row(label: str, model: stim.DetectorErrorModel, seconds: float | None) -> list[object]:
        own = best if model == truth else failed(model, events, flips, args)
        ratio = f"{own.sum() / best.sum():.3f} ± {np.sqrt((own != best).sum()) / best.sum():.3f}"
        return ["", label, own.sum(), ratio, model.num_errors - start.num_errors, figure(seconds)]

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

    yield row("Google's tensor network", google, None)
    yield row(f"learned, {model.num_errors - start.num_errors} added", failed(model, events, flips, args), seconds)
    yield row("the circuit's priors", failed(start, events, flips, args), None)


def learned(
    start: stim.DetectorErrorModel, shots: np.ndarray, args: argparse.Namespace
) -> tuple[stim.DetectorErrorModel, float]:
    began = time.process_time()
    model = bpdecode.learn_priors(start, shots, bit_packed_shots=True, threads=args.threads)
    return model, time.process_time() - began


def failed(
    model: stim.DetectorErrorModel, events: np.ndarray, flips: np.ndarray, args: argparse.Namespace
) -> np.ndarray:
    decoder = bpdecode.Decoder.from_detector_error_model(
        model, preset=args.preset, order=args.order, threads=args.threads
    )
    return (decoder.decode_batch(events) != flips).any(axis=1)


if __name__ == "__main__":
    main()
