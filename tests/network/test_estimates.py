"""Error estimates, default orders and the choice of fixed points, against exact values."""

import itertools
import math
import runpy
import warnings

import networkx as nx
import numpy as np
import pytest
from small_networks import dense_arrays, distance, exact, labels_of, ring

from bpdecode import (
    ConvergenceWarning,
    CopyTensor,
    ParityTensor,
    TensorNetwork,
    contract,
    contract_open,
    correlation,
    expectation,
    gradient,
    ising,
    propagate,
)
from bpdecode.network._bp import _newton
from bpdecode.network._loops._symmetry import find_translations

SPIN = [1, -1]


def spins_on(graph, bond, site=(1, 1)):
    """A copy tensor for each node, and then the tensor `bond` for each edge."""
    indices = [[(node, other) for other in graph[node]] for node in graph] + [
        [edge, edge[::-1]] for edge in graph.edges
    ]
    return TensorNetwork.from_arrays([CopyTensor(site)] * len(graph) + [bond] * len(graph.edges), indices)


def test_the_estimates_cover_the_errors_of_random_networks(project, monkeypatch):
    monkeypatch.syspath_prepend(project / "benchmarks")
    study, outcomes = runpy.run_path(project / "benchmarks/estimates.py"), []
    for number, name in enumerate(["Spin glasses", "Constraint counting", "Random signed", "Ice"] * 2):
        rng = np.random.default_rng(number)
        outcomes += [outcome for _, outcome in study["measure"](rng, study["REPORTED"][name](rng))]
    ratios = np.array([estimate / error for error, estimate, warned in outcomes if not warned and error > 1e-9])
    assert len(ratios) > 40 and np.mean(ratios >= 1) >= 0.9 and ratios.min() > 0.1 and np.median(ratios) < 15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("expansion", ["cluster", "cumulant", "loop"])
def test_easy_networks_give_no_warning_and_a_small_estimate(expansion):
    rng, graphs = np.random.default_rng(0), [nx.grid_2d_graph(5, 5), nx.random_regular_graph(3, 30, seed=0)]
    easy = [TensorNetwork.from_arrays(*dense_arrays(rng, graph, "positive", [2])) for graph in graphs]
    for network in (*easy, *(ising.square_lattice(10, beta, field=2) for beta in (0, 1e-4, 0.1, 5))):
        assert contract(network, expansion=expansion).error_estimate < 1e-3


def test_loops_that_vanish_by_a_symmetry_promise_nothing():
    """In a gauge theory only closed surfaces count, and the smallest, a cube, has 24 bonds."""
    cube = nx.hypercube_graph(3)
    faces = [
        [edge for edge in cube.edges if edge[0][axis] == edge[1][axis] == side] for axis in range(3) for side in (0, 1)
    ]
    indices = [[(edge, face) for edge in edges] for face, edges in enumerate(faces)]
    indices += [[leg for row in indices for leg in row if leg[0] == edge] for edge in cube.edges]
    tensors = [ParityTensor([1.5, 0.5])] * 6 + [CopyTensor()] * 12
    result = contract(TensorNetwork.from_arrays(tensors, indices), order=6)
    assert result.error_estimate >= distance(result.log_z, exact(tensors, indices)) > 0.01


@pytest.mark.parametrize("length", [9, 12, 40])
def test_the_default_order_reaches_the_lightest_loop(length):
    matrix = np.array([[1, 0.1], [0.1, 1]])
    tensors, indices = ring(matrix, length)
    tailed = [np.stack([matrix, matrix * [[1], [0.9]]], axis=-1), *tensors[1:], matrix, matrix, np.ones(2)]
    network = TensorNetwork.from_arrays(tailed, [(*indices[0], "a"), *indices[1:], "ab", "bc", "c"])
    assert contract(network).order == gradient(network).order == length
    assert length + 3 in expectation(network, {length + 2: SPIN}).terms


@pytest.mark.parametrize("length", [4, 10])
def test_a_ring_with_two_branches_warns(length):
    network = TensorNetwork.from_arrays([np.diag([1, 0.64]), *[np.eye(2)] * (length - 1)], ring(None, length)[1])
    for call in (lambda: gradient(network), lambda: expectation(network, {1: np.diag(SPIN)})):
        with pytest.warns(ConvergenceWarning, match="0.64 times the weight"):
            call()


@pytest.mark.parametrize("seed", range(3))
def test_an_antiferromagnet_does_not_freeze_into_domains(seed):
    network = spins_on(nx.grid_2d_graph(16, 16, periodic=True), ParityTensor(np.exp([-1, 1])))
    with pytest.warns(ConvergenceWarning, match="another fixed point"):
        assert contract(network, order=4, seed=seed).log_z == pytest.approx(
            ising.exact_log_z(16, 1) - math.log(2), abs=0.01
        )


def test_the_heaviest_fixed_point_is_taken_in_each_component_unless_a_start_is_given():
    grid = labels_of(nx.grid_2d_graph(4, 4))
    tensors = [CopyTensor([1, 3])] * 16 + [CopyTensor([3, 1])] * 16
    network = TensorNetwork.from_arrays(tensors, grid + [[("other", label) for label in row] for row in grid])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        lighter = {(label, tensor): [1, 0] for tensor, row in enumerate(network.indices) for label in row}
        network._start = propagate(network, start=lighter)._messages
        assert contract(network).log_z == gradient(network).log_z == pytest.approx(32 * math.log(3))
        assert contract(network, start=lighter).log_z == pytest.approx(16 * math.log(3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("expansion", ["cluster", "cumulant"])
def test_the_sum_over_fixed_points_is_not_log_two_short(expansion):
    for couplings in (1, -1):
        result = contract(ising.square_lattice(10, 0.8, couplings=couplings), fixed_points="all", expansion=expansion)
        assert len(result.parts) == 2 and result.terms[0] == pytest.approx(math.log(2))
        assert abs(result.log_z - ising.exact_log_z(10, 0.8)) < 2 * result.error_estimate < 1e-2
    hot = ising.square_lattice(10, 0.2)
    assert contract(hot, fixed_points="all", expansion=expansion).log_z == contract(hot, expansion=expansion).log_z


@pytest.mark.filterwarnings("error")
def test_a_potts_magnet_has_a_fixed_point_for_each_colour():
    network = spins_on(nx.grid_2d_graph(4, 4, periodic=True), np.exp(3 * np.eye(4)), site=np.ones(4))
    result = contract(network, fixed_points="all")
    assert len(result.parts) == 4 and result.log_z == pytest.approx(96 + math.log(4), abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_observables_are_means_over_the_fixed_points():
    network, field = ising.square_lattice(4, 1.0, field=0.02), np.exp([0.02, -0.02])
    for call, arguments in ((expectation, [{0: field * SPIN}]), (correlation, [{0: field * SPIN}, {5: field * SPIN}])):
        result, truth = (
            call(network, *arguments, fixed_points="all"),
            call(network, *arguments, order=99, expansion="cumulant"),
        )
        assert abs(result.value - truth.value) < min(1e-4, 2 * result.error_estimate)
    result = gradient(network, fixed_points="all")
    assert result[0] == pytest.approx(gradient(network, order=99, expansion="cumulant")[0], abs=1e-4)
    assert result.error_estimate < 1e-2
    with pytest.raises(ValueError, match="fixed_points must be"):
        expectation(network, {0: SPIN}, fixed_points="every")


def test_an_open_contraction_has_an_estimate():
    tensors, indices = dense_arrays(np.random.default_rng(0), nx.grid_2d_graph(3, 4), "positive", [2])
    tensors[0], indices[0] = np.stack([tensors[0], tensors[0] ** 2], axis=-1), (*indices[0], "open")
    result = contract_open(tensors, indices, ["open"], order=4)
    error = np.abs(result.array - exact(tensors, indices, ["open"])).max()
    assert error <= result.error_estimate < 100 * error


def test_translations_are_found_however_the_couplings_are_listed():
    sites, rng = list(itertools.product(range(4), repeat=3)), np.random.default_rng(0)
    bonds = [(site, tuple((np.add(site, step) % 4).tolist())) for site in sites for step in np.eye(3, dtype=int)]
    bonds = [bonds[place] for place in rng.permutation(len(bonds))]
    legs = [[(bond, site) for bond in bonds if site in bond] for site in sites] + [
        [(b, b[0]), (b, b[1])] for b in bonds
    ]
    network = TensorNetwork.from_arrays([CopyTensor()] * 64 + [ParityTensor(np.exp([0.1, -0.1]))] * 192, legs)
    assert len(find_translations(network._graph).cells) == 64
    for expansion in ("cluster", "cumulant"):
        ours, theirs = (contract(each, order=6, expansion=expansion) for each in (network, ising.cubic_lattice(4, 0.1)))
        assert ours.log_z == pytest.approx(theirs.log_z, abs=1e-10)


def test_newtons_method_gives_up_on_a_large_network_within_few_sweeps(monkeypatch):
    sweeps, sweep = [], _newton.sweep
    monkeypatch.setattr(_newton, "sweep", lambda *arguments: sweeps.append(1) or sweep(*arguments))
    rng, graph = np.random.default_rng(1), nx.grid_2d_graph(6, 6)
    network = TensorNetwork.from_networkx(
        graph, {site: rng.normal(size=(3,) * degree) for site, degree in graph.degree}
    )
    assert not propagate(network).converged and 0 < len(sweeps) < 10_000


def test_the_estimate_looks_past_orders_that_have_no_loop():
    tensors, indices = ring(np.array([[1, 0.2], [0.2, 1]]), 13)
    result = contract(TensorNetwork.from_arrays(tensors, indices), order=4)
    error = distance(result.log_z, exact(tensors, indices))
    assert error < result.error_estimate < 10 * error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [15, 20])
def test_a_bit_that_bp_is_sure_of_may_be_flipped_by_a_heavy_codeword(number, project, monkeypatch):
    monkeypatch.syspath_prepend(project / "benchmarks")
    case = runpy.run_path(project / "benchmarks/_networks.py")["parity_checks"](np.random.default_rng([100, number]))
    call, truth = case.expectations[0]
    result = call(order=4)
    assert 1e-4 < abs(result.value - truth) < result.error_estimate < 0.5


@pytest.mark.filterwarnings("error")
def test_a_frozen_vacuum_does_not_hide_the_other_codewords():
    """Equal bits on a Petersen graph. BP grows certain of them, and no loop short of all the bonds has any weight."""
    network = spins_on(nx.petersen_graph(), ParityTensor([1, 0]), site=(1, 0.4))
    network._rival_starts = []  # a real code's other words are seldom found
    result, other = contract(network, order=4), 0.4**10
    assert abs(result.log_z) < other / 100 and other < result.error_estimate < 0.4
    assert expectation(network, {0: [1, -0.4]}, order=4).error_estimate > 2 * other


def test_strings_that_vanish_on_dead_couplings_do_not_vouch_for_longer_ones():
    """The spin is on a ring of twelve. The loops beside it have weight, but hang by a coupling of zero."""
    graph = nx.disjoint_union(nx.cycle_graph(12), nx.complete_graph(4))
    graph.add_edge(0, 12)
    tensors, indices = spins_on(graph, ParityTensor(np.exp([0.5, -0.5])), site=(1.1, 0.9)).to_arrays()
    tensors[len(graph) + list(graph.edges).index((0, 12))] = np.ones((2, 2))
    signed = tensors[0] * SPIN
    result = expectation(TensorNetwork.from_arrays(tensors, indices), {0: signed}, order=6)
    assert (
        1e-7
        < abs(result.value - exact([signed, *tensors[1:]], indices) / exact(tensors, indices))
        < result.error_estimate
    )
