"""Flags that several verbs share."""

import argparse
import os
from decimal import Decimal
from typing import Any

from bpdecode import files

_DECODER_OPTIONS = ("preset", "expansion", "order", "threads")


def natural_int(text: str) -> int:
    """An argparse type: 0, 1, 2 and so on, also spelt as 1e6."""
    return _whole_number(text, 0)


def positive_int(text: str) -> int:
    """An argparse type: 1, 2, 3 and so on, also spelt as 1e6."""
    return _whole_number(text, 1)


def nats(text: str) -> float:
    """An argparse type: a gap, from 0 to `inf`."""
    try:
        if (gap := float(text)) >= 0:
            return gap
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number of nats, 0 or more, not {text!r}")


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


def add_heralds_option(parser: argparse.ArgumentParser) -> None:
    """Adds the flag of the verbs that take a model. `args.heralds` is None or an array of indices."""
    parser.add_argument(
        "--heralds",
        nargs="+",
        action=ReadDetectors,
        metavar="DETECTORS",
        help="those on which errors are conditional, as with leakage: `0-23 36`, a file of such, or `none`",
    )


class ReadDetectors(argparse.Action):
    """Stores an array of indices, from words or from the one file that they name."""

    def __call__(self, _parser: Any, namespace: argparse.Namespace, words: Any, flag: str | None = None) -> None:
        try:
            detectors = files.parse_detectors(" ".join(words), str(flag))
        except ValueError:
            if len(words) > 1 or not (words[0].startswith("@") or os.path.exists(words[0])):
                raise
            path = words[0].removeprefix("@")
            detectors = files.parse_detectors(files.read_text(path, strict=False), path)
        setattr(namespace, self.dest, detectors)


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
