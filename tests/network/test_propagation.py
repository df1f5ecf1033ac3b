"""Belief propagation, against exact contraction where it is exact."""

import math

import networkx as nx
import numpy as np
import pytest
from small_networks import KINDS, dense_arrays, distance, exact, random_graph, ring, structured_arrays

from bpdecode import CopyTensor, DegenerateVacuumError, ParityTensor, TensorNetwork, contract, propagate


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("arrays", [dense_arrays, structured_arrays])
def test_trees_and_their_marginals_are_exact(arrays, kind):
    rng = np.random.default_rng(0)
    for _ in range(10):
        tensors, indices = arrays(rng, random_graph(rng, int(rng.integers(2, 14)), 0), kind)
        vacuum, z = propagate(TensorNetwork.from_arrays(tensors, indices)), exact(tensors, indices)
        assert vacuum.converged and vacuum.iterations <= 3
        assert distance(vacuum.log_z, z) < 1e-10
        assert np.allclose(vacuum.bond_marginal(0), exact(tensors, indices, [0]) / z)
        own = tensors[0]
        if isinstance(own, np.ndarray):
            assert np.allclose(vacuum.marginal(0), exact(tensors, indices, indices[0]) / z)
            continue
        for state, only in enumerate(np.diag(own.weights)):
            part = CopyTensor(only) if isinstance(own, CopyTensor) else ParityTensor(only, masks=own.masks)
            assert vacuum.marginal(0)[state] == pytest.approx(exact([part, *tensors[1:]], indices) / z)


@pytest.mark.parametrize("degree", [50, 5000])
def test_structured_tensors_of_high_degree(degree):
    leaves, indices = [[0.9, 0.3]] * degree, [range(degree), *([leg] for leg in range(degree))]
    copy = propagate(TensorNetwork.from_arrays([CopyTensor([1, 2]), *leaves], indices))
    assert copy.log_z == pytest.approx(degree * math.log(0.9) + math.log1p(2 * 3.0**-degree), rel=1e-12)
    parity = propagate(TensorNetwork.from_arrays([ParityTensor(), *leaves], indices))
    assert parity.log_z == pytest.approx(degree * math.log(1.2) + math.log((1 + 0.5**degree) / 2), rel=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"damping": 0.7}, {"noise": 0.3}, {"start": "uniform"}, {"start": "random", "seed": 5}]
)
def test_messages_are_a_normalised_fixed_point(options):
    tensors, indices = dense_arrays(np.random.default_rng(1), nx.complete_graph(4), "positive", [3])
    vacuum = propagate(TensorNetwork.from_arrays(tensors, indices), **options)
    assert vacuum.converged and vacuum.residual <= 1e-12
    first, second, last = indices[0]
    sent = np.einsum("abc,a,b", tensors[0], vacuum.message(first, into=0), vacuum.message(second, into=0))
    receiver = next(tensor for tensor in (1, 2, 3) if last in indices[tensor])
    assert np.allclose(vacuum.message(last, into=receiver), sent / np.linalg.norm(sent), atol=1e-10)


def test_the_start_picks_the_fixed_point():
    network = TensorNetwork.from_arrays(*ring(np.diag([2.0, 1.0]), 3))
    start = {(label, tensor): [0, 1] for tensor, row in enumerate(network.indices) for label in row}
    lesser = propagate(network, start=start)
    assert (propagate(network).log_z, lesser.log_z) == pytest.approx((3 * math.log(2), 0))
    again = propagate(network, start=lesser)
    assert (again.log_z, again.iterations) == (pytest.approx(0), 1)


def test_it_says_when_it_has_not_converged():
    network = TensorNetwork.from_arrays(*ring(np.diag([1.0, 0.99]), 3))
    vacuum = propagate(network, max_iterations=5)
    assert (vacuum.converged, vacuum.iterations) == (False, 5) and vacuum.residual > 1e-4
    assert propagate(network, max_iterations=5, tolerance=0.1).converged


def test_a_real_network_whose_fixed_points_are_complex():
    cos, sin = math.cos(0.4), math.sin(0.4)
    vacuum = propagate(TensorNetwork.from_arrays(*ring(np.array([[cos, -sin], [sin, cos]]), 3)))
    assert vacuum.converged and abs(vacuum.log_z.imag) == pytest.approx(1.2)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_z_may_lie_far_outside_float64(scale):
    network = TensorNetwork.from_arrays(*ring(scale * np.array([[2.0, 1.0], [1.0, 2.0]]), 500))
    assert contract(network).log_z == pytest.approx(500 * math.log(3 * scale), rel=1e-12)


@pytest.mark.parametrize(
    "arrays",
    [
        ([[1, 0], [0, 1]], ["a", "a"]),
        ([[1, 1], [1, -1]], ["a", "a"]),
        ring(np.zeros((2, 2)), 3),
        ring(np.array([[0, 1], [0, 0]]), 3),
    ],
)
def test_a_z_of_zero(arrays):
    result = contract(TensorNetwork.from_arrays(*arrays))
    assert result.log_z == -math.inf
    with pytest.raises(DegenerateVacuumError, match="Z is 0"):
        result.vacuum.marginal(0)


def test_a_vanishing_overlap_is_named():
    network = TensorNetwork.from_arrays(*ring(np.eye(2), 2))
    start = {(0, 0): [1, 0], (1, 1): [1, 0], (0, 1): [0, 1], (1, 0): [0, 1]}
    with pytest.raises(DegenerateVacuumError, match="on bond 0 have no overlap"):
        propagate(network, start=start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": 1}, "damping must be at least 0 and below 1"),
        ({"noise": math.nan}, "noise must be finite"),
        ({"max_iterations": 0}, "at least 1"),
        ({"seed": 1.5}, "seed must be an integer"),
        ({"start": "zero"}, "start must be"),
        ({"start": {(0, 0): [1, 2, 3]}}, r"shape \(2,\)"),
        ({"start": {(2, 0): [1, 2]}}, "tensor 0 has no leg"),
        ({"start": {(9, 0): [1, 2]}}, "no bond has the label 9"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        propagate(TensorNetwork.from_arrays(*ring(np.ones((2, 2)), 3)), **options)


def test_a_start_from_another_network_is_refused():
    small, wide = (TensorNetwork.from_arrays(*ring(np.ones((size, size)), 3)) for size in (2, 3))
    with pytest.raises(ValueError, match="whose bonds are not"):
        propagate(wide, start=propagate(small))
