"""Start-up time, build time and peak memory. Needs Linux.

    python benchmarks/footprint.py startup [--cold]
    python benchmarks/footprint.py memory [MODEL ...] --batches 100 1000

Start-up is the wall time of `bpdecode simulate` on one shot. Memory is the whole process's peak, on one thread.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _decoders import OURS
from _memory import footprint
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, read_source

CIRCUIT = Path(__file__).parent.parent / "circuits" / "surface_d5.stim"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(required=True)
    study = studies.add_parser("startup")
    study.add_argument("--cold", action="store_true", help="also time the first compile, into an empty cache")
    study.add_argument("--repeats", type=int, default=5, help="warm runs; default: %(default)s")
    study.set_defaults(run=startup)
    study = studies.add_parser("memory")
    study.add_argument("models", nargs="*", default=["surface-d7"], metavar="MODEL", help=MODEL_HELP)
    study.add_argument("--batches", nargs="+", type=int, default=[100, 1000], help="default: %(default)s")
    study.add_argument("--decoder", choices=OURS, default="bpdecode")
    study.set_defaults(run=memory)
    args = parser.parse_args()
    args.run(args)
    print(f"\nHardware: {hardware()}")


def startup(args: argparse.Namespace) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if args.cold else {})
        seconds, notice = time_command(environment)
        if args.cold:
            rows.append(["first compile", figure(seconds), notice])
        runs = [time_command(environment) for _ in range(args.repeats)]
    rows.append([f"warm, median of {len(runs)}", figure(statistics.median(run[0] for run in runs)), runs[-1][1]])
    print_table(["Start-up", "Seconds", "Notice"], rows)


def time_command(environment: dict[str, str]) -> tuple[float, str]:
    command = [sys.executable, "-m", "bpdecode", "simulate", "--circuit", str(CIRCUIT), "--shots", "1"]
    began = time.perf_counter()
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, " ".join(finished.stderr.split())


def memory(args: argparse.Namespace) -> None:
    def cells(source: str) -> list[str]:
        result = footprint(read_source(source), args.decoder, args.batches)
        return [Path(source).stem, *map(figure, (result.build_seconds, result.baseline_mb, *result.peak_mb))]

    header = ["Model", "Build seconds", "MB before", "Peak MB, built", *(f"After {n:,} shots" for n in args.batches)]
    print_table(header, map(cells, args.models))


if __name__ == "__main__":
    main()
