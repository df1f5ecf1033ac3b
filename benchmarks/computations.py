"""Logical computations beside the decoders that are used on them, and how the cost grows with their size.

    python benchmarks/computations.py [CIRCUIT ...]            failures and time, on the same shots
    python benchmarks/computations.py --scaling [CIRCUIT ...]  time and memory a detector, at four times the size

Making a circuit needs the extra `computations`, and takes minutes for lattice surgery, so they are kept in `--folder`.
"""

import argparse
import gzip
import importlib.util
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import _computations
import numpy as np
import stim
from _decoders import DECODERS, Decode, run_within
from _memory import footprint
from _report import figure, hardware, print_table
from _workloads import Workload, add_sampling_arguments, sampled

import bpdecode
from bpdecode import files

DEFAULTS = ["surgery-2x1-d5-p0.001", "transversal-4x16-d5-p0.001"]


def circuit_of(source: str, folder: Path) -> stim.Circuit:
    if not _computations.is_name(source):
        return files.read_circuit(source)
    path = folder / f"{source}.stim.gz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(f"{_computations.make(source)}\n".encode()))
    return files.read_circuit(path)


def label_of(source: str) -> str:
    return Path(files.plain_name(source)).name.removesuffix(".stim")


def ours(circuit: stim.Circuit) -> Decode:
    decoder = bpdecode.Decoder.from_stim_circuit(circuit, threads=1)
    return partial(decoder.decode_batch, bit_packed_shots=True, bit_packed_predictions=True)


def peer(circuit: stim.Circuit, workload: Workload) -> tuple[str, Decode] | None:
    """Correlated matching where stim can split the errors into edges, and otherwise lomatching where it applies."""
    places = _computations.stabilizer_places(circuit) if importlib.util.find_spec("lomatching") else None
    if places is None:
        try:
            return "Correlated matching", DECODERS["pymatching_correlated"](workload.model)
        except ValueError:  # hyperedges, or a piece of an error that no detector sees
            return None
    from lomatching import MoMatching

    matching, detectors = MoMatching.from_circuit(circuit, places), circuit.num_detectors

    def decode(events: np.ndarray) -> np.ndarray:
        bits = np.unpackbits(events, axis=1, count=detectors, bitorder="little")
        return np.packbits(matching.decode_batch(bits), axis=1, bitorder="little")

    return "lomatching", decode


def comparison(args: argparse.Namespace) -> Iterator[list[object]]:
    for source in args.circuits:
        circuit = circuit_of(source, args.folder)
        workload = sampled(source, circuit, args.shots, args.seed)
        predictions, seconds = run_within(ours(circuit), workload.events, args.seconds)
        events, flips = workload.events[: len(predictions)], workload.flips[: len(predictions)]
        row = [label_of(source), len(events), (predictions != flips).any(axis=1).sum(), figure(1e6 * seconds)]
        if (found := peer(circuit, workload)) is None:
            yield [*row, "", "", "", ""]
            continue
        theirs, their_seconds = run_within(found[1], events, np.inf)
        yield [
            *row,
            found[0],
            (theirs != flips).any(axis=1).sum(),
            figure(1e6 * their_seconds),
            figure(seconds / their_seconds),
        ]


def scaling(args: argparse.Namespace) -> Iterator[list[object]]:
    """A name is set beside its two larger forms, and files beside the first of them."""
    names = [[source, *_computations.four_times(source)] for source in args.circuits if _computations.is_name(source)]
    for sources in [*names, [source for source in args.circuits if not _computations.is_name(source)]]:
        first = None
        for source in sources:
            circuit = circuit_of(source, args.folder)
            events = circuit.compile_detector_sampler(seed=args.seed).sample(args.shots, bit_packed=True)
            predictions, seconds = run_within(ours(circuit), events, args.seconds)
            memory = footprint(circuit, "bpdecode", [min(len(predictions), 256)])
            costs = np.array([1e9 * seconds, 1e3 * (memory.peak_mb[-1] - memory.baseline_mb)]) / circuit.num_detectors
            first = costs if first is None else first
            cells = [figure(value) for pair in zip(costs, costs / first, strict=True) for value in pair]
            yield [label_of(source), f"{circuit.num_detectors:,}", len(predictions), *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("circuits", nargs="*", default=DEFAULTS, help=f"a circuit's file, or {_computations.NAME_HELP}")
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--seconds", type=float, default=10, help="our time for a circuit; default: %(default)s")
    parser.add_argument("--folder", type=Path, default=Path("build/computations"), help="default: %(default)s")
    add_sampling_arguments(parser, shots=30_000)
    args = parser.parse_intermixed_args()
    print(hardware(), "\n")
    if args.scaling:
        costs = ["ns a detector", "Over the first", "kB a detector", "Over the first"]
        print_table(["Circuit", "Detectors", "Shots", *costs], scaling(args))
    else:
        theirs = ["Peer", "Its failures", "Its µs a shot", "Our time over its"]
        print_table(["Circuit", "Shots", "Failures", "µs a shot", *theirs], comparison(args))


if __name__ == "__main__":
    main()
