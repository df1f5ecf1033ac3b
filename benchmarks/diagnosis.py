"""Distances and error budgets, beside stim, ldpc, exact derivatives and finite differences. Times are CPU seconds.

    python benchmarks/diagnosis.py distance [FILE...]   # circuits or names of codes, beside the peers
    python benchmarks/diagnosis.py built_in             # the distances of the circuits that bpdecode.noise builds
    python benchmarks/diagnosis.py exact                # budgets of small circuits, beside their exact derivatives
    python benchmarks/diagnosis.py differences          # a budget at distance 7, beside finite differences

Each side starts from the circuit, and its time is that at which it first had its final bound. stim's search runs with
ever looser limits, in a process of 4 GB. ldpc's BP+OSD solves for one forced observable, under random priors.
"""

import argparse
import contextlib
import itertools
import math
import multiprocessing
import os
import resource
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
import sinter
import stim
from _report import figure, hardware, print_table

import bpdecode
from bpdecode import codes, files, noise, studies
from bpdecode._dem import ErrorModel
from bpdecode.decoding import LogicalSearch

Bounds = Iterator[int]  # one for each try
STIM_LIMITS = [(2, 2, True), (4, 4, True), (6, 6, True), (4, 4, False), (6, 6, False), (8, 8, False), (12, 12, False)]
PLACES = ("after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("inputs", nargs="*", help="for distance: stim circuits, or names of codes")
    parser.add_argument("--seconds", type=float, default=5.0, help="of each search")
    parser.add_argument("--seeds", type=int, default=5, help="of each exact budget")
    parser.add_argument("--relative_error", type=float, default=0.15, help="of each rate at distance 7")
    parser.add_argument("--decoder", default="pymatching", help="at distance 7; bpdecode takes much longer")
    args = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    header, rows = STUDIES[args.study]
    print_table(header, rows(args))
    print(f"\nHardware: {hardware()}")


def generated(task: str, distance: int, rounds: int, p: float) -> stim.Circuit:
    strengths = dict.fromkeys((*PLACES, "before_round_data_depolarization"), p)
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **strengths)


def ours(circuit: stim.Circuit) -> Bounds:
    """The search of `find_logical_errors`, run by run."""
    search = LogicalSearch(ErrorModel.from_stim_circuit(circuit), np.random.default_rng(0))
    return (round(search.fewest.best.min()) for _ in search if search.fewest.best.min() < math.inf)


def stim_search(circuit: stim.Circuit) -> Bounds:
    for events, degree, never_growing in STIM_LIMITS:
        try:
            yield len(
                circuit.search_for_undetectable_logical_errors(
                    dont_explore_detection_event_sets_with_size_above=events,
                    dont_explore_edges_with_degree_above=degree,
                    dont_explore_edges_increasing_symptom_degree=never_growing,
                    canonicalize_circuit_errors=True,
                )
            )
        except ValueError:  # it found none
            continue
        except MemoryError:
            return


def bposd_search(circuit: stim.Circuit) -> Bounds:
    from ldpc import BpOsdDecoder

    model, rng = ErrorModel.from_stim_circuit(circuit), np.random.default_rng(0)
    syndrome = np.append(np.zeros(model.checks.shape[0], np.uint8), np.uint8(1))
    for observable in itertools.cycle(model.observables.tocsr()):
        matrix = scipy.sparse.csr_matrix(scipy.sparse.vstack([model.checks, observable]), dtype=np.uint8)
        priors = rng.uniform(0.002, 0.02, matrix.shape[1]).tolist()
        options = {"bp_method": "minimum_sum", "max_iter": 30, "osd_method": "osd_cs", "osd_order": 7}
        error = BpOsdDecoder(matrix, error_channel=priors, **options).decode(syndrome)
        if (matrix @ error % 2 == syndrome).all():
            yield int(error.sum())


def _report_bounds(search: Callable[[stim.Circuit], Bounds], text: str, seconds: float, pipe: Any) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    for _ in itertools.islice(search(generated("color_code:memory_xyz", 5, 2, 0.001)), 20 if search is ours else 1):
        pass  # loads the libraries and kernels
    circuit, best, began = stim.Circuit(text), math.inf, time.process_time()
    signal.setitimer(signal.ITIMER_PROF, seconds)  # which ends this process, even inside a peer's own code
    for bound in search(circuit):
        if bound < best:
            best = bound
            pipe.send((best, time.process_time() - began))


def best_bound(search: Callable[[stim.Circuit], Bounds], circuit: stim.Circuit, seconds: float) -> list[object]:
    context = multiprocessing.get_context("spawn")
    theirs, pipe = context.Pipe(duplex=False)
    process = context.Process(target=_report_bounds, args=(search, files.circuit_text(circuit), seconds, pipe))
    process.start()
    pipe.close()
    cells: list[object] = ["none", ""]
    with contextlib.suppress(EOFError):
        while True:
            bound, spent = theirs.recv()
            cells = [bound, figure(spent)]
    process.join()
    return cells


def distance_rows(args: argparse.Namespace) -> Iterator[list[object]]:
    cases = {
        name: files.read_circuit(name)
        if os.path.exists(name)
        else noise.depolarizing(0.01).circuit(codes.by_name(name))
        for name in args.inputs
    } or {
        "surface, d = 11": generated("surface_code:rotated_memory_z", 11, 11, 0.001),
        "colour, d = 9": generated("color_code:memory_xyz", 9, 9, 0.001),
        "bb144": noise.uniform(0.001).circuit(codes.by_name("bb144")),
    }
    for name, circuit in cases.items():
        bounds = (best_bound(search, circuit, args.seconds) for search in (ours, stim_search, bposd_search))
        yield [os.path.basename(name), *itertools.chain(*bounds)]


def built_in_rows(args: argparse.Namespace) -> Iterator[list[object]]:
    for name in args.inputs or ("bb72", "bb90", "bb108", "bb144", "bb288"):
        code, cells = codes.by_name(name), []
        for basis in "ZX":
            circuit = noise.uniform(0.001, basis=basis).circuit(code)
            found = studies.find_logical_errors(circuit, max_seconds=args.seconds, seed=0)
            cells += [found.distance, found.lower_bound, found.times_found]
        yield [repr(code), *cells]


def scaled(circuit: stim.Circuit, name: str, factor: float) -> stim.Circuit:
    result = stim.Circuit()
    for item in circuit.flattened():
        arguments = [argument * (factor if item.name == name else 1) for argument in item.gate_args_copy()]
        result.append(item.name, item.targets_copy(), arguments)
    return result


def exact_slopes(circuit: stim.Circuit, kinds: list[str]) -> dict[str, float]:
    """Of the default decoder, held fixed, from the chances of all syndromes. Bit 0 of a state is the observable."""
    states = np.arange(2 << circuit.num_detectors)
    syndromes = (states[::2, None] >> 1 + np.arange(circuit.num_detectors) & 1).astype(np.uint8)
    wrong = states[::2] + 1 - bpdecode.Decoder.from_stim_circuit(circuit, threads=1).decode_batch(syndromes)[:, 0]

    def log_rate(changed: stim.Circuit) -> float:
        model, chances = ErrorModel.from_stim_circuit(changed), np.eye(1, len(states))[0]
        masks = 2 ** np.arange(circuit.num_detectors + 1) @ scipy.sparse.vstack([model.observables, model.checks])
        for mask, p in zip(masks, model.priors, strict=True):
            chances += p * (chances[states ^ mask] - chances)
        return math.log(chances[wrong].sum())

    steps = math.exp(1e-4), math.exp(-1e-4)
    return {kind: np.subtract(*(log_rate(scaled(circuit, kind, step)) for step in steps)) / 2e-4 for kind in kinds}


def exact_rows(args: argparse.Namespace) -> Iterator[list[object]]:
    for task, distance, rounds, p in (
        ("repetition_code:memory", 5, 3, 0.03),
        ("repetition_code:memory", 5, 3, 0.001),
        ("surface_code:rotated_memory_z", 3, 2, 0.005),
        ("surface_code:rotated_memory_z", 3, 2, 0.0001),
        ("color_code:memory_xyz", 3, 4, 0.001),
    ):
        circuit = generated(task, distance, rounds, p)
        budgets = [studies.error_budget(circuit, seed=seed) for seed in range(args.seeds)]
        truth = exact_slopes(circuit, list(budgets[0].slopes))
        pairs = [(budget.by_kind[kind], slope) for budget in budgets for kind, slope in truth.items()]
        worst, covered = max(abs(one.slope - x) for one, x in pairs), sum(one.low <= x <= one.high for one, x in pairs)
        seconds, name = (
            np.mean([budget.estimate.seconds for budget in budgets]),
            f"{task.partition('_')[0]}, d = {distance}",
        )
        yield [name, p, budgets[0].estimate.method, f"{worst:.3f}", f"{covered} of {len(pairs)}", figure(seconds)]


class Fixed(sinter.Decoder):
    """A decoder of one model, whatever model it is asked for."""

    def __init__(self, name: str, model: stim.DetectorErrorModel) -> None:
        self.name, self.model = name, model

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return (sinter.BUILT_IN_DECODERS | bpdecode.sinter_decoders())[self.name].compile_decoder_for_dem(
            dem=self.model
        )


def difference_rows(args: argparse.Namespace) -> Iterator[list[object]]:
    """Each kind of noise is halved and doubled. The two methods' times are also scaled to intervals of equal width."""
    circuit = generated("surface_code:rotated_memory_z", 7, 7, 0.001)
    decoder = Fixed(args.decoder, circuit.detector_error_model(decompose_errors=True))
    options = {"max_seconds": 3600, "relative_error": args.relative_error}
    began = time.process_time()
    budget = studies.error_budget(circuit, decoder, seed=0, **options)
    our_seconds, their_seconds, at_our_width = time.process_time() - began, 0.0, 0.0
    for seed, (kind, (slope, _, high)) in enumerate(budget.by_kind.items(), start=1):
        began = time.process_time()
        more, less = (
            studies.estimate_failure_rate(scaled(circuit, kind, factor), decoder, seed=seed, **options)
            for factor in (2, 0.5)
        )
        seconds = time.process_time() - began
        theirs = math.log(more.rate / less.rate) / math.log(4)
        reach = math.hypot(*(math.log(one.interval[1] / one.interval[0]) / 2 for one in (more, less))) / math.log(4)
        their_seconds, at_our_width = their_seconds + seconds, at_our_width + seconds * (reach / (high - slope)) ** 2
        yield [kind, f"{slope:.2f} ± {high - slope:.2f}", f"{theirs:.2f} ± {reach:.2f}"]
    yield ["Seconds", figure(our_seconds), figure(their_seconds)]
    yield ["Seconds for intervals of equal width", figure(our_seconds), figure(at_our_width)]


STUDIES = {
    "distance": (["Input", "Ours", "Seconds", "stim", "Seconds", "BP+OSD", "Seconds"], distance_rows),
    "built_in": (["Code", "Z: at most", "At least", "Found", "X: at most", "At least", "Found"], built_in_rows),
    "exact": (["Circuit", "p", "Method", "Largest error", "Intervals that cover", "Seconds"], exact_rows),
    "differences": (["Noise", "`error_budget`", "Finite differences"], difference_rows),
}

if __name__ == "__main__":
    main()
