"""Checks `studies.estimate_failure_rate` against exact rates, direct sampling and planted floors.

python benchmarks/rare_checks.py [exact] [heralds] [sampling] [floors] [work]
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.stats
import sinter
import stim
from _report import figure, hardware, print_table

from bpdecode import studies
from bpdecode._basics import binomial_interval
from bpdecode.studies._tasks import Shots, resolve

Rows = Iterator[list[object]]
Edge = tuple[float, list[int]]  # a fault's probability and its two detectors


@dataclass
class Case:
    code: str
    distance: int | None
    noise: str
    p: float
    decoder: str
    rounds: int | None = None

    def __post_init__(self) -> None:
        options = {"rounds": self.rounds} if self.rounds else {}
        distances = [self.distance] if self.distance else None
        (self.experiment,) = studies.sweep(self.code, self.noise, distances=distances, rates=[self.p], **options)

    def __str__(self) -> str:
        sizes = f"{f', d = {self.distance}' if self.distance else ''}{f', {self.rounds} rounds' if self.rounds else ''}"
        return f"`{self.code}`{sizes}, `{self.noise}` {self.p:g}, `{self.decoder}`"

    def estimate(self, **options: float) -> studies.FailureRateEstimate:
        return studies.estimate_failure_rate(self.experiment, self.decoder, **options)


EXACT = [
    ("repetition", 5, "bit_flip", 0.005, "pymatching"),
    ("repetition", 9, "bit_flip", 0.006, "pymatching"),
    ("repetition", 15, "bit_flip", 0.011, "pymatching"),
    ("repetition", 5, "si1000", 5e-5, "pymatching", 3),
    ("rotated_surface", 3, "depolarizing", 1e-4, "bpdecode"),
    ("rotated_surface", 5, "bit_flip", 1.5e-5, "bpdecode"),
    ("color", 7, "bit_flip", 7e-4, "bpdecode"),
    ("repetition", 7, "bit_flip", 0.01, "bpdecode:min_gap=15"),
    ("repetition", 5, "si1000", 3e-4, "bpdecode:min_gap=12", 2),
]
HERALDED = [  # distance, the chance of an erasure, that of a flip, and that an erasure has no herald
    (9, 0.05, 0, 0),
    (7, 0.02, 1e-3, 0),
    (5, 0.003, 1e-4, 0.1),
]
SAMPLED = [
    ("rotated_surface", 5, "si1000", 3e-4, "pymatching"),
    ("rotated_surface", 7, "uniform", 4e-4, "pymatching"),
    ("rotated_surface", 5, "uniform", 4e-4, "pymatching-correlated"),
    ("rotated_surface", 5, "si1000", 5e-4, "bpdecode"),
    ("color", 7, "uniform", 4e-4, "bpdecode", 3),
    ("bb72", None, "uniform", 9e-4, "bpdecode", 3),
]
FLOORS = [  # distance, rounds, the faults that are planted, whether they are likely ones, whether they must be alone
    (7, 2, 0, True, False),
    (7, 2, 2, True, False),
    (7, 2, 2, False, False),
    (7, 2, 2, False, True),
    (7, 7, 2, True, True),
    (7, 7, 2, False, True),
    (9, 2, 3, True, False),
    (9, 2, 3, True, True),
]
WORK = [("rotated_surface", 9, "uniform", 2.3e-4, "pymatching"), ("rotated_surface", 7, "uniform", 1.5e-4, "bpdecode")]


def exact_rate(case: Case) -> float:
    """A binomial tail, or else the sum over every syndrome and class."""
    if (case.code, case.noise) == ("repetition", "bit_flip") and "min_gap" not in case.decoder:
        return scipy.stats.binom.sf(case.distance // 2, case.distance, case.p)
    model = case.experiment.circuit.detector_error_model()
    detectors, outcomes = model.num_detectors, np.arange(1 << (model.num_detectors + model.num_observables))
    chances = (outcomes == 0).astype(float)
    for error in (error for error in model.flattened() if error.type == "error"):
        mask = sum(1 << (t.val + detectors * t.is_logical_observable_id()) for t in error.targets_copy())
        chances = (1 - error.args_copy()[0]) * chances + error.args_copy()[0] * chances[outcomes ^ mask]
    bits = (outcomes[:, np.newaxis] >> np.arange(detectors + model.num_observables) & 1).astype(np.uint8)
    events, flips = (np.packbits(part, axis=1, bitorder="little") for part in np.hsplit(bits, [detectors]))
    judge = resolve(case.decoder, {}, gaps=False).compile(case.experiment)
    verdicts = judge(Shots(events, flips, bits[:, :0]))
    return float(chances @ verdicts.failed / (1 if verdicts.discarded is None else chances @ ~verdicts.discarded))


def exact(args: argparse.Namespace) -> Rows:
    cases = (Case(*fields) for fields in EXACT[args.rows])
    return coverage(((case, case.experiment, case.decoder, exact_rate(case)) for case in cases), args.runs)


def heralds(args: argparse.Namespace) -> Rows:
    """The repetition code, whose best decoder takes a majority vote among the qubits with no herald."""
    cases, binom = [], scipy.stats.binom
    for d, erasure, flip, missed in HERALDED[args.rows]:
        seen, qubits = erasure * (1 - missed), " ".join(map(str, range(d)))
        flip_left = flip + (0.5 - flip) * erasure * missed / (1 - seen)
        lines = [f"HERALDED_ERASE({seen}) {qubits}", *(f"DETECTOR rec[-{i + 1}]" for i in range(d))]
        lines += [f"X_ERROR({flip_left}) {qubits}", f"M {qubits}", "OBSERVABLE_INCLUDE(0) rec[-1]"]
        lines += [f"DETECTOR rec[-{i + 1}] rec[-{i + 2}]" for i in range(d - 1)]
        left = np.arange(d + 1)
        wrong = binom.sf(left // 2, left, flip_left) + (left % 2 == 0) * binom.pmf(left // 2, left, flip_left) / 2
        name = f"d = {d}, erasures {erasure:g}, flips {flip:g}" + f", {missed:.0%} of heralds missed" * bool(missed)
        cases.append((name, stim.Circuit("\n".join(lines)), "bpdecode", binom.pmf(left, d, 1 - seen) @ wrong))
    return coverage(cases, args.runs)


def coverage(cases: Iterable[tuple[object, object, str, float]], count: int) -> Rows:
    yield ["Case", "Exact rate", "Mean of the runs / exact", f"Intervals that cover it, of {count}", "Decodes a run"]
    for name, source, decoder, truth in cases:
        runs = [studies.estimate_failure_rate(source, decoder, relative_error=0.7, seed=seed) for seed in range(count)]
        covering = sum(run.interval[0] <= truth <= run.interval[1] for run in runs)
        mean, decodes = np.mean([(run.rate, run.decodes) for run in runs], axis=0)
        yield [name, f"{truth:.2e}", f"{mean / truth:.2f}", covering, figure(decodes)]


def sampling(args: argparse.Namespace) -> Rows:
    yield ["Case", "Failures / shots", "Sampled", "By splitting", "Intervals overlap"]
    for case in (Case(*fields) for fields in SAMPLED[args.rows]):
        (row,) = studies.collect([case.experiment], decoders=[case.decoder], max_errors=args.failures, seed=0)
        low, high = binomial_interval(row.errors, row.shots)
        split = case.estimate(relative_error=0.25, max_seconds=60, seed=0)
        agree = "yes" if low <= split.interval[1] and split.interval[0] <= high else "NO"
        sampled = with_interval(row.errors / row.shots, (low, high))
        yield [case, f"{row.errors} / {row.shots:,}", sampled, f"{described(split)}", agree]


class Flawed(sinter.Decoder, sinter.CompiledDecoder):
    """PyMatching, but wrong whenever all these detectors fire; with `alone`, only if no other does."""

    def __init__(self, detectors: list[int], alone: bool) -> None:
        self.detectors, self.alone = detectors, alone

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> "Flawed":
        compiled = Flawed(self.detectors, self.alone)
        compiled.matching = sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=dem)
        compiled.mask = np.packbits(np.isin(np.arange(dem.num_detectors), self.detectors), bitorder="little")
        return compiled

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        events = bit_packed_detection_event_data
        hit = ((events if self.alone else events & self.mask) == self.mask).all(axis=1)
        return self.matching.decode_shots_bit_packed(bit_packed_detection_event_data=events) ^ hit[:, np.newaxis]


def floors(args: argparse.Namespace) -> Rows:
    yield ["d, rounds", "The decoder also fails on", "The floor's rate, at least", "Estimate", "Floor counted"]
    for distance, rounds, count, likely, alone in FLOORS[args.rows]:
        case = Case("rotated_surface", distance, "uniform", 3e-5, "pymatching", rounds)
        model = [e for e in case.experiment.circuit.detector_error_model().flattened() if e.type == "error"]
        errors = [(e.args_copy()[0], {t.val for t in e.targets_copy()}, "L" in str(e)) for e in model]
        edges = sorted((p, sorted(fired)) for p, fired, flips in errors if len(fired) == 2 and not flips)
        chosen = apart(edges[::-1] if likely else edges, [fired for _, fired, _ in errors], count)
        no_fault = math.prod(1 - p for p, _, _ in errors)
        detectors, floor = [d for _, fired in chosen for d in fired], math.prod(p for p, _ in chosen) * no_fault
        decoder = Flawed(detectors, alone) if count else "pymatching"
        found = studies.estimate_failure_rate(case.experiment, decoder, relative_error=0.5, seed=0)
        counted = any(set(detectors) <= set(error.detectors) for error in found.lightest_errors)
        size, said = f"{distance}, {rounds}", "; ".join(filter(None, [described(found), found.blind_spot]))
        name = f"{count} {'likely' if likely else 'rare'} faults{', with no other' * alone}"
        yield [size, name, f"{floor:.1e}", said, "yes" if counted else "no"] if count else [size, "", "", said, ""]


def apart(edges: list[Edge], faults: list[set[int]], count: int) -> list[Edge]:
    """The first few edges that no fault joins, so that fewer faults cannot fire all their detectors."""
    chosen: list[Edge] = []
    near: set[int] = set()
    for p, fired in edges:
        if len(chosen) < count and near.isdisjoint(fired):
            chosen.append((p, fired))
            near = near.union(*(fault for fault in faults if not fault.isdisjoint(fired)))
    return chosen


def work(args: argparse.Namespace) -> Rows:
    yield ["Case", "Estimate", "Decodes", "CPU seconds", "Sampling's decodes / ours", "Sampling's CPU time / ours"]
    for case in (Case(*fields) for fields in WORK[args.rows]):
        (timed,) = studies.collect([case.experiment], decoders=[case.decoder], max_shots=100_000, seed=0)
        began = time.process_time()
        (timed,) = studies.collect([case.experiment], decoders=[case.decoder], max_shots=500_000, seed=1)
        seconds_a_shot = (time.process_time() - began) / timed.shots
        began = time.process_time()
        found = case.estimate(seed=0)
        seconds, shots = time.process_time() - began, found.effective_failures / found.rate
        gains = shots / found.decodes, shots * seconds_a_shot / seconds
        yield [case, described(found), f"{found.decodes:,}", figure(seconds), *map(figure, gains)]


def with_interval(rate: float, interval: tuple[float, float]) -> str:
    return f"{rate:.2e} ({interval[0]:.2e} to {interval[1]:.2e})"


def described(estimate: studies.FailureRateEstimate) -> str:
    method = "" if estimate.method == "splitting" else f", by {estimate.method}"
    return "; ".join([with_interval(estimate.rate, estimate.interval) + method, *estimate.diagnosis])


CHECKS: dict[str, Callable[[argparse.Namespace], Rows]] = {
    f.__name__: f for f in (exact, heralds, sampling, floors, work)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)}; default: all")
    parser.add_argument("--runs", type=int, default=100, help="of each exact case; default: %(default)s")
    parser.add_argument("--failures", type=int, default=30, help="to sample in each case; default: %(default)s")
    parser.add_argument("--rows", type=int, nargs=2, default=(0, None), metavar=("FROM", "TO"), help="of each table")
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"unknown check {unknown.pop()!r}")
    args.rows = slice(*args.rows)
    warnings.simplefilter("ignore", UserWarning)  # the tables show each diagnosis
    print(hardware())
    for name in args.checks or CHECKS:
        rows = CHECKS[name](args)
        print()
        print_table(next(rows), rows)


if __name__ == "__main__":
    main()
