"""Random networks that are small enough to contract exactly, each with some expectation values to ask of it."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import cotengra
import networkx as nx
import numpy as np
import scipy.linalg

import bpdecode
from bpdecode import CopyTensor, ParityTensor, TensorNetwork

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
Rng = np.random.Generator


class Case(NamedTuple):
    """A network with its exact log Z, and calls that take `contract`'s options, with their exact values."""

    network: TensorNetwork
    log_z: complex
    expectations: list[tuple[Callable[..., Any], Any]]


def exactly(tensors: list[np.ndarray], indices: list[Any], output: tuple[Any, ...] = ()) -> Any:
    return cotengra.array_contract(tensors, indices, output, optimize="greedy", cache_expression=True)


def case_of(rng: Rng, network: TensorNetwork, sites: int, arrays: Any = None) -> Case:
    """Asks for a sign that depends on a bond's value: at one of the first tensors, and at two that are close."""
    tensors, indices = arrays or network.to_arrays()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(itertools.chain(*indices)))}
    indices = [tuple(numbers[label] for label in row) for row in indices]
    z, graph = exactly(tensors, indices), nx.Graph()
    graph.add_edges_from((tensor, ("bond", label)) for tensor, row in enumerate(network.indices) for label in row)
    first = int(rng.choice([site for site in range(sites) if site in graph]))
    near = [site for site in nx.single_source_shortest_path_length(graph, first, 4) if site in range(sites)]
    questions = []
    for chosen in ([first], [first, *rng.permutation(near[1:])[:1].tolist()]):
        signed = {site: tensors[site] * (-1.0) ** np.arange(tensors[site].shape[-1]) for site in chosen}
        value = exactly([signed.get(site, tensor) for site, tensor in enumerate(tensors)], indices) / (z or 1)
        questions.append((functools.partial(bpdecode.expectation, network, signed), value))
    return Case(network, np.log(complex(z)) if z else -np.inf, questions)


def factor_graph(rng: Rng, weights: list[Any], factors: list[tuple[Any, Any]]) -> Case:
    """Variables with these weights, and factors that are each a tensor and its variables."""
    legs: list[list[Any]] = [[] for _ in weights]
    for number, (_, variables) in enumerate(factors):
        for variable in variables:
            legs[variable].append((variable, number))
    tensors = [*map(CopyTensor, weights), *(tensor for tensor, _ in factors)]
    indices = legs + [[(variable, number) for variable in factor[1]] for number, factor in enumerate(factors)]
    network = TensorNetwork.from_arrays(tensors, indices)
    # With an index for each variable, which any number of tensors share, the exact contraction is far smaller.
    arrays = [*map(np.array, weights), *network.to_arrays()[0][len(weights) :]]
    labels = [[variable] for variable in range(len(weights))] + [variables for _, variables in factors]
    return case_of(rng, network, len(weights), (arrays, labels))


def on_graph(rng: Rng, graph: nx.Graph, tensor: Callable[[int], Any]) -> Case:
    network = TensorNetwork.from_networkx(graph, {node: tensor(degree) for node, degree in graph.degree})
    return case_of(rng, network, len(graph))


def pairwise(rng: Rng, graph: nx.Graph, weights: Callable[[], np.ndarray], bond: np.ndarray) -> Case:
    """A tensor for each site, which has taken in a root of each of its bonds' symmetric matrix."""
    values, vectors = np.linalg.eigh(bond)
    if values.min() < 0:
        return factor_graph(rng, [weights() for _ in graph], [(bond, edge) for edge in graph.edges])
    root = vectors * np.sqrt(values) @ vectors.T

    def site(degree: int) -> np.ndarray:
        return sum(
            w * functools.reduce(np.multiply.outer, [row] * degree) for w, row in zip(weights(), root, strict=True)
        )

    return on_graph(rng, graph, site)


def some_graph(rng: Rng, side: int) -> nx.Graph:
    """Of up to about `side` squared nodes: square, periodic, hexagonal or random."""
    size, seed = int(rng.integers(4, side + 1)), int(rng.integers(1 << 30))
    graph = [
        lambda: nx.grid_2d_graph(size, size),
        lambda: nx.grid_2d_graph(max(4, 2 * size // 3), max(4, 2 * size // 3), periodic=True),
        lambda: nx.hexagonal_lattice_graph(2 * size // 3, 2 * size // 3),
        lambda: nx.random_regular_graph(3, 4 * size, seed),
    ][rng.integers(4)]()
    return nx.convert_node_labels_to_integers(graph)


def spins(rng: Rng, graph: nx.Graph, couplings: Any, fields: Any) -> Case:
    bonds = zip(np.broadcast_to(couplings, len(graph.edges)), graph.edges, strict=True)
    weights = [np.exp([field, -field]) for field in np.broadcast_to(fields, len(graph))]
    return factor_graph(rng, weights, [(ParityTensor(np.exp([j, -j])), edge) for j, edge in bonds])


def square_ising(rng: Rng) -> Case:
    size = int(rng.integers(4, 13))
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(size, size, periodic=size < 8))
    return spins(rng, graph, rng.uniform(0.1, 0.7), rng.choice([0, 0.02, 0.1, 0.3]))


def cubic_ising(rng: Rng) -> Case:
    shape, periodic = [((3, 3, 3), True), ((3, 3, 3), False), ((3, 3, 6), False), ((3, 4, 4), False)][rng.integers(4)]
    graph = nx.convert_node_labels_to_integers(nx.grid_graph(shape, periodic=periodic))
    return spins(rng, graph, rng.uniform(0.05, 0.4), rng.choice([0, 0.02, 0.1, 0.3]))


def spin_glass(rng: Rng) -> Case:
    graph = some_graph(rng, 10)
    couplings = rng.normal(size=len(graph.edges))
    couplings = rng.uniform(0.2, 1.0) * (couplings if rng.random() < 0.5 else np.sign(couplings))
    return spins(rng, graph, couplings, rng.choice([0, 0.1, 0.5]) * rng.normal(size=len(graph)))


def potts(rng: Rng) -> Case:
    states, beta, field = int(rng.integers(3, 5)), rng.uniform(-1.5, 1.5), rng.choice([0, 0.1, 0.4])
    weights = np.exp(field * (np.arange(states) == 0))
    return pairwise(rng, some_graph(rng, 6), lambda: weights, np.exp(beta * np.eye(states)))


def ice(rng: Rng) -> Case:
    """The six-vertex model on a torus, with Pauling's or other weights, and with or without defects."""
    size, vertex = int(rng.integers(3, 8)), np.zeros((2,) * 4)
    a, b, c = np.exp(rng.choice([0, 0.2, 0.4]) * rng.normal(size=3))
    defect = rng.choice([0, 0.05, 0.2, 0.5])
    for arrows in itertools.product((0, 1), repeat=4):
        left, up, right, down = arrows
        vertex[arrows] = defect ** abs(left + up - right - down) * (c if left != right else a if left == up else b)
    sites = list(itertools.product(range(size), repeat=2))
    indices = [[(x, y, 0), (x, y, 1), ((x + 1) % size, y, 0), (x, (y + 1) % size, 1)] for x, y in sites]
    return case_of(rng, TensorNetwork.from_arrays([vertex] * len(sites), indices), len(sites))


def constraints(rng: Rng) -> Case:
    """Weighted 3-SAT, or the colourings of a random graph."""
    size = int(rng.integers(10, 19))
    if rng.random() < 0.35:
        graph, colours = nx.gnm_random_graph(size, int(1.5 * size), int(rng.integers(1 << 30))), int(rng.integers(3, 5))
        return factor_graph(rng, [np.ones(colours)] * size, [(1 - np.eye(colours), edge) for edge in graph.edges])
    clauses = [1 - np.eye(8)[rng.integers(8)].reshape(2, 2, 2) for _ in range(int(size * rng.uniform(0.8, 3)))]
    weights = [[1 - weight, weight] for weight in rng.uniform(0.2, 0.8, size)]
    return factor_graph(rng, weights, [(clause, rng.choice(size, 3, replace=False).tolist()) for clause in clauses])


def signed(rng: Rng) -> Case:
    bond, mean = int(rng.integers(2, 4)), rng.uniform(0.5, 2)
    return on_graph(rng, some_graph(rng, 12 - 2 * bond), lambda degree: mean + rng.normal(size=(bond,) * degree))


def state_case(rng: Rng, graph: nx.Graph, kets: dict[int, np.ndarray]) -> Case:
    """Asks for Z Z on a bond and X on a site, and for Z on every site at once."""
    state, numbers = bpdecode.TensorNetworkState.from_networkx(graph, kets), itertools.count(len(graph))
    labels = {frozenset(edge): next(numbers) for edge in graph.edges}
    indices = [(*(labels[frozenset(edge)] for edge in graph.edges(site)), site) for site in graph]
    vector = exactly([kets[site] for site in graph], indices, tuple(range(len(graph))))
    norm, (one, other) = np.vdot(vector, vector).real, list(graph.edges)[rng.integers(len(graph.edges))]
    chances, sign = np.abs(vector) ** 2 / norm, np.diag(Z)
    pair = sign @ np.moveaxis(chances, (one, other), (0, 1)).reshape(2, 2, -1).sum(axis=2) @ sign
    each = {site: sign @ np.moveaxis(chances, site, 0).reshape(2, -1).sum(axis=1) for site in graph}
    questions = [
        (functools.partial(state.expectation, np.kron(Z, Z), [one, other]), pair),
        (functools.partial(state.expectation, X, one), np.vdot(vector, np.flip(vector, one)).real / norm),
        (functools.partial(state.expectations, Z), each),
    ]
    return Case(state.network, np.log(norm), questions)


def qubit_graph(rng: Rng) -> nx.Graph:
    graphs = nx.grid_2d_graph(3, 4), nx.grid_2d_graph(4, 4), nx.ladder_graph(7), nx.hexagonal_lattice_graph(2, 2)
    return nx.convert_node_labels_to_integers(graphs[rng.integers(4)])


def evolved(rng: Rng) -> Case:
    """Two steps of the kicked Ising model from a tilted product state, in real or in imaginary time."""
    graph, time = qubit_graph(rng), rng.choice([1j, 1j, 0.5])
    coupling, kick, tilt = time * rng.uniform(0.1, 0.7), time * rng.uniform(0.1, 0.8), rng.uniform(0, 0.8)
    halves = np.sqrt([np.cosh(coupling), np.sinh(coupling)])[:, None] * [[1, 1], [1, -1]]  # of exp(coupling Z Z)
    kets = {}
    for site, degree in graph.degree:
        ket = np.array([np.cos(tilt), np.sin(tilt)]).reshape(*[1] * degree, 2)
        for _ in range(2):
            ket = ket @ scipy.linalg.expm(kick * X)
            for axis in range(degree):
                ket = np.moveaxis(ket, axis, -2)[..., None, :] * halves
                ket = np.moveaxis(ket.reshape(*ket.shape[:-3], -1, 2), -2, axis)
        kets[site] = ket
    return state_case(rng, graph, kets)


def positive(rng: Rng) -> Case:
    bond, power = int(rng.integers(2, 4)), rng.choice([1, 3, 8])
    return on_graph(rng, some_graph(rng, 14 - 3 * bond), lambda degree: rng.random((bond,) * degree) ** power)


def hard_core(rng: Rng) -> Case:
    graph, fugacity, disorder = some_graph(rng, 10), np.exp(rng.uniform(-1.5, 1.2)), rng.choice([0, 0.5, 1.5])
    weights = [[1, fugacity * np.exp(disorder * rng.normal())] for _ in graph]
    return factor_graph(rng, weights, [(np.array([[1.0, 1], [1, 0]]), edge) for edge in graph.edges])


def dimers(rng: Rng) -> Case:
    monomer, disorder = np.exp(rng.uniform(-1.5, 1)), rng.choice([0, 0.5])

    def site(degree: int) -> np.ndarray:
        covers = np.indices((2,) * degree).sum(axis=0)
        return ((covers == 0) * monomer + (covers == 1)) * np.exp(disorder * rng.normal(size=covers.shape))

    return on_graph(rng, some_graph(rng, 11), site)


def clock(rng: Rng) -> Case:
    angles, beta, field = 2 * np.pi * np.arange(5) / 5, rng.uniform(0.2, 1.1), rng.choice([0, 0.3, 1])
    bond = np.exp(beta * np.cos(angles[:, None] - angles))
    return pairwise(rng, some_graph(rng, 6), lambda: np.exp(field * np.cos(angles - rng.uniform(0, 6.3))), bond)


def phases(rng: Rng) -> Case:
    width = rng.uniform(0.3, 1.3)
    return on_graph(rng, some_graph(rng, 9), lambda degree: np.exp(1j * width * rng.normal(size=(2,) * degree)))


def inference(rng: Rng) -> Case:
    """Binary variables under random tables on two or three of them, on a sparse and irregular graph."""
    size, strength = int(rng.integers(10, 26)), rng.uniform(0.3, 1.5)
    scopes = [rng.choice(size, rng.integers(2, 4), replace=False) for _ in range(int(size * rng.uniform(0.8, 1.8)))]
    factors = [(np.exp(strength * rng.normal(size=(2,) * len(scope))), scope.tolist()) for scope in scopes]
    return factor_graph(rng, [np.ones(2)] * size, factors)


def random_state(rng: Rng) -> Case:
    graph, bond, mean = qubit_graph(rng), int(rng.integers(2, 4)), rng.choice([0, 0.3, 1])
    return state_case(
        rng, graph, {site: mean + rng.normal(size=(*[bond] * degree, 2)) for site, degree in graph.degree}
    )


def circuit_state(rng: Rng, graph: nx.Graph, gate: Callable[[], np.ndarray], layers: int, bond: int) -> Case:
    """Gates `[4, 4]` on every edge of a tilted product state, by quimb's simple update, which truncates the bonds."""
    import quimb.tensor as qtn

    psi, gauges = qtn.TN_from_edges_rand(graph.edges, D=1, phys_dim=2, dtype="complex128"), {}
    for tensor, tilt in zip(psi, rng.uniform(0, 0.8) + 0.2 * rng.normal(size=len(graph)), strict=True):
        tensor.modify(data=np.array([np.cos(tilt), np.sin(tilt)], complex).reshape(tensor.shape))
    psi.gauge_all_simple_(gauges=gauges, max_iterations=1)
    for edge in list(graph.edges) * layers:
        psi.gate_simple_(gate(), edge, gauges=gauges, max_bond=bond, cutoff=1e-12)
    psi.gauge_simple_insert(gauges)
    legs = {
        site: [*(psi[site].bonds(psi[other]).popleft() for other in graph[site]), psi.site_ind(site)] for site in graph
    }
    return state_case(rng, graph, {site: psi[site].transpose(*legs[site]).data for site in graph})


def random_circuit(rng: Rng) -> Case:
    """Weak random gates, unitary or not, on a graph of degree 3 or on one whose edges each hold a further qubit."""
    graph, bond = nx.random_regular_graph(3, 14, int(rng.integers(1 << 30))), int(rng.integers(2, 5))
    if rng.random() < 0.4:
        corners, bond = nx.circular_ladder_graph(3), bond + 2
        graph = nx.Graph((end, 6 + number) for number, edge in enumerate(corners.edges) for end in edge)
        graph = nx.convert_node_labels_to_integers(graph)
    strength = rng.choice([1j, 1j, 0.5]) * rng.uniform(0.05, 0.3)

    def gate() -> np.ndarray:
        matrix = rng.normal(size=(4, 4, 2)) @ [1, 1j]
        return scipy.linalg.expm(strength * (matrix + matrix.conj().T) / 2)

    return circuit_state(rng, graph, gate, int(rng.integers(1, 5)), bond)


def spin_one(rng: Rng) -> Case:
    """The Blume-Capel model on a triangular lattice, with either sign of coupling."""
    graph = nx.convert_node_labels_to_integers(nx.triangular_lattice_graph(*rng.integers(3, 7, 2).tolist()))
    values, crystal, field = np.array([1.0, 0, -1]), rng.uniform(-1, 1.5), rng.choice([0, 0.1, 0.4])
    bond = np.exp(rng.uniform(-0.5, 0.4) * np.outer(values, values))
    weights = np.exp(field * values - crystal * values**2)
    return factor_graph(rng, [weights] * len(graph), [(bond, edge) for edge in graph.edges])


def parity_checks(rng: Rng) -> Case:
    """The errors that fit a noisy syndrome of a random sparse code."""
    size, rate, slip = int(rng.integers(14, 25)), rng.uniform(0.03, 0.25), rng.choice([0, 0.02, 0.1])
    error, checks = rng.random(size) < rate, []
    for _ in range(int(size * rng.uniform(0.4, 0.7))):
        bits = rng.choice(size, rng.integers(3, 6), replace=False)
        checks.append((ParityTensor(np.roll([1 - slip, slip], error[bits].sum())), bits.tolist()))
    return factor_graph(rng, [[1 - rate, rate]] * size, checks)


def bayesian(rng: Rng) -> Case:
    """Variables with up to three parents and tables that may be sharp, of which a few are observed through noise."""
    size, sharpness = int(rng.integers(14, 26)), rng.choice([0.3, 1, 3])
    factors = []
    for child in range(2, size):
        parents = rng.choice(child, min(child, rng.integers(1, 4)), replace=False).tolist()
        factors.append((rng.dirichlet([sharpness] * 2, (2,) * len(parents)), [*parents, child]))
    weights = [rng.permutation([0.97, 0.03]) if rng.random() < 0.3 else np.ones(2) for _ in range(size)]
    return factor_graph(rng, weights, factors)


def strip(rng: Rng) -> Case:
    """Diluted magnets in random fields, of 400 spins, which is too many for log Z to look far ahead."""
    width = int(rng.integers(3, 6))
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(400 // width, width))
    couplings = rng.uniform(0.1, 0.6) * (rng.random(len(graph.edges)) < rng.uniform(0.6, 1.1))
    return spins(rng, graph, couplings, rng.choice([0.05, 0.2, 0.5]) * rng.normal(0.5, 1, len(graph)))


def heisenberg(rng: Rng) -> Case:
    """Up to four steps of the XXZ model in real or in imaginary time, with truncated bonds."""
    flips = np.kron(X, X) - np.kron(X @ Z, X @ Z)
    step = rng.choice([1j, 1j, 0.5, -0.5]) * rng.uniform(0.05, 0.25)
    gate = scipy.linalg.expm(step * (flips + rng.uniform(-1.5, 1.5) * np.kron(Z, Z)))
    return circuit_state(rng, qubit_graph(rng), lambda: gate, int(rng.integers(1, 5)), int(rng.integers(2, 5)))


REPORTED = {
    "Ising, square": square_ising,
    "Ising, cubic": cubic_ising,
    "Spin glasses": spin_glass,
    "Potts": potts,
    "Ice": ice,
    "Constraint counting": constraints,
    "Random signed": signed,
    "Evolved states": evolved,
}
# Nothing in the estimate was chosen or changed on account of these.
UNSEEN = {
    "Spin 1, triangular": spin_one,
    "Bayesian networks": bayesian,
    "Heisenberg states": heisenberg,
}
# The estimate's constants were chosen on these alone.
FITTED = {
    "Random positive": positive,
    "Hard-core gas": hard_core,
    "Monomers and dimers": dimers,
    "Clock": clock,
    "Random phases": phases,
    "Sparse inference": inference,
    "Random states": random_state,
    "Random circuits": random_circuit,
    "Parity checks": parity_checks,
    "Long strips": strip,
}
