"""All one-site expectations of a PEPS with small bonds, beside quimb's loop expansions and exact contraction."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from _report import figure, timed

import bpdecode

Z = np.diag([1.0, -1.0])
PEPS_ORDERS = (4, 6, 7, 8, 9, 10, 11)
TOLERANCE = 1e-6  # of BP, for both sides


class Run(NamedTuple):
    name: str
    error: float
    seconds: float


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
