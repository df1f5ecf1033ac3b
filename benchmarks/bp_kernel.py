"""BP's cost for each edge, sweep and shot, beside ldpc's product-sum on the same graph, and its vector instructions.

python benchmarks/bp_kernel.py [MODEL ...]
"""

import argparse
import collections
import re
import time

import ldpc
import numba
import numpy as np
import scipy.sparse
from _report import figure, hardware, print_table
from _workloads import MODEL_HELP, load

from bpdecode._dem import ErrorModel, merge
from bpdecode._native import LANES, STEPS_A_NAT, alone, borrow, lists_of
from bpdecode.decoding._beliefs import Beliefs, Schedule, plan, sweep
from bpdecode.decoding._model import Columns

SWEEPS, REPEATS = 10, 5


@numba.njit
def sweeps(state: Beliefs, schedule: Schedule, fired: np.ndarray) -> None:
    for _ in range(SWEEPS):
        sweep(state, schedule, 0, schedule.size, borrow(fired), False)


def nanoseconds(source: str) -> tuple[float, float]:
    """Ours and ldpc's, each the best of a few tries."""
    workload = load(source, LANES, seed=0)
    model = ErrorModel.from_detector_error_model(workload.model)
    merged = merge(model)
    rows, priors = scipy.sparse.csr_matrix(merged.checks), model.priors[merged.twins.items[merged.twins.start[:-1]]]
    shots = np.unpackbits(workload.events, axis=1, count=rows.shape[0], bitorder="little")[
        :, np.argsort(merged.position)
    ]
    state = Beliefs(Columns(merged), lists_of(rows), seed=0)
    schedule, every = Schedule(state.columns, state.tanner), np.arange(max(rows.shape), dtype=np.int32)
    alone(plan)(schedule, every, rows.shape[1], every, rows.shape[0])
    fired = (shots.T @ (1 << np.arange(LANES))).astype(np.int32)
    peer = ldpc.BpDecoder(rows, error_channel=list(priors), max_iter=SWEEPS, bp_method="product_sum")
    ours, theirs = [], []
    for _ in range(REPEATS):
        state.messages[:] = 0
        state.log_odds[: LANES * rows.shape[1]] = np.repeat(STEPS_A_NAT * np.log(priors / (1 - priors)), LANES)
        start = time.perf_counter()
        sweeps(state, schedule, fired)
        ours.append((time.perf_counter() - start) / (SWEEPS * LANES))
        start, count = time.perf_counter(), 0
        for shot in shots[shots.any(axis=1)]:
            peer.decode(shot)
            count += peer.iter  # it stops once it has converged
        theirs.append((time.perf_counter() - start) / count)
    return 1e9 * min(ours) / rows.nnz, 1e9 * min(theirs) / rows.nnz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=["surface-d5", "capacity-gross"], metavar="MODEL", help=MODEL_HELP)
    times = {source: nanoseconds(source) for source in parser.parse_args().models}
    rows = ([source, figure(ours), figure(theirs), figure(theirs / ours)] for source, (ours, theirs) in times.items())
    print_table(["Model", "Our ns", "ldpc's ns", "Ratio"], rows)
    assembly = sweeps.inspect_asm(sweeps.signatures[0])
    found = re.findall(
        r"\bv?(?:mul|div|add|fn?madd\d+)(?:ps.*%([xyz]mm)|(ss))|\bf(?:mul|div|add|mla)\s+v\d+\.(4s)", assembly
    )
    print(
        "\nFloat32 arithmetic in the assembly, by register (ss is scalar):",
        dict(collections.Counter(map("".join, found))),
    )
    print("Hardware:", hardware())


if __name__ == "__main__":
    main()
