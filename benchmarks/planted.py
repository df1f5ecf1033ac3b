"""Looks for a floor: shots that hold the lighter part of a light logical error, and ordinary noise.

    python benchmarks/planted.py [MODEL ...]

That part is a random one, and the rest is at least 6 nats heavier. A shot is lost if it is decoded wrongly,
to an error that is over 3 nats heavier than the one planted.
"""

import argparse
import time

import numpy as np
import stim
from _report import print_table
from _workloads import MODEL_HELP, add_sampling_arguments, load

import bpdecode
from bpdecode._dem import ErrorModel
from bpdecode.decoding import LogicalSearch

LOST_BY, LIGHT = 3.0, 15.0  # nats; the second is over the lightest logical error found
SEARCH_STEPS, SEARCH_SECONDS = 300, 10


def light_logical_errors(model: ErrorModel, rng: np.random.Generator) -> list[np.ndarray]:
    search, began = LogicalSearch(model, rng), time.process_time()
    for step, _ in enumerate(search):
        if step >= SEARCH_STEPS or time.process_time() - began > SEARCH_SECONDS:
            break
    stocks, count = (search.likeliest, search.fewest), model.observables.shape[0]
    found = {error for stock in stocks for observable in range(count) for _, error in stock.errors([observable])}
    errors = [search.faults.errors[list(error)] for error in sorted(found)]
    weights = [-np.log(model.priors[error]).sum() for error in errors]
    return [error for error, weight in zip(errors, weights, strict=True) if weight < min(weights) + LIGHT]


def planted_errors(model: ErrorModel, count: int, seed: int) -> list[np.ndarray]:
    rng, costs = np.random.default_rng(seed), np.log((1 - model.priors) / model.priors)
    logicals, errors = light_logical_errors(model, rng), []
    for _ in range(count):
        logical = rng.permutation(logicals[rng.integers(len(logicals))])
        noise = np.flatnonzero(rng.random(len(costs)) < model.priors)
        errors.append(
            np.setxor1d(
                logical[: np.searchsorted(np.cumsum(costs[logical]), costs[logical].sum() / 2 - LOST_BY)], noise
            )
        )
    return errors


def count_losses(program: stim.DetectorErrorModel, args: argparse.Namespace) -> list[object]:
    model = ErrorModel.from_detector_error_model(program)
    errors, costs = planted_errors(model, args.shots, args.seed), np.log((1 - model.priors) / model.priors)
    shots, flips = (
        np.array([matrix[:, error].sum(axis=1).A1 % 2 for error in errors])
        for matrix in (model.checks, model.observables)
    )
    decoder = bpdecode.Decoder.from_detector_error_model(program, preset=args.preset, threads=1)
    failed = np.flatnonzero((decoder.decode_batch(shots) != flips).any(axis=1))
    lost = sum(costs[decoder.decode_to_errors(shots[row])].sum() > costs[errors[row]].sum() + LOST_BY for row in failed)
    return [f"{len(shots):,}", len(failed), lost]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=["surface-d5"], metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--preset", default="default")
    add_sampling_arguments(parser, shots=3000)
    args = parser.parse_args()
    workloads = (load(source, 1, args.seed) for source in args.models)
    print_table(
        ["Model", "Shots", "Failures", "Lost"], ([own.name, *count_losses(own.model, args)] for own in workloads)
    )


if __name__ == "__main__":
    main()
