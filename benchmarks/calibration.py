"""Whether, among the observables given a flip probability near q, that share flips.

    python benchmarks/calibration.py [MODEL ...] --plot calibration.png

Bins are even in log-odds. `Sigmas` is the flips seen minus the flips predicted, over the sampling error of that
difference. Observables of one shot flip together, so the error takes each shot as one sample.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special
from _decoders import OURS, our_decoder, run_within
from _plots import plot_calibration
from _report import figure, percent_with_interval, print_table
from _workloads import MODEL_HELP, add_sampling_arguments, load

EDGES = scipy.special.expit([-np.inf, -7, -5, -3.5, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 3.5, 5, 7, np.inf])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=["surface-d5"], metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--decoder", choices=OURS, default="bpdecode")
    parser.add_argument("--seconds", type=float, default=20, help="CPU time a model; default: %(default)s")
    add_sampling_arguments(parser, shots=50_000)
    parser.add_argument("--plot", metavar="FILE")
    args = parser.parse_args()

    bins_by_model = dict(measure(source, args) for source in args.models)
    print_table(
        ["Model", "Predicted %", "Flipped / observables", "Flipped % (95% interval)", "Sigmas"],
        (
            [
                model,
                figure(100 * row["predicted"]),
                f"{row['flipped']} / {row['count']}",
                percent_with_interval(row["flipped"], row["count"]),
                f"{row['sigmas']:+.1f}",
            ]
            for model, bins in bins_by_model.items()
            for row in bins
        ),
    )
    if args.plot:
        plot_calibration(bins_by_model, args.plot)


def measure(source: str, args: argparse.Namespace) -> tuple[str, list[dict[str, Any]]]:
    workload = load(source, args.shots, args.seed)
    decoder = our_decoder(args.decoder, workload.model)
    predicted, _ = run_within(
        lambda events: decoder.decode_soft_batch(events, bit_packed_shots=True).flip_probability,
        workload.events,
        args.seconds,
    )
    flipped = np.unpackbits(workload.flips[: len(predicted)], axis=1, count=predicted.shape[1], bitorder="little")
    return workload.name, list(binned(predicted.astype(np.float64), flipped))


def binned(predicted: np.ndarray, flipped: np.ndarray) -> Iterator[dict[str, Any]]:
    """Takes two arrays of [shots, observables], and yields each bin that is not empty."""
    places = np.digitize(predicted, EDGES[1:-1])
    for place in np.unique(places):
        inside = places == place
        surprises = np.sum((flipped - predicted) * inside, axis=1)
        deviations = np.sqrt(np.clip(predicted * (1 - predicted), 0, None)) * inside
        independent, in_lockstep = np.sum(deviations**2), np.sum(deviations.sum(axis=1) ** 2)
        # Without the upper bound, a few confident mistakes would pass for noise.
        variance = max(np.clip(np.sum(surprises**2), independent, in_lockstep), 1e-300)
        yield {
            "count": int(inside.sum()),
            "flipped": int(flipped[inside].sum()),
            "predicted": float(predicted[inside].mean()),
            "sigmas": float(surprises.sum() / variance**0.5),
        }


if __name__ == "__main__":
    main()
