"""The ways to build a network, and what they refuse."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from small_networks import KINDS, distance, exact, random_graph, structured_arrays

from bpdecode import CopyTensor, ParityTensor, TensorNetwork, contract


def summed(network):
    return contract(network, order=network.num_bonds, expansion="cumulant").log_z


@pytest.mark.parametrize("kind", KINDS)
def test_dense_arrays_contract_to_the_same_z(kind):
    rng = np.random.default_rng(1)
    tensors, indices = structured_arrays(rng, random_graph(rng, 8, 4), kind)
    network = pickle.loads(pickle.dumps(TensorNetwork.from_arrays(tensors, indices)))
    assert (network.num_tensors, network.num_bonds, network.indices) == (8, 11, indices)
    assert exact(*network.to_arrays()) == pytest.approx(exact(tensors, indices))


def test_arrays_are_copied_whatever_their_type_and_layout():
    matrix = np.arange(1, 13).reshape(3, 4)
    network = TensorNetwork.from_arrays(
        [np.asfortranarray(matrix)[:, ::2], [True, False, True], (2, 3)], ["ab", "a", "b"]
    )
    z = np.array([1, 0, 1]) @ matrix[:, ::2] @ [2, 3]
    matrix[:] = 0
    assert summed(network) == pytest.approx(math.log(z))


@pytest.mark.parametrize(
    "tensor",
    [np.arange(1.0, 9).reshape(2, 2, 2), CopyTensor([2, 3]), ParityTensor([2, 3, 5, 7], masks=[1, 3, 2])],
)
def test_a_label_twice_on_one_tensor_is_a_trace(tensor):
    arrays = [tensor, [1, 4]], ["aba", "b"]
    assert distance(summed(TensorNetwork.from_arrays(*arrays)), exact(*arrays)) < 1e-12


def test_scalars_and_the_empty_network():
    assert contract(TensorNetwork.from_arrays([], [])).log_z == 0
    scalars = TensorNetwork.from_arrays([2.0, CopyTensor([1, 2]), ParityTensor([-5, 9])], [(), (), ()])
    assert contract(scalars).log_z == pytest.approx(complex(math.log(30), math.pi))


def test_a_multigraph_with_parallel_edges_and_a_self_loop():
    rng = np.random.default_rng(2)
    graph = nx.MultiGraph([("u", "v"), ("u", "v"), ("v", "w"), ("w", "w"), ("w", "u")])
    u, v, w = rng.random((2, 3, 4)), rng.random((2, 3, 5)), rng.random((5, 2, 2, 4))
    nx.set_node_attributes(graph, {"u": u, "v": v, "w": w}, "tensor")
    assert distance(summed(TensorNetwork.from_networkx(graph)), np.einsum("abe,abc,cdde", u, v, w)) < 1e-10


def test_networkx_graphs_that_make_no_network():
    with pytest.raises(ValueError, match="node 1 has no tensor"):
        TensorNetwork.from_networkx(nx.path_graph(2), {0: [1, 2]})
    with pytest.raises(TypeError, match="undirected"):
        TensorNetwork.from_networkx(nx.DiGraph([(0, 1)]))


def test_a_quimb_network_with_a_shared_index_and_an_exponent():
    qtn = pytest.importorskip("quimb.tensor")
    rng, indices = np.random.default_rng(3), ["ab", "ac", "abc"]
    arrays = [rng.random((3,) * len(row)) for row in indices]
    theirs = qtn.TensorNetwork([qtn.Tensor(array, tuple(row)) for array, row in zip(arrays, indices, strict=True)])
    theirs.exponent = 2.0
    assert distance(summed(TensorNetwork.from_quimb(theirs)), 100 * np.einsum("ab,ac,abc->", *arrays)) < 1e-10


@pytest.mark.parametrize(
    ("tensors", "indices", "message"),
    [
        ([[1, 2]], ["a"], "only on tensor 0"),
        ([[1, 2]] * 3, ["a"] * 3, "on 3 axes"),
        ([[1, 2], [1, 2, 3]], ["a", "a"], "dimension 2 on tensor 0, but 3 on tensor 1"),
        ([[1, 2], [1, 2]], ["ab", "a"], r"shape \(2,\), but 2 labels"),
        ([[1, 2]], ["a", "a"], "1 tensors, but 2"),
        ([[1, np.nan], [1, 2]], ["a", "a"], "tensor 0 must be finite"),
        ([[], []], ["a", "a"], "empty"),
        ([[[1], [1, 2]], [1, 2]], ["a", "a"], "not a rectangular array"),
        ([["1", "2"], [1, 2]], ["a", "a"], "must hold numbers"),
        ([[1, 2], [1, 2]], [0, 0], "tuple of hashable labels"),
        ([ParityTensor([1, 2, 3, 4], masks=[1, 2]), [1, 2]], ["a", "a"], "but 1 labels"),
    ],
)
def test_bad_arrays_are_named(tensors, indices, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TensorNetwork.from_arrays(tensors, indices)


@pytest.mark.parametrize(
    ("weights", "masks", "message"),
    [
        ([1, 2, 3], None, "power of two"),
        ([1] * 4, None, "needs masks"),
        ([1, 2], [2], "from 0 to 1"),
        ([], None, "vector"),
    ],
)
def test_bad_parity_tensors_are_named(weights, masks, message):
    with pytest.raises(ValueError, match=message):
        ParityTensor(weights, masks=masks)


def test_a_tensor_that_was_changed_later_is_checked_again():
    tensor = ParityTensor([1, 2], masks=[1])
    tensor.masks = (1 << 20,)
    with pytest.raises(ValueError, match="masks must be"):
        TensorNetwork.from_arrays([tensor, [1, 2]], ["a", "a"])
