"""The published threshold studies. Runs `bpdecode threshold`, draws their plots and prints their table.

    python benchmarks/thresholds.py [STUDY ...]

It resumes from the files in --results, so a larger --scale adds shots. Delete them after changing the decoder.
"""

import argparse
import json
import shlex
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from _report import hardware, print_table

PROJECT = Path(__file__).parent.parent
LIGHTEST_ERROR = "bpdecode:expansion=none,vacuum=pinned"
REGIONS_ALONE = "bpdecode:order=8"  # with no transfer matrix


@dataclass
class Study:
    title: str
    code: str
    noise: str
    distances: str
    rates: str
    shots: dict[str, int]  # a point, by decoder
    plot_flag: str = "--plot"


STUDIES = {
    "surface-bit-flip": Study(
        "Surface code, bit flips",
        "rotated_surface",
        "bit_flip",
        "9 15 21",
        "0.093 0.1 0.107 0.114 0.121",
        {"bpdecode": 40_000, "pymatching": 40_000},
    ),
    "surface-depolarizing": Study(
        "Surface code, depolarizing",
        "rotated_surface",
        "depolarizing",
        "9 13 17",
        "0.135 0.155 0.175 0.19 0.205",
        {"bpdecode": 12_000, "pymatching-correlated": 12_000, "pymatching": 12_000},
    ),
    "color-bit-flip": Study(
        "Colour code, bit flips", "color", "bit_flip", "9 13 17", "0.093 0.1 0.107 0.114 0.121", {"bpdecode": 25_000}
    ),
    "surface-circuit": Study(
        "Surface code, uniform circuit noise",
        "rotated_surface",
        "uniform",
        "3 5 7",
        "0.0045 0.0055 0.0065 0.0075 0.0085",
        {"bpdecode": 20_000, "pymatching-correlated": 20_000, "pymatching": 20_000},
    ),
    "corrections": Study(
        "Surface code, depolarizing, by method",
        "rotated_surface",
        "depolarizing",
        "5 9 13",
        "0.04 0.08 0.12 0.15 0.17 0.19 0.21",
        {"bp": 1000, LIGHTEST_ERROR: 6000, REGIONS_ALONE: 6000},
    ),
    "postselection": Study(
        "Post-selection", "rotated_surface", "uniform", "3 5", "0.004", {"bpdecode": 20_000}, "--postselection_plot"
    ),
}


def threshold(*flags: object) -> dict[str, Any]:
    words = ["bpdecode", "threshold", *map(str, flags), "--json"]
    print(shlex.join(words), file=sys.stderr)
    result = subprocess.run([sys.executable, "-m", *words], stdout=subprocess.PIPE)
    if result.returncode:
        sys.exit(result.returncode)
    return json.loads(result.stdout)


def run(name: str, args: argparse.Namespace) -> dict[str, Any]:
    """The points and the fits of one study, once its plot is drawn."""
    study, results = STUDIES[name], args.results / f"{name}.csv"
    where = ["--scheduler", args.scheduler] if args.scheduler else ["--workers", args.workers] if args.workers else []
    flags = ["--code", study.code, "--noise", study.noise, "--distances", *study.distances.split()]
    flags += ["--rates", *study.rates.split(), "--seed", 1, "--out", results, *where]

    def collect(shots: int, decoders: list[str], *more: object) -> dict[str, Any]:
        return threshold(*flags, "--max_shots", max(round(shots * args.scale), 1), "--decoders", *decoders, *more)

    # A decoder with more shots than the others runs first. The last command reports them all.
    fewest = min(study.shots.values())
    for shots in set(study.shots.values()) - {fewest}:
        collect(shots, [decoder for decoder, own in study.shots.items() if own == shots])
    return collect(fewest, list(study.shots), study.plot_flag, args.plots / f"{name}.png")


def table_rows(study: Study, report: dict[str, Any]) -> Iterator[list[str]]:
    for fit in report["fits"] if study.plot_flag == "--plot" else ():
        points = [point for point in report["points"] if point["decoder"] == fit["decoder"]]
        found = "none found"
        if fit["threshold"] is not None:
            found = "{:#.4g} ({:#.4g} to {:#.4g})".format(*(100 * p for p in (fit["threshold"], *fit["interval"])))
        yield [
            study.title,
            study.distances.replace(" ", ", "),
            f"`{fit['decoder']}`",
            found,
            f"{min(point['shots'] for point in points):,}",
            f"{sum(point['seconds'] for point in points):,.0f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"default: all of {', '.join(STUDIES)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the shots")
    parser.add_argument("--results", type=Path, default=PROJECT / "build/thresholds", help="the folder of the CSVs")
    parser.add_argument("--plots", type=Path, default=PROJECT / "docs/images", help="the folder of the plots")
    parser.add_argument("--workers", type=int, help="default: one a core")
    parser.add_argument("--scheduler", help="a Dask scheduler")
    args = parser.parse_args()
    for name in set(args.studies) - set(STUDIES):
        parser.error(f"unknown study {name!r}; the studies are {', '.join(STUDIES)}")
    for folder in (args.results, args.plots):
        folder.mkdir(parents=True, exist_ok=True)

    rows = [row for name in args.studies or STUDIES for row in table_rows(STUDIES[name], run(name, args))]
    print(hardware(), end="\n\n")
    print_table(["Study", "d", "Decoder", "Threshold, % (95% interval)", "Shots a point", "Worker seconds"], rows)


if __name__ == "__main__":
    main()
