"""How often `error_estimate` covers the true error, against exact contraction.

    python benchmarks/estimates.py                     # families that played no part in fitting its constants
    python benchmarks/estimates.py --families unseen   # those that were never looked at while it was designed
    python benchmarks/estimates.py --families fitted

Each network is contracted with each expansion, at the default order, at 4, at 6 or, on a thin graph, at 8.
"""

import argparse
import cmath
import collections
import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from _networks import FITTED, REPORTED, UNSEEN, Case
from _report import figure, print_table

import bpdecode

FAMILIES = {"reported": REPORTED, "unseen": UNSEEN, "fitted": FITTED}
ROUNDING = 1e-9  # a smaller error is within any estimate, and has no ratio


class Outcome(NamedTuple):
    error: float
    estimate: float
    warned: bool


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--families", choices=FAMILIES, default="reported")
    parser.add_argument("--networks", type=int, default=25, help="of each family; default: %(default)s")
    parser.add_argument("--fixed_points", choices=("heaviest", "all"), default="heaviest")
    parser.add_argument("--only", default="", metavar="TEXT", help="the families whose names hold this")
    parser.add_argument("--seed", type=int, default=400)
    args = parser.parse_args()
    outcomes = collections.defaultdict(list)
    for name, family in FAMILIES[args.families].items():
        for number in range(args.networks if args.only in name else 0):
            rng = np.random.default_rng([args.seed, number])
            for kind, outcome in measure(rng, family(rng), fixed_points=args.fixed_points):
                outcomes[kind, name].append(outcome)
    header = ["Results", "Warned", "Within the estimate", "Over ten times it", "Median estimate over error", "Infinite"]
    for kind in ("log Z", "Expectations"):
        rows = {name: found for (own, name), found in outcomes.items() if own == kind}
        rows["All"] = [outcome for found in rows.values() for outcome in found]
        print_table([kind, *header], ([name, *summary(found)] for name, found in rows.items()))
        print()


def measure(rng: np.random.Generator, case: Case, **fixed: Any) -> Iterator[tuple[str, Outcome]]:
    if case.log_z == -math.inf:
        return
    orders = [None, 4, 6] if max(map(len, case.network.indices)) > 4 else [None, 4, 6, 8]
    for expansion in ("cluster", "cumulant", "loop"):
        order = orders[rng.integers(len(orders))]
        options = {"expansion": expansion, "order": order, "threads": 1, **fixed}
        calls = [("log Z", functools.partial(bpdecode.contract, case.network), case.log_z)]
        for kind, call, exact in calls + [("Expectations", *question) for question in case.expectations]:
            with contextlib.suppress(ValueError):  # a refusal is no result
                yield kind, judged(functools.partial(call, **options), exact)


def judged(call: Callable[[], Any], exact: Any) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    if isinstance(result, dict):
        error = max(abs(result[site] - value) for site, value in exact.items())
    elif isinstance(result, bpdecode.Expectation):
        error = abs(result.value - exact)
    else:
        difference = result.log_z - exact
        error = abs(complex(difference.real, cmath.phase(cmath.exp(1j * difference.imag))))
    warned = any(issubclass(warning.category, bpdecode.ConvergenceWarning) for warning in caught)
    return Outcome(error, result.error_estimate, warned)


def summary(outcomes: list[Outcome]) -> list[object]:
    """All but the first two figures are of the results that gave no warning. An infinite estimate is a miss."""
    errors, estimates = np.array([outcome[:2] for outcome in outcomes if not outcome.warned]).reshape(-1, 2).T
    ratios = estimates[errors > ROUNDING] / errors[errors > ROUNDING]
    return [
        len(outcomes),
        f"{1 - len(errors) / len(outcomes):.0%}",
        f"{np.mean((errors <= estimates + ROUNDING) & (estimates < math.inf)):.1%}",
        int(np.sum(ratios < 0.1)),
        figure(float(np.median(ratios))),
        f"{np.mean(estimates == math.inf):.1%}",
    ]


if __name__ == "__main__":
    main()
