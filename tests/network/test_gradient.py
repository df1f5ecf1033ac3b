"""The gradient, against exact environments and against differences of `contract`."""

import math

import networkx as nx
import numpy as np
import pytest
from small_networks import FAMILIES, KINDS, dense_arrays, entries, exact, with_numbers

from bpdecode import ConvergenceWarning, CopyTensor, ParityTensor, TensorNetwork, contract, gradient, ising


def numbers_of(tensor):
    return np.asarray(getattr(tensor, "weights", tensor))


def assert_exact(result, tensors, indices, rng):
    z = exact(tensors, indices)
    for number, (tensor, derivative) in enumerate(zip(tensors, result, strict=True)):
        change = rng.normal(size=numbers_of(tensor).shape)
        changed = [*tensors[:number], with_numbers(tensor, change), *tensors[number + 1 :]]
        assert derivative.shape == change.shape
        assert np.sum(derivative * change) == pytest.approx(exact(changed, indices) / z, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_full_order_gives_the_exact_environments(family, kind):
    rng = np.random.default_rng(0)
    for _ in range(3):
        arrays = FAMILIES[family](rng, kind)
        network = TensorNetwork.from_arrays(*arrays)
        for expansion in ("loop", "cumulant"):
            result = gradient(network, order=network.num_bonds, expansion=expansion)
            assert_exact(result, *arrays, rng)
            assert result.error_estimate == 0


@pytest.mark.parametrize("expansion", ["none", "cluster", "loop", "cumulant"])
@pytest.mark.parametrize("kind", ["positive", "complex"])
def test_it_is_the_derivative_of_the_truncated_series(expansion, kind):
    rng, graph = np.random.default_rng(1), nx.grid_2d_graph(4, 4)
    nx.add_path(graph, [(0, 0), "branch", "leaf"])
    tensors, indices = dense_arrays(rng, graph, kind, [2, 3])
    tensors = [tensor**3 if kind == "positive" else tensor + 0.3 for tensor in tensors]
    changes = [entries(rng, tensor.shape, kind) - 0.5 for tensor in tensors]
    result = gradient(TensorNetwork.from_arrays(tensors, indices), order=8, expansion=expansion)
    after, before = (
        contract(
            TensorNetwork.from_arrays([t + step * c for t, c in zip(tensors, changes, strict=True)], indices),
            order=8,
            expansion=expansion,
        )
        for step in (1e-5, -1e-5)
    )

    def along(arrays):
        return sum(np.sum(array * change) for array, change in zip(arrays, changes, strict=True))

    assert along(result) == pytest.approx((after.log_z - before.log_z) / 2e-5, abs=1e-7)
    slopes = {weight: (after.terms[weight] - before.terms[weight]) / 2e-5 for weight in after.terms}
    assert {weight: along(term) for weight, term in result.terms.items() if weight} == pytest.approx(slopes, abs=1e-7)


def test_the_error_estimate_is_near_the_error():
    arrays = dense_arrays(np.random.default_rng(2), nx.grid_2d_graph(4, 4), "positive", [2])
    network = TensorNetwork.from_arrays(*arrays)
    result, truth = gradient(network, order=8), gradient(network, order=24, expansion="cumulant")
    error = max(np.abs(a - b).max() * tensor.max() for a, b, tensor in zip(result, truth, arrays[0], strict=True))
    assert 0.1 < result.error_estimate / error < 10


@pytest.mark.parametrize(
    "arrays",
    [
        ([np.arange(1.0, 13).reshape(2, 3, 2), [1, 4, 2], 3.0], ["aba", "b", ""]),
        ([ParityTensor([2, 3, 5, 7], masks=[1, 3, 2]), [1, 4]], ["aba", "b"]),
        ([CopyTensor([2, 3]), ParityTensor([5, 7]), [1, 2]], [range(14), [*range(14), "leaf"], ["leaf"]]),
    ],
    ids=["trace", "parity trace", "chained"],
)
def test_traces_scalars_and_wide_tensors(arrays):
    assert_exact(
        gradient(TensorNetwork.from_arrays(*arrays), order=14, expansion="cumulant"), *arrays, np.random.default_rng(3)
    )


def test_a_star_beyond_the_range_of_floats():
    leaves = [[0.9, 0.1]] * 400 + [[0.1, 0.9]] * 401
    result = gradient(TensorNetwork.from_arrays([CopyTensor(), *leaves], [range(801), *([leg] for leg in range(801))]))
    assert result[0] == pytest.approx([0.1, 0.9]) and result[-1] == pytest.approx([1, 1])
    assert len(result) == 802 and len(result[1:3]) == 2


def test_a_critical_paramagnet_and_a_mirror_image():
    assert gradient(ising.square_lattice(12, ising.BETA_BP))[0] == pytest.approx([0.5, 0.5])
    with pytest.warns(ConvergenceWarning, match="another fixed point") as caught:
        result = gradient(ising.square_lattice(12, 0.7))
    assert caught[0].filename == __file__ and result.error_estimate == pytest.approx(0.5, rel=0.05)
    assert result[0] @ [1, -1] == pytest.approx((1 - math.sinh(1.4) ** -4) ** 0.125, abs=1e-4)


def test_threads_change_nothing():
    arrays = dense_arrays(np.random.default_rng(4), nx.grid_2d_graph(12, 12, periodic=True), "positive", [3])
    one, three = (gradient(TensorNetwork.from_arrays(*arrays), order=9, threads=threads) for threads in (1, 3))
    assert np.array_equal(one, three)
