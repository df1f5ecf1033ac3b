"""Failures and CPU time a shot, for our presets and the peers, on the same shots and one core each.

    pip install ".[benchmarks]"
    python benchmarks/compare.py [MODEL ...] --json results.json --plot results.png

Each decoder takes the leading shots that fit its time budget, so each row also gives the default preset's failures on
just those shots. Where NAME.npz lies beside NAME.dem, its shots are used. Its exact class probabilities give the
expected failures over the optimum's and the error of the gap, and its record of a peer's failures extends the peer's
row past the budget. Low rates need long runs, which may share the machine: `--in JSON --retime` then times them alone.
"""

import argparse
import csv
import json
import re
import sys
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from _decoders import DECODERS, OURS, UnsuitableError, our_decoder, run_within
from _plots import plot_tradeoff
from _report import figure, hardware, percent_with_interval, print_table
from _workloads import BUILT_IN, MODEL_HELP, Workload, add_sampling_arguments, load

from bpdecode import files
from bpdecode._basics import binomial_interval

Row = dict[str, Any]

REFERENCE = "bpdecode"
CLOSE_GAP = 5.0
JSON_VERSION = 1
PUBLISHED = Path(__file__).with_name("published.csv")
HEADER = ["Model", "Decoder", "Failures / shots", "% (95% interval)", "This : default (sigmas)", "Over optimum"]
HEADER += ["Gap error, nats", "CPU ms a shot", "Time over default"]
PACKAGES = ("bpdecode", "numba", "stim", "pymatching", "ldpc", "relay-bp", "tesseract-decoder")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"{MODEL_HELP}; default: all of these")
    parser.add_argument("--decoders", nargs="+", choices=DECODERS, default=list(DECODERS))
    parser.add_argument("--seconds", type=float, default=5, help="CPU time a decoder and model; default: %(default)s")
    parser.add_argument("--our_seconds", type=float, help="the same for our presets, if it differs")
    add_sampling_arguments(parser, shots=20_000)
    parser.add_argument("--in", dest="earlier", nargs="+", default=[], metavar="JSON", help="results to add to")
    parser.add_argument("--retime", action="store_true", help="keep the failures of --in, and take only new times")
    parser.add_argument("--json", metavar="FILE", help="write the results")
    parser.add_argument("--csv", metavar="FILE", help="write the table")
    parser.add_argument("--plot", metavar="FILE", help="draw failure rate against time a shot, a panel a model")
    parser.add_argument("--plot_models", nargs="+", metavar="NAME", help="draw only these")
    args = parser.parse_args()

    measured = [row for path in args.earlier for row in read_rows(path)]
    for source in args.models or (() if args.earlier else BUILT_IN):
        earlier = {(row["model"], row["decoder"]): row for row in measured if args.retime}
        for row in measure(load(source, args.shots, args.seed), args):
            times = {key: row[key] for key in ("timed_shots", "seconds_per_shot", "hardware")}
            measured.append(earlier.get((row["model"], row["decoder"]), row) | times)
        write_rows(with_reference(measured), args.json)  # so that a run cut short keeps its finished models
    rows = with_reference(measured)
    write_rows(rows, args.json)
    print_results(rows)
    if args.csv:
        with open(args.csv, "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([HEADER, *table(rows)])
    if args.plot:
        with PUBLISHED.open(encoding="utf-8") as file:
            shown = [row for row in rows if row["model"] in (args.plot_models or [row["model"]])]
            plot_tradeoff(shown, list(csv.DictReader(file)), args.plot)


def write_rows(rows: list[Row], path: str | None) -> None:
    if path:
        with files.replacing(path) as file:
            file.write(json.dumps({"version": JSON_VERSION, "rows": rows}, indent=1).encode() + b"\n")


def read_rows(path: str) -> list[Row]:
    results = json.loads(Path(path).read_text())
    if results.get("version") != JSON_VERSION:
        sys.exit(f"{path} does not hold results of version {JSON_VERSION}")
    return results["rows"]


def measure(workload: Workload, args: argparse.Namespace) -> Iterator[Row]:
    setting = {"model": workload.name, "seed": args.seed, "hardware": hardware(), "packages": package_versions()}
    for name in args.decoders:
        try:
            decode = DECODERS[name](workload.model)
        except (ImportError, UnsuitableError) as error:
            print(f"{workload.name}: skipping {name}: {error}", file=sys.stderr)
            continue
        print(f"{workload.name}: {name}", file=sys.stderr)
        seconds = (args.our_seconds if name in OURS else None) or args.seconds
        predictions, seconds_per_shot = run_within(decode, workload.events, seconds)
        failed = (predictions != workload.flips[: len(predictions)]).any(axis=1)
        failed = np.concatenate([failed, workload.stored_failures.get(name, failed)[len(failed) :]])
        row = setting | {
            "decoder": name,
            "shots": len(failed),
            "failures": int(failed.sum()),
            "interval": [float(end) for end in binomial_interval(failed.sum(), len(failed))],
            "timed_shots": len(predictions),
            "seconds_per_shot": seconds_per_shot,
        }
        if workload.posterior is not None:
            row |= against_optimum(predictions, workload.posterior)
            if name in OURS:
                row |= gap_error(name, workload, workload.posterior, seconds)
        yield row | {"failed_shots": " ".join(map(str, np.flatnonzero(failed)))}


def against_optimum(predictions: np.ndarray, posterior: np.ndarray) -> Row:
    """Expected failures over those of the exact decoder, which is far less noisy than a count."""
    count = min(len(predictions), len(posterior))
    posterior = posterior[:count].astype(np.float64)
    chosen = predictions[:count] @ 256 ** np.arange(predictions.shape[1])
    expected = np.sum(1 - posterior[np.arange(count), chosen])
    least = np.sum(1 - posterior.max(axis=1))
    return {"over_optimum": float(expected / least) if least else None, "posterior_shots": count}


def gap_error(name: str, workload: Workload, posterior: np.ndarray, seconds: float) -> Row:
    """The median error of the gap, over the shots whose true gap is small enough to matter."""
    with np.errstate(divide="ignore"):
        second, best = np.log(np.sort(posterior.astype(np.float64), axis=1)[:, -2:]).T
    close = np.flatnonzero(best - second < CLOSE_GAP)
    if not len(close):
        return {}
    decoder = our_decoder(name, workload.model)
    gaps, _ = run_within(
        lambda events: decoder.decode_soft_batch(events, bit_packed_shots=True).gap, workload.events[close], seconds
    )
    return {"gap_error": float(np.median(np.abs(gaps - (best - second)[close[: len(gaps)]]))), "gap_shots": len(gaps)}


def with_reference(measured: list[Row]) -> list[Row]:
    """Keeps the last row of each model and decoder, and sets each beside the default preset on the same shots."""
    latest = {(row["model"], row["decoder"]): row for row in measured}
    models = list(dict.fromkeys(model for model, _ in latest))
    rows = [latest[model, name] for model in models for name in DECODERS if (model, name) in latest]
    for row in rows:
        row.pop("beside_default", None)
        reference = latest.get((row["model"], REFERENCE), row)
        if reference is not row and reference["seed"] == row["seed"]:
            shots = min(row["shots"], reference["shots"])
            here, default = ({i for i in map(int, r["failed_shots"].split()) if i < shots} for r in (row, reference))
            row["beside_default"] = {
                "shots": shots,
                "failures": len(here),
                "default_failures": len(default),
                # McNemar's statistic: only the shots on which the two differ carry evidence.
                "sigmas": (len(here) - len(default)) / max(len(here ^ default), 1) ** 0.5,
                "time_ratio": row["seconds_per_shot"] / reference["seconds_per_shot"],
            }
    return rows


def table(rows: list[Row]) -> Iterator[list[str]]:
    def cells(row: Row) -> list[str]:
        beside = row.get("beside_default")
        return [
            re.sub(r"^(?=[-=+@\s])", "'", row["model"]),  # or a spreadsheet would run a file's name
            row["decoder"],
            f"{row['failures']} / {row['shots']}" + "*" * (row["shots"] > row["timed_shots"]),
            percent_with_interval(row["failures"], row["shots"]),
            "{failures} : {default_failures} ({sigmas:+.1f})".format(**beside) if beside else "",
            f"{row['over_optimum']:.3f}" if row.get("over_optimum") and has_all_posteriors(row) else "",
            f"{row['gap_error']:.3f}" if "gap_error" in row else "",
            figure(1000 * row["seconds_per_shot"]),
            figure(beside["time_ratio"]) if beside else "",
        ]

    def has_all_posteriors(row: Row) -> bool:
        return row["posterior_shots"] == max(r.get("posterior_shots", 0) for r in rows if r["model"] == row["model"])

    return map(cells, rows)


def print_results(rows: list[Row]) -> None:
    print_table(HEADER, table(rows))
    print("\n`This : default` counts failures on the shots that both decoded; positive sigmas favour the default.")
    if any(row["shots"] > row["timed_shots"] for row in rows):
        print("`*`: past the shots that were timed, the failures come from the model's .npz file or from --in.")
    print("Hardware:", "; ".join(sorted({row["hardware"] for row in rows})))


def package_versions() -> str:
    found = []
    for package in PACKAGES:
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    return ", ".join(found)


if __name__ == "__main__":
    main()
