"""`bpdecode threshold`."""

import argparse
import dataclasses
import importlib
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import sinter

from bpdecode import studies
from bpdecode._arguments import available_cores
from bpdecode._intervals import binomial_interval
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import natural_int, positive_int
from bpdecode.cli._status_line import status_line, time_left
from bpdecode.models._names import CODE_NAMES, NOISE_MODELS
from bpdecode.studies._circuit_files import circuit_experiments
from bpdecode.studies._curves import Family, families, shared_labels
from bpdecode.studies._decoders import is_ours
from bpdecode.studies._experiment import describe
from bpdecode.studies._fit import ThresholdFit, fit_family, summary
from bpdecode.studies._plots import image_format
from bpdecode.studies._points import rounds_of

_DEFAULT_SHOTS = 10_000
_LOG_SECONDS = 15
_JSON_VERSION = 1
_NOISE_OPTIONS = ("rounds", "basis", "bias", "measurement")
_DECODER_OPTIONS = ("preset", "vacuum", "expansion", "order")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    what = parser.add_argument_group("what to study")
    source = what.add_mutually_exclusive_group(required=True)
    source.add_argument("--code", **many, metavar="NAME", help=", ".join(CODE_NAMES))
    source.add_argument(
        "--circuits", **many, metavar="FILE", help="stim files named like d=5,p=0.001.stim; noiseless ones need --noise"
    )
    source.add_argument("--in", **many, dest="results", metavar="CSV", help="fit and plot earlier results; run nothing")
    what.add_argument("--noise", metavar="NAME", help=", ".join(NOISE_MODELS))
    what.add_argument("--distances", **many, type=positive_int, metavar="D")
    what.add_argument("--rates", **many, type=_rate, metavar="P", help="physical error rates, such as 0.01 or 1%%")
    what.add_argument("--rounds", type=positive_int, metavar="N", help="rounds of checks; default: the distance")
    what.add_argument("--basis", type=str.upper, choices=("X", "Z"), help="of a circuit's memory; default: Z")
    what.add_argument("--bias", type=float, metavar="ETA", help="pz / (px + py) of biased noise; default: 10")
    what.add_argument("--measurement", type=_rate, metavar="Q", help="phenomenological flips of results; default: p")

    decoders = parser.add_argument_group("decoders")
    decoders.add_argument(
        "--decoders",
        **many,
        metavar="NAME",
        help="bpdecode (the default), bpdecode-fast, bpdecode-thorough, pymatching, pymatching-correlated, bposd, bp, "
        "or any sinter decoder; options follow a colon, as in bpdecode:expansion=none",
    )
    decoders.add_argument(
        "--custom_decoders_module_function", **many, metavar="MODULE:FUNCTION", help="returns sinter decoders by name"
    )
    decoders.add_argument(
        "--preset", choices=("fast", "default", "thorough"), help="for bpdecode, as are the next three"
    )
    decoders.add_argument("--vacuum", choices=("auto", "bp", "pinned"))
    decoders.add_argument("--expansion", choices=("cumulant", "cluster", "loop", "none"))
    decoders.add_argument("--order", type=natural_int, metavar="K")

    work = parser.add_argument_group("how much, and where")
    work.add_argument("--max_shots", type=positive_int, metavar="N", help=f"a point; with no limit: {_DEFAULT_SHOTS}")
    work.add_argument("--max_errors", type=positive_int, metavar="N", help="a point also stops at so many failures")
    work.add_argument("--seed", type=natural_int, metavar="N", help="fixes the counts; default: a fresh seed")
    where = work.add_mutually_exclusive_group()
    where.add_argument("--workers", "--processes", type=positive_int, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its .json scheduler file")

    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="CSV", help="sinter's CSV; the study resumes from it")
    output.add_argument("--plot", metavar="IMAGE", help="failure curves and the threshold, as .png, .pdf or .svg")
    output.add_argument("--per_round", action="store_true", help="plot failures per round, and fit them too")
    output.add_argument("--postselection_plot", metavar="IMAGE", help="record gaps, and plot failures against discards")
    output.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    output.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    """Collects or reads the results, prints them with their thresholds, and draws the plots."""
    _check_outputs(args)
    stats = _read(args) if args.results else _collect(args)
    found = families(stats)
    if not found:
        raise ValueError("the results hold no shots")
    fits = [fit_family(family) for family in found]
    round_fits = [fit_family(family, per_round=True) for family in found] if args.per_round else []
    print(json.dumps(_report(found, fits, round_fits)) if args.json else _table(found, fits, round_fits), flush=True)
    if args.plot:
        studies.plot_thresholds(stats, args.plot, per_round=args.per_round)
    if args.postselection_plot:
        studies.plot_postselection(stats, args.postselection_plot)


def _check_outputs(args: argparse.Namespace) -> None:
    """A study can take days, so a plot that could not be saved is refused first."""
    plots = [path for path in (args.plot, args.postselection_plot) if path]
    taken = {os.path.realpath(path) for path in args.results or args.circuits or ()}
    for path in filter(None, [args.out, *plots]):
        target = os.path.realpath(path)
        if target in taken:
            raise ValueError(f"{path} is named twice: each output needs a file of its own")
        taken.add(target)
        if os.path.isdir(target) or not os.access(
            target if os.path.exists(target) else os.path.dirname(target), os.W_OK
        ):
            raise ValueError(f"{path} cannot be written: it is a folder or read-only, or its folder is missing")
    for path in plots:
        image_format(path)


def _read(args: argparse.Namespace) -> list[sinter.TaskStats]:
    for flag in ("out", "noise", "distances", "rates", "max_shots", "max_errors", *_NOISE_OPTIONS, *_DECODER_OPTIONS):
        if getattr(args, flag) is not None:
            raise ValueError(f"--in only fits and plots, so it does not go with --{flag}")
    stats = studies.read_stats(*dict.fromkeys(args.results))
    present = dict.fromkeys(row.decoder for row in stats)
    for name in args.decoders or ():
        if name not in present:
            raise ValueError(f"the results have no decoder {name!r}, only {', '.join(present)}")
    return [row for name in args.decoders or present for row in stats if row.decoder == name]


def _collect(args: argparse.Namespace) -> list[sinter.TaskStats]:
    with interrupt_kills():
        experiments = _experiments(args)
        custom = _custom_decoders(args.custom_decoders_module_function or ())
    if args.per_round:
        for experiment in experiments:
            rounds_of(experiment.metadata)
    with status_line() as draw:
        return studies.collect(
            experiments,
            max_shots=args.max_shots or (None if args.max_errors else _DEFAULT_SHOTS),
            max_errors=args.max_errors,
            decoders=_decoder_names(args),
            custom_decoders=custom,
            out=args.out,
            seed=args.seed,
            gaps=bool(args.postselection_plot),
            workers=args.workers or available_cores(),
            scheduler=args.scheduler,
            progress=None if args.quiet else _progress_listener(draw),
        )


def _experiments(args: argparse.Namespace) -> list[studies.Experiment]:
    options = {name: getattr(args, name) for name in _NOISE_OPTIONS if getattr(args, name) is not None}
    if (args.code or args.noise) and not args.rates:
        raise ValueError("--rates is missing: give the physical error rates, such as --rates 0.01 0.02")
    if args.code:
        if not args.noise:
            raise ValueError(f"--noise is missing: give one of {', '.join(NOISE_MODELS)}")
        return studies.sweep(args.code, args.noise, rates=args.rates, distances=args.distances, **options)
    for name in options.keys() - {"rounds"}:
        raise ValueError(f"--{name} goes with --code, not with --circuits")
    return circuit_experiments(
        args.circuits, noise=args.noise, rates=args.rates or (), distances=args.distances or (), rounds=args.rounds
    )


def _decoder_names(args: argparse.Namespace) -> list[str]:
    """A decoder's own options, after its colon, override the flags."""
    names = args.decoders or ["bpdecode"]
    flags = [f"{name}={getattr(args, name)}" for name in _DECODER_OPTIONS if getattr(args, name) is not None]
    if flags and not any(map(is_ours, names)):
        raise ValueError(f"--{flags[0].partition('=')[0]} is an option of bpdecode, which is not among --decoders")
    parts = [name.partition(":") for name in names]
    return [
        f"{head}:{','.join([*flags, tail])}" if flags and is_ours(head) else head + colon + tail
        for head, colon, tail in parts
    ]


def _custom_decoders(functions: Iterable[str]) -> dict[str, sinter.Decoder]:
    decoders: dict[str, sinter.Decoder] = {}
    for text in functions:
        module, _, name = text.partition(":")
        if not all(part.isidentifier() for part in [*module.split("."), name]):
            raise ValueError(f"--custom_decoders_module_function takes MODULE:FUNCTION, not {text!r}")
        function = getattr(importlib.import_module(module), name, None)
        if not callable(function) or not isinstance(made := function(), dict):
            raise ValueError(f"{text} is not a function that returns a dict of sinter decoders")
        # Ours are known by name, and do more than the sinter interface allows.
        decoders |= {} if module == "bpdecode" else made
    return decoders


def _rate(text: str) -> float:
    try:
        rate = float(f"{text[:-1]}e-2" if text.endswith("%") else text)
    except ValueError:
        rate = math.nan
    if not 0 <= rate <= 1:
        raise argparse.ArgumentTypeError(f"expected a probability such as 0.01 or 1%, not {text!r}")
    return rate


def _progress_listener(draw: Callable[[str], None]) -> Callable[[studies.Progress], None]:
    """Redraws one line on a terminal, and adds a line now and then to a log."""
    next_line, timed = 0.0, False

    def show(progress: studies.Progress) -> None:
        nonlocal next_line, timed
        seconds = progress.seconds_left
        left = "time left unknown" if seconds is None else time_left(seconds)
        line = f"{progress.points_done} of {progress.points} points, {progress.shots:,} shots, {left}"
        if sys.stderr.isatty():
            draw(line)
        elif time.monotonic() >= next_line or (seconds is not None and not timed):
            print(line, file=sys.stderr, flush=True)
            next_line, timed = time.monotonic() + _LOG_SECONDS, timed or seconds is not None

    return show


def _report(found: list[Family], fits: list[ThresholdFit], round_fits: list[ThresholdFit]) -> dict[str, Any]:
    fields = ("decoder", "json_metadata", "shots", "errors", "discards", "seconds")
    rows = [row for family in found for curve in family.curves for row in curve.rows]
    return {
        "version": _JSON_VERSION,
        "points": [{field: getattr(row, field) for field in fields} for row in rows],
        "fits": [dataclasses.asdict(fit) for fit in fits],
        **({"fits_per_round": [dataclasses.asdict(fit) for fit in round_fits]} if round_fits else {}),
    }


def _table(found: list[Family], fits: list[ThresholdFit], round_fits: list[ThresholdFit]) -> str:
    lines = [describe(shared_labels(found))]
    for family in found:
        width = max(len(curve.name) for curve in family.curves) + 2
        lines += [
            "",
            family.name,
            f"{'':<{width}}{'p':>10}{'shots':>14}{'failures':>11}{'rate':>11}{'95% interval':>23}",
        ]
        for curve in family.curves:
            columns = curve.rates, curve.shots, curve.errors, *binomial_interval(curve.errors, curve.shots)
            lines += [
                f"{curve.name:<{width}}{p:>10g}{shots:>14,.0f}{errors:>11,.0f}{errors / shots:>11.2e}"
                f"{low:>11.2e} to {high:.2e}"
                for p, shots, errors, low, high in zip(*columns, strict=True)
            ]
    lines.append("")
    for family, *own in zip(found, *filter(None, [fits, round_fits]), strict=True):
        lines += [f"{family.name}: {summary(fit, named=bool(round_fits))}" for fit in own]
    return "\n".join(lines).lstrip("\n")
