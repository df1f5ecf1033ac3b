"""`bpdecode learn`."""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator

import numpy as np
import stim

from bpdecode import files
from bpdecode.cli import _shot_files
from bpdecode.cli._count_mistakes import _with_observables
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import natural_int, positive_int
from bpdecode.cli._shot_files import STANDARD_STREAM
from bpdecode.cli._status_line import status_line
from bpdecode.learning import ADDED, TAG, Learned, learn, plot_differences

_LISTED, _LISTED_BURSTS = 10, 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    start = parser.add_mutually_exclusive_group(required=True)
    start.add_argument("--dem", metavar="FILE", help="the starting model")
    start.add_argument("--circuit", metavar="FILE", help="or a noisy circuit, whose model is decomposed if it can be")
    parser.add_argument("--in", dest="shots", default=STANDARD_STREAM, metavar="FILE", help="default: standard input")
    parser.add_argument("--in_format", choices=files.SHOT_FORMATS, default="b8", help="default: %(default)s")
    parser.add_argument(
        "--in_includes_appended_observables", action="store_true", help="each shot ends with its true flips: use them"
    )
    parser.add_argument("--obs_in", metavar="FILE", help="the observables' true flips, which are optional")
    parser.add_argument("--obs_in_format", choices=files.SHOT_FORMATS, default="01", help="default: %(default)s")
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
    _shot_files.check_distinct(inputs, {"--out": args.out, "--plot": args.plot})
    with interrupt_kills():
        model = files.read_model(args.dem) if args.circuit is None else _model_of(files.read_circuit(args.circuit))
    with contextlib.ExitStack() as stack:
        if args.plot is not None:  # refused before the work, and saved after the model
            from bpdecode.studies import image_format

            plot_format, plot = image_format(args.plot), stack.enter_context(files.replacing(args.plot))
        with _shot_files.open_output(args.out) as out, status_line() as progress:
            learned = learn(
                model,
                *_read_shots(args, model, progress),
                bit_packed_shots=True,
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


def _model_of(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    whole = files.circuit_model(circuit)
    try:
        return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    except ValueError:
        return whole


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
