"""The accuracy and cost of observables, in CPU seconds on one thread, with the kernels compiled.

python benchmarks/observables.py ising   # errors by order, beside Onsager and Yang
python benchmarks/observables.py costs   # one expectation by lattice size, and gradient over contract
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from _report import figure, hardware, print_table, timed

import bpdecode
from bpdecode import ising

SPIN = [1, -1]
ORDERS = (0, 4, 6, 8, 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    studies.add_parser("ising")
    studies.add_parser("costs").add_argument("sizes", nargs="*", type=int, default=[32, 100, 300])
    args = parser.parse_args()
    warnings.simplefilter("ignore", bpdecode.ConvergenceWarning)
    if args.study == "ising":
        print_table(["Error of", "BP", *(f"Order {order}" for order in ORDERS[1:])], ising_errors())
    else:
        print_table(["Size", "First expectation", "Each further one"], map(expectation_cost, args.sizes))
        print()
        print_table(["Network", "Expansion", "`contract`", "`gradient`", "Ratio"], gradient_costs())
    print(f"\nHardware: {hardware()}")


def ising_errors() -> Iterator[list[object]]:
    warm, cold = ising.square_lattice(24, 0.3), ising.square_lattice(24, 0.5)
    bond, spin = -ising.onsager_energy(0.3) / 2, ising.yang_magnetisation(0.5)
    for expansion in ("cluster", "cumulant"):
        for name, network, spins, truth in (
            ("bond energy, beta = 0.3", warm, {0: SPIN, 1: SPIN}, bond),
            ("magnetisation, beta = 0.5", cold, {0: SPIN}, spin),
        ):
            result = bpdecode.expectation(network, spins, order=ORDERS[-1], expansion=expansion)
            yield [f"{name}, `{expansion}`", *(f"{abs(result.value_at(order) - truth):.1e}" for order in ORDERS)]
    errors = [abs(bpdecode.gradient(cold, order=order)[0] @ SPIN - spin) for order in ORDERS]
    yield ["magnetisation from `gradient`, `cluster`", *(f"{error:.1e}" for error in errors)]


def expectation_cost(size: int) -> list[object]:
    """Of two neighbouring spins at order 10. The first call lists the strings, unless a smaller lattice has."""
    bpdecode.expectation(ising.square_lattice(9, 0.3), {0: SPIN, 1: SPIN}, order=6)
    network, sites = ising.square_lattice(size, 0.3), iter(range(0, size * size, size + 1))

    def bond() -> None:
        site = next(sites)
        bpdecode.expectation(network, {site: SPIN, site + 1: SPIN}, order=10, threads=1)

    return [size, figure(timed(bond)[1]), figure(timed(bond, 5)[1])]


def gradient_costs() -> Iterator[list[object]]:
    rng, grid = np.random.default_rng(0), nx.grid_2d_graph(12, 12)
    cases = [("Ising, 32 x 32, beta = 0.5, order 10", ising.square_lattice(32, 0.5), 10)]
    for bond in (3, 8):
        tensors = {node: rng.random((bond,) * grid.degree(node)) for node in grid}
        cases.append((f"random, 12 x 12, bond {bond}, order 8", bpdecode.TensorNetwork.from_networkx(grid, tensors), 8))
    for (name, network, order), expansion in itertools.product(cases, ("cluster", "cumulant")):
        options: dict[str, Any] = {"order": order, "expansion": expansion, "threads": 1}
        forward, backward = (
            timed(partial(call, network, **options), 2)[1] for call in (bpdecode.contract, bpdecode.gradient)
        )
        yield [name, f"`{expansion}`", figure(forward), figure(backward), f"{backward / forward:.1f}"]


if __name__ == "__main__":
    main()
