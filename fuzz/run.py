"""Tries seeded random cases, judges their answers, and prints the flags that repeat a failure.

python fuzz/run.py --minutes 10 --bounds

answers   a decoder against its top rung, exact sums, the true flips, and its own other answers
streams   a stream against whole decoding
states    a quantum state's expectation values against its dense vector
extremes  large and odd inputs against linear algebra
"""

import argparse
import importlib
import itertools
import math
import os
import sys
import time
import traceback
import warnings

import numpy as np
from tallies import Tallies

KINDS = "answers", "streams", "answers", "states", "answers", "extremes", "answers"  # in turn


def check(kind: str, seed: int, pool: Tallies, args: argparse.Namespace) -> str:
    module, rng = importlib.import_module(kind), np.random.default_rng(seed)
    if kind == "states":
        return module.check(seed) or "a state"
    return module.check(rng, args.size, not args.pinned_only) if kind == "extremes" else module.check(rng, pool)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kinds", nargs="+", choices=sorted(set(KINDS)), default=KINDS, help="to take in turn")
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--cases", type=int, help="how many to try; no limit by default")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after so much CPU time")
    parser.add_argument("--size", type=int, default=2000, help="about the most detectors in an extreme model")
    parser.add_argument("--bounds", action="store_true", help="check every index, which needs a compile of its own")
    parser.add_argument("--pinned_only", action="store_true", help="skip vacuum='bp', and so its compile")
    parser.add_argument("--verbose", action="store_true", help="name each case")
    args = parser.parse_args()
    if args.bounds:
        os.environ["NUMBA_BOUNDSCHECK"] = "1"  # before numba is imported
    warnings.simplefilter("ignore", importlib.import_module("bpdecode").ConvergenceWarning)
    pool, tried, failed = Tallies(), 0, 0
    for seed in itertools.islice(itertools.count(args.first), args.cases):
        if (began := time.process_time()) > 60 * args.minutes:
            break
        kind = args.kinds[seed % len(args.kinds)]
        try:
            name = check(kind, seed, pool, args)
        except Exception:
            name, failed = "failed", failed + 1
            flags = f"--kinds {kind} --first {seed} --cases 1 --size {args.size}{' --pinned_only' * args.pinned_only}"
            print(f"{flags}\n{traceback.format_exc(-1)}", flush=True)
        if args.verbose:
            print(f"{seed}: {name}; +{time.process_time() - began:.1f} s", flush=True)
        tried += 1
    for name, tally in vars(pool).items():
        print(f"{name}, pooled:\n{tally}")
        try:
            tally.judge()
        except AssertionError:
            print(f"The pooled {name} are at fault.")
            failed += 1
    print(f"{tried} cases, {failed} failed, in {time.process_time() / 60:.1f} CPU minutes")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
