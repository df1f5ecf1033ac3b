"""`bpdecode learn`."""

import argparse
import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import stim

from bpdecode import files
from bpdecode._basics import binomial_interval
from bpdecode._dem import HeraldMarks, circuit_heralds
from bpdecode.cli import _shot_files
from bpdecode.cli._count_mistakes import _with_observables
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import add_gauge_option, add_heralds_option, natural_int, positive_int
from bpdecode.cli._prior_updates import UpdateRows, add_updates_argument
from bpdecode.cli._shot_files import STANDARD_STREAM
from bpdecode.cli._status_line import status_line
from bpdecode.learning import ADDED, GAP_EDGES, TAG, Calibration, Learned, learn, plot_differences

_LISTED, _LISTED_BURSTS = 10, 3
_WIDE_GAP = 2  # nats; narrower ones are nearly ties, whatever the model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    start = parser.add_mutually_exclusive_group(required=True)
    start.add_argument("--dem", metavar="FILE", help="the starting model")
    start.add_argument("--circuit", metavar="FILE", help="or a noisy circuit, whose model is decomposed if it can be")
    add_heralds_option(parser)
    add_gauge_option(parser)
    parser.add_argument("--in", dest="shots", default=STANDARD_STREAM, metavar="FILE", help="default: standard input")
    parser.add_argument("--in_format", choices=files.SHOT_FORMATS, default="b8", help="default: %(default)s")
    parser.add_argument(
        "--in_includes_appended_observables", action="store_true", help="each shot ends with its true flips: use them"
    )
    parser.add_argument("--obs_in", metavar="FILE", help="the observables' true flips, which are optional")
    parser.add_argument("--obs_in_format", choices=files.SHOT_FORMATS, default="01", help="default: %(default)s")
    parser.add_argument(
        "--calibration_shots",
        type=natural_int,
        metavar="N",
        help="with labels, the most held-out shots to decode for the report on gaps; default: by the model's size",
    )
    add_updates_argument(parser)
    parser.add_argument("--out", default=STANDARD_STREAM, metavar="FILE", help="the model; default: standard output")
    parser.add_argument("--plot", metavar="IMAGE", help="where the device differs from the start: .png, .pdf or .svg")
    parser.add_argument("--no_tie_rounds", action="store_true", help="share no evidence between rounds that repeat")
    parser.add_argument("--no_add_mechanisms", action="store_true", help="keep to the starting model's errors")
    parser.add_argument("--seed", type=natural_int, default=0, metavar="N", help="picks the held-out shots")
    parser.add_argument("--threads", type=positive_int, metavar="N", help="default: one a core")
    parser.set_defaults(window=None, overlap=None)  # shots are read whole


def run(args: argparse.Namespace) -> None:
    """Writes the learned model, and reports on it."""
    if args.obs_in == args.shots:
        raise ValueError(f"--in and --obs_in must differ, but both are {_shot_files.display_name(args.shots)}")
    inputs = {"--dem": args.dem, "--circuit": args.circuit, "--in": args.shots, "--obs_in": args.obs_in}
    _shot_files.check_distinct(
        inputs | {"--prior_updates": args.prior_updates}, {"--out": args.out, "--plot": args.plot}
    )
    with interrupt_kills():
        model, heralds = _starting_model(args)
    updates = UpdateRows(args, model.num_errors)
    with contextlib.ExitStack() as stack:
        if args.plot is not None:  # refused before the work, and saved after the model
            from bpdecode.studies import image_format

            plot_format, plot = image_format(args.plot), stack.enter_context(files.replacing(args.plot))
        with _shot_files.open_output(args.out) as out, status_line() as progress:
            events, labels = _read_shots(args, model, progress)
            changes = updates.take(len(events))
            updates.finish()
            learned = learn(
                model,
                events,
                labels,
                bit_packed_shots=True,
                heralds=heralds,
                prior_updates=changes,
                calibration_shots=args.calibration_shots,
                tie_rounds=not args.no_tie_rounds,
                add_mechanisms=not args.no_add_mechanisms,
                seed=args.seed,
                threads=args.threads,
                progress=progress,
            )
            out.write(f"{learned.model}\n".encode())
        print(*_report(learned), sep="\n", file=sys.stderr if args.out == STANDARD_STREAM else sys.stdout)
        if args.plot is not None:
            plot_differences(learned).savefig(plot, format=plot_format, dpi=120)


def _starting_model(args: argparse.Namespace) -> tuple[stim.DetectorErrorModel, Any]:
    """And its heralds."""
    if args.circuit is None:
        return files.read_model(args.dem), args.heralds
    circuit = files.read_circuit(args.circuit)
    model = files.circuit_model(circuit, allow_gauge_detectors=args.allow_gauge_detectors, decompose=True)
    # A circuit's channel strengths would not hold for the learned probabilities.
    return model, HeraldMarks(circuit_heralds(circuit).conditional) if args.heralds is None else args.heralds


def _read_shots(
    args: argparse.Namespace, model: stim.DetectorErrorModel, progress: Callable[[str], None]
) -> tuple[files.Bits, files.Bits | None]:
    """The detection events and any labels, bit-packed."""
    detectors, count, events, flips = model.num_detectors, 0, [], []
    with contextlib.ExitStack() as stack:
        batches = stack.enter_context(_shot_files.open_detection_events(args, model))
        if args.obs_in is not None:
            labels = _shot_files.open_shots(
                args.obs_in, args.obs_in_format, detectors=0, observables=model.num_observables
            )
            batches = _with_observables(batches, stack.enter_context(labels), detectors, args)
        for batch in batches:
            events.append(np.packbits(batch[:, :detectors], axis=1, bitorder="little"))
            flips.append(np.packbits(batch[:, detectors:], axis=1, bitorder="little"))
            count += len(batch)
            progress(f"read {count} shots")
    if not count:
        raise ValueError(f"{_shot_files.display_name(args.shots)} holds no shots")
    is_labelled = args.obs_in is not None or args.in_includes_appended_observables
    return np.vstack(events), np.vstack(flips) if is_labelled else None


def _report(learned: Learned) -> Iterator[str]:
    yield f"shots: {learned.shots}, of which {learned.held_out} were held out"
    if learned.held_out:
        losses = f"{learned.loss_before:.4f} before, {learned.loss_after:.4f} after"
        yield f"held-out loss, in nats a shot: {losses}"
    if levels := [f"{name} {spread:.2g}" for name, spread in learned.spreads.items() if name != ADDED]:
        yield f"spread of log p about the start: {', '.join(levels)}"
    else:
        yield "the shots give no reason to change the starting probabilities"
    yield f"mechanisms added: {len(learned.added)}" + f", with the tag [{TAG}]" * bool(learned.added)
    chances = learned.probabilities[len(learned.start) :]
    for index in np.argsort(-chances, kind="stable")[:_LISTED]:
        yield f"  {learned.added[index].line(float(f'{chances[index]:.3g}'))}"
    if len(chances) > _LISTED:
        yield f"  and {len(chances) - _LISTED} less likely ones"
    if learned.left_out:
        sets = ", ".join(" ".join(f"D{row}" for row in own) for own in learned.left_out[:_LISTED_BURSTS])
        yield f"left out, as pieces of bursts that mechanisms describe poorly: {len(learned.left_out)}, such as {sets}"
    if learned.calibration is not None:
        yield from _calibration_report(learned.calibration)


def _calibration_report(calibration: Calibration) -> Iterator[str]:
    shots, failures, predicted = calibration
    yield f"calibration of the gaps, on {shots.sum()} held-out shots:"
    yield f"  {'gap, nats':>10} {'shots':>8} {'failures':>9} {'predicted':>10}"
    names = [*(f"{low} to {high}" for low, high in itertools.pairwise(GAP_EDGES)), f"over {GAP_EDGES[-1]}"]
    for name, count, seen, said in zip(names, shots, failures, predicted, strict=True):
        figure = "< " * bool(name == names[-1] and said > 0) + format(said, ".1f" if said >= 1 else ".2g")
        yield f"  {name:>10} {count:>8} {seen:>9} {figure:>10}"
    wide = slice(GAP_EDGES.index(_WIDE_GAP), None)
    if (count := shots[wide].sum()) and (said := predicted[wide].sum()) > 0:
        low, high = (float(end) * count / said for end in binomial_interval(failures[wide].sum(), count))
        verdict = "too confident" if low > 1 else "too cautious" if high < 1 else "consistent with the failures"
        ratio = f"{failures[wide].sum() / said:.2f} times as often as they say ({low:.2f} to {high:.2f})"
        yield f"gaps over {_WIDE_GAP} are {verdict}: such shots fail {ratio}"
