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
from bpdecode._intervals import CONFIDENCE, binomial_interval
from bpdecode.cli._batches import count_failures, paced
from bpdecode.cli._interrupts import interrupt_kills
from bpdecode.cli._options import add_decoder_options, decoder_options, natural_int, positive_int
from bpdecode.cli._rare import add_rare_options, refuse_without_rare
from bpdecode.cli._status_line import status_line, time_left

_DEFAULT_SHOTS = 10_000
_SAMPLE_BITS = 2**22
_MAX_SAMPLE_SHOTS = 2**14
_JSON_VERSION = 1


@dataclass
class _Tally:
    """One decoder's score so far."""

    name: str
    count_failures: Callable[[files.Bits], int]
    shots: int = 0
    failures: int = 0
    seconds: float = 0.0

    def add(self, shots: files.Bits) -> None:
        began = time.perf_counter()
        self.failures += self.count_failures(shots)
        self.seconds += time.perf_counter() - began
        self.shots += len(shots)

    def summary(self) -> dict[str, Any]:
        return {
            "shots": self.shots,
            "failures": self.failures,
            "logical_error_rate": self.failures / self.shots,
            "interval": [float(end) for end in binomial_interval(self.failures, self.shots)],
            "seconds": self.seconds,
            "shots_per_second": self.shots / self.seconds,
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
    rare = add_rare_options(parser, "estimate the rate by splitting, which reaches far below what shots can", "")
    where = rare.add_mutually_exclusive_group()
    where.add_argument("--workers", type=positive_int, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its .json scheduler file")


def run(args: argparse.Namespace) -> None:
    """Samples and decodes the circuit, and prints each decoder's failure rate and speed."""
    refuse_without_rare(args, "workers", "scheduler")
    if args.rare:
        with interrupt_kills():
            from bpdecode.cli import _simulate_rare
        _simulate_rare.run(args)
        return
    args.shots = args.shots or _DEFAULT_SHOTS
    with interrupt_kills():
        circuit = files.read_circuit(args.circuit)
        try:
            model = files.circuit_model(circuit)
        except ValueError as error:
            raise ValueError(f"{args.circuit}: {error}") from None
        decoder = bpdecode.Decoder.from_detector_error_model(model, **decoder_options(args))
        tallies = [_Tally("bpdecode", lambda shots: count_failures(decoder, shots)[0])]
        if args.compare:
            tallies += _matching_tallies(circuit)
        for tally in tallies:  # loading the kernels is no part of the speed
            tally.count_failures(next(_sample(circuit, 1, seed=0)))
    if not (model.num_observables and model.num_errors):
        missing = "noise" if model.num_observables else "observables"
        warnings.warn(f"{args.circuit} has no {missing}, so no shot can fail", stacklevel=1)

    seed = secrets.randbits(32) if args.seed is None else args.seed
    ours, began = tallies[0], time.perf_counter()
    with status_line() as draw:
        for shots in paced(_sample(circuit, args.shots, seed=seed)):
            for tally in tallies:
                tally.add(shots)
            seconds_left = (time.perf_counter() - began) * (args.shots - ours.shots) / ours.shots
            draw(f"{ours.shots:,} of {args.shots:,} shots, {ours.failures:,} failures, {time_left(seconds_left)}")

    report = {
        "version": _JSON_VERSION,
        "circuit": args.circuit,
        "detectors": decoder.num_detectors,
        "error_mechanisms": decoder.num_errors,
        "observables": decoder.num_observables,
        "seed": seed,
        "options": decoder_options(args),
        **ours.summary(),
        "compared": {tally.name: tally.summary() for tally in tallies[1:]},
    }
    print(json.dumps(report) if args.json else _table(report))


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
        "",
        f"{'decoder':<22}{'failures':>9}{'logical error rate':>20}{f'{CONFIDENCE:.0%} interval':>23}{'shots/s':>12}",
    ]
    for name, row in {"bpdecode": report, **report["compared"]}.items():
        interval = "{:.2e} to {:.2e}".format(*row["interval"])
        lines.append(
            f"{name:<22}{row['failures']:>9,}{row['logical_error_rate']:>20.2e}{interval:>23}"
            f"{row['shots_per_second']:>12,.0f}"
        )
    return "\n".join(lines)
