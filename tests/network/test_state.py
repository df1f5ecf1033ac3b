"""Quantum states, against their state vectors."""

import math

import networkx as nx
import numpy as np
import pytest
from small_networks import KINDS, entries, exact, labels_of

from bpdecode import TensorNetworkState

Y, Z = np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
EXACT = {"order": 99, "expansion": "cumulant"}


def reduced(vector, sites):
    matrix = np.moveaxis(vector, sites, range(len(sites))).reshape(math.prod(vector.shape[s] for s in sites), -1)
    return matrix @ matrix.conj().T / np.vdot(vector, vector)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("expansion", ["loop", "cumulant"])
def test_a_state_on_any_graph(kind, expansion):
    rng, graph = np.random.default_rng(0), nx.MultiGraph([(0, 1), (1, 2), (2, 0), (2, 3), (2, 3), (3, 4)])
    graph.add_node(5)
    indices, sizes, options = labels_of(graph), [2, 3, 2, 1, 2, 2], EXACT | {"expansion": expansion}
    tensors = [entries(rng, [*(sizes[bond] for bond in row), 2 + site % 2], kind) for site, row in enumerate(indices)]
    sites = [("site", site) for site in graph]
    vector = exact(tensors, [[*row, site] for row, site in zip(indices, sites, strict=True)], sites)
    state = TensorNetworkState.from_arrays(tensors, indices)

    assert state.log_norm(**options) == pytest.approx(math.log(np.linalg.norm(vector)), abs=1e-9)
    for site, density in state.density_matrices(**options).items():
        assert np.allclose(density, reduced(vector, [site]), rtol=0, atol=1e-9)
    assert np.allclose(state.density_matrix([4, 1], **options).value, reduced(vector, [4, 1]), rtol=0, atol=1e-9)
    operator = entries(rng, (6, 6), "complex")
    value = state.expectation(operator, (0, 3), **options).value
    assert value == pytest.approx(np.trace(operator @ reduced(vector, [0, 3])), abs=1e-9)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_a_quimb_peps(dtype):
    qtn = pytest.importorskip("quimb.tensor")
    peps = qtn.PEPS.rand(3, 3, bond_dim=2, seed=1, dtype=dtype)
    peps.exponent = 1.5
    state = TensorNetworkState.from_quimb(peps)
    indices = [tensor.inds for tensor in peps]
    vector = 10**1.5 * exact(peps.arrays, indices, [peps.site_ind(site) for site in state.sites])
    assert state.log_norm(**EXACT) == pytest.approx(math.log(np.linalg.norm(vector)))
    for operator in (Y, Z):
        truth = np.array([np.trace(operator @ reduced(vector, [site])).real for site in range(9)])
        assert list(state.expectations(operator, **EXACT).values()) == pytest.approx(truth, abs=1e-9)
    bp, corrected = (list(state.expectations(Z, order=order).values()) for order in (0, 8))
    assert np.abs(corrected - truth).max() < np.abs(bp - truth).max() / 3
    pair = state.expectation(np.kron(Y, Y), [(1, 1), (1, 2)], **EXACT).value
    assert isinstance(pair, float) and pair == pytest.approx(np.trace(np.kron(Y, Y) @ reduced(vector, [4, 5])))
    density = state.density_matrix((1, 1), order=6)
    assert np.trace(density.value) == pytest.approx(1) and np.allclose(density.value, density.value.conj().T)


def test_a_ghz_state_warns_just_where_its_branches_differ(recwarn):
    graph = nx.grid_2d_graph(4, 4)
    tensors = {site: np.zeros((2,) * (graph.degree(site) + 1)) for site in graph}
    for tensor in tensors.values():
        tensor.flat[[0, -1]] = 1
    state = TensorNetworkState.from_networkx(graph, tensors)
    assert state.expectation(np.kron(Z, Z), [(0, 0), (0, 2)]).value == pytest.approx(1) and not recwarn.list
    assert state.expectation(Z, (0, 0)).error_estimate == pytest.approx(1)
    assert "another fixed point" in str(recwarn.pop().message)


@pytest.mark.parametrize(
    ("operator", "where", "message"),
    [(Z, 2, "neither a site"), (Z, [], "neither a site"), (Z, [0, 0], "twice"), (Z, [0, 1], r"shape \(4, 4\), not")],
)
def test_bad_arguments_are_named(operator, where, message):
    with pytest.raises(ValueError, match=message):
        TensorNetworkState.from_arrays([np.eye(2)] * 2, "aa").expectation(operator, where)


def test_bad_states_are_named():
    with pytest.raises(ValueError, match="no physical leg"):
        TensorNetworkState.from_arrays([1.0], [""])
    with pytest.raises(ValueError, match="only on tensor 0"):
        TensorNetworkState.from_arrays([np.eye(2)] * 2, "ab")
    with pytest.raises(TypeError, match="quimb state"):
        TensorNetworkState.from_quimb([np.eye(2)])
