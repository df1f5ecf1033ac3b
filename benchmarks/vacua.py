"""Every vacuum, expansion and order beside the optimal decoder, on the rotated surface code with perfect checks.

    python benchmarks/vacua.py bit_flip 0.09 --shots 1500
    python benchmarks/vacua.py depolarizing 0.14 --shots 400

The optimum's class probabilities are exact, from a transfer matrix over the checks.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from _decoders import run_within
from _report import figure, hardware, print_table

import bpdecode

SETTINGS = [
    ("pinned", "none", None),
    *(("pinned", "cumulant", order) for order in (3, 8, None)),
    ("bp", "none", None),
    *(("bp", expansion, order) for expansion in ("cumulant", "cluster") for order in (4, 8)),
    ("bp", "loop", 8),
    ("tanner", "cluster", 8),  # "bp", with the stabilizers withheld
]
SHOTS_A_PASS = 16
SECONDS = 0.4  # to time each setting for


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("noise", choices=("bit_flip", "depolarizing"))
    parser.add_argument("p", type=float)
    parser.add_argument("--distance", type=int, default=9, help="default: %(default)s")
    parser.add_argument("--shots", type=int, default=2000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="seeds the shots")
    parser.add_argument("--only", default="", metavar="TEXT", help="the settings that start so, as in 'bp cumulant'")
    args = parser.parse_args()
    code, noise = bpdecode.codes.rotated_surface(args.distance), getattr(bpdecode.noise, args.noise)(args.p)
    model = noise.model(code)
    errors = np.random.default_rng(args.seed).random((args.shots, len(model.priors))) < model.priors
    shots = (errors.astype(np.uint8) @ model.checks.T % 2).astype(np.uint8)
    passes = np.array_split(shots, 1 + len(shots) // SHOTS_A_PASS)
    posterior = np.concatenate([exact_posterior(model, code.n, part) for part in passes])
    settings = [setting for setting in SETTINGS if " ".join(map(str, setting)).startswith(args.only)]
    header = ["Vacuum", "Expansion", "Order", "Failures over the optimum's", "Median gap error", "99th percentile"]
    print_table([*header, "us a shot"], measure(code, noise, settings, shots, posterior))
    optimum = np.sum(1 - posterior.max(axis=1))
    print(f"\nThe optimum expects {optimum:.0f} failures in {args.shots} shots. Hardware: {hardware()}")


def exact_posterior(model: Any, qubits: int, shots: np.ndarray) -> np.ndarray:
    """Each class's probability `[shots, classes]`; the column is the observables' bit mask."""
    checks, observables = model.checks.toarray(), model.observables.toarray()
    classes = np.arange(2 ** len(observables))
    state = np.tile(classes == 0, (len(shots), 1)).astype(float)  # with a leading axis for each open check
    unseen, open_checks = checks.sum(axis=1), []
    for mechanism in np.argsort(np.arange(len(model.priors)) % qubits, kind="stable"):
        flipped = np.flatnonzero(checks[:, mechanism]).tolist()
        for check in set(flipped) - set(open_checks):
            state, open_checks = np.stack([state, np.zeros_like(state)]), [check, *open_checks]
        mask = observables[:, mechanism] @ 2 ** np.arange(len(observables))
        moved = np.flip(state, [open_checks.index(check) for check in flipped])
        moved = moved[..., classes ^ mask] if mask else moved
        state = state + model.priors[mechanism] / (1 - model.priors[mechanism]) * moved
        for check in flipped:
            unseen[check] -= 1
            if unseen[check] == 0:
                quiet, fired = np.moveaxis(state, open_checks.index(check), 0)
                state = np.where(shots[:, check, None], fired, quiet)
                open_checks.remove(check)
    return state / state.sum(axis=1, keepdims=True)


def measure(
    code: Any, noise: Any, settings: list[Any], shots: np.ndarray, posterior: np.ndarray
) -> Iterator[list[object]]:
    second, best = np.sort(posterior, axis=1)[:, -2:].T
    for vacuum, expansion, order in settings:
        model = noise.model(code)._asdict() | ({"stabilizers": None} if vacuum == "tanner" else {})
        options = {"vacuum": vacuum.replace("tanner", "bp"), "expansion": expansion, "order": order, "threads": 1}
        decoder = bpdecode.Decoder.from_check_matrix(**model, **options)
        soft = decoder.decode_soft_batch(shots)
        seconds = run_within(lambda some, decoder=decoder: decoder.decode_soft_batch(some).gap, shots, SECONDS)[1]
        chosen = posterior[np.arange(len(shots)), soft.predictions @ 2 ** np.arange(decoder.num_observables)]
        # The true gap of a class that is not the best is negative.
        gap_errors = np.abs(soft.gap - np.log(chosen / np.where(chosen == best, second, best)))
        yield [
            "`bp`, Tanner graph" if vacuum == "tanner" else f"`{vacuum}`",
            f"`{expansion}`",
            order or ("" if expansion == "none" else "default"),
            f"{np.sum(1 - chosen) / np.sum(1 - best):.3f}",
            *(f"{error:.3f}" for error in np.quantile(gap_errors, [0.5, 0.99], method="nearest")),
            figure(1e6 * seconds),
        ]


if __name__ == "__main__":
    main()
