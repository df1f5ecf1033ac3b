"""`bpdecode simulate`."""

import argparse
import json
import secrets
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import stim

import bpdecode
from bpdecode import files
from bpdecode._basics import CONFIDENCE, binomial_interval
from bpdecode.cli._batches import count_failures, paced
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import add_decoder_options, decoder_options, natural_int, positive_int
from bpdecode.cli._rare import add_rare_options, refuse_without_rare
from bpdecode.cli._status_line import status_line, time_left
from bpdecode.cli._windows import (
    PieceDecoder,
    add_window_arguments,
    build_stream_decoder,
    count_wrong,
    is_windowed,
    with_window_hint,
)

_DEFAULT_SHOTS = 10_000
_SAMPLE_BITS = 2**22
_MAX_SAMPLE_SHOTS = 2**14
_LONG_RUN_SHOTS = 64
_JSON_VERSION = 1
_WINDOWS = "window: {window:,} rounds, overlap: {overlap:,} rounds, detectors a round: {detectors_per_round:,}"


@dataclass
class _Tally:
    """One decoder's score so far."""

    name: str
    count_failures: Callable[[files.Bits], int]
    failures: int = 0
    seconds: float = 0.0

    def add(self, shots: files.Bits) -> None:
        began = time.perf_counter()
        self.failures += self.count_failures(shots)
        self.seconds += time.perf_counter() - began

    def summary(self, shots: int) -> dict[str, Any]:
        return {
            "shots": shots,
            "failures": self.failures,
            "logical_error_rate": self.failures / shots,
            "interval": [float(end) for end in binomial_interval(self.failures, shots)],
            "seconds": self.seconds,
            "shots_per_second": shots / self.seconds,
        }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the verb's flags."""
    parser.add_argument("--circuit", required=True, metavar="FILE", help="a stim circuit with noise and detectors")
    parser.add_argument("--shots", type=positive_int, metavar="N", help=f"default: {_DEFAULT_SHOTS}")
    parser.add_argument("--seed", type=natural_int, metavar="N", help="seeds the sampling; default: a fresh seed")
    parser.add_argument(
        "--compare", action="store_true", help="also decode the same shots with PyMatching, plain and correlated"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    add_decoder_options(parser, seed_flag="--decoder_seed")
    add_window_arguments(parser)
    rare = add_rare_options(parser, "estimate the rate by splitting, which reaches far below what shots can", "")
    where = rare.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive_int, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its .json scheduler file")


def run(args: argparse.Namespace) -> None:
    """Samples and decodes the circuit, and prints each decoder's failure rate and speed."""
    refuse_without_rare(args, "workers", "scheduler")
    if is_windowed(args) and args.rare:
        raise ValueError("--rare decodes whole shots, so it does not go with --window")
    if args.rare:
        with interrupt_kills():
            from bpdecode.cli import _simulate_rare
        _simulate_rare.run(args)
        return
    args.shots = args.shots or _DEFAULT_SHOTS
    with interrupt_kills():
        circuit, model = _read(args)
        width, sample = model.num_detectors + model.num_observables, partial(_sample, circuit)
        if is_windowed(args):
            streaming = build_stream_decoder(model, args.circuit, args)
            ours = _Tally("bpdecode", partial(_count_in_pieces, PieceDecoder(streaming, width)))
            windows = {name: getattr(streaming, name) for name in ("window", "overlap", "detectors_per_round")}
            if not args.compare and max(circuit.num_detectors, circuit.num_measurements) > files.LONG_SHOT:
                sample = partial(_sample_long, streaming)
        else:
            decoder = bpdecode.Decoder.from_detector_error_model(model, **decoder_options(args))
            ours, windows = _Tally("bpdecode", lambda shots: count_failures(decoder, shots)[0]), {}
        peers = _matching_tallies(circuit) if args.compare else []
        for tally in peers if windows else [ours, *peers]:  # loads the kernels, as building windows has done
            tally.count_failures(next(_sample(circuit, 1, seed=0)))
    if not (model.num_observables and model.num_errors):
        missing = "noise" if model.num_observables else "observables"
        warnings.warn(f"{args.circuit} has no {missing}, so no shot can fail", stacklevel=1)

    seed = secrets.randbits(32) if args.seed is None else args.seed
    began, bits = time.perf_counter(), 0
    with status_line() as draw:
        for piece in paced(sample(args.shots, seed=seed), width):
            for tally in (ours, *peers):
                tally.add(piece)
            bits += len(piece) * max(piece.shape[1], 1)
            done = bits / max(width, 1)  # a share of a long run counts as that share of its shots
            seconds_left = (time.perf_counter() - began) * (args.shots - done) / done
            draw(f"{int(done):,} of {args.shots:,} shots, {ours.failures:,} failures, {time_left(seconds_left)}")

    report = {
        "version": _JSON_VERSION,
        "circuit": args.circuit,
        "detectors": model.num_detectors,
        "error_mechanisms": model.num_errors,
        "observables": model.num_observables,
        "seed": seed,
        "options": decoder_options(args),
        **windows,
        **ours.summary(args.shots),
        "compared": {tally.name: tally.summary(args.shots) for tally in peers},
    }
    print(json.dumps(report) if args.json else _table(report))


def _read(args: argparse.Namespace) -> tuple[stim.Circuit, stim.DetectorErrorModel]:
    circuit = files.read_circuit(args.circuit, folded=True)  # its model applies the limits on unrolling
    try:
        folded = is_windowed(args) and not args.compare
        return circuit, files.folded_model(circuit) if folded else files.circuit_model(circuit)
    except files.TooLargeError as error:
        cause = f"{error}. --compare unrolls it for PyMatching" if args.compare else with_window_hint(error, args)
        raise ValueError(f"{args.circuit}: {cause}") from None
    except ValueError as error:
        raise ValueError(f"{args.circuit}: {error}") from None


def _count_in_pieces(decoder: PieceDecoder, piece: files.Bits) -> int:
    answers = decoder.take(piece)
    return 0 if answers is None else count_wrong(answers.predictions, answers.status, answers.appended)


def _sample_long(decoder: "bpdecode.StreamDecoder", shots: int, *, seed: int) -> Iterator[files.Bits]:
    """As `_sample`, but from the circuit's model, and a range of a batch's columns at a time."""
    from bpdecode.streaming import sample_in_pieces  # it loads numba

    rng = np.random.default_rng(seed)
    for start in range(0, shots, _LONG_RUN_SHOTS):
        yield from sample_in_pieces(decoder, min(_LONG_RUN_SHOTS, shots - start), rng)


def _sample(circuit: stim.Circuit, shots: int, *, seed: int) -> Iterator[files.Bits]:
    """Yields uint8[shots, detectors + observables], in batches of a fixed size so that a seed fixes the shots."""
    size = min(max(_SAMPLE_BITS // max(circuit.num_measurements + circuit.num_detectors, 1), 64), _MAX_SAMPLE_SHOTS)
    sampler = circuit.compile_detector_sampler(seed=seed)
    for start in range(0, shots, size):
        with interrupt_kills():
            batch = sampler.sample(min(size, shots - start), append_observables=True)
        yield batch.view(np.uint8)


def _matching_tallies(circuit: stim.Circuit) -> list[_Tally]:
    try:
        import pymatching
    except ImportError:
        raise ImportError("--compare needs PyMatching: pip install pymatching") from None
    detectors = circuit.num_detectors

    def count(matching: pymatching.Matching, correlated: bool, shots: files.Bits) -> int:
        events, flips = np.hsplit(shots, [detectors])
        predictions = matching.decode_batch(np.ascontiguousarray(events), enable_correlations=correlated)
        return int(np.count_nonzero((predictions != flips).any(axis=1)))

    tallies = []
    for name, correlated in (("pymatching", False), ("pymatching_correlated", True)):
        try:
            model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
            matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
        except ValueError as error:
            warnings.warn(f"{name} cannot decode this circuit: {str(error).splitlines()[0]}", stacklevel=1)
        else:
            tallies.append(_Tally(name, partial(count, matching, correlated)))
    return tallies


def _table(report: dict[str, Any]) -> str:
    lines = [
        f"{report['circuit']}: {report['shots']:,} shots, seed {report['seed']}",
        f"detectors: {report['detectors']:,}, error mechanisms: {report['error_mechanisms']:,}, "
        f"observables: {report['observables']:,}",
        *([_WINDOWS.format(**report)] if "window" in report else []),
        "",
        f"{'decoder':<22}{'failures':>9}{'logical error rate':>20}{f'{CONFIDENCE:.0%} interval':>23}{'shots/s':>12}",
    ]
    for name, row in {"bpdecode": report, **report["compared"]}.items():
        interval = "{:.2e} to {:.2e}".format(*row["interval"])
        lines.append(
            f"{name:<22}{row['failures']:>9,}{row['logical_error_rate']:>20.2e}{interval:>23}"
            f"{row['shots_per_second']:>12{',.0f' if row['shots_per_second'] >= 10 else '.2g'}}"
        )
    return "\n".join(lines)
