"""The expansions, against exact contraction and closed forms."""

import math

import networkx as nx
import numpy as np
import pytest
from small_networks import (
    FAMILIES,
    KINDS,
    dense_arrays,
    distance,
    exact,
    ring,
    structured_arrays,
)

from bpdecode import ConvergenceWarning, CopyTensor, DegenerateVacuumError, ParityTensor, TensorNetwork, contract, ising


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_full_order_is_exact(family, kind):
    rng = np.random.default_rng(0)
    for _ in range(8):
        arrays = FAMILIES[family](rng, kind)
        network, z = TensorNetwork.from_arrays(*arrays), exact(*arrays)
        for expansion in ("loop", "cumulant"):
            result = contract(network, order=network.num_bonds, expansion=expansion)
            assert distance(result.log_z, z) < 1e-8
            assert result.converged and result.error_estimate == 0
            assert distance(result.vacuum.log_z + sum(result.terms.values()), z) < 1e-8


@pytest.mark.parametrize(("family", "seed"), [("dense", 36), ("structured", 51)])
def test_a_fixed_point_whose_messages_cancel_is_not_used(family, seed):
    arrays = FAMILIES[family](np.random.default_rng(seed), "complex")
    network = TensorNetwork.from_arrays(*arrays)
    with pytest.raises(DegenerateVacuumError, match="no overlap"):
        contract(network, max_iterations=2000)
    assert distance(contract(network, order=network.num_bonds, expansion="loop").log_z, exact(*arrays)) < 1e-8


@pytest.mark.parametrize("ratio", [0.8, -0.8, 0.8 * np.exp(0.3j)])
def test_a_ring_gives_the_taylor_series_of_the_logarithm(ratio):
    basis = np.array([[1.0, 0.3], [0.5, -1.0]])
    network = TensorNetwork.from_arrays(*ring(basis @ np.diag([1, ratio]) @ np.linalg.inv(basis), 3))
    result, loop = contract(network, order=60, expansion="cluster"), ratio**3
    assert result.terms == pytest.approx({3 * k: -((-loop) ** k) / k for k in range(1, 21)}, rel=1e-8, abs=1e-10)
    assert result.decay.rate == pytest.approx(-math.log(0.8))
    assert result.decay.threshold == pytest.approx(math.log(2) + 0.5)
    assert 1 / 4 < result.error_estimate / abs(result.log_z - np.log(1 + loop)) < 4


@pytest.mark.parametrize("expansion", ["cluster", "loop", "cumulant"])
@pytest.mark.parametrize("kind", ["positive", "complex"])
def test_the_error_falls_with_the_order(expansion, kind):
    tensors, indices = dense_arrays(np.random.default_rng(1), nx.grid_2d_graph(4, 4), kind, [2, 3])
    tensors = [tensor + (kind == "complex") for tensor in tensors]
    result, z = (
        contract(TensorNetwork.from_arrays(tensors, indices), order=10, expansion=expansion),
        exact(tensors, indices),
    )
    assert result.converged
    assert 1e3 * distance(result.log_z, z) < distance(result.vacuum.log_z, z)
    assert distance(result.log_z, z) < distance(result.log_z_at(4), z) < distance(result.vacuum.log_z, z)
    assert distance(result.log_z, z) < 10 * result.error_estimate < distance(result.vacuum.log_z, z)


@pytest.mark.parametrize("expansion", ["cluster", "loop", "cumulant"])
def test_structured_tensors_act_as_their_dense_arrays(expansion):
    rng = np.random.default_rng(2)
    network = TensorNetwork.from_arrays(*structured_arrays(rng, nx.random_regular_graph(3, 12, seed=1), "positive"))
    dense = TensorNetwork.from_arrays(*network.to_arrays())
    ours, theirs = (contract(each, order=9, expansion=expansion) for each in (network, dense))
    assert ours.log_z == pytest.approx(theirs.log_z, abs=1e-10)


def test_the_truncated_loop_series_holds_the_disconnected_loops():
    rings, loop = 9, 0.5**3
    indices = [[(copy, label) for label in row] for copy in range(rings) for row in ring(None, 3)[1]]
    network = TensorNetwork.from_arrays([np.diag([1, 0.5])] * len(indices), indices)
    for held in (2, 3, 7):
        z = sum(math.comb(rings, k) * loop**k for k in range(held + 1))
        assert distance(contract(network, order=3 * held, expansion="loop").log_z, z) < 1e-10


def test_large_bonds():
    arrays = dense_arrays(np.random.default_rng(3), nx.ladder_graph(5), "positive", [24])
    network = TensorNetwork.from_arrays(*arrays)
    for expansion in ("loop", "cumulant"):
        assert distance(contract(network, order=13, expansion=expansion).log_z, exact(*arrays)) < 1e-11


def test_a_region_with_fifty_parallel_bonds():
    network = TensorNetwork.from_arrays([CopyTensor([2, 3]), ParityTensor([5, 7])], [range(51)] * 2)
    assert distance(contract(network, order=51, expansion="cumulant").log_z, 2 * 5 + 3 * 7) < 1e-10


@pytest.mark.parametrize("expansion", ["loop", "cumulant"])
def test_loops_that_cancel_the_vacuum_give_a_z_of_zero(expansion):
    network = TensorNetwork.from_arrays(*ring(np.array([[0, 1], [1, 0]]), 3))
    assert contract(network, order=3, expansion=expansion, start="uniform").log_z == -math.inf


@pytest.mark.parametrize("expansion", ["cluster", "cumulant"])
def test_threads_change_nothing(expansion):
    network = TensorNetwork.from_arrays(
        *dense_arrays(np.random.default_rng(4), nx.grid_2d_graph(10, 10, periodic=True), "positive", [3])
    )
    one, three = (contract(network, order=10, expansion=expansion, threads=threads) for threads in (1, 3))
    assert one.terms == three.terms


def test_it_warns_of_a_loop_above_one():
    network = TensorNetwork.from_arrays(*ring(np.diag([1, 1.1]), 3))
    start = {(label, tensor): [1, 0] for tensor, row in enumerate(network.indices) for label in row}
    with pytest.warns(ConvergenceWarning, match=r"\|Z_l\| = 1.33"):
        result = contract(network, order=12, start=start)
    assert not result.converged and result.error_estimate == math.inf


def test_it_warns_of_growing_terms():
    with pytest.warns(ConvergenceWarning, match="terms grow"):
        assert not contract(ising.square_lattice(12, 0.8), order=10, start="uniform").converged


def test_it_warns_without_a_fixed_point():
    with pytest.warns(ConvergenceWarning, match="BP did not converge"):
        assert not contract(ising.square_lattice(6, 0.3), start="random", max_iterations=2).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": -1}, "order must be at least 0"),
        ({"order": 4.0}, "order must be an integer"),
        ({"expansion": "loops"}, "expansion must be one of"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"table": "table.npz"}, "table must be a LoopTable"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        contract(ising.square_lattice(3, 0.3), **options)
