"""`bpdecode predict`."""

import argparse
import contextlib
from typing import BinaryIO

import numpy as np

import bpdecode
from bpdecode import files
from bpdecode.cli import _shot_files
from bpdecode.cli._batches import paced
from bpdecode.cli._options import add_decoder_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    _shot_files.add_shot_arguments(parser, in_format="b8")
    parser.add_argument("--out_format", choices=files.SHOT_FORMATS, default="01", help="default: %(default)s")
    parser.add_argument(
        "--soft_out", metavar="FILE", help="also write each shot's gap to the next class, in nats, one a line"
    )
    add_decoder_options(parser)


def run(args: argparse.Namespace) -> None:
    """Writes a prediction for each shot, and stops at one that the model cannot produce."""
    _shot_files.check_distinct(
        {"--dem": args.dem, "--in": args.shots}, {"--out": args.out, "--soft_out": args.soft_out}
    )
    model = _shot_files.load_model(args)
    with (
        _shot_files.open_detection_events(args, model) as batches,
        _shot_files.open_output(args.out) as out,
        contextlib.nullcontext() if args.soft_out is None else _shot_files.open_output(args.soft_out) as soft_out,
    ):
        decoder = _shot_files.build_decoder(model, args)
        writer = files.PredictionWriter(out, args.out_format, decoder.num_observables)
        done = 0
        for shots in paced(batches):
            predictions, impossible = _decode(decoder, shots[:, : decoder.num_detectors], soft_out)
            if impossible is not None:
                raise ValueError(
                    f"{_shot_files.display_name(args.shots)}, shot {done + impossible} (counting from 0): no set of "
                    f"errors in {args.dem} gives these detection events; check the model and --in_format"
                )
            writer.write(predictions)
            done += len(shots)
        writer.finish()


def _decode(
    decoder: "bpdecode.Decoder", events: files.Bits, soft_out: BinaryIO | None
) -> tuple[files.Bits, int | None]:
    """Gives the predictions, which hold only if there is no first impossible shot to give beside them."""
    if soft_out is None:
        try:
            return decoder.decode_batch(events), None
        except bpdecode.ImpossibleSyndromeError as error:
            return events[:0], error.shot
    soft = decoder.decode_soft_batch(events)
    if soft.status.any():
        return events[:0], int(np.flatnonzero(soft.status)[0])
    soft_out.write("".join(f"{gap:.7g}\n" for gap in soft.gap).encode())
    soft_out.flush()
    return soft.predictions, None
