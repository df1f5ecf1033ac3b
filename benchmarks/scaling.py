"""How failures and cost grow with the size of stim's rotated surface code, beside correlated matching.

    python benchmarks/scaling.py distances   # `fast` at p = 0.001, d = 5 to 11
    python benchmarks/scaling.py rounds      # the default at p = 0.003, d = 5, 10 to 100 rounds

Matching decodes the shots that we reach within the time budget.
"""

import argparse
import math

from _decoders import DECODERS, OURS, run_within
from _memory import footprint
from _report import figure, hardware, print_table
from _workloads import add_sampling_arguments, sampled, surface_circuit

MEMORY_SHOTS = 256


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    for name, sizes, decoder, p, shots in (
        ("distances", [5, 7, 9, 11], "bpdecode-fast", 0.001, 500_000),
        ("rounds", [10, 30, 100], "bpdecode", 0.003, 50_000),
    ):
        study = studies.add_parser(name)
        study.add_argument("sizes", nargs="*", type=int, default=sizes, help=f"the {name}; default: %(default)s")
        study.add_argument("--decoder", choices=OURS, default=decoder)
        study.add_argument("--p", type=float, default=p, help="default: %(default)s")
        study.add_argument("--seconds", type=float, default=10, help="our CPU time a row; default: %(default)s")
        add_sampling_arguments(study, shots=shots)
    args = parser.parse_args()

    header = ["Distance", "Rounds", "Shots", "Our failures", "Matching's", "Our us a shot", "Matching's", "Time ratio"]
    if args.study == "rounds":
        header += ["Our us a round", "Our MB a round"]
    print_table(header, (measure(size, args) for size in args.sizes))
    print(f"\n{args.decoder} beside correlated matching at p = {args.p}. Hardware: {hardware()}")


def measure(size: int, args: argparse.Namespace) -> list[object]:
    distance, rounds = (5 if args.study == "rounds" else size), size
    circuit = surface_circuit(distance, args.p, rounds)
    workload = sampled("", circuit, args.shots, args.seed)
    ours, our_time = run_within(DECODERS[args.decoder](workload.model), workload.events, args.seconds)
    events, flips = workload.events[: len(ours)], workload.flips[: len(ours)]
    theirs, their_time = run_within(DECODERS["pymatching_correlated"](workload.model), events, math.inf)
    failures = [int((predictions != flips).any(axis=1).sum()) for predictions in (ours, theirs)]
    figures = [1e6 * our_time, 1e6 * their_time, our_time / their_time]
    if args.study == "rounds":
        memory = footprint(circuit, args.decoder, [min(MEMORY_SHOTS, args.shots)])
        figures += [1e6 * our_time / rounds, (memory.peak_mb[-1] - memory.baseline_mb) / rounds]
    return [distance, rounds, f"{len(ours):,}", *failures, *map(figure, figures)]


if __name__ == "__main__":
    main()
