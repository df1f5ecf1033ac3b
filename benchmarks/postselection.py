"""What discarding by the gap gains, and whether wide gaps mean what they say.

    python benchmarks/postselection.py bins [MODEL ...]
    python benchmarks/postselection.py discards MODEL ...

`bins` sets the failures in each bin of the gap beside those that the gaps predict, the sum of 1 / (1 + exp(gap)) over
sampled shots. `discards` gives the share discarded and the failures left at each edge.

Both start from the failures of a rare estimate, sampled or split, and split those on the gap. Every two nats,
Metropolis chains move among the failures of at least that gap, and the states of wider ones go on.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import scipy.special
import stim
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, read_source, surface_circuit

from bpdecode import Decoder, codes, noise
from bpdecode._basics import binomial_interval
from bpdecode.studies._rare import _replica, weighted_failures
from bpdecode.studies._rare._estimate import gamma_interval
from bpdecode.studies._rare._series import ANY_SLACK, Level, in_series
from bpdecode.studies._rare._splitting import COPIES, Population, Step
from bpdecode.studies._rare._trials import NATS_A_FLAG, Trials
from bpdecode.studies._tasks import as_experiment, checked_tasks

Source = stim.Circuit | stim.DetectorErrorModel
Rows = Iterator[list[object]]

CIRCUITS = {
    "surface-d5-p002": lambda: surface_circuit(5, 0.002),
    "surface-d9-p004": lambda: surface_circuit(9, 0.004),
    "color-d7-p002": lambda: noise.uniform(0.002, rounds=3).circuit(codes.color(7)),
    "bb72-p002": lambda: noise.uniform(0.002, rounds=4).circuit(codes.bivariate_bicycle(72)),
}
EDGES = (0, 4, 8, 12, 16, 20)
SAMPLING_SHARE, FAILING_SHARE, CHAINS_SHARE = 0.1, 0.2, 0.7  # of the time
STEP, FIRST_STIR, ACCEPTANCE = 2, 0.12, 0.3
LEAST_CHAINS = 8
ROUNDING = 1e-9


class Failures(NamedTuple):
    """Weighted, so that any sum of the weights is a rate per shot. Those of different families are independent."""

    gaps: np.ndarray
    weights: np.ndarray
    families: np.ndarray

    def between(self, low: float, high: float) -> tuple[np.ndarray, float]:
        """The rate with the ends of its interval, and the independent failures that it rests on."""
        inside = (self.gaps >= low) & (self.gaps < high)
        if not inside.any():
            return np.array([0, 0, np.inf]), 0
        totals = np.bincount(self.families[inside], self.weights[inside])
        rate, squares = totals.sum(), totals @ totals
        return np.array([rate, *gamma_interval(rate, squares, totals.max())]), rate**2 / squares


def sampled_gaps(source: Source, args: argparse.Namespace) -> np.ndarray:
    if isinstance(source, stim.Circuit):
        decoder, sampler = Decoder.from_stim_circuit(source, threads=1), source.compile_detector_sampler(seed=args.seed)
        options = {"separate_observables": True}
    else:
        decoder, sampler = Decoder.from_detector_error_model(source, threads=1), source.compile_sampler(seed=args.seed)
        options = {}
    gaps, shots, began = [], 64, None
    while began is None or time.process_time() - began < SAMPLING_SHARE * args.seconds:
        gaps.append(decoder.decode_soft_batch(sampler.sample(shots, **options)[0], max_gap=args.edges[-1]).gap)
        began, shots = began or time.process_time(), min(sum(map(len, gaps)) // 8 + 64, 2**14)
    return np.concatenate(gaps)


def estimated_failures(source: Source, args: argparse.Namespace) -> Population:
    seconds = args.first_seconds or FAILING_SHARE * args.seconds
    with mock.patch.object(_replica, "_MAX_SHRUNK_ERRORS", 0):  # the lightest errors are dear, and of no use here
        found = weighted_failures(source, max_seconds=seconds, relative_error=1e-3, seed=args.seed)
    sizes = found.counts.sum(axis=1)
    errors = np.full((len(sizes), sizes.max(initial=0)), found.mechanisms.count, np.int32)
    errors[np.arange(errors.shape[1]) < sizes[:, np.newaxis]] = np.repeat(found.counts.indices, found.counts.data)
    return Population(errors, found.weights, found.families, np.zeros(len(sizes), bool))


def split_on_gap(source: Source, states: Population, args: argparse.Namespace) -> Failures:
    widest, generator = args.edges[-1], np.random.default_rng(args.seed)
    (series,) = in_series(checked_tasks([as_experiment(source)], [f"bpdecode:min_gap={widest}"], None, args.seed))
    trials, cuts, parts = Trials(series, np.inf), range(STEP, widest, STEP), []
    level = Level(0, 0, stir=FIRST_STIR, slack=ANY_SLACK)
    trials.shortfalls(level, states.errors[:1])  # builds the decoder
    began, few = time.process_time(), states.resampled(LEAST_CHAINS, generator)[1]
    trials.shortfalls(level, few.errors)
    seconds = (time.process_time() - began) / len(few.errors)  # for each state
    deadline = began + CHAINS_SHARE * args.seconds
    if (affordable := (deadline - began) / (len(cuts) + 1) / seconds) < len(states.errors):
        states = states.resampled(max(affordable, LEAST_CHAINS), generator)[1]
    gaps = widest - NATS_A_FLAG * trials.shortfalls(level, states.errors) + ROUNDING
    for number, cut in enumerate(cuts):
        goes_on = gaps >= cut
        if not goes_on.any():
            break
        parts.append((gaps[~goes_on], states.weights[~goes_on], states.families[~goes_on]))
        level = level._replace(slack=(widest - cut + ROUNDING) / NATS_A_FLAG)
        began = time.process_time()
        copies = max((deadline - began) / (len(cuts) - number) / seconds / 2, COPIES * LEAST_CHAINS)  # two states each
        states, shortfalls, accepted = Step(trials, level, level, 0).chains(states.rows(goes_on), copies, generator)
        gaps, seconds = widest - NATS_A_FLAG * shortfalls + ROUNDING, (time.process_time() - began) / len(shortfalls)
        level = level._replace(stir=level.stir * (accepted / ACCEPTANCE) ** 0.5)
    return Failures(*map(np.concatenate, zip(*parts, (gaps, states.weights, states.families), strict=True)))


def bins(gaps: np.ndarray, failures: Failures, edges: list[int]) -> Rows:
    for low, high in itertools.pairwise(edges):
        if not len(odds := scipy.special.expit(-gaps[(gaps >= low) & (gaps < high)])):
            continue
        (seen, count), predicted = failures.between(low, high), odds.sum() / len(gaps)
        if count:  # the prediction is sampled too
            widths = np.hypot(np.log(seen[1:] / seen[0]), 1.96 * np.linalg.norm(odds) / odds.sum())
            seen[1:] = seen[0] * np.exp(widths * [-1, 1])
        ratio = "{:.2f} ({:.2f} to {:.2f})".format(*seen / predicted)
        yield [f"{low} to {high}", f"{len(odds):,} of {len(gaps):,}", f"{predicted:.1e}", ratio, f"{count:.0f}"]


def discards(gaps: np.ndarray, failures: Failures, edges: list[int]) -> Rows:
    for cut in edges:
        (left, count), lost = failures.between(cut, np.inf), int((gaps < cut).sum())
        shares = (figure(100 * share) for share in (lost / len(gaps), *binomial_interval(lost, len(gaps))))
        rate = "{:.1e} ({:.1e} to {:.1e})".format(*left / (1 - lost / len(gaps)))
        yield [cut, "{} ({} to {})".format(*shares) if cut else 0, rate, f"{count:.0f}"]


TABLES = {
    bins: ["Gap, nats", "Shots", "Predicted a shot", "Seen / predicted (95% interval)"],
    discards: ["min_gap", "Discarded, % (95% interval)", "Failures a kept shot (95% interval)"],
}


def rows(args: argparse.Namespace) -> Rows:
    for name in args.models:
        source = CIRCUITS[name]() if name in CIRCUITS else read_source(name)
        first = estimated_failures(source, args)
        if not len(first.errors):
            raise SystemExit(f"{name}: no failure was found in the time; raise --seconds or --first_seconds")
        gaps, failures = sampled_gaps(source, args), split_on_gap(source, first, args)
        yield from ([Path(name).stem, *row] for row in args.table(gaps, failures, args.edges))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tables = {table.__name__: table for table in TABLES}
    parser.add_argument("table", choices=tables)
    parser.add_argument("models", nargs="*", default=CIRCUITS, help=f"{MODEL_HELP}; default: {', '.join(CIRCUITS)}")
    parser.add_argument("--seconds", type=float, default=300, help="for each model; default: %(default)s")
    parser.add_argument("--first_seconds", type=float, help="for the rare estimate; default: a fifth of --seconds")
    parser.add_argument("--edges", type=int, nargs="+", default=EDGES, help="the last is max_gap; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    args.table = tables[args.table]
    warnings.simplefilter("ignore", UserWarning)  # the table counts the independent failures
    print(hardware(), end="\n\n")
    print_table(["Model", *TABLES[args.table], "Independent failures"], rows(args))


if __name__ == "__main__":
    main()
