"""What gaps cost, and how true the cheap ones are.

python benchmarks/gaps.py cost [MODEL ...]     # a hard call, `max_gap=10` and a full soft call
python benchmarks/gaps.py missed [MODEL ...]   # narrow gaps, by `rank_classes`, that a soft call gives as wide
python benchmarks/gaps.py peer CIRCUIT NPZ     # beside a peer's stored `matching_gap` and `failed_matching`
"""

import argparse
import time

import numpy as np
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, Workload, add_sampling_arguments, load, read_source

import bpdecode

TURNS = 4
DISCARDED = 0.0, 0.01, 0.03, 0.1, 0.3


def decoder_of(workload: Workload) -> bpdecode.Decoder:
    return bpdecode.Decoder.from_detector_error_model(workload.model, threads=1)


def cost(workload: Workload, args: argparse.Namespace) -> list[object]:
    """The calls take turns on the same shots. The full one takes a tenth of them."""
    decoder, events = decoder_of(workload), workload.events
    calls = (
        lambda shots: decoder.decode_batch(shots, bit_packed_shots=True),
        lambda shots: decoder.decode_soft_batch(shots, bit_packed_shots=True, max_gap=args.max_gap),
        lambda shots: decoder.decode_soft_batch(shots[::10], bit_packed_shots=True),
    )
    seconds, done, size = np.zeros(3), 0, 160
    for call in calls:
        call(events[-size:])
    while done < len(events) and seconds.sum() < args.seconds:
        for number, call in enumerate(calls):
            began = time.process_time()
            call(events[done : done + size])
            seconds[number] += time.process_time() - began
        done = min(done + size, len(events))
        size = 160 * max(1, round(done * args.seconds / TURNS / seconds.sum() / 160))
    hard, capped, full = 1e6 * seconds / done * [1, 1, 10]
    return [workload.name, f"{done:,}", *map(figure, (hard, capped, capped / hard, full))]


def missed(workload: Workload, args: argparse.Namespace) -> list[object]:
    decoder, events = decoder_of(workload), workload.events
    shots = np.unpackbits(events, axis=1, count=decoder.num_detectors, bitorder="little")
    truth = np.array([decoder.rank_classes(shot).gap for shot in shots])
    full, capped = decoder.decode_soft_batch(shots).gap, decoder.decode_soft_batch(shots, max_gap=args.max_gap).gap
    pairs = (truth < 15, full > 18), (truth < args.max_gap - 3, capped >= args.max_gap)
    return [workload.name, f"{len(shots):,}", *(f"{(narrow & wide).sum()} of {narrow.sum()}" for narrow, wide in pairs)]


def peer(args: argparse.Namespace) -> None:
    decoder = bpdecode.Decoder.from_stim_circuit(read_source(args.models[0]), threads=1)
    with np.load(args.models[1]) as archive:
        events, flips, *theirs = (
            archive[key][: args.shots] for key in ("detectors", "observables", "matching_gap", "failed_matching")
        )
    decoder.decode_soft_batch(events[:64], bit_packed_shots=True, max_gap=args.max_gap)
    began = time.process_time()
    soft = decoder.decode_soft_batch(events, bit_packed_shots=True, max_gap=args.max_gap)
    seconds = time.process_time() - began
    ours = soft.gap, (np.packbits(soft.predictions, axis=1, bitorder="little") != flips).any(axis=1)

    def cells(name: str, gap: np.ndarray, failed: np.ndarray) -> list[object]:
        loss, order = np.logaddexp(0, np.where(failed, gap, -gap)).sum(), np.argsort(gap, kind="stable")
        return [name, figure(loss), *(failed[order[round(share * len(gap)) :]].sum() for share in DISCARDED)]

    header = ["Decoder", "Log loss", *(f"Failures, {share:.0%} discarded" for share in DISCARDED)]
    print_table(header, [cells("bpdecode", *ours), cells("Peer", *theirs)])
    print(f"\n{len(events):,} shots, at {figure(1000 * seconds / len(events))} ms each")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["cost", "missed", "peer"])
    parser.add_argument("models", nargs="*", default=["surface-d5"], metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--max_gap", type=float, default=10.0, help="default: %(default)s")
    parser.add_argument("--seconds", type=float, default=5, help="CPU time a model for `cost`; default: %(default)s")
    add_sampling_arguments(parser, shots=20_000)
    args = parser.parse_args()
    workloads = (load(source, args.shots, args.seed) for source in args.models)
    if args.check == "cost":
        header = ["Model", "Shots", "Hard, us", "With max_gap", "Ratio", "Full"]
        print_table(header, (cost(workload, args) for workload in workloads))
    elif args.check == "missed":
        header = ["Model", "Shots", "Under 15, given over 18", "3 under max_gap, given as wider"]
        print_table(header, (missed(workload, args) for workload in workloads))
    else:
        peer(args)
    print(f"\nHardware: {hardware()}")


if __name__ == "__main__":
    main()
