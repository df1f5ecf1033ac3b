"""The paper's expansions on a circuit's Tanner graph, order by order, beside the default decoder and the peers.

    python benchmarks/clusters.py surface-d5 --orders 0 6 8 10 --plot clusters.png
    python benchmarks/clusters.py MODEL.dem --orders 0 4 6 --shots 500

Gaps and failures are held against the exact posteriors where MODEL.npz has them. Otherwise gaps are held against the
default decoder's, and failures are counted.
"""

import argparse
import contextlib
import functools
import warnings
from typing import Any

import numpy as np
from _decoders import DECODERS, UnsuitableError, run_within
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, Workload, add_sampling_arguments, load

import bpdecode

CLOSE = 4.0  # nats
DECAY_SHOTS = 30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", help=MODEL_HELP)
    parser.add_argument("--orders", type=int, nargs="+", default=[0, 6, 8], help="0 is BP alone")
    parser.add_argument("--expansion", choices=("cluster", "cumulant", "loop"), default="cluster")
    parser.add_argument("--seconds", type=float, default=1.0, help="to time each decoder for; 0 for no times")
    parser.add_argument("--plot", metavar="FILE", help="the gap error by order, beside the loops' decay")
    add_sampling_arguments(parser, shots=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bpdecode.ConvergenceWarning)
    work = load(args.model, args.shots, args.seed)
    build = functools.partial(bpdecode.Decoder.from_detector_error_model, work.model, threads=1)
    decoders = {order: build(vacuum="bp", expansion=args.expansion, order=order) for order in args.orders}
    default = build().decode_soft_batch(work.events, bit_packed_shots=True)
    softs = {order: each.decode_soft_batch(work.events, bit_packed_shots=True) for order, each in decoders.items()}
    truths = {order: true_gaps(work, default, soft) for order, soft in softs.items()}
    errors = {order: np.abs(soft.gap - truths[order]) for order, soft in softs.items()}
    settled = np.all([soft.converged for soft in softs.values()], axis=0)
    close = settled & (np.abs(truths[args.orders[0]]) < CLOSE)

    rows = []
    for order, soft in softs.items():
        medians = [median(errors[order][chosen]) for chosen in (slice(None), settled, close)]
        decode = functools.partial(decoders[order].decode_batch, bit_packed_shots=True)
        helped = np.where(soft.converged[:, None], soft.predictions, default.predictions)
        figures = [failures(work, soft.predictions), f"{soft.converged.mean():.0%}", failures(work, helped), *medians]
        rows.append([f"Order {order}" if order else "BP", *figures, milliseconds(decode, work, args.seconds)])
    for name in ("bpdecode", "pymatching_correlated", "bposd"):
        with contextlib.suppress(UnsuitableError):
            decode, lost = DECODERS[name](work.model), ""
            if name != "bposd":  # which is too slow for all the shots
                flips = np.unpackbits(decode(work.events), axis=1, count=work.model.num_observables, bitorder="little")
                lost = failures(work, flips)
            rows.append([name, lost, "", "", "", "", "", milliseconds(decode, work, args.seconds)])
    lost = "Failures" if work.posterior is None else "Failures over the optimum's"
    header = ["Settled", "The rest by default", "Median gap error", "Where all settle", "Close calls", "ms a shot"]
    print_table(["Decoder", lost, *header], rows)
    print(f"\n{len(work.events)} shots, of which {settled.sum()} settle and {close.sum()} are close. {hardware()}")
    if args.plot:
        curves = {"all": settled, f"gap under {CLOSE:g}": close}
        curves = {name: [np.median(each[chosen]) for each in errors.values()] for name, chosen in curves.items()}
        draw(args.plot, args.orders, curves, loop_sizes(decoders[max(decoders)], work, np.flatnonzero(settled)))


def median(values: np.ndarray) -> str:
    return f"{np.median(values):.3f}" if len(values) else ""


def milliseconds(decode: Any, work: Workload, seconds: float) -> str:
    return figure(1e3 * run_within(decode, work.events, seconds)[1]) if seconds else ""


def chances(work: Workload, predictions: np.ndarray) -> np.ndarray:
    return work.posterior[np.arange(len(predictions)), predictions @ 2 ** np.arange(predictions.shape[1])]


def failures(work: Workload, predictions: np.ndarray) -> str:
    if work.posterior is None:
        return str((np.packbits(predictions, axis=1, bitorder="little") != work.flips).any(axis=1).sum())
    return f"{np.sum(1 - chances(work, predictions)) / np.sum(1 - work.posterior.max(axis=1)):.3f}"


def true_gaps(work: Workload, default: bpdecode.SoftBatch, soft: bpdecode.SoftBatch) -> np.ndarray:
    """Of the predicted classes. That of a class that is not the best is negative."""
    if work.posterior is None:
        return np.where((soft.predictions == default.predictions).all(axis=1), default.gap, -default.gap)
    chosen, (second, best) = chances(work, soft.predictions), np.sort(work.posterior, axis=1)[:, -2:].T
    return np.log(chosen) - np.log(np.where(chosen == best, second, best))


def loop_sizes(decoder: bpdecode.Decoder, work: Workload, rows: np.ndarray) -> dict[str, dict[int, float]]:
    """By weight, the median over some shots of the mean and of the largest loop of their unsigned networks."""
    decays = []
    for shot in np.unpackbits(work.events[rows[:DECAY_SHOTS]], axis=1, count=decoder.num_detectors, bitorder="little"):
        decays.append(bpdecode.contract(decoder.coset_network(shot, decoder.decode(shot)), threads=1).decay)
    return {
        name: {weight: np.median([getattr(decay, name)[weight] for decay in decays]) for weight in decays[0].counts}
        for name in ("largest", "mean")
    }


def draw(path: str, orders: list[int], errors: dict[str, Any], loops: dict[str, dict[int, float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.4, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, values in errors.items():
        left.plot(orders, values, "o-", label=name)
    for name, sizes in loops.items():
        right.semilogy(list(sizes), list(sizes.values()), "o-", label=name)
    left.set(xlabel="order", ylabel="median gap error, nats", xticks=orders, ylim=0, title="Shots that settle")
    right.set(xlabel="weight", ylabel="$|Z_l|$", xticks=list(sizes), title="Loops of a typical shot")
    left.legend()
    right.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
