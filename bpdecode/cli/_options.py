"""Flags that several verbs share."""

import argparse
from decimal import Decimal
from typing import Any

_DECODER_OPTIONS = ("preset", "expansion", "order", "threads")


def natural_int(text: str) -> int:
    """An argparse type: 0, 1, 2 and so on, also spelt as 1e6."""
    return _whole_number(text, 0)


def positive_int(text: str) -> int:
    """An argparse type: 1, 2, 3 and so on, also spelt as 1e6."""
    return _whole_number(text, 1)


def add_decoder_options(parser: argparse.ArgumentParser, *, seed_flag: str = "--seed") -> None:
    """Adds the options of `Decoder` that apply to a stim model."""
    group = parser.add_argument_group("decoder options")
    group.add_argument("--preset", choices=("fast", "default", "thorough"), help="how much effort a shot gets")
    group.add_argument(
        "--expansion", choices=("cumulant", "none"), help="sum each class (the default), or take its lightest error"
    )
    group.add_argument("--order", type=positive_int, metavar="K", help="the most spins in a region that is summed")
    group.add_argument("--threads", type=positive_int, metavar="N", help="default: one a core")
    group.add_argument(seed_flag, dest="decoder_seed", type=natural_int, metavar="N", help="seeds the class search")


def add_gauge_option(parser: argparse.ArgumentParser) -> None:
    """Adds the flag of the verbs that take a circuit."""
    parser.add_argument(
        "--allow_gauge_detectors",
        action="store_true",
        help="take a circuit whose detectors are random without noise",
    )


def decoder_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `Decoder`. Flags that were not given keep the library's defaults."""
    given = {name: getattr(args, name) for name in _DECODER_OPTIONS} | {"seed": args.decoder_seed}
    return {name: value for name, value in given.items() if value is not None}


def _whole_number(text: str, least: int) -> int:
    try:
        number = Decimal(text)
        if least <= number < 2**64 and number == number.to_integral_value():
            return int(number)
    except ArithmeticError:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number from {least} to 2^64 - 1, not {text!r}")
