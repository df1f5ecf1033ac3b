"""The contraction engine's cost on the Ising lattice, in CPU seconds on one thread, with its kernels compiled.

    python benchmarks/ising.py sizes   # order 10 at sizes 30, 50 and 100
    python benchmarks/ising.py quimb   # size 16 at beta = 0.3, beside quimb's expansions around BP

Beside quimb, both start from the same dense arrays, and the time covers the network, BP and the search for loops.
"""

import argparse
import math
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from _report import figure, hardware, print_table

import bpdecode
from bpdecode import ising

FURTHER_BETAS = (0.2, 0.25, 0.4, 0.5)
QUIMB_METHODS = ("contract_loop_series_expansion", "contract_gloop_expand")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    sizes = studies.add_parser("sizes")
    sizes.add_argument("sizes", nargs="*", type=int, default=[30, 50, 100])
    sizes.add_argument("--order", type=int, default=10)
    beside = studies.add_parser("quimb")
    beside.add_argument("--size", type=int, default=16)
    beside.add_argument("--beta", type=float, default=0.3)
    beside.add_argument("--regions", nargs="*", type=int, default=[4, 6, 8], help="the most sites in quimb's loops")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "BP has another fixed point")  # the ordered phase's mirror image
    if args.study == "sizes":
        bpdecode.contract(ising.square_lattice(9, 0.3), order=8)
        header = ["Size", "First beta, with the table", "us a site", "Each further beta", "us a site"]
        print_table(header, (time_size(size, args.order) for size in args.sizes))
    else:
        print_table(["Method", "Error per site", "Seconds"], compare(args.size, args.beta, args.regions))
    print(f"\nHardware: {hardware()}")


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return task(), time.process_time() - began


def time_size(size: int, order: int) -> list[object]:
    def solve(beta: float) -> None:
        bpdecode.contract(ising.square_lattice(size, beta), order=order, threads=1)

    first = timed(partial(solve, 0.3))[1]
    further = statistics.median(timed(partial(solve, beta))[1] for beta in FURTHER_BETAS)
    return [size, *(figure(scale * seconds) for seconds in (first, further) for scale in (1, 1e6 / size**2))]


def compare(size: int, beta: float, regions: list[int]) -> Iterator[list[object]]:
    methods = {
        f"`{expansion}`, order {order}": partial(our_log_z, expansion, order)
        for expansion, orders in (("cluster", (4, 6, 8, 10)), ("cumulant", (4, 6, 8, 10)))
        for order in orders
    }
    methods |= {
        f"quimb `{name}`, {sites} sites": partial(quimb_log_z, name, sites)
        for name in QUIMB_METHODS
        for sites in regions
    }
    for expansion in ("cluster", "cumulant"):
        our_log_z(expansion, 8, *dense_lattice(5, beta))
    for name in QUIMB_METHODS:
        quimb_log_z(name, 4, *dense_lattice(5, beta))
    for name, method in methods.items():
        log_z, seconds = timed(partial(method, *dense_lattice(size, beta)))
        yield [name, f"{abs(log_z - ising.exact_log_z(size, beta)) / size**2:.1e}", figure(seconds)]


def dense_lattice(size: int, beta: float) -> tuple[list[np.ndarray], list[list[str]]]:
    half_bond = math.sqrt(math.cosh(beta)) * np.array([[1, 1], [1, -1]]) * [1, math.sqrt(math.tanh(beta))]
    site = np.einsum("sa,sb,sc,sd->abcd", *[half_bond] * 4)
    indices = [
        [f"h{r},{c}", f"v{r},{c}", f"h{r},{(c - 1) % size}", f"v{(r - 1) % size},{c}"]
        for r, c in np.ndindex(size, size)
    ]
    return [site.copy() for _ in indices], indices


def our_log_z(expansion: str, order: int, tensors: list[np.ndarray], indices: list[list[str]]) -> float:
    network = bpdecode.TensorNetwork.from_arrays(tensors, indices)
    table = bpdecode.LoopTable.build(network, order=order, expansion=expansion)  # never a remembered one
    return bpdecode.contract(network, table=table, expansion=expansion, threads=1).log_z.real


def quimb_log_z(method: str, sites: int, tensors: list[np.ndarray], indices: list[list[str]]) -> float:
    import quimb.tensor as qtn
    from quimb.tensor.belief_propagation import D1BP

    bp = D1BP(qtn.TensorNetwork(map(qtn.Tensor, tensors, indices)))
    bp.run()
    mantissa, exponent = getattr(bp, method)(gloops=sites, strip_exponent=True)
    return math.log(abs(mantissa)) + exponent * math.log(10)


if __name__ == "__main__":
    main()
