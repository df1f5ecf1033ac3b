"""This checkout beside another, on the same shots and one core each. The two take turns.

git worktree add ../baseline COMMIT
python benchmarks/versions.py hard ../baseline [MODEL ...]     # `decode_batch`: speed and failures
python benchmarks/versions.py soft ../baseline [MODEL ...]     # `decode_soft_batch`: speed, log loss and gaps
python benchmarks/versions.py single ../baseline [MODEL ...]   # one `decode` call at a time
"""

import argparse
import math
from pathlib import Path

import numpy as np
from _baseline import Version
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, Workload, add_sampling_arguments, load

TURNS = 8
LANES = 16
GAP_BANDS = (0, 9, 15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("call", choices=REPORTS)
    parser.add_argument("baseline", type=Path, help="the folder that holds the other checkout's `bpdecode`")
    parser.add_argument("models", nargs="*", default=["surface-d5"], metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--seconds", type=float, default=10, help="the baseline's CPU time; default: %(default)s")
    add_sampling_arguments(parser, shots=20_000)
    args = parser.parse_args()
    if not (args.baseline / "bpdecode").is_dir():
        parser.error(f"{args.baseline} holds no bpdecode folder")

    versions = Version(Path(__file__).parent.parent), Version(args.baseline.resolve())
    report, header = REPORTS[args.call]

    def cells(workload: Workload) -> list[object]:
        results, seconds = take_turns(versions, workload, args)
        shots = len(results[0])
        flips = np.unpackbits(workload.flips[:shots], axis=1, count=workload.model.num_observables, bitorder="little")
        speed = map(figure, (*(1000 * seconds / shots), seconds[1] / seconds[0]))
        return [workload.name, f"{shots:,}", *speed, *report(*results, flips)]

    rows = (cells(load(source, args.shots, args.seed)) for source in args.models)
    print_table(["Model", "Shots", "Ms a shot", "Baseline's", "Speed-up", *header], rows)
    print(f"\nPairs are this checkout's, then the baseline's. Hardware: {hardware()}")


def take_turns(
    versions: tuple[Version, Version], workload: Workload, args: argparse.Namespace
) -> tuple[list[np.ndarray], np.ndarray]:
    events = workload.events
    for version in versions:
        version.ask("build", str(workload.model), args.preset)
        version.ask(args.call, events[:LANES])  # loading kernels is no part of the speed
    pace = versions[1].ask(args.call, events[:LANES])[1] / LANES
    turns, seconds, done = [], np.zeros(2), 0
    while done < len(events) and seconds[1] < args.seconds:
        batch = events[done : done + LANES * math.ceil(args.seconds / TURNS / pace / LANES)]
        results, spent = zip(*(version.ask(args.call, batch) for version in versions), strict=True)
        turns.append(results)
        seconds, done = seconds + spent, done + len(batch)
        pace = seconds[1] / done
    return [np.concatenate(results) for results in zip(*turns, strict=True)], seconds


def failures(ours: np.ndarray, theirs: np.ndarray, flips: np.ndarray) -> list[str]:
    here, there = (ours != flips).any(axis=1), (theirs != flips).any(axis=1)
    return [f"{here.sum()} : {there.sum()}", f"{(here & ~there).sum()} : {(there & ~here).sum()}"]


def odds(ours: np.ndarray, theirs: np.ndarray, flips: np.ndarray) -> list[str]:
    """Columns are the gap and then the flip probabilities."""
    losses = [-np.log(np.where(flips, soft[:, 1:], 1 - soft[:, 1:]).clip(1e-300)).sum() for soft in (ours, theirs)]
    band, errors = np.digitize(theirs[:, 0], GAP_BANDS), abs(ours[:, 0] - theirs[:, 0])
    bands = [errors[band == number + 1] for number in range(len(GAP_BANDS))]
    medians = [f"{np.median(errors):.2f} ({len(errors)})" if len(errors) else "" for errors in bands]
    return [" : ".join(map(figure, losses)), *medians]


def latencies(ours: np.ndarray, theirs: np.ndarray, _flips: np.ndarray) -> list[str]:
    return [" : ".join(figure(1000 * np.percentile(seconds, q)) for seconds in (ours, theirs)) for q in (50, 99)]


REPORTS = {
    "hard": (failures, ["Failures", "That the other does not share"]),
    "soft": (odds, ["Log loss", "Median change of gaps under 9 (shots)", "9 to 15", "Over 15"]),
    "single": (latencies, ["Median ms", "99th percentile ms"]),
}

if __name__ == "__main__":
    main()
