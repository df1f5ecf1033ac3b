"""`bpdecode threshold`."""

import argparse
import functools
import importlib
import json
import math
import os
import secrets
from collections.abc import Iterable
from typing import Any

import sinter

from bpdecode import studies
from bpdecode._basics import available_cores
from bpdecode.cli._discards import add_discard_options, experiment_options
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import add_gauge_option, add_heralds_option, natural_int, positive_int
from bpdecode.cli._rare import add_rare_options, rare_limits, refuse_without_rare
from bpdecode.cli._status_line import progress_listener, status_line
from bpdecode.codes import CODE_NAMES
from bpdecode.noise import NOISE_MODELS
from bpdecode.studies import Result, is_ours

_DEFAULT_SHOTS = 10_000
_PLOTTED_MIN_GAPS = (0, 4, 8, 12, 16)
_NOISE_OPTIONS = ("rounds", "basis", "bias", "measurement", "heralded")
_DECODER_OPTIONS = ("preset", "vacuum", "expansion", "order")
_CIRCUIT_OPTIONS = ("postselected", "postselect_detectors_with_non_zero_4th_coord", "heralds", "allow_gauge_detectors")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    what = parser.add_argument_group("what to study")
    source = what.add_mutually_exclusive_group(required=True)
    source.add_argument("--code", **many, metavar="NAME", help=", ".join(CODE_NAMES))
    source.add_argument(
        "--circuits", **many, metavar="FILE", help="stim files named like d=5,p=0.001.stim; noiseless ones need --noise"
    )
    source.add_argument(
        "--in", **many, dest="results", metavar="FILE", help="fit and plot earlier counts and estimates; run nothing"
    )
    what.add_argument("--noise", metavar="NAME", help=", ".join(NOISE_MODELS))
    what.add_argument("--distances", **many, type=positive_int, metavar="D")
    what.add_argument("--rates", **many, type=_rate, metavar="P", help="physical error rates, such as 0.01 or 1%%")
    what.add_argument("--rounds", type=positive_int, metavar="N", help="rounds of checks; default: the distance")
    what.add_argument("--basis", type=str.upper, choices=("X", "Z"), help="of a circuit's memory; default: Z")
    what.add_argument("--bias", type=float, metavar="ETA", help="pz / (px + py) of biased noise; default: 10")
    what.add_argument("--measurement", type=_rate, metavar="Q", help="phenomenological flips of results; default: p")
    what.add_argument(
        "--heralded", type=_rate, metavar="SHARE", help="of uniform or si1000 noise, the share that is heralded erasure"
    )
    add_heralds_option(parser)
    add_gauge_option(parser)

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

    add_discard_options(parser, many=True)

    work = parser.add_argument_group("how much, and where")
    work.add_argument("--max_shots", type=positive_int, metavar="N", help=f"a point; with no limit: {_DEFAULT_SHOTS}")
    work.add_argument("--max_errors", type=positive_int, metavar="N", help="a point also stops at so many failures")
    work.add_argument("--seed", type=natural_int, metavar="N", help="fixes the counts; default: a fresh seed")
    where = work.add_mutually_exclusive_group()
    where.add_argument("--workers", "--processes", type=positive_int, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its .json scheduler file")

    add_rare_options(parser, "estimate by splitting the points that are too rare to sample", "; default: beside --out")

    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="CSV", help="sinter's CSV; the study resumes from it")
    output.add_argument("--plot", metavar="IMAGE", help="failure curves and the threshold, as .png, .pdf or .svg")
    output.add_argument("--per_round", action="store_true", help="plot failures per round, and fit them too")
    output.add_argument(
        "--target_rate", type=_target_rate, metavar="R", help="extrapolate the distance that this rate per round needs"
    )
    output.add_argument(
        "--postselection_plot",
        metavar="IMAGE",
        help="plot failures against discards: from recorded gaps, or with --rare from an estimate at each --min_gap",
    )
    output.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    output.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> None:
    """Collects or reads the results, prints them with their thresholds, and draws the plots."""
    refuse_without_rare(args)
    if args.rare and args.out and not args.estimates:
        args.estimates = f"{os.path.splitext(args.out)[0]}.estimates.json"
    _check_outputs(args)
    results = _read(args) if args.results else _collect(args)
    report = studies.Report(results, per_round=args.per_round, target_rate=args.target_rate)
    print(json.dumps(report.as_json()) if args.json else report.as_text(), flush=True)
    if args.plot:
        studies.plot_thresholds(results, args.plot, per_round=args.per_round)
    if args.postselection_plot:
        studies.plot_postselection(results, args.postselection_plot)


def _check_outputs(args: argparse.Namespace) -> None:
    """A study can take days, so a plot that could not be saved is refused first."""
    plots = [path for path in (args.plot, args.postselection_plot) if path]
    taken = {os.path.realpath(path) for path in args.results or args.circuits or ()}
    for path in filter(None, [args.out, args.estimates, *plots]):
        target = os.path.realpath(path)
        if target in taken:
            raise ValueError(f"{path} is named twice: each output needs a file of its own")
        taken.add(target)
        if os.path.isdir(target) or not os.access(
            target if os.path.exists(target) else os.path.dirname(target), os.W_OK
        ):
            raise ValueError(f"{path} cannot be written: it is a folder or read-only, or its folder is missing")
    for path in plots:
        studies.image_format(path)


def _read(args: argparse.Namespace) -> list[Result]:
    if args.rare:
        raise ValueError("--in only fits and plots, so it does not go with --rare; it reads files of estimates too")
    flags = ("out", "noise", "distances", "rates", "max_shots", "max_errors", "min_gap")
    for flag in _given(args, *flags, *_NOISE_OPTIONS, *_DECODER_OPTIONS, *_CIRCUIT_OPTIONS):
        raise ValueError(f"--in only fits and plots, so it does not go with --{flag}")
    stats = studies.read_results(args.results)
    present = dict.fromkeys(row.decoder for row in stats)
    for name in args.decoders or ():
        if name not in present:
            raise ValueError(f"the results have no decoder {name!r}, only {', '.join(present)}")
    return [row for name in args.decoders or present for row in stats if row.decoder == name]


def _collect(args: argparse.Namespace) -> list[Result]:
    with interrupt_kills():
        experiments = _experiments(args)
        custom = _custom_decoders(args.custom_decoders_module_function or ())
    if args.per_round:
        for experiment in experiments:
            studies.rounds_of(experiment.metadata)
    names, sampling = _decoder_names(args), {name: getattr(args, name) for name in ("max_shots", "max_errors", "out")}
    with status_line() as draw:
        shared: dict[str, Any] = {
            "custom_decoders": custom,
            "seed": secrets.randbits(128) if args.seed is None else args.seed,
            "workers": args.workers or available_cores(),
            "scheduler": args.scheduler,
            "progress": None if args.quiet else progress_listener(draw, logs=True),
        }
        try:
            if args.rare:
                splitting = rare_limits(args) | {"out": args.estimates}
                return studies.split_or_sample(experiments, names, splitting, sampling, **shared)
            sampling["max_shots"] = args.max_shots or (None if args.max_errors else _DEFAULT_SHOTS)
            return [
                *studies.collect(experiments, decoders=names, gaps=bool(args.postselection_plot), **sampling, **shared)
            ]
        except Exception as error:
            if line := studies.blamed(error):
                raise ValueError(line) from None
            raise


def _given(args: argparse.Namespace, *flags: str) -> dict[str, Any]:
    return {flag: value for flag in flags if (value := getattr(args, flag)) is not None and value is not False}


def _experiments(args: argparse.Namespace) -> list[studies.Experiment]:
    options = _given(args, *_NOISE_OPTIONS)
    if (args.code or args.noise) and not args.rates:
        raise ValueError("--rates is missing: give the physical error rates, such as --rates 0.01 0.02")
    if args.code:
        if not args.noise:
            raise ValueError(f"--noise is missing: give one of {', '.join(NOISE_MODELS)}")
        for name in _given(args, *_CIRCUIT_OPTIONS):
            raise ValueError(f"--{name} goes with --circuits, not with --code")
        return studies.sweep(args.code, args.noise, rates=args.rates, distances=args.distances, **options)
    for name in options.keys() - {"rounds", "heralded"}:
        raise ValueError(f"--{name} goes with --code, not with --circuits")
    if "heralded" in options and not args.noise:
        raise ValueError("--heralded is a share of the noise that --noise adds, which is missing")
    return studies.circuit_experiments(
        args.circuits,
        noise=args.noise,
        rates=args.rates or (),
        distances=args.distances or (),
        rounds=options.pop("rounds", None),
        noise_options=options,
        options=functools.partial(experiment_options, args),
    )


def _decoder_names(args: argparse.Namespace) -> list[str]:
    """A decoder's own options, after its colon, override the flags."""
    names = args.decoders or ["bpdecode"]
    flags = [f"{name}={value}" for name, value in _given(args, *_DECODER_OPTIONS).items()]
    plots_points = args.rare and args.postselection_plot and not any("min_gap" in name for name in names)
    variants = [[*flags, f"min_gap={gap}"] for gap in args.min_gap or (_PLOTTED_MIN_GAPS if plots_points else ())]
    if (flags or variants) and not any(map(is_ours, names)):
        flag = flags[0].partition("=")[0] if flags else "min_gap" if args.min_gap else "postselection_plot"
        raise ValueError(f"--{flag} is an option of bpdecode, which is not among --decoders")
    if args.rare and args.postselection_plot and args.min_gap and not any(args.min_gap):
        raise ValueError("with --rare, --postselection_plot needs a --min_gap above 0")
    return [
        f"{head}:{','.join([*options, tail])}" if options else name
        for name in names
        for head, _, tail in [name.partition(":")]
        for options in (variants or [flags] if is_ours(name) else [[]])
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


def _target_rate(text: str) -> float:
    if not 0 < (rate := _rate(text)) < 1:
        raise argparse.ArgumentTypeError(f"expected a rate above 0 and below 1, such as 1e-12, not {text!r}")
    return rate
