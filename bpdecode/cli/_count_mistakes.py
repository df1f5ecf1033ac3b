"""`bpdecode count_mistakes`."""

import argparse
import contextlib
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import stim

from bpdecode import files
from bpdecode.cli import _shot_files
from bpdecode.cli._batches import count_failures, paced
from bpdecode.cli._options import add_decoder_options
from bpdecode.cli._prior_updates import UpdateRows, add_updates_argument
from bpdecode.cli._windows import add_window_arguments, count_wrong, is_windowed

Batches = Iterator[files.Bits]
Counts = Iterator[tuple[int, int, int]]  # of each batch: its shots, its mistakes and its impossible shots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    _shot_files.add_shot_arguments(parser, in_format="01")
    parser.add_argument("--obs_in", metavar="FILE", help="the observables' true flips, unless they are appended")
    parser.add_argument("--obs_in_format", choices=files.SHOT_FORMATS, default="01", help="default: %(default)s")
    parser.add_argument("--time", action="store_true", help="print the decoding time to standard error")
    add_updates_argument(parser)
    add_decoder_options(parser)
    add_window_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Prints `mistakes / shots`. A shot that the model cannot produce is a mistake."""
    if args.obs_in is None and not args.in_includes_appended_observables:
        raise ValueError("the true observables are needed: give --obs_in FILE or --in_includes_appended_observables")
    if args.obs_in == args.shots:
        raise ValueError(f"--in and --obs_in must differ, but both are {_shot_files.display_name(args.shots)}")
    inputs = {"--dem": args.dem, "--in": args.shots, "--obs_in": args.obs_in, "--prior_updates": args.prior_updates}
    _shot_files.check_distinct(inputs, {"--out": args.out})
    model = _shot_files.load_model(args)
    updates = UpdateRows(args, model.num_errors)
    with contextlib.ExitStack() as stack:
        batches = stack.enter_context(_shot_files.open_detection_events(args, model))
        flips = None
        if args.obs_in is not None:
            flips = stack.enter_context(
                _shot_files.open_shots(args.obs_in, args.obs_in_format, detectors=0, observables=model.num_observables)
            )
        out = stack.enter_context(_shot_files.open_output(args.out))
        if is_windowed(args):
            counts = _count_in_windows(model, batches, flips, updates, args)
        else:
            counts = _count_whole(model, batches, flips, updates, args)

        began = time.perf_counter()
        totals = sum(map(np.array, counts), np.zeros(3, np.int64))
        microseconds = (time.perf_counter() - began) * 1e6
        updates.finish()
        count, mistakes, impossible = totals.tolist()
        out.write(f"{mistakes} / {count}\n".encode())

    if impossible:
        warnings.warn(f"{impossible} of the mistakes are shots that no set of errors in {args.dem} gives", stacklevel=1)
    if args.time:
        print(f"Total decoding time: {microseconds:.0f}us", file=sys.stderr)
        print(f"Decoding time per shot: {microseconds / max(count, 1):g}us", file=sys.stderr)


def _count_whole(
    model: stim.DetectorErrorModel,
    batches: Batches,
    flips: Batches | None,
    updates: UpdateRows,
    args: argparse.Namespace,
) -> Counts:
    decoder = _shot_files.build_decoder(model, args)
    if flips is not None:
        batches = _with_observables(batches, flips, model.num_detectors, args)
    return ((len(shots), *count_failures(decoder, shots, updates.take(len(shots)))) for shots in paced(batches))


def _count_in_windows(
    model: stim.DetectorErrorModel,
    pieces: Batches,
    flips: Batches | None,
    updates: UpdateRows,
    args: argparse.Namespace,
) -> Counts:
    answered, width = (
        _shot_files.decode_in_windows(model, pieces, args, updates=updates.take),
        1 + model.num_observables,
    )
    batches: Batches = (np.column_stack([own.status, own.predictions, own.appended]) for own in answered)
    if flips is not None:
        batches = _with_observables(batches, flips, width, args)
    return (
        (len(rows), count_wrong(rows[:, 1:width], rows[:, 0], rows[:, width:]), int(rows[:, 0].sum()))
        for rows in batches
    )


def _with_observables(batches: Batches, flip_batches: Batches, kept: int, args: argparse.Namespace) -> Batches:
    """Follows each row's first `kept` bits with the observables from `--obs_in`, whose batches have other lengths."""
    shots_name, flips_name = _shot_files.display_name(args.shots), _shot_files.display_name(args.obs_in)
    done = 0
    flips: files.Bits = np.zeros((0, 0), np.uint8)
    for shots in batches:
        while len(shots):
            if not len(flips) and not len(flips := next(flip_batches, flips)):
                raise ValueError(f"{flips_name} ends after {done} shots, but {shots_name} has more")
            count = min(len(shots), len(flips))
            yield np.hstack([shots[:count, :kept], flips[:count]])
            shots, flips, done = shots[count:], flips[count:], done + count
    if len(flips) or next(flip_batches, None) is not None:
        raise ValueError(f"{shots_name} ends after {done} shots, but {flips_name} has more")
