"""The flags by which `simulate` and `threshold` discard shots."""

import argparse
import math
from typing import Any

import stim

from bpdecode import files
from bpdecode.cli._options import ReadDetectors, nats

_BY_COORDINATE = "--postselect_detectors_with_non_zero_4th_coord"


def add_discard_options(parser: argparse.ArgumentParser, *, many: bool) -> None:
    """With `many`, `--min_gap` takes several values."""
    group = parser.add_argument_group("post-selection")
    group.add_argument(
        "--min_gap",
        type=_finite_nats,
        nargs="+" if many else None,
        metavar="NATS",
        help="bpdecode discards the shots whose gap is narrower" + "; each value is run" * many,
    )
    group.add_argument(
        "--postselected",
        nargs="+",
        action=ReadDetectors,
        metavar="DETECTORS",
        help="those that discard a shot: `0-23 36`, or a file of such",
    )
    group.add_argument(_BY_COORDINATE, action="store_true", help="so do those with a fourth coordinate, as in sinter")


def postselected_detectors(args: argparse.Namespace, circuit: stim.Circuit) -> list[int] | None:
    """What the flags pick of a circuit's detectors."""
    chosen: list[int] = [] if args.postselected is None else args.postselected.tolist()
    if args.postselect_detectors_with_non_zero_4th_coord:
        files.check_circuit_size(circuit)
        marked = [index for index, place in circuit.get_detector_coordinates().items() if any(place[3:4])]
        if not marked:
            raise ValueError(f"{_BY_COORDINATE} finds no such detector")
        chosen += marked
    return chosen or None


def experiment_options(args: argparse.Namespace, circuit: stim.Circuit) -> dict[str, Any]:
    """The keywords of `Experiment`."""
    given = {name: getattr(args, name) for name in ("heralds", "allow_gauge_detectors")}
    return given | {"postselected": postselected_detectors(args, circuit)}


def _finite_nats(text: str) -> float:
    if (gap := nats(text)) == math.inf:
        raise argparse.ArgumentTypeError("expected a finite number of nats")
    return gap
