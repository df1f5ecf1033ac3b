"""The accuracy and cost of observables, in CPU seconds on one thread, with the kernels compiled.

    python benchmarks/observables.py ising   # errors by order, beside Onsager and Yang
    python benchmarks/observables.py costs   # one expectation by lattice size, and gradient over contract
    python benchmarks/observables.py peps    # all one-site expectations of a PEPS, beside quimb's loop expansion

On the PEPS both sides start from quimb's state, and the time covers BP and the search for loops. Both stop BP at
1e-6. quimb keeps the contraction paths of an earlier run, and of its three methods the table has the nearest to ours.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from _report import figure, hardware, print_table

import bpdecode
from bpdecode import ising

SPIN = [1, -1]
Z = np.diag([1.0, -1.0])
ORDERS = (0, 4, 6, 8, 10)
PEPS_ORDERS = (4, 6, 7, 8, 9, 10, 11)
TOLERANCE = 1e-6  # of BP on a PEPS, for both sides


class Run(NamedTuple):
    name: str
    error: float
    seconds: float


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    studies.add_parser("ising")
    studies.add_parser("costs").add_argument("sizes", nargs="*", type=int, default=[32, 100, 300])
    peps = studies.add_parser("peps")
    peps.add_argument("--size", type=int, default=6)
    peps.add_argument("--bonds", nargs="*", type=int, default=[2, 3], help="bond dimensions")
    peps.add_argument("--states", nargs="*", choices=STATES, default=list(STATES))
    peps.add_argument("--regions", nargs="*", type=int, default=[4, 6], help="the most sites in quimb's loops")
    peps.add_argument("--verbose", action="store_true", help="print all three of quimb's methods")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bpdecode.ConvergenceWarning)
    if args.study == "ising":
        print_table(["Error of", "BP", *(f"Order {order}" for order in ORDERS[1:])], ising_errors())
    elif args.study == "costs":
        print_table(["Size", "First expectation", "Each further one"], map(expectation_cost, args.sizes))
        print()
        print_table(["Network", "Expansion", "`contract`", "`gradient`", "Ratio"], gradient_costs())
    else:
        header = ["State", "Bond", "quimb: method, sites", "Error", "Seconds", "Ours", "Error", "Seconds", "Ratio"]
        cases = itertools.product(args.states, args.bonds)
        print_table(header, (row for case in cases for row in compare(*case, args.size, args.regions, args.verbose)))
    print(f"\nHardware: {hardware()}")


def timed(task: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the least time."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = task()
        seconds.append(time.process_time() - began)
    return result, min(seconds)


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


def random_state(size: int, bond: int) -> Any:
    import quimb.tensor as qtn

    return qtn.PEPS.rand(size, size, bond_dim=bond, seed=0)


def ground_state(size: int, bond: int) -> Any:
    """Of the Ising model in a transverse field of 2.5 J, by simple update from a state that leans up."""
    import quimb as qu
    import quimb.tensor as qtn

    start = qtn.PEPS.product_state([[np.array([0.9, 0.4])] * size] * size)
    hamiltonian = qtn.LocalHam2D(size, size, H2=-np.kron(Z, Z), H1=-2.5 * qu.pauli("X").real)
    update = qtn.SimpleUpdate(start, hamiltonian, D=bond, compute_energy_final=False, progbar=False, ordering="sort")
    update.evolve(40, tau=0.05)
    return update.state


STATES = {"random": random_state, "ising": ground_state}


def compare(state: str, bond: int, size: int, regions: list[int], verbose: bool) -> Iterator[list[object]]:
    """Sets each of quimb's runs beside our quickest with no larger a root mean square error of <Z>.

    Of the runs with loops of one size, the table has that over which we gain least, unless it is `verbose`.
    """
    peps = STATES[state](size, bond)
    truth = exact_values(peps)

    def measured(name: str, method: Callable[[], list[float]], repeats: int) -> Run:
        values, seconds = timed(method, repeats)
        return Run(name, float(np.sqrt(np.mean(np.abs(values - truth) ** 2))), seconds)

    @cache
    def ours(expansion: str, order: int) -> Run:
        return measured(f"`{expansion}` {order}", partial(our_values, peps, expansion, order), 3)

    def row(theirs: Run) -> tuple[float, list[object]]:
        enough = []
        for expansion in ("cluster", "cumulant"):
            runs = (ours(expansion, order) for order in PEPS_ORDERS)
            enough += itertools.islice((run for run in runs if run.error <= theirs.error), 1)
        best = min(enough, key=lambda run: run.seconds) if enough else ours("cumulant", PEPS_ORDERS[-1])
        cells = [cell for run in (theirs, best) for cell in (run.name, f"{run.error:.1e}", figure(run.seconds))]
        ratio = theirs.seconds / best.seconds if enough else 0.0
        return ratio, [state, bond, *cells, figure(ratio) if enough else "less accurate"]

    for sites in regions:
        runs = [measured(f"{name}, {sites}", partial(method, peps, sites), 2) for name, method in QUIMB.items()]
        rows = sorted((row(run) for run in runs if np.isfinite(run.error)), key=lambda each: each[0])
        yield from (cells for _, cells in (rows if verbose else rows[:1]))


def our_values(peps: Any, expansion: str, order: int) -> list[float]:
    state = bpdecode.TensorNetworkState.from_quimb(peps)
    table = bpdecode.LoopTable.build(state.network, order=order, expansion=expansion)  # never a remembered one
    values = state.expectations(Z, table=table, expansion=expansion, tolerance=TOLERANCE, threads=1)
    return [values[site] for site in peps.sites]


def gauged_values(peps: Any, sites: int, *, combine: str) -> list[float]:
    gauges: dict[str, Any] = {}
    gauged = peps.gauge_all_simple(max_iterations=1000, tol=TOLERANCE, gauges=gauges)
    terms = {(site,): Z for site in peps.sites}
    values = gauged.compute_local_expectation_gloop_expand(
        terms, sites, gauges=gauges, combine=combine, return_all=True
    )
    return [values[where] for where in terms]


def message_values(peps: Any, sites: int) -> list[float]:
    from quimb.tensor.belief_propagation import D2BP

    propagation = D2BP(peps)
    propagation.run(tol=TOLERANCE)
    return [np.trace(Z @ propagation.partial_trace_gloop_expand([site], gloops=sites)) for site in peps.sites]


QUIMB: dict[str, Callable[[Any, int], list[float]]] = {
    "gauged product": partial(gauged_values, combine="prod"),
    "gauged sum": partial(gauged_values, combine="sum"),
    "`D2BP`": message_values,
}


def exact_values(peps: Any) -> np.ndarray:
    """By absorbing one site after another into a whole boundary, with no truncation."""
    import quimb.tensor as qtn

    def doubled(site: Any, operator: np.ndarray) -> Any:
        ket, physical = peps[site], peps.site_ind(site)
        both = ket.gate(operator, physical) @ ket.conj().reindex({i: i + "*" for i in ket.inds if i != physical})
        return both.fuse({index: (index, index + "*") for index in ket.inds if index != physical})

    def absorbed(boundary: Any, sites: list[Any]) -> list[Any]:
        return list(itertools.accumulate((doubled(site, np.eye(2)) for site in sites), join, initial=boundary))

    def join(one: Any, other: Any) -> Any:
        return qtn.tensor_contract(one, other, preserve_tensor=True)

    rows = [[(row, column) for column in range(peps.Ly)] for row in range(peps.Lx)]
    below, above, values = [qtn.Tensor(1.0)], qtn.Tensor(1.0), []
    for row in rows[:0:-1]:
        below.append(absorbed(below[-1], row[::-1])[-1])
    for row in rows:
        before, after = absorbed(above, row), absorbed(below.pop(), row[::-1])
        norm, above = join(before[0], after[-1]).data, before[-1]
        for site, left, right in zip(row, before, after[-2::-1], strict=False):
            values.append(join(join(left, doubled(site, Z)), right).data / norm)
    return np.array(values)


if __name__ == "__main__":
    main()
