"""The error estimates of evolved states, against their state vectors."""

import math

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from small_networks import exact, labels_of

from bpdecode import TensorNetworkState, contract, correlation, gradient
from bpdecode.network._series import _estimate
from bpdecode.network._states import _kets

pytestmark = pytest.mark.filterwarnings("error")
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def kicked(graph, coupling, kick, tilt, steps=2):
    """Steps of exp(kick X) and exp(coupling Z Z), with the state's vector."""
    graph = nx.convert_node_labels_to_integers(graph)
    indices, sites, kets = labels_of(graph), [("site", site) for site in graph], []
    halves = np.sqrt([np.cosh(coupling), np.sinh(coupling)])[:, None] * [[1, 1], [1, -1]]
    for row in indices:
        ket = np.array([np.cos(tilt), np.sin(tilt)]).reshape(*[1] * len(row), 2)
        for _ in range(steps):
            ket = ket @ scipy.linalg.expm(kick * X)
            for axis in range(len(row)):
                ket = np.moveaxis(ket, axis, -2)[..., None, :] * halves
                ket = np.moveaxis(ket.reshape(*ket.shape[:-3], -1, 2), -2, axis)
        kets.append(ket)
    vector = exact(kets, [[*row, site] for row, site in zip(indices, sites, strict=True)], sites)
    return TensorNetworkState.from_arrays(kets, indices), vector


def value_of(vector, product):
    image = vector
    for site, operator in product.items():
        image = np.moveaxis(np.tensordot(operator, image, (1, site)), 0, site)
    return np.vdot(vector, image) / np.vdot(vector, vector)


@pytest.fixture(params=["fused", "apart"])
def form(request, monkeypatch):
    if request.param == "apart":
        monkeypatch.setattr(_kets, "MAX_FUSED_ENTRIES", 0)


@pytest.mark.parametrize("looks_ahead", [True, False])
def test_rings_that_fall_steeply_hide_no_heavier_loop_that_branches(looks_ahead, form, monkeypatch):
    if not looks_ahead:  # as on a large network
        monkeypatch.setattr(_estimate, "_BONDS_AHEAD", 1)
    state, vector = kicked(nx.ladder_graph(6), 0.3, 0.15, 0.3)
    terms, result = contract(state.network, order=7).terms, contract(state.network, order=6)
    assert abs(terms[7]) > 10 * abs(terms[6])
    error = abs(result.log_z - math.log(np.vdot(vector, vector).real))
    assert error < result.error_estimate < 15 * error


@pytest.mark.parametrize("expansion", ["cluster", "cumulant", "loop"])
@pytest.mark.parametrize("angles", [(0.5j, 0.6j, 0.3), (0.25j * math.pi, 0.25j * math.pi, 0)], ids=["any", "clifford"])
def test_a_unitary_circuit_is_judged_by_its_light_cones(expansion, angles, form):
    (state, vector), options = kicked(nx.ladder_graph(6), *angles), {"expansion": expansion, "order": 4}
    norm = contract(state.network, **options)
    assert abs(norm.log_z) < norm.error_estimate < 1e-9
    errors = []
    for product in ({2: X}, {2: Z}, {2: Y, 8: Y}, {1: X, 3: Y}, {0: X, 2: Z, 9: X}):
        result = state.expectation(product, **options)
        errors.append(abs(result.value - value_of(vector, product)))
        assert errors[-1] <= result.error_estimate < 1.2 * errors[-1] + 1e-9
    assert max(errors) > 1e-4 or angles[2] == 0
    values, densities = state.expectations(X, **options), state.density_matrices(**options)
    for site in state.sites:
        error = abs(values[site] - value_of(vector, {site: X}))
        assert error <= values.error_estimates[site] < 1.2 * error + 1e-9
        assert error / 2 <= densities.error_estimates[site] < math.inf


def test_a_correlation_is_judged_by_its_light_cone():
    state, vector = kicked(nx.ladder_graph(6), 0.5j, 0.6j, 0.3)
    first, second = ({site: state._kets.sites[site].fused(np.array([0.0, 1, 1, 0]))} for site in (1, 3))
    result = correlation(state.network, first, second, order=4)
    error = abs(result.value - value_of(vector, {1: X, 3: X}) + value_of(vector, {1: X}) * value_of(vector, {3: X}))
    assert 1e-6 < error <= result.error_estimate < 1.2 * error


def test_loops_that_vanish_promise_nothing_of_their_derivatives():
    state, _ = kicked(nx.cycle_graph(8), 0.5j, 0.6j, 0.3)
    assert contract(state.network, order=4).error_estimate < 1e-9
    assert gradient(state.network, order=4).error_estimate == math.inf


def test_a_circuit_that_is_not_quite_unitary_has_loops(form):
    state, vector = kicked(nx.ladder_graph(5), 0.5j + 0.05, 0.6j, 0.3)
    result = contract(state.network, order=4)
    assert 1e-9 < abs(result.log_z - math.log(np.vdot(vector, vector).real)) < 2 * result.error_estimate < 1e-2
