"""What decoding in windows costs, in failures, time and memory.

    python benchmarks/streaming.py whole [MODEL ...]   # failures and CPU time, beside `decode_batch` on the same shots
    python benchmarks/streaming.py memory              # peak memory and set-up time, by the number of rounds
    python benchmarks/streaming.py single              # one stream: the time a round, and from the last to the answer

The last two use stim's distance-5 surface code. Everything runs on one thread.
"""

import argparse
import copy
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import _computations
import numpy as np
import stim
from _decoders import OURS
from _memory import forget_peak, megabytes
from _report import figure, hardware, print_table
from _workloads import add_sampling_arguments, surface_circuit
from scipy.special import expit

import bpdecode
from bpdecode import codes, files, noise
from bpdecode.streaming import sample_in_pieces

TURN_SHOTS = 512


def bicycle_z_circuit(p: float, rounds: int) -> stim.Circuit:
    """A Z memory of the [[72,12,6]] code, with Z detectors only."""
    return noise.uniform(p, rounds=rounds).circuit(codes.bivariate_bicycle(6, 6, "x^3+y+y^2", "y^3+x+x^2"))


def bicycle_circuit(p: float, rounds: int) -> stim.Circuit:
    """The same with its X detectors too."""
    circuit = stim.Circuit()
    for item in bicycle_z_circuit(p, rounds):
        if isinstance(item, stim.CircuitRepeatBlock):
            x_checks = stim.Circuit("\n".join(f"DETECTOR rec[{at}] rec[{at - 72}]" for at in range(-72, -36)))
            item = stim.CircuitRepeatBlock(item.repeat_count, item.body_copy() + x_checks)
        circuit.append(item)
    return circuit


LONG_CIRCUITS: dict[str, Callable[[float, int], stim.Circuit]] = {
    "surface-d3": lambda p, rounds: surface_circuit(3, p, rounds),
    "surface-d5": lambda p, rounds: surface_circuit(5, p, rounds),
    "surface-d7": lambda p, rounds: surface_circuit(7, p, rounds),
    "color-d5": lambda p, rounds: noise.uniform(p, rounds=rounds).circuit(codes.color(5)),
    "bicycle-72-z": bicycle_z_circuit,
    "bicycle-72": bicycle_circuit,
    "erasure-d5": lambda p, rounds: noise.uniform(p, rounds=rounds, heralded=0.9).circuit(codes.rotated_surface(5)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    whole, memory, single = (studies.add_parser(name) for name in STUDIES)
    whole.add_argument(
        "models",
        nargs="*",
        default=["surface-d5@0.003", "color-d5@0.001", "bicycle-72-z@0.003"],
        metavar="MODEL",
        help=f"NAME@P, with one of {', '.join(LONG_CIRCUITS)}; a .stim file, whose longest loop gets any --rounds "
        f"passes; {_computations.NAME_HELP}; or a folder of Google's, with circuit_noisy.stim, detection_events.b8 and "
        "obs_flips_actual.01",
    )
    whole.add_argument("--rounds", type=int, help="default: 100, or a file's own")
    whole.add_argument("--seconds", type=float, default=60, help="CPU time a model; default: %(default)s")
    whole.add_argument("--soft", action="store_true", help="soft output; adds the failures that the gaps predict")
    add_sampling_arguments(whole, shots=100_000)
    for study, rounds in ((memory, [1000, 1_000_000]), (single, [1000, 10_000, 100_000])):
        study.add_argument("rounds", nargs="*", type=int, default=rounds, help="default: %(default)s")
        study.add_argument("--p", type=float, default=0.001, help="default: %(default)s")
    single.add_argument("--runs", type=int, default=200, help="for the percentiles; default: %(default)s")
    for study in (whole, memory, single):
        study.add_argument("--decoder", choices=OURS, default="bpdecode")
        study.add_argument(
            "--windows", nargs="+", default=["auto"], metavar="W[,OVERLAP]", help="in rounds, or auto; a row each"
        )
    args = parser.parse_args()

    load_kernels()
    header, rows = STUDIES[args.study]
    print_table(header, rows(args))
    print(f"\n{args.decoder}. Hardware: {hardware()}")


def load_kernels() -> None:
    small = surface_circuit(3, 0.01, 60)
    stream = bpdecode.StreamDecoder.from_stim_circuit(small, window=8, threads=1).open(20)
    stream.push(small.compile_detector_sampler(seed=0).sample(20))
    stream.finish()


def stream_decoder(circuit: stim.Circuit, sizes: str, name: str) -> bpdecode.StreamDecoder:
    window, _, overlap = sizes.partition(",")
    rounds = {"window": None if window == "auto" else int(window), "overlap": int(overlap) if overlap else None}
    return bpdecode.StreamDecoder.from_stim_circuit(circuit, threads=1, **rounds, **OURS[name])


def sizes_of(decoder: bpdecode.StreamDecoder) -> str:
    return f"{decoder.window}, {decoder.overlap}"


def beside_whole_shots(args: argparse.Namespace) -> Iterator[list[object]]:
    for source in args.models:
        circuit, batches = shots_of(source, args)
        whole = bpdecode.Decoder.from_stim_circuit(circuit, threads=1, **OURS[args.decoder])
        windowed = [stream_decoder(circuit, sizes, args.decoder) for sizes in args.windows]
        calls = [whole.decode_soft_batch if args.soft else whole.decode_batch]
        calls += [partial(streamed, decoder, soft=args.soft) for decoder in windowed]
        failed, seconds, predicted = [[] for _ in calls], np.zeros(len(calls)), np.zeros(len(calls))
        for turn, (events, flips) in enumerate(batches):
            for index, call in enumerate(calls):
                if not turn:
                    call(events[:2])
                began = time.process_time()
                answers = call(events)
                seconds[index] += time.process_time() - began
                failed[index].extend(((answers.predictions if args.soft else answers) != flips).any(axis=1))
                predicted[index] += expit(-answers.gap).sum() if args.soft else 0
            if seconds.sum() > args.seconds:
                break
        theirs = np.array(failed[0])
        for index, decoder in enumerate(windowed, 1):
            ours, spent = np.array(failed[index]), seconds[index]
            rounds, count = decoder.num_detectors / decoder.detectors_per_round, max(theirs.sum(), 1)
            error = math.sqrt((ours != theirs).sum()) / count  # only the shots on which they differ add noise
            sizes = [Path(source).name, round(rounds), sizes_of(decoder), decoder._stretches.schedule.cuts]
            counts = [f"{sum(failed[at])}" + f" ({predicted[at]:.0f} predicted)" * args.soft for at in (0, index)]
            failures = [f"{len(ours):,}", *counts, f"{ours.sum() / count:.3f} ± {error:.3f}"]
            yield [*sizes, *failures, figure(1e6 * spent / len(ours) / rounds), f"{spent / seconds[0]:.2f}"]


def streamed(decoder: bpdecode.StreamDecoder, events: np.ndarray, *, soft: bool) -> np.ndarray | bpdecode.SoftBatch:
    """A round at a time."""
    stream, step = decoder.open(len(events), soft=soft), decoder.detectors_per_round
    for start in range(0, decoder.num_detectors, step):
        stream.push(events[:, start : start + step])
    return stream.finish_soft() if soft else stream.finish()


def shots_of(source: str, args: argparse.Namespace) -> tuple[stim.Circuit, Iterator[tuple[np.ndarray, np.ndarray]]]:
    """The circuit, and batches of its events and flips."""
    starts, path = range(0, args.shots, TURN_SHOTS), Path(source)
    if path.is_dir():
        circuit = files.read_circuit(path / "circuit_noisy.stim")
        events, flips = (
            stim.read_shot_data_file(path=path / name, format=name[-2:], num_measurements=width)[: args.shots]
            for name, width in (("detection_events.b8", circuit.num_detectors), ("obs_flips_actual.01", 1))
        )
        return circuit, ((events[at:][:TURN_SHOTS], flips[at:][:TURN_SHOTS]) for at in starts if at < len(events))
    name, _, p = source.partition("@")
    circuit = (
        LONG_CIRCUITS[name](float(p), args.rounds or 100) if name in LONG_CIRCUITS else lengthened(source, args.rounds)
    )
    sampler = circuit.compile_detector_sampler(seed=args.seed)
    return circuit, (sampler.sample(min(TURN_SHOTS, args.shots - at), separate_observables=True) for at in starts)


def lengthened(source: str, passes: int | None) -> stim.Circuit:
    circuit = _computations.make(source) if _computations.is_name(source) else files.read_circuit(source)
    loops = {index: item for index, item in enumerate(circuit) if isinstance(item, stim.CircuitRepeatBlock)}
    if not (loops and passes):
        return circuit
    index = max(loops, key=lambda index: loops[index].repeat_count * loops[index].num_measurements)
    return circuit[:index] + loops[index].body_copy() * passes + circuit[index + 1 :]


def by_length(args: argparse.Namespace) -> Iterator[list[object]]:
    for sizes in args.windows:
        first = None
        for rounds in args.rounds:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                figures = np.array(pool.submit(footprint, rounds, sizes, args).result())
            first = figures if first is None else first
            ratios = (f"{figure(own)} ({own / base:.2f})" for own, base in zip(figures, first, strict=True))
            yield [f"{rounds:,}", sizes, *ratios]


def footprint(rounds: int, sizes: str, args: argparse.Namespace) -> list[float]:
    """Runs in a process of its own, and streams every round. The shot is a short one's middle, over and over."""
    load_kernels()
    events = surface_circuit(5, args.p, 1000).compile_detector_sampler(seed=0).sample(1)
    circuit, before = surface_circuit(5, args.p, rounds), forget_peak()
    decoder = stream_decoder(circuit, sizes, args.decoder)
    stream, step = decoder.open(), decoder.detectors_per_round
    stream.push(events[:, : step // 2])
    while left := decoder.num_detectors - stream.received:
        at = step // 2 + (stream.received - step // 2) % (990 * step)
        stream.push(events[:, at : at + min(step, left)])
    stream.finish()
    peak, set_ups = megabytes("VmHWM"), []
    for _ in range(9):
        began = time.process_time()
        stream_decoder(circuit, sizes, args.decoder).open()
        set_ups.append(time.process_time() - began)
    return [peak, peak - before, 1000 * statistics.median(set_ups)]


def one_stream(args: argparse.Namespace) -> Iterator[list[object]]:
    for sizes in args.windows:
        for rounds in args.rounds:
            decoder = stream_decoder(surface_circuit(5, args.p, rounds), sizes, args.decoder)
            step, rng = decoder.detectors_per_round, np.random.default_rng(0)
            events = np.hstack(list(sample_in_pieces(decoder, 1, rng)))[0, : decoder.num_detectors]
            singly, longest = time_pushes(decoder, events, step, read=False)
            read, longest_read = time_pushes(decoder, events[: 5000 * step], step, read=True)
            paces = 1e6 * step * np.array([time_pushes(decoder, events, 1000 * step, read=False)[0], singly, read])
            waits = 1e3 * np.array(
                [longest, longest_read, *np.percentile(answer_delays(decoder, events, args), [50, 99])]
            )
            yield [f"{rounds:,}", sizes_of(decoder), *map(figure, [*paces, *waits])]


def time_pushes(decoder: bpdecode.StreamDecoder, events: np.ndarray, step: int, *, read: bool) -> tuple[float, float]:
    """Seconds a detector, and of the longest push. Both are medians over a second's worth of runs."""
    pieces, totals, longest = np.split(events, range(step, len(events), step)), [], []
    while sum(totals) < 1:
        times, stream = [time.perf_counter()], decoder.open()
        for piece in pieces:
            stream.push(piece)
            _ = read and stream.flips
            times.append(time.perf_counter())
        if len(events) == decoder.num_detectors:
            stream.finish()
        totals.append(time.perf_counter() - times[0])
        longest.append(np.diff(times).max())
    return statistics.median(totals) / len(events), statistics.median(longest)


def answer_delays(decoder: bpdecode.StreamDecoder, events: np.ndarray, args: argparse.Namespace) -> list[float]:
    """The last round's push and `finish`. The runs are copies of one stream, and differ in their last 300 rounds."""
    step = decoder.detectors_per_round
    ending = min(300, decoder.num_detectors // step - 1) * step
    endings = surface_circuit(5, args.p, ending // step + 10).compile_detector_sampler(seed=1).sample(args.runs)
    original, delays = decoder.open(), []
    original.push(events[:-ending])
    _ = original.flips  # or every copy would decode the same waiting windows
    for own in endings[:, -ending:].view(np.uint8):
        stream = copy.deepcopy(original, {id(decoder._stretches): decoder._stretches})
        stream.push(own[:-step])
        began = time.perf_counter()
        stream.push(own[-step:])
        stream.finish()
        delays.append(time.perf_counter() - began)
    return delays


_WINDOW = "Window, overlap"
_FAILURES = ["Shots", "Failures, whole", "In windows", "Ratio"]
_PACES = ["us a round, pushed by the 1,000", "Pushed singly", "And read each time"]
_DELAYS = ["Longest push, ms", "If read each time", "Last round to answer, median ms", "99th percentile"]
STUDIES = {
    "whole": (["Model", "Rounds", _WINDOW, "Cuts", *_FAILURES, "us a round", "Time ratio"], beside_whole_shots),
    "memory": (["Rounds", "Window", "Peak MB", "Of which the stream's", "Set-up ms"], by_length),
    "single": (["Rounds", _WINDOW, *_PACES, *_DELAYS], one_stream),
}

if __name__ == "__main__":
    main()
