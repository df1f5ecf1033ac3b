"""`bpdecode predict`."""

import argparse
import contextlib
from collections.abc import Iterator

import numpy as np

import bpdecode
from bpdecode import files
from bpdecode.cli import _shot_files
from bpdecode.cli._batches import paced
from bpdecode.cli._options import add_decoder_options, nats
from bpdecode.cli._prior_updates import UpdateRows, add_updates_argument
from bpdecode.cli._windows import Answers, add_window_arguments, is_windowed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    _shot_files.add_shot_arguments(parser, in_format="b8")
    parser.add_argument("--out_format", choices=files.SHOT_FORMATS, default="01", help="default: %(default)s")
    parser.add_argument(
        "--soft_out", metavar="FILE", help="also write each shot's gap to the next class, in nats, one a line"
    )
    parser.add_argument(
        "--max_gap", type=nats, metavar="NATS", help="quicker: a wider gap is written as some value of at least this"
    )
    add_updates_argument(parser)
    add_decoder_options(parser)
    add_window_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Writes a prediction for each shot, and stops at one that the model cannot produce."""
    if args.max_gap is not None and args.soft_out is None:
        raise ValueError("--max_gap bounds the gaps that are written, so it needs --soft_out")
    inputs = {"--dem": args.dem, "--in": args.shots, "--prior_updates": args.prior_updates}
    _shot_files.check_distinct(inputs, {"--out": args.out, "--soft_out": args.soft_out})
    model = _shot_files.load_model(args)
    updates = UpdateRows(args, model.num_errors)
    with (
        _shot_files.open_detection_events(args, model) as batches,
        _shot_files.open_output(args.out) as out,
        contextlib.nullcontext() if args.soft_out is None else _shot_files.open_output(args.soft_out) as soft_out,
    ):
        soft = soft_out is not None
        if is_windowed(args):
            answered = _shot_files.decode_in_windows(
                model, batches, args, soft=soft, max_gap=args.max_gap, updates=updates.take
            )
        else:
            answered = _decode_whole(_shot_files.build_decoder(model, args), batches, updates, args)
        writer = files.PredictionWriter(out, args.out_format, model.num_observables)
        done = 0
        for answers in answered:
            if answers.status.any():
                raise ValueError(
                    f"{_shot_files.display_name(args.shots)}, shot {done + int(answers.status.argmax())} (counting "
                    f"from 0): {answers.cause}; check the model and --in_format"
                )
            if soft_out is not None and answers.gap is not None:
                soft_out.write("".join(f"{gap:.7g}\n" for gap in answers.gap).encode())
                soft_out.flush()
            writer.write(answers.predictions)
            done += len(answers.predictions)
        writer.finish()
        updates.finish()


def _decode_whole(
    decoder: "bpdecode.Decoder", batches: Iterator[files.Bits], updates: UpdateRows, args: argparse.Namespace
) -> Iterator[Answers]:
    """A batch's answers hold only if none of its shots is impossible."""
    cause = f"no set of errors in {args.dem} gives these detection events"
    for shots in paced(batches):
        events, appended = np.hsplit(shots, [decoder.num_detectors])
        changes = updates.take(len(shots))
        if args.soft_out is not None:
            batch = decoder.decode_soft_batch(events, prior_updates=changes, max_gap=args.max_gap)
            yield Answers(batch.predictions, batch.gap, batch.status, cause, appended)
            continue
        predictions, status = events[:0], np.zeros(len(shots), np.uint8)
        try:
            predictions = decoder.decode_batch(events, prior_updates=changes)
        except bpdecode.ImpossibleSyndromeError as error:
            status[error.shot] = 1
        yield Answers(predictions, None, status, cause, appended)
