"""What each way of calling a decoder costs.

    python benchmarks/calls.py latency [MODEL ...]   # one `decode` call at a time
    python benchmarks/calls.py threads [MODEL ...]   # a batch on several threads, beside one
    python benchmarks/calls.py priors [MODEL ...]    # with `priors=`, beside a plain call

Times are by the wall clock. Ratios come from alternating runs, and take the median of each kind.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from _decoders import OURS, our_decoder
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, Workload, add_sampling_arguments, load

import bpdecode
from bpdecode._dem import ErrorModel

SINGLE_CALLS = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("models", nargs="*", default=["surface-d5"], metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--decoders", nargs="+", choices=OURS, default=["bpdecode"])
    parser.add_argument("--threads", type=int, default=2, help="to set beside one; default: %(default)s")
    parser.add_argument("--repeats", type=int, default=21, help="default: %(default)s")
    add_sampling_arguments(parser, shots=4000)
    args = parser.parse_args()

    measure, header = STUDIES[args.study]
    workloads = (load(source, args.shots, args.seed) for source in args.models)
    rows = ([w.name, name, *map(figure, measure(w, name, args))] for w in workloads for name in args.decoders)
    print_table(["Model", "Decoder", *header], rows)
    print(f"\nHardware: {hardware()}")


def latency(workload: Workload, name: str, _: argparse.Namespace) -> list[float]:
    decoder, shots = our_decoder(name, workload.model), unpacked(workload)
    decoder.decode(shots[0])
    return list(1000 * np.percentile([seconds_for(partial(decoder.decode, shot)) for shot in shots], [50, 99]))


def threads(workload: Workload, name: str, args: argparse.Namespace) -> list[float]:
    """Separate processes share nothing, so their speed-up is all that the machine has to give."""
    shots = unpacked(workload)
    build = partial(bpdecode.Decoder.from_detector_error_model, workload.model, **OURS[name])
    single, shared = build(threads=1), build(threads=args.threads)
    rate = partial(shots_a_second, shots=shots)
    with multiprocessing.get_context("spawn").Pool(args.threads) as pool:
        rates = [
            [rate(single), rate(shared), sum(pool.map(rate, [single] * args.threads))] for _ in range(args.repeats)
        ]
    one, several, processes = np.median(rates, axis=0)
    return [one, args.threads, several, several / one, processes / one]


def shots_a_second(decoder: bpdecode.Decoder, shots: np.ndarray) -> float:
    decoder.decode(shots[0])  # a new process loads the kernels
    return len(shots) / seconds_for(partial(decoder.decode_batch, shots))


def priors(workload: Workload, name: str, args: argparse.Namespace) -> list[float]:
    """The priors differ from the model's by up to a tenth, so the shots are as hard as before."""
    decoder, shots = our_decoder(name, workload.model), unpacked(workload)
    own = ErrorModel.from_detector_error_model(workload.model).priors
    rows = own * np.random.default_rng(args.seed).uniform(0.9, 1, (len(shots), len(own)))
    pairs = list(zip(shots, rows, strict=True))[:SINGLE_CALLS]
    plain, row_each, one_row, plain_calls, calls = medians(
        [
            lambda: decoder.decode_batch(shots),
            lambda: decoder.decode_batch(shots, priors=rows),
            lambda: decoder.decode_batch(shots, priors=rows[0]),
            lambda: [decoder.decode(shot) for shot, _ in pairs],
            lambda: [decoder.decode(shot, priors=row) for shot, row in pairs],
        ],
        args.repeats,
    )
    return [1000 * plain / len(shots), row_each / plain, one_row / plain, calls / plain_calls]


def unpacked(workload: Workload) -> np.ndarray:
    return np.unpackbits(workload.events, axis=1, count=workload.model.num_detectors, bitorder="little")


def medians(calls: list[Callable[[], object]], repeats: int) -> np.ndarray:
    return np.median([[seconds_for(call) for call in calls] for _ in range(repeats)], axis=0)


def seconds_for(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


STUDIES = {
    "latency": (latency, ["Median ms", "99th percentile ms"]),
    "threads": (threads, ["Shots a second, one thread", "Threads", "Shots a second", "Speed-up", "That of processes"]),
    "priors": (priors, ["Plain ms a shot", "A row a shot, over plain", "One row, over plain", "`decode`, over plain"]),
}

if __name__ == "__main__":
    main()
