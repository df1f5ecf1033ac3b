"""What `simulate --rare` and `threshold --rare` share."""

import argparse
import math
from typing import Any

_LIMITS = ("max_seconds", "relative_error")


def add_rare_options(parser: argparse.ArgumentParser, summary: str, default_file: str) -> Any:
    """Adds the flags, and gives their group."""
    group = parser.add_argument_group("rare failures")
    group.add_argument("--rare", action="store_true", help=summary)
    group.add_argument("--max_seconds", type=above_zero, metavar="S", help="of all the splitting; default: 600")
    group.add_argument(
        "--relative_error",
        type=above_zero,
        metavar="E",
        help="stop when each 95%% interval is within a factor of 1 + E; default: 0.2",
    )
    group.add_argument("--estimates", metavar="JSON", help=f"the file of estimates, which resumes{default_file}")
    return group


def rare_limits(args: argparse.Namespace) -> dict[str, Any]:
    """The limits that were given, as keyword arguments."""
    return {name: getattr(args, name) for name in _LIMITS if getattr(args, name) is not None}


def refuse_without_rare(args: argparse.Namespace, *others: str) -> None:
    """A flag that would do nothing is a mistake."""
    for flag in (*_LIMITS, "estimates", *others):
        if not args.rare and getattr(args, flag) is not None:
            raise ValueError(f"--{flag} goes with --rare")


def above_zero(text: str) -> float:
    try:
        number = float(f"{text[:-1]}e-2" if text.endswith("%") else text)
    except ValueError:
        number = math.nan
    if not number > 0:
        raise argparse.ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return number
