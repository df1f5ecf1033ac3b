"""Measures a seeded random quantum state, and holds each answer against its dense vector."""

import itertools
import math
from unittest import mock

import numpy as np

import bpdecode
from bpdecode.network._states import _kets

DTYPES = (np.float64, np.complex128, np.float32, np.complex64, np.int64)
EXACT = {"order": 99, "expansion": "cumulant"}
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def random_array(rng: np.random.Generator, shape: list[int], dtypes: list[type]) -> np.ndarray:
    dtype, values = np.dtype(dtypes[rng.integers(len(dtypes))]), rng.normal(rng.choice([0, 1]), size=shape)
    if dtype.kind == "c":
        values = values + 1j * rng.choice([0, 1, 1]) * rng.normal(size=shape)
    return np.asarray(np.rint(50 * values) + 0.5 if dtype.kind == "i" else values).astype(dtype, order="F")


def on_a_graph(rng: np.random.Generator) -> tuple[bpdecode.TensorNetworkState, np.ndarray]:
    """With loops, parallel bonds, traces and lone sites, and a dtype of its own on each site."""
    count, dtypes = int(rng.integers(1, 7)), list(rng.choice(np.array(DTYPES), rng.integers(1, 4)))
    bonds = [(site, rng.integers(site)) for site in range(1, count) if rng.random() < 0.9]
    bonds += rng.integers(count, size=(rng.integers(3), 2)).tolist()
    widths = rng.integers(1, 4, len(bonds)).tolist()
    labels = [[bond for bond, ends in enumerate(bonds) for end in ends if end == site] for site in range(count)]
    labels = [rng.permutation(np.array(row, int)).tolist() for row in labels]
    kets = [random_array(rng, [*(widths[bond] for bond in row), rng.choice([1, 2, 2, 2, 3])], dtypes) for row in labels]
    output = list(range(len(bonds), len(bonds) + count))
    operands = [(ket.astype(complex), [*row, own]) for ket, row, own in zip(kets, labels, output, strict=True)]
    vector = np.einsum(*itertools.chain(*operands), output, optimize="greedy")
    return bpdecode.TensorNetworkState.from_arrays(kets, labels), vector


def from_a_circuit(rng: np.random.Generator) -> tuple[bpdecode.TensorNetworkState, np.ndarray]:
    """As quimb leaves it: with lazy gates, swapped wires, or indices that its simplifications have merged."""
    import quimb.tensor as qtn

    from bpdecode.network._states import _quimb

    count = int(rng.integers(3, 6))
    circuit = qtn.Circuit(count)
    for qubit in range(count):
        circuit.apply_gate("U3", *rng.uniform(0, 3, 3), qubit)
    for _ in range(rng.integers(7)):
        gates = [("T", 0, 1), ("H", 0, 1), ("CZ", 0, 2), ("SWAP", 0, 2), ("RZZ", 1, 2), ("FSIM", 2, 2), ("CCX", 0, 3)]
        name, angles, qubits = gates[rng.integers(len(gates))]
        circuit.apply_gate(name, *rng.uniform(0, 3, angles), *rng.permutation(count)[:qubits].tolist())
    psi = circuit.psi
    output = [psi.site_ind(qubit) for qubit in range(count)]
    vector = psi.contract(all, output_inds=output, optimize="greedy").data
    if rng.random() < 0.5:
        psi = psi.diagonal_reduce(output_inds=output)
    with mock.patch.object(_quimb, "_SMALL_VECTOR", rng.choice([0, _quimb._SMALL_VECTOR])):
        return bpdecode.TensorNetworkState.from_quimb(psi), vector


def random_operator(rng: np.random.Generator, size: int) -> np.ndarray:
    if size == 2 and rng.random() < 0.5:
        return PAULIS[rng.integers(4)]
    return random_array(rng, [size, size], [np.float64, np.complex128])


def reduced(vector: np.ndarray, sites: list[int]) -> np.ndarray:
    matrix = np.moveaxis(vector, sites, range(len(sites))).reshape(math.prod(vector.shape[s] for s in sites), -1)
    return matrix @ matrix.conj().T / np.vdot(vector, vector)


def product_value(vector: np.ndarray, product: dict[int, np.ndarray]) -> complex:
    image = vector
    for site, operator in product.items():
        image = np.moveaxis(np.tensordot(operator, image, (1, site)), 0, site)
    return np.vdot(vector, image) / np.vdot(vector, vector)


def check(seed: int, *, circuits: bool = True) -> None:
    """Raises an AssertionError if an answer that leaves out no loop is not the vector's. `circuits` need quimb."""
    rng = np.random.default_rng(seed)
    with mock.patch.object(_kets, "MAX_FUSED_ENTRIES", rng.choice([0, _kets.MAX_FUSED_ENTRIES])):
        state, vector = from_a_circuit(rng) if rng.random() < 0.2 and circuits else on_a_graph(rng)
    if not np.linalg.norm(vector):
        return
    options = EXACT if state.network._graph.full_order else {}
    order = rng.permutation(vector.ndim).tolist()
    pair, product = order[:2], {site: random_operator(rng, vector.shape[site]) for site in order[rng.integers(2) :]}
    matrix = random_operator(rng, len(reduced(vector, pair)))
    local, whole = np.trace(matrix @ reduced(vector, pair)), product_value(vector, product)
    answers = {
        "log_norm": (state.log_norm(**options), math.log(np.linalg.norm(vector))),
        "density_matrix": (state.density_matrix(pair, **options).value, reduced(vector, pair)),
        "a matrix": (state.expectation(matrix, pair, **options).value, local),
        "a product": (state.expectation(product, **options).value, whole),
        "energy": (state.energy([(2j, product), (0.5, {})], **options).value, 2j * whole + 0.5),
    }
    densities = state.density_matrices(**options)
    if densities.vacuum.converged:  # a derivative needs a fixed point
        answers |= {f"site {site}": (density, reduced(vector, [site])) for site, density in densities.items()}
    for name, (ours, truth) in answers.items():
        assert np.allclose(ours, truth, rtol=1e-6, atol=1e-6), f"{name} of {state} is {ours}, and not {truth}"
