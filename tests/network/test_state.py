"""Quantum states, against their state vectors."""

import math
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from small_networks import KINDS, entries, exact, labels_of

import bpdecode
from bpdecode import TensorNetworkState
from bpdecode.network._states import _kets, _quimb

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
EXACT = {"order": 99, "expansion": "cumulant"}


def reduced(vector, sites):
    matrix = np.moveaxis(vector, sites, range(len(sites))).reshape(math.prod(vector.shape[s] for s in sites), -1)
    return matrix @ matrix.conj().T / np.vdot(vector, vector)


def product_value(vector, product):
    image = vector
    for site, operator in product.items():
        image = np.moveaxis(np.tensordot(operator, image, (1, site)), 0, site)
    return np.vdot(vector, image) / np.vdot(vector, vector)


def random_state(graph, kind, width, seed=0):
    """With its vector. The graph's nodes are 0, 1, 2 and so on."""
    rng, indices, sites = np.random.default_rng(seed), labels_of(graph), [("site", site) for site in graph]
    tensors = [entries(rng, [width] * len(row) + [2], kind) + 0.3 for row in indices]
    vector = exact(tensors, [[*row, site] for row, site in zip(indices, sites, strict=True)], sites)
    return TensorNetworkState.from_arrays(tensors, indices), vector


def grid(rows, columns):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))


def vector_of(psi):
    return psi.contract(all, output_inds=[*map(psi.site_ind, psi.sites)], optimize="greedy").data


@pytest.fixture(params=["fused", "apart"])
def form(request, monkeypatch):
    if request.param == "apart":
        monkeypatch.setattr(_kets, "MAX_FUSED_ENTRIES", 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("expansion", ["loop", "cumulant"])
def test_a_state_on_any_graph(kind, expansion, form):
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


def test_a_ghz_state_warns_just_where_its_branches_differ(recwarn, form):
    graph = nx.grid_2d_graph(4, 4)
    tensors = {site: np.zeros((2,) * (graph.degree(site) + 1)) for site in graph}
    for tensor in tensors.values():
        tensor.flat[[0, -1]] = 1
    state = TensorNetworkState.from_networkx(graph, tensors)
    assert state.expectation(np.kron(Z, Z), [(0, 0), (0, 2)]).value == pytest.approx(1) and not recwarn.list
    assert state.expectation(Z, (0, 0)).error_estimate == pytest.approx(1)
    assert "another fixed point" in str(recwarn.pop().message)


@pytest.mark.filterwarnings("ignore::bpdecode.ConvergenceWarning")
@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("expansion", ["loop", "cluster", "cumulant"])
def test_kets_apart_give_the_fused_form_s_truncated_series(kind, expansion, monkeypatch):
    graph = grid(3, 3)
    graph.add_edge(0, 9)
    fused = random_state(graph, kind, 2)[0]
    monkeypatch.setattr(_kets, "MAX_FUSED_ENTRIES", 0)
    apart = pickle.loads(pickle.dumps(random_state(graph, kind, 2)[0]))
    assert fused.network._implicit is None and apart.network._implicit is not None
    options = {"order": 8 if kind == "complex" else 7, "expansion": expansion}
    for measure in (
        lambda state: state.log_norm(**options),
        lambda state: state.expectation(X + 1j * Y, 4, **options).value,
        lambda state: state.expectation(np.kron(Y, Z), [9, 1], **options).value,
        lambda state: [*state.density_matrices(**options).values()],
    ):
        assert np.allclose(measure(apart), measure(fused), rtol=0, atol=1e-7)


def test_the_norm_of_kets_apart_is_a_network_like_any_other(monkeypatch):
    monkeypatch.setattr(_kets, "MAX_FUSED_ENTRIES", 0)
    state, vector = random_state(nx.cycle_graph(4), "complex", 2)
    network, norm = state.network, np.vdot(vector, vector).real
    tensors, indices = network.to_arrays()
    assert exact(tensors, indices) == pytest.approx(norm)
    assert bpdecode.contract(network, **EXACT).log_z == pytest.approx(math.log(norm))
    vacuum = bpdecode.propagate(network)
    assert vacuum.marginal(1).shape == (4, 4) and vacuum.marginal(1).sum() == pytest.approx(1)
    assert bpdecode.gradient(network, start=vacuum, **EXACT)[0].shape == (4, 4)
    assert bpdecode.expectation(network, {0: np.zeros((4, 4))}).value == 0


def test_real_and_complex_sites_mix(form):
    for first in (np.eye(2), np.eye(2, dtype=int), np.eye(2, dtype=np.complex64)):
        state = TensorNetworkState.from_arrays([first, np.diag([1, 1j])], "bb")
        assert state.expectation(np.kron(Y, X), [0, 1]).value == pytest.approx(1)
        assert state.expectation({0: X, 1: Y}).value == pytest.approx(1)
        assert state.density_matrix([0, 1]).value[3, 0] == pytest.approx(0.5j)


@pytest.mark.parametrize(("graph", "width"), [(nx.path_graph(2), 128), (grid(2, 3), 12)])
def test_memory_follows_the_kets(graph, width):
    random_state(nx.cycle_graph(3), "complex", 12)[0].expectation(Z, 0, order=3)  # loads the kernels
    tracemalloc.start()
    state, vector = random_state(graph, "complex", width)
    result = state.expectation(Z, 1, order=4, expansion="cumulant")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # a fused site of the grid alone takes 24 MB
    assert result.value == pytest.approx(product_value(vector, {1: Z}), abs=1e-3)


def test_a_product_of_any_length(form):
    ghz = [np.eye(2), *[np.einsum("ab,bc->abc", np.eye(2), np.eye(2))] * 298, np.diag([1, 1j])]
    chain = TensorNetworkState.from_arrays(ghz, [[0], *([site, site + 1] for site in range(298)), [298]])
    result = chain.expectation(dict.fromkeys(range(299), X) | {299: Y})
    assert result.value == pytest.approx(1) and result.error_estimate == 0

    state, vector = random_state(grid(3, 4), "complex", 2, seed=3)
    product = {0: X + Z, 2: X, 3: X + 0.3 * Y, 5: X, 9: np.eye(2), 11: X - Z, 7: X}
    truth, result = product_value(vector, product), state.expectation(product)
    assert abs(result.value - truth) < abs(result.bp_value - truth) / 3
    assert result.value_at(result.order) == pytest.approx(result.value)
    assert state.expectation(product, **EXACT).value == pytest.approx(truth, abs=1e-12)
    assert state.expectation({}).value == 1


def test_the_estimates_of_products_hold():
    state, vector = random_state(grid(3, 4), "complex", 2, seed=4)
    rng, ratios = np.random.default_rng(0), []
    for _ in range(12):
        product = dict.fromkeys(rng.permutation(12)[:4].tolist(), X + 0.3 * Z)
        result = state.expectation(product, order=6)
        ratios.append(result.error_estimate / abs(result.value - product_value(vector, product)))
    assert np.mean(np.array(ratios) > 1) > 0.8 and np.median(ratios) < 30


def test_rings_alone_do_not_pass_for_convergence():
    """At large bonds the rings' terms fall quickly, and the loops that branch then add as much as the first did."""
    rng, graph = np.random.default_rng(1), grid(3, 4)
    kets = [rng.normal(size=(4,) * graph.degree(site) + (2,)) for site in graph]
    sites = [("site", site) for site in graph]
    vector = exact(kets, [[*row, site] for row, site in zip(labels_of(graph), sites, strict=True)], sites)
    state = TensorNetworkState.from_arrays(kets, labels_of(graph))
    values, covered = state.expectations(Z, order=6), []
    for site in graph:
        truth, own = product_value(vector, {site: Z}), state.expectation(Z, site, order=6)
        covered += [
            abs(values[site] - truth) < values.error_estimates[site],
            abs(own.value - truth) < own.error_estimate,
        ]
    assert np.mean(covered) > 0.8


def test_the_default_order_reaches_the_shortest_loop_and_no_further_at_wide_bonds():
    ring, vector = random_state(nx.cycle_graph(12), "complex", 2)
    assert ring.expectations(Z).order == ring.expectation({0: Z, 3: Z, 5: X}).order == 12
    assert ring.expectation({0: Z, 3: Z, 5: X}).value == pytest.approx(product_value(vector, {0: Z, 3: Z, 5: X}))
    assert random_state(grid(2, 3), "signed", 13)[0].expectation(Z, 0).order == 4


def test_an_energy_takes_matrices_products_and_quimb_s_hamiltonians(form):
    qtn = pytest.importorskip("quimb.tensor")
    graph = grid(2, 3)
    state, vector = random_state(graph, "complex", 2)
    products = [(-1, {one: Z, other: Z}) for one, other in graph.edges] + [{site: 0.7 * Y} for site in graph]
    truth = sum(-product_value(vector, term) for _, term in products[:7])
    truth += sum(product_value(vector, term) for term in products[7:])
    matrices = dict.fromkeys(graph.edges, -np.kron(Z, Z))
    hamiltonian = qtn.LocalHamGen(matrices, H1=0.7 * Y)
    for terms in (products, matrices | dict.fromkeys(graph, 0.7 * Y), hamiltonian):
        assert state.energy(terms, **EXACT).value == pytest.approx(truth.real)
    result = state.energy(products, order=6)
    assert 0 < abs(result.value - truth) < result.error_estimate < math.inf
    assert state.energy([]).value == 0


def test_every_site_s_value_has_an_estimate(form):
    state, vector = random_state(grid(3, 4), "complex", 2, seed=3)
    values = state.expectations(Z, order=6)
    assert pickle.loads(pickle.dumps(values)) == values
    errors = np.array([abs(value - product_value(vector, {site: Z})) for site, value in values.items()])
    assert np.mean(errors < [*values.error_estimates.values()]) > 0.8
    assert values.error_estimate == max(values.error_estimates.values()) < 50 * errors.max()
    assert 0 < state.density_matrices(order=6).error_estimate < 50 * errors.max()


@pytest.mark.parametrize("contracted", [False, True])
def test_quimb_s_circuits_and_vectors(contracted, monkeypatch):
    qtn = pytest.importorskip("quimb.tensor")
    monkeypatch.setattr(_quimb, "_SMALL_VECTOR", 1 << 14 if contracted else 0)
    circuit = qtn.Circuit(9)
    circuit.apply_gates(("U3", 1 + qubit, 2, 3, qubit) for qubit in range(9))
    circuit.apply_gates([("CZ", 0, 1), ("SWAP", 0, 2), ("T", 1), ("CZ", 1, 3), ("FSIM", 1, 2, 2, 3), ("CCX", 0, 4, 2)])
    vector = vector_of(circuit.psi)
    merged = circuit.psi.diagonal_reduce(output_inds=[f"k{qubit}" for qubit in range(9)])
    assert max(map(len, merged.ind_map.values())) > 2
    for given in (circuit, circuit.psi, merged, qtn.Dense1D(vector.ravel())):
        state = TensorNetworkState.from_quimb(given)
        assert state.sites == tuple(range(9)) and state.log_norm(**EXACT) == pytest.approx(0, abs=1e-9)
        assert np.allclose(state.density_matrix([2, 1], **EXACT).value, reduced(vector, [2, 1]))


def test_a_simple_update_brings_its_gauges(form):
    qtn = pytest.importorskip("quimb.tensor")
    edges = list(grid(2, 3).edges)
    circuit = qtn.CircuitPEPSSimpleUpdate(edges=edges, max_bond=3)
    for _ in range(2):
        circuit.apply_gates([*(("RX", 0.8, site) for site in range(6)), *(("RZZ", 1.0, *edge) for edge in edges)])
    circuit.equilibrate(max_iterations=200, tol=1e-13)
    bare, gauges = circuit.get_state("return")
    truth, options = product_value(vector_of(circuit.psi), {1: Y}), EXACT | {"tolerance": 1e-6}
    cold = TensorNetworkState.from_quimb(circuit.psi).expectation(Y, 1, **options)
    for given, own in ((circuit, None), (bare, gauges), (circuit.get_state(False), None)):
        state = TensorNetworkState.from_quimb(given, gauges=own)
        assert state.expectation(Y, 1, **options).value == pytest.approx(truth) == cold.value
        assert bpdecode.propagate(state.network, tolerance=1e-6).iterations <= 2 < cold.vacuum.iterations
    for wrong, message in (({"other": [1.0]}, "belong to another"), (dict.fromkeys(gauges, (1.0,)), "singular values")):
        with pytest.raises(ValueError, match=message):
            TensorNetworkState.from_quimb(bare, gauges=wrong)


def test_bad_products_and_terms_are_named():
    state = TensorNetworkState.from_arrays([np.eye(2)] * 2, "aa")
    for call, error, message in (
        (lambda: state.expectation({2: Z}), ValueError, "not a site"),
        (lambda: state.expectation({0: np.eye(3)}), ValueError, "on site 0 must have shape"),
        (lambda: state.expectation({0: Z}, 0), TypeError, "either a matrix"),
        (lambda: state.expectation(Z), TypeError, "either a matrix"),
        (lambda: state.energy([Z]), TypeError, "term 0"),
        (lambda: state.energy([(math.nan, {0: Z})]), ValueError, "must be finite"),
    ):
        with pytest.raises(error, match=message):
            call()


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
