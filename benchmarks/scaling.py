"""How failures and cost grow with the size of stim's rotated surface code, beside correlated matching.

    python benchmarks/scaling.py distances   # `fast` at p = 0.001, d = 5 to 11
    python benchmarks/scaling.py rounds      # the default at p = 0.003, d = 5, 10 to 100 rounds

Matching decodes the shots that we reach within the time budget. The rows take turns, so that a machine whose speed
drifts slows them all alike.
"""

import argparse
import math

import numpy as np
from _decoders import DECODERS, OURS, run_within
from _memory import footprint
from _report import figure, hardware, print_table
from _workloads import add_sampling_arguments, sampled, surface_circuit

MEMORY_SHOTS = 256
TURNS = 10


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
    rows = [Row(size, args) for size in args.sizes]
    for _ in range(TURNS):
        for row in rows:
            row.take_turn()
    print_table(header, (row.cells() for row in rows))
    print(f"\n{args.decoder} beside correlated matching at p = {args.p}. Hardware: {hardware()}")


class Row:
    """One size of code. Failures and seconds are pairs: ours, then matching's."""

    def __init__(self, size: int, args: argparse.Namespace) -> None:
        self.args, self.distance, self.rounds = args, (5 if args.study == "rounds" else size), size
        self.circuit = surface_circuit(self.distance, args.p, self.rounds)
        self.workload = sampled("", self.circuit, args.shots, args.seed)
        self.ours, self.theirs = (
            DECODERS[name](self.workload.model) for name in (args.decoder, "pymatching_correlated")
        )
        self.shots, self.failures, self.seconds = 0, np.zeros(2, int), np.zeros(2)

    def take_turn(self) -> None:
        events = self.workload.events[self.shots :][: math.ceil(self.args.shots / TURNS)]
        if not len(events):
            return
        ours, our_time = run_within(self.ours, events, self.args.seconds / TURNS)
        theirs, their_time = run_within(self.theirs, events[: len(ours)], math.inf)
        flips = self.workload.flips[self.shots :][: len(ours)]
        self.failures += [(predictions != flips).any(axis=1).sum() for predictions in (ours, theirs)]
        self.seconds += [our_time * len(ours), their_time * len(ours)]
        self.shots += len(ours)

    def cells(self) -> list[object]:
        our_time, their_time = 1e6 * self.seconds / self.shots
        figures = [our_time, their_time, our_time / their_time]
        if self.args.study == "rounds":
            memory = footprint(self.circuit, self.args.decoder, [min(MEMORY_SHOTS, self.args.shots)])
            figures += [our_time / self.rounds, (memory.peak_mb[-1] - memory.baseline_mb) / self.rounds]
        return [self.distance, self.rounds, f"{self.shots:,}", *self.failures, *map(figure, figures)]


if __name__ == "__main__":
    main()
