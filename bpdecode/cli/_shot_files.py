"""What `predict` and `count_mistakes` share: PyMatching's flags, and the files that they name."""

import argparse
import contextlib
import gzip
import io
import itertools
import os
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO, cast

import stim

import bpdecode
from bpdecode import files
from bpdecode.cli._batches import paced
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import add_heralds_option, decoder_options
from bpdecode.cli._windows import Answers, PieceDecoder, build_stream_decoder, is_windowed, with_window_hint

STANDARD_STREAM = "-"


def add_shot_arguments(parser: argparse.ArgumentParser, *, in_format: str) -> None:
    """Adds the flags that name the model, the shots and the output."""
    parser.add_argument("--dem", required=True, metavar="FILE", help="the detector error model")
    add_heralds_option(parser)
    parser.add_argument("--in", dest="shots", default=STANDARD_STREAM, metavar="FILE", help="default: standard input")
    parser.add_argument("--in_format", choices=files.SHOT_FORMATS, default=in_format, help="default: %(default)s")
    parser.add_argument(
        "--in_includes_appended_observables",
        action="store_true",
        help="each shot ends with its observables, as from `stim detect --append_observables`",
    )
    parser.add_argument("--out", default=STANDARD_STREAM, metavar="FILE", help="default: standard output")
    parser.add_argument(
        "--enable_correlations",
        action="store_true",
        help="accepted for scripts written for PyMatching; correlations are always used",
    )


def check_distinct(inputs: dict[str, str | None], outputs: dict[str, str | None]) -> None:
    """Refuses an output that would replace an input or another output. Both map flags to their paths."""
    for (flag, path), (output_flag, output) in itertools.combinations((inputs | outputs).items(), 2):
        if path is None or output is None or output_flag not in outputs:
            continue
        if STANDARD_STREAM in (path, output):
            clash = path == output and flag in outputs
        else:
            is_device = os.path.exists(output) and not os.path.isfile(output)
            clash = os.path.realpath(path) == os.path.realpath(output) and not is_device
        if clash:
            raise ValueError(f"{flag} and {output_flag} must differ, but both are {output!r}")


def load_model(args: argparse.Namespace) -> stim.DetectorErrorModel:
    """Reads `--dem`."""
    with interrupt_kills():
        try:
            return files.read_model(args.dem, folded=is_windowed(args))
        except files.TooLargeError as error:
            raise with_window_hint(error, args) from None


def build_decoder(model: stim.DetectorErrorModel, args: argparse.Namespace) -> "bpdecode.Decoder":
    """Builds the decoder that the flags describe."""
    with interrupt_kills():
        return bpdecode.Decoder.from_detector_error_model(model, heralds=args.heralds, **decoder_options(args))


def decode_in_windows(
    model: stim.DetectorErrorModel, pieces: Iterator[files.Bits], args: argparse.Namespace, **options: Any
) -> Iterator[Answers]:
    """Builds the streaming decoder at once, and then decodes what `open_detection_events` gives."""
    with interrupt_kills():
        decoder = build_stream_decoder(model, args.dem, args)
    width = model.num_detectors + _appended(args, model)
    return filter(None, map(PieceDecoder(decoder, width, **options).take, paced(pieces, width)))


def display_name(path: str) -> str:
    """What messages call an input."""
    return "standard input" if path == STANDARD_STREAM else path


@contextlib.contextmanager
def open_shots(
    path: str, shot_format: str, *, detectors: int, observables: int, in_pieces: bool = False
) -> Iterator[Iterator[files.Bits]]:
    """Opens a file of shots or standard input, and gives its batches."""
    with contextlib.nullcontext(sys.stdin.buffer) if path == STANDARD_STREAM else open(path, "rb") as stream:
        yield files.read_shots(
            cast(io.BufferedIOBase, stream),
            shot_format,
            name=display_name(path),
            detectors=detectors,
            observables=observables,
            in_pieces=in_pieces,
        )


def open_detection_events(
    args: argparse.Namespace, model: stim.DetectorErrorModel
) -> contextlib.AbstractContextManager[Iterator[files.Bits]]:
    """Opens `--in`. With `--window`, a long shot comes in pieces."""
    sizes = {"detectors": model.num_detectors, "observables": _appended(args, model)}
    return open_shots(args.shots, args.in_format, **sizes, in_pieces=is_windowed(args))


def _appended(args: argparse.Namespace, model: stim.DetectorErrorModel) -> int:
    """The dets format labels its observables, so they need no flag to be told from detectors."""
    return model.num_observables if args.in_includes_appended_observables or args.in_format == "dets" else 0


@contextlib.contextmanager
def open_output(path: str) -> Iterator[BinaryIO]:
    """Opens standard output, or a file that changes only if the run succeeds. A `.gz` file is compressed."""
    with contextlib.nullcontext(sys.stdout.buffer) if path == STANDARD_STREAM else files.replacing(path) as out:
        if files.plain_name(path) == path:
            yield out
            return
        with gzip.GzipFile("", "wb", fileobj=out, mtime=0) as zipped:
            yield cast(BinaryIO, zipped)
