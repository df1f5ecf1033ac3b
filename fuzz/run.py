"""Decodes random cases with bounds checks on, and holds each answer against plain linear algebra.

python fuzz/run.py --cases 1000 --first 0
"""

import argparse
import itertools
import os
import sys
import time
import traceback
import warnings

os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")  # before numba is imported

import ldpc.mod2
import numpy as np
import scipy.sparse as sp
from cases import Model, random_decoder, random_model, random_priors, random_syndrome

import bpdecode


def is_possible(model: Model, priors: np.ndarray, syndrome: np.ndarray) -> bool:
    """The rank test, on the mechanisms that may or may not happen."""
    rest = (syndrome + model.checks @ (priors == 1).astype(np.uint8)) % 2
    free = sp.csr_matrix(model.checks[:, (priors > 0) & (priors < 1)])
    if not (free.nnz and rest.any()):
        return not rest.any()
    both = sp.hstack([free, sp.csr_matrix(rest[:, None])], "csr", np.uint8)
    return ldpc.mod2.rank(free, method="dense") == ldpc.mod2.rank(both, method="dense")


def check_shot(
    decoder: bpdecode.Decoder, model: Model, priors: np.ndarray, syndrome: np.ndarray, prediction: np.ndarray
) -> None:
    """One possible shot, alone, must get the batch's answer, with an error that explains it."""
    error = np.zeros(len(priors), np.uint8)
    error[decoder.decode_to_errors(syndrome, priors=priors)] = 1
    assert (model.checks @ error % 2 == syndrome).all(), "the error does not give the syndrome"
    assert (model.observables @ error % 2 == prediction).all(), "the error is not in the predicted class"
    assert error[priors == 1].all() and not error[priors == 0].any(), "the error cannot happen"


def check_ranking(ranked: bpdecode.RankedClasses, prediction: np.ndarray) -> None:
    assert (ranked.observables[0] == prediction).all(), "the best class is not the prediction"
    assert np.isfinite(ranked.log_z).all() and (np.diff(ranked.log_z) <= 0).all(), "log Z is out of order"
    assert len(np.unique(ranked.observables, axis=0)) == len(ranked.log_z), "a class is listed twice"


def check_case(seed: int, size: int, fixed_points: bool) -> str:
    rng = np.random.default_rng(seed)
    model = random_model(rng, size)
    decoder, options = random_decoder(rng, model, fixed_points)
    count = int(rng.choice([1, 2, 3, 18] if model.checks.shape[0] < 200 else [1, 2]))
    priors = np.array([random_priors(rng, model.priors) for _ in range(count if rng.random() < 0.5 else 1)])
    rows = np.broadcast_to(priors, (count, priors.shape[1]))
    shots = np.array([random_syndrome(rng, model, row) for row in rows])
    possible = np.array([is_possible(model, row, shot) for row, shot in zip(rows, shots, strict=True)])
    given = priors if len(priors) > 1 else priors[0]
    if possible.all() and rng.random() < 0.5:
        predictions = decoder.decode_batch(shots, priors=given)
    else:
        soft = decoder.decode_soft_batch(shots, priors=given)
        assert ((soft.status == 0) == possible).all(), "'impossible' disagrees with the rank test"
        assert (soft.gap >= 0).all() and ((soft.flip_probability >= 0) & (soft.flip_probability <= 1)).all(), "bad odds"
        predictions = soft.predictions
    for shot in np.flatnonzero(possible)[-2:]:
        check_shot(decoder, model, rows[shot], shots[shot], predictions[shot])
        if rng.random() < 0.2:
            check_ranking(decoder.rank_classes(shots[shot], priors=rows[shot]), predictions[shot])
    return f"{model.name} {model.checks.shape} {options}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--cases", type=int, help="how many to try; no limit by default")
    parser.add_argument("--minutes", type=float, default=np.inf, help="stop after so much CPU time")
    parser.add_argument("--size", type=int, default=2000, help="about the most detectors in a model")
    parser.add_argument("--pinned_only", action="store_true", help="skip vacuum='bp', and so its compile")
    parser.add_argument("--verbose", action="store_true", help="name each case")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bpdecode.ConvergenceWarning)
    tried = failed = 0
    for seed in itertools.islice(itertools.count(arguments.first), arguments.cases):
        if (began := time.process_time()) > 60 * arguments.minutes:
            break
        try:
            name = check_case(seed, arguments.size, not arguments.pinned_only)
        except Exception:
            name, failed = "failed", failed + 1
            print(f"--first {seed} --cases 1 --size {arguments.size}\n{traceback.format_exc(-2)}", flush=True)
        if arguments.verbose:
            print(f"{seed}: {name}; {time.process_time():.0f} s, +{time.process_time() - began:.1f}", flush=True)
        tried += 1
    print(f"{tried} cases, {failed} failed, in {time.process_time() / 60:.1f} CPU minutes")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
