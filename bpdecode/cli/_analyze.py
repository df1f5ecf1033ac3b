"""`bpdecode analyze`."""

import argparse
import json
import os
import secrets
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from bpdecode import files
from bpdecode.cli._discards import add_discard_options, postselected_detectors
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import add_gauge_option, natural_int, positive_int
from bpdecode.cli._rare import above_zero
from bpdecode.cli._status_line import progress_listener, status_line, time_left

if TYPE_CHECKING:
    from bpdecode import studies

_JSON_VERSION = 1
_SECONDS, _SEARCH_SHARE = 60.0, 1 / 6
_GROUPINGS = ("kind", "instruction", "tag", "qubit", "round")
_BUDGET_FLAGS = ("plot", "by", "decoder", "relative_error", "workers", "scheduler", "min_gap", "postselected")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--circuit", metavar="FILE", help="a stim circuit with noise and detectors")
    source.add_argument("--dem", metavar="FILE", help="a detector error model")
    source.add_argument("--code", metavar="NAME", help="a code as `threshold` names it, for its distance alone")
    parser.add_argument("--distance", type=positive_int, metavar="D", help="the member of a family of codes")
    parser.add_argument("--only", choices=("distance", "budget"), help="leave the other out")
    parser.add_argument(
        "--max_seconds",
        type=above_zero,
        metavar="S",
        help="in all, of which the distance takes up to a sixth; default: 60, or 10 for the distance alone",
    )
    parser.add_argument("--seed", type=natural_int, metavar="N", help="default: a fresh seed")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every table and error")
    add_gauge_option(parser)
    budget = parser.add_argument_group("the budget")
    budget.add_argument("--by", nargs="+", choices=_GROUPINGS, help="the tables to print; default: kind")
    budget.add_argument("--plot", metavar="FILE", help="draw the slopes by kind, by qubit and by round")
    budget.add_argument("--decoder", metavar="NAME", help="any that `threshold` takes; default: bpdecode")
    budget.add_argument(
        "--relative_error", type=above_zero, metavar="E", help="stop when the rate is known so well; default: 0.05"
    )
    where = budget.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive_int, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its .json scheduler file")
    add_discard_options(parser, many=False)


def run(args: argparse.Namespace) -> None:
    """Prints the distance with its logical errors, and then the error budget."""
    only = _checked_flags(args)
    with interrupt_kills():
        from bpdecode import studies

        if args.plot:
            studies.image_format(args.plot)
            if not os.path.isdir(folder := os.path.dirname(args.plot) or "."):
                raise ValueError(f"{args.plot}: there is no folder {folder}")
        name, source = _read(args)
    seed = secrets.randbits(32) if args.seed is None else args.seed
    seconds, began = args.max_seconds or _SECONDS * (_SEARCH_SHARE if only == "distance" else 1), time.monotonic()
    report: dict[str, Any] = {"version": _JSON_VERSION, "input": name, "seed": seed}
    say: Callable[[str], None] = (lambda _: None) if args.json else lambda text: print(text, flush=True)
    say(f"{name}: seed {seed}")
    try:
        if only != "budget":
            found = _search(args, source, seconds * (1 if only else _SEARCH_SHARE), seed)
            with interrupt_kills():
                report["logical_errors"] = _errors_json(found) if args.json else None
                say("" if args.json else "\n".join(_errors_text(found)))
        if only != "distance":
            budget = _budget(args, source, max(seconds - (time.monotonic() - began), seconds / 2), seed)
            report["budget"] = _budget_json(budget)
            say(f"\nFailure rate of {budget.estimate.decoder}: {budget.estimate}")
            say("Its slope in each noise, d log(rate) / d log(probability):")
            say("\n".join(f"\n{budget.table(by)}" for by in dict.fromkeys(args.by or ["kind"])))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    finally:  # a budget that fails does not take the distance with it
        if args.json and len(report) > 3:
            print(json.dumps(report))
    if args.plot:
        budget.plot(args.plot)


def _checked_flags(args: argparse.Namespace) -> str | None:
    """Which half to run alone. A flag that would do nothing is a mistake."""
    if args.distance is not None and args.code is None:
        raise ValueError("--distance goes with --code")
    if args.code is not None and args.only == "budget":
        raise ValueError("a code has no noise, and so no budget: give --circuit")
    only: str | None = "distance" if args.code is not None else args.only
    for flag in _BUDGET_FLAGS if only == "distance" else ():
        if getattr(args, flag) is not None:
            raise ValueError(
                f"--{flag} is for the budget, which {'--code' if args.code else '--only distance'} leaves out"
            )
    if args.min_gap and args.decoder:
        raise ValueError("give the gap in the decoder's name, as in --decoder bpdecode-fast:min_gap=5")
    if args.postselect_detectors_with_non_zero_4th_coord and args.circuit is None:
        raise ValueError("--postselect_detectors_with_non_zero_4th_coord goes with --circuit")
    return only


def _read(args: argparse.Namespace) -> tuple[str, Any]:
    if args.code is not None:
        from bpdecode import codes

        return args.code, codes.by_name(args.code, args.distance)
    return (
        (args.dem, files.read_model(args.dem))
        if args.circuit is None
        else (args.circuit, files.read_circuit(args.circuit))
    )


def _search(args: argparse.Namespace, source: Any, seconds: float, seed: int) -> "studies.LogicalErrors":
    from bpdecode import studies

    with status_line() as draw:

        def show(progress: Any) -> None:
            bound = "no error yet" if progress.distance is None else f"distance at most {progress.distance}"
            draw(f"{bound}, {progress.points_done} of {progress.points} proven, {time_left(progress.seconds_left)}")

        return studies.find_logical_errors(
            source, max_seconds=seconds, seed=seed, allow_gauge_detectors=args.allow_gauge_detectors, progress=show
        )


def _budget(args: argparse.Namespace, source: Any, seconds: float, seed: int) -> "studies.ErrorBudget":
    from bpdecode import studies
    from bpdecode._basics import available_cores

    limit: dict[str, Any] = {} if args.relative_error is None else {"relative_error": args.relative_error}
    with status_line() as draw:
        return studies.error_budget(
            source,
            f"bpdecode:min_gap={args.min_gap}" if args.min_gap else args.decoder or "bpdecode",
            max_seconds=seconds,
            seed=seed,
            workers=args.workers or available_cores(),
            scheduler=args.scheduler,
            progress=progress_listener(draw, logs=False),
            postselected=postselected_detectors(args, source),
            allow_gauge_detectors=args.allow_gauge_detectors,
            **limit,
        )


def _errors_text(found: "studies.LogicalErrors") -> Iterator[str]:
    yield f"\n{str(found).capitalize()}."
    for index, own in found.by_observable.items() if len(found.by_observable) > 1 else ():
        yield f"  L{index}: {own}"
    shown = [("A logical error of fewest faults", error) for error in found.errors[:1]]
    if found.likeliest[:1] == found.errors[:1] != ():
        shown = [("The likeliest logical error found, which has the fewest faults too", found.errors[0])]
    else:
        shown += [("The likeliest logical error found", error) for error in found.likeliest[:1]]
    for title, error in shown:
        chance = f", with probability {error.probability:.2g}" if found.likeliest else ""
        yield f"\n{title}. It flips {' '.join(f'L{index}' for index in error.observables)}{chance}:"
        for fault, place in zip(error.faults, found.places(error), strict=True):
            yield f"  {fault}: {place}" if place != fault and found.likeliest else f"  {place}"


def _errors_json(found: "studies.LogicalErrors") -> dict[str, Any]:
    from bpdecode.studies import FailingError

    # stim goes through the whole circuit for each call, so one serves all the faults.
    errors = [error for own in (found, *found.by_observable.values()) for error in own.errors + own.likeliest]
    faults = tuple(dict.fromkeys(fault for error in errors for fault in error.faults))
    places = dict(zip(faults, found.places(FailingError(faults, 1.0)), strict=True))

    def summary(own: "studies.LogicalErrors") -> dict[str, Any]:
        fields = ("distance", "proven", "lower_bound", "times_found", "likeliest_proven")
        lists = {
            name: [
                {
                    "faults": error.faults,
                    "places": [places[fault] for fault in error.faults],
                    "observables": error.observables,
                    "probability": error.probability,
                }
                for error in getattr(own, name)
            ]
            for name in ("errors", "likeliest")
        }
        return {name: getattr(own, name) for name in fields} | lists

    return summary(found) | {"by_observable": [summary(own) for own in found.by_observable.values()]}


def _budget_json(budget: "studies.ErrorBudget") -> dict[str, Any]:
    def entry(one: Any) -> dict[str, Any]:
        return {"slope": one.slope, "interval": [one.low, one.high]}

    estimate = budget.estimate
    return {
        "decoder": estimate.decoder,
        "logical_error_rate": estimate.rate,
        **{name: getattr(estimate, name) for name in ("interval", "method", "discarded", "diagnosis", "blind_spot")},
        "slopes": budget.slopes,
        "total": entry(budget.total),
        **{f"by_{by}": {key: entry(one) for key, one in getattr(budget, f"by_{by}").items()} for by in _GROUPINGS},
        "qubit_coordinates": budget.qubit_coordinates,
    }
