"""Quantum states, beside quimb and exact values. Times are CPU seconds, so set OPENBLAS_NUM_THREADS=1.

    python benchmarks/states.py heavyhex              # one site of 127 with its shortest loops, beside D2BP
    python benchmarks/states.py square                # all sites of a 6 x 6 PEPS with a bond of 8, beside D2BP
    python benchmarks/states.py peps                  # bonds of 2 and 3, beside quimb at equal error
    python benchmarks/states.py kicked exact.csv      # the magnetisation after five steps, beside exact values
    python benchmarks/states.py estimates             # 21 qubits after eight steps, beside exact contraction

Both sides start from quimb's state with its gauges absorbed, and stop BP at 1e-6. The time covers BP and the search
for loops. It is that of a second run in a process of its own, so quimb has its contraction paths and we our kernels.
exact.csv has the columns theta_h and 4a, as in github.com/tbegusic/arxiv-2308.05077-data.
"""

import argparse
import csv
import itertools
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import _peps
import networkx as nx
import numpy as np
from _memory import forget_peak, megabytes
from _peps import TOLERANCE, Z
from _report import figure, hardware, print_table, timed

import bpdecode

CENTRE = 62  # on three hexagons
ROUNDING = 1e-12


class Cost(NamedTuple):
    values: Any
    seconds: float
    peak_mb: float


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    studies = parser.add_subparsers(dest="study", required=True)
    heavyhex, square, peps, kicked, estimates = map(studies.add_parser, STUDIES)
    for study, bonds in ((heavyhex, [4, 8, 12, 16]), (square, [8]), (peps, [2, 3]), (kicked, [32]), (estimates, [8])):
        study.add_argument("--bonds", nargs="+", type=int, default=bonds, help="bond dimensions")
    heavyhex.add_argument("--random", action="store_true", help="random tensors, and not eight kicked steps")
    heavyhex.add_argument("--alone", action="store_true", help="leave quimb out, and run once")
    for study in (square, peps):
        study.add_argument("--size", type=int, default=6)
    peps.add_argument("--states", nargs="*", choices=_peps.STATES, default=list(_peps.STATES))
    peps.add_argument("--regions", nargs="*", type=int, default=[4, 6], help="the most sites in quimb's loops")
    peps.add_argument("--verbose", action="store_true", help="print all three of quimb's methods")
    kicked.add_argument("exact", help="the file of exact values")
    kicked.add_argument("--order", type=int, help="0 for BP alone")
    kicked.add_argument("--rows", nargs="+", type=int, help="which of the file's angles; by default all")
    estimates.add_argument("--angles", nargs="+", type=float, default=[0.3, 0.5, 0.7, 0.9, 1.1])
    args = parser.parse_args()
    warnings.simplefilter("ignore", bpdecode.ConvergenceWarning)
    header, rows = STUDIES[args.study]
    print_table(header, itertools.chain.from_iterable(rows(bond, args) for bond in args.bonds))
    print(f"\nHardware: {hardware()}")


def eagle_edges() -> list[tuple[int, int]]:
    """The heavy-hex lattice of IBM's 127 qubits, in their numbering: seven rows, with four qubits between each two."""
    places = []
    for row in range(7):
        places += [(2 * row, column) for column in range(row == 6, 15 - (row == 0))]
        places += [(2 * row + 1, column) for column in range(2 * (row % 2), 15, 4) if row < 6]
    number = {place: qubit for qubit, place in enumerate(places)}
    pairs = ((place, (place[0] + down, place[1] + 1 - down)) for place in places for down in (0, 1))
    return [(number[one], number[other]) for one, other in pairs if other in number]


def kicked_ising(edges: list[tuple[int, int]], angle: float, steps: int, bond: int) -> Any:
    import quimb.tensor as qtn

    circuit = qtn.CircuitPEPSSimpleUpdate(edges=edges, max_bond=bond, cutoff=1e-14, renorm=True)
    for _ in range(steps):
        circuit.apply_gates([("RX", angle, site) for site in circuit.sites])
        circuit.apply_gates([("RZZ", -np.pi / 2, *edge) for edge in edges])
    return circuit


def cost(method: Callable[[Any], Any], small: Any, state: Any, repeats: int) -> Cost:
    """In a process of its own. The peak includes the libraries and quimb's state."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cost, method, small, state, repeats).result()


def _cost(method: Callable[[Any], Any], small: Any, state: Any, repeats: int) -> Cost:
    warnings.simplefilter("ignore", bpdecode.ConvergenceWarning)
    method(small)
    forget_peak()
    values, seconds = timed(partial(method, state))
    peak_mb = megabytes("VmHWM")
    seconds = min([seconds, *(timed(partial(method, state))[1] for _ in range(repeats - 1))])
    for child in multiprocessing.active_children():  # quimb's search for paths leaves one, which would block the exit
        child.terminate()
    return Cost(values, seconds, peak_mb)


def beside_quimb(ours: Cost, theirs: Cost | None) -> list[str]:
    cells = [figure(ours.seconds), figure(ours.peak_mb)]
    if theirs is None:
        return [*cells, "", "", "", ""]
    apart = np.abs(np.subtract(ours.values, theirs.values)).max()
    return [*cells, *map(figure, (theirs.seconds, theirs.peak_mb, theirs.seconds / ours.seconds)), f"{apart:.0e}"]


def our_site(psi: Any) -> float:
    state = bpdecode.TensorNetworkState.from_quimb(psi)
    return state.expectation(Z, CENTRE, order=12, expansion="cumulant", tolerance=TOLERANCE, threads=1).value


def their_site(psi: Any) -> float:
    from quimb.tensor.belief_propagation import D2BP

    propagation = D2BP(psi)
    propagation.run(tol=TOLERANCE)
    return np.trace(Z @ propagation.partial_trace_gloop_expand([CENTRE], gloops=12)).real


def heavyhex_rows(bond: int, args: argparse.Namespace) -> Iterator[list[object]]:
    import quimb.tensor as qtn

    def random(width: int) -> Any:
        return qtn.TN_from_edges_rand(eagle_edges(), D=width, phys_dim=2, dtype="complex128", seed=0)

    psi = random(bond) if args.random else kicked_ising(eagle_edges(), 0.7, 8, bond).psi
    small, repeats = random(min(bond, 6)), 1 if args.alone else 2
    theirs = None if args.alone else cost(their_site, small, psi, repeats)
    yield [bond, *beside_quimb(cost(our_site, small, psi, repeats), theirs)]


def square_rows(bond: int, args: argparse.Namespace) -> Iterator[list[object]]:
    ours, theirs = partial(_peps.our_values, expansion="cluster", order=4), partial(_peps.message_values, sites=4)
    states = _peps.random_state(3, bond), _peps.random_state(args.size, bond)
    yield [bond, *beside_quimb(cost(ours, *states, 2), cost(theirs, *states, 2))]


def peps_rows(bond: int, args: argparse.Namespace) -> Iterator[list[object]]:
    for state in args.states:
        yield from _peps.compare(state, bond, args.size, args.regions, args.verbose)


def kicked_rows(bond: int, args: argparse.Namespace) -> Iterator[list[object]]:
    with open(args.exact, newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows if args.rows is None else map(rows.__getitem__, args.rows):
        state = bpdecode.TensorNetworkState.from_quimb(kicked_ising(eagle_edges(), float(row["theta_h"]), 5, bond))
        values, seconds = timed(partial(state.expectations, Z, order=args.order, threads=1))
        mean = np.mean([*values.values()])
        error = abs(mean - float(row["4a"]))
        yield [bond, f"{float(row['theta_h']):.3f}", values.order, f"{mean:.9f}", f"{error:.0e}", figure(seconds)]


def two_hexagons() -> list[tuple[int, int]]:
    corners = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(1, 2))
    return [(end, len(corners) + number) for number, edge in enumerate(corners.edges) for end in edge]


def estimate_rows(bond: int, args: argparse.Namespace) -> Iterator[list[object]]:
    """At the default order. A result that warns is counted with the rest."""
    edges, rng = two_hexagons(), np.random.default_rng(0)
    found: dict[str, list[tuple[float, float, float]]] = {}
    for angle in args.angles:
        circuit = kicked_ising(edges, angle, 8, bond)
        psi, state = circuit.psi, bpdecode.TensorNetworkState.from_quimb(circuit)
        vector = psi.contract(all, output_inds=[*map(psi.site_ind, state.sites)], optimize="auto-hq").data
        exact = partial(_product_of_z, np.abs(vector) ** 2)
        products = {
            "`expectation`, one site": [[site] for site in state.sites],
            "`expectation`, neighbours": edges,
            "`expectation`, ten sites": [rng.permutation(len(state.sites))[:10].tolist() for _ in range(8)],
        }
        for name, supports in products.items():
            for sites in supports:
                result, truth = state.expectation(dict.fromkeys(sites, Z)), exact(sites)
                found.setdefault(name, []).append(
                    (result.bp_value - truth, result.value - truth, result.error_estimate)
                )
        plain, values = state.expectations(Z, order=0), state.expectations(Z)
        for site in state.sites:
            errors = plain[site] - exact([site]), values[site] - exact([site]), values.error_estimates[site]
            found.setdefault("`expectations`", []).append(errors)
    for name, rows in found.items():
        plain, ours, estimates = np.abs(rows).T
        errors = (f"{np.sqrt(np.mean(error**2)):.1e}" for error in (plain, ours))
        shares = (f"{np.mean(holds):.0%}" for holds in (ours < plain, ours <= estimates + ROUNDING))
        ratios = estimates[ours > ROUNDING] / ours[ours > ROUNDING]
        yield [bond, name, len(rows), *errors, *shares, figure(np.median(ratios))]


def _product_of_z(chances: np.ndarray, sites: list[int]) -> float:
    signed = chances
    for site in range(chances.ndim):
        signed = signed[0] - signed[1] if site in sites else signed[0] + signed[1]
    return float(signed / chances.sum())


COSTS = ["Bond", "Seconds", "Peak MB", "`D2BP`: seconds", "Peak MB", "Ratio of times", "Difference"]
STUDIES = {
    "heavyhex": (COSTS, heavyhex_rows),
    "square": (COSTS, square_rows),
    "peps": (
        ["State", "Bond", "quimb: method, sites", "Error", "Seconds", "Ours", "Error", "Seconds", "Ratio"],
        peps_rows,
    ),
    "kicked": (["Bond", "Angle", "Order", "Magnetisation", "Error", "Seconds"], kicked_rows),
    "estimates": (
        ["Bond", "Call", "Values", "BP's error", "Ours", "Closer than BP", "Within the estimate", "Estimate / error"],
        estimate_rows,
    ),
}

if __name__ == "__main__":
    main()
