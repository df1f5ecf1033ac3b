"""What discarding by the gap gains, and whether wide gaps mean what they say.

    python benchmarks/postselection.py bins [MODEL ...]
    python benchmarks/postselection.py discards MODEL ...

`bins` sets the failures in each bin of the gap beside those that the gaps predict, the sum of 1 / (1 + exp(gap)) over
sampled shots. Where sampling sees too few, splitting estimates the failures kept by a `min_gap` at each edge. The
last bin then also has those of wider gaps, which are few.
`discards` gives the failures left at each share discarded, by sampling.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.special
import stim
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, read_source, surface_circuit

from bpdecode import Decoder, codes, noise, studies
from bpdecode._basics import binomial_interval

Source = stim.Circuit | stim.DetectorErrorModel
Rows = Iterator[list[object]]

CIRCUITS = {
    "surface-d5-p001": lambda: surface_circuit(5, 0.001),
    "color-d7-p002": lambda: noise.uniform(0.002, rounds=2).circuit(codes.color(7)),
    "bb72-p003": lambda: noise.uniform(0.003, rounds=2).circuit(codes.bivariate_bicycle(72)),
}
EDGES = (0, 4, 8, 12, 16, 20)
SHARES = (0, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.19)
ENOUGH_FAILURES = 20


def sampled(source: Source, args: argparse.Namespace) -> tuple[np.ndarray, np.ndarray]:
    """Each shot's gap and whether it failed, for so many CPU seconds."""
    if isinstance(source, stim.Circuit):
        decoder, sampler = Decoder.from_stim_circuit(source, threads=1), source.compile_detector_sampler(seed=args.seed)
        options = {"separate_observables": True}
    else:
        decoder, sampler = Decoder.from_detector_error_model(source, threads=1), source.compile_sampler(seed=args.seed)
        options = {}
    gaps, failed, shots, began = [], [], 64, None
    while began is None or time.process_time() - began < args.seconds:
        events, flips = sampler.sample(shots, **options)[:2]
        soft = decoder.decode_soft_batch(events, max_gap=args.max_gap)
        gaps.append(np.minimum(soft.gap, args.max_gap))
        failed.append((soft.predictions != flips).any(axis=1))
        began, shots = began or time.process_time(), min(sum(map(len, gaps)) // 8 + 64, 2**14)
    return np.concatenate(gaps), np.concatenate(failed)


def bins(name: str, source: Source, args: argparse.Namespace) -> Rows:
    gaps, failed = sampled(source, args)
    estimates = {}

    def kept_failures(min_gap: float) -> np.ndarray:
        """Per shot, with the ends of the interval."""
        if min_gap not in estimates:
            limits = {"max_seconds": args.max_seconds, "relative_error": args.relative_error, "seed": args.seed}
            estimates[min_gap] = studies.estimate_failure_rate(source, f"bpdecode:min_gap={min_gap}", **limits)
        found = estimates[min_gap]
        return np.array([found.rate, *found.interval]) * (1 - found.discarded)

    for low, high in itertools.pairwise(args.edges):
        inside = (gaps >= low) & (gaps < high)
        predicted, failures = scipy.special.expit(-gaps[inside]).sum() / len(gaps), int(failed[inside].sum())
        if not predicted:
            continue
        if failures >= ENOUGH_FAILURES:
            seen, how = np.array([failures / len(gaps), *binomial_interval(failures, len(gaps))]), f"{failures} sampled"
        else:
            wider = kept_failures(high)[0] if high < args.edges[-1] else 0
            seen, found = np.maximum(kept_failures(low) - wider, 0), estimates[low]
            how = f"{found.effective_failures:.0f} by {found.method}" + ", in doubt" * bool(found.diagnosis)
        odds = scipy.special.expit(-gaps[inside])
        how += "; too few shots to predict them" * bool(odds.sum() ** 2 < ENOUGH_FAILURES * (odds @ odds))
        ratio = "{:.2f} ({:.2f} to {:.2f})".format(*seen / predicted)
        yield [name, f"{low} to {high}", f"{inside.sum():,} of {len(gaps):,}", f"{predicted:.1e}", ratio, how]


def discards(name: str, source: Source, args: argparse.Namespace) -> Rows:
    gaps, failed = sampled(source, args)
    for cut in np.unique(np.quantile(gaps, SHARES, method="lower")):
        kept = gaps >= cut
        failures, shots, predicted = int(failed[kept].sum()), int(kept.sum()), scipy.special.expit(-gaps[kept]).mean()
        rate = "{:.1e} ({:.1e} to {:.1e})".format(failures / shots, *binomial_interval(failures, shots))
        yield [name, f"{cut:.1f}", figure(100 * (1 - kept.mean())), f"{failures} / {shots:,}", rate, f"{predicted:.1e}"]


TABLES = {
    bins: ["Model", "Gap, nats", "Shots", "Predicted a shot", "Seen / predicted (95% interval)", "Failures"],
    discards: ["Model", "min_gap", "Discarded, %", "Failures / kept", "Rate (95% interval)", "The gaps predict"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tables = {table.__name__: table for table in TABLES}
    parser.add_argument("table", choices=tables)
    parser.add_argument("models", nargs="*", default=CIRCUITS, help=f"{MODEL_HELP}; default: {', '.join(CIRCUITS)}")
    parser.add_argument("--seconds", type=float, default=60, help="CPU time to sample; default: %(default)s")
    parser.add_argument("--max_seconds", type=float, default=600, help="to split at each edge; default: %(default)s")
    parser.add_argument("--relative_error", type=float, default=0.3, help="of splitting; default: %(default)s")
    parser.add_argument("--edges", type=int, nargs="+", default=EDGES, help="of the bins; default: %(default)s")
    parser.add_argument("--max_gap", type=float, default=EDGES[-1], help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the table marks each diagnosis
    print(hardware(), end="\n\n")
    table = tables[args.table]
    sources = ((Path(name).stem, CIRCUITS[name]() if name in CIRCUITS else read_source(name)) for name in args.models)
    print_table(TABLES[table], (row for name, source in sources for row in table(name, source, args)))


if __name__ == "__main__":
    main()
