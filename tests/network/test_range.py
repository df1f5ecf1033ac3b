"""Networks whose products leave the range of float64, against sums of logarithms."""

import math

import numpy as np
import pytest
from small_networks import KINDS, dense_arrays, distance, exact, random_graph, structured_arrays, written_out

from bpdecode import CopyTensor, DegenerateVacuumError, ParityTensor, TensorNetwork, contract, propagate

UP, DOWN = [0.9, 0.1], [0.1, 0.9]


def log_of_votes(up, down):
    return np.logaddexp(up * math.log(0.9) + down * math.log(0.1), up * math.log(0.1) + down * math.log(0.9))


def star(leaves, hub=None, name="leaf", more=()):
    labels = [(name, leaf) for leaf in range(len(leaves))]
    return [hub or CopyTensor(), *leaves], [[*labels, *more], *([label] for label in labels)]


@pytest.mark.parametrize(
    "leaves", [[UP] * 400 + [DOWN] * 500, [DOWN] * 500 + [UP] * 400, [UP, DOWN] * 400 + [DOWN] * 100]
)
@pytest.mark.parametrize("phase", [1, -1, 1j])
def test_a_star_in_any_order(leaves, phase):
    result = contract(TensorNetwork.from_arrays(*star(leaves, CopyTensor([1, phase]))))
    assert result.log_z == pytest.approx(log_of_votes(400, 500) + np.log(phase + 0j), abs=1e-9)
    assert result.vacuum.marginal(0)[0] * phase * 9.0**100 == pytest.approx(1)
    assert result.vacuum.bond_marginal(("leaf", 7))[1] == pytest.approx(1)


def test_a_quimb_hyper_index():
    qtn = pytest.importorskip("quimb.tensor")
    theirs = qtn.TensorNetwork([qtn.Tensor(np.array(leaf), ("a",)) for leaf in [UP] * 400 + [DOWN] * 500])
    assert contract(TensorNetwork.from_quimb(theirs)).log_z == pytest.approx(log_of_votes(400, 500))


@pytest.mark.parametrize("link", [np.eye(2), ParityTensor(), CopyTensor()])
def test_messages_beyond_the_range_meet(link):
    (one, ones), (other, others) = star([UP] * 700, name="a", more="x"), star([DOWN] * 701, name="b", more="y")
    vacuum = propagate(TensorNetwork.from_arrays([link, *one, *other], ["xy", *ones, *others]))
    assert vacuum.log_z == pytest.approx(log_of_votes(700, 701))
    assert vacuum.bond_marginal("x") == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("options", [{}, {"damping": 0.5}, {"noise": 0.1}])
def test_a_state_that_is_lost_at_both_ends_of_a_chain_wins_in_the_middle(options):
    votes = [[1, 1e-100]] * 4 + [[1e-100, 1]] * 9 + [[1, 1e-100]] * 4
    indices = [[0], *([bond, bond + 1] for bond in range(len(votes))), [len(votes)]]
    network = TensorNetwork.from_arrays([[1, 1], *map(np.diag, votes), [1, 1]], indices)
    vacuum = propagate(network, **options)
    assert vacuum.log_z == pytest.approx(-800 * math.log(10))
    assert propagate(network, start=vacuum).log_z == pytest.approx(vacuum.log_z)


@pytest.mark.parametrize("size", [1e170, 1e308])
def test_entries_that_span_more_than_the_range(size):
    network = TensorNetwork.from_arrays([[size, 1 / size], [1 / size, size]], "aa")
    assert contract(network).log_z == pytest.approx(math.log(2))
    assert exact(*network.to_arrays()) == pytest.approx(2)


@pytest.mark.parametrize("expansion", ["loop", "cumulant"])
def test_a_star_on_a_loop(expansion):
    tensors, indices = star([UP] * 400 + [DOWN] * 401, more="xy")
    one, other = np.array([[3.0, 1], [1, 2]]), np.array([[2.0, 1], [1, 4]])
    network = TensorNetwork.from_arrays([*tensors, one, other], [*indices, "xz", "zy"])
    log_z = log_of_votes(400, 401) + math.log(np.diag(one @ other) @ DOWN)
    assert contract(network, expansion=expansion).log_z == pytest.approx(log_z, abs=1e-9)


def regauged(rng, tensors, indices, decades):
    """The same Z, from two diagonal matrices on each bond that undo each other."""
    tensors, indices = list(tensors), [list(row) for row in indices]
    ends = {}
    for number, row in enumerate(indices):
        for axis, label in enumerate(row):
            ends.setdefault(label, []).append((number, axis))
    for label, (_, (number, axis)) in ends.items():
        scales = 10 ** rng.uniform(-decades, decades, written_out(tensors[number], len(indices[number])).shape[axis])
        indices[number][axis] = (label, 2)
        tensors += [np.diag(scales), np.diag(1 / scales)]
        indices += [[label, (label, 1)], [(label, 1), (label, 2)]]
    return tensors, indices


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("arrays", [dense_arrays, structured_arrays])
def test_trees_are_exact_in_any_gauge(arrays, kind):
    rng = np.random.default_rng(0)
    for _ in range(8):
        tensors, indices = arrays(rng, random_graph(rng, 8, 0), kind)
        vacuum, z = propagate(TensorNetwork.from_arrays(*regauged(rng, tensors, indices, 300))), exact(tensors, indices)
        assert distance(vacuum.log_z, z) < 1e-9
        assert np.allclose(vacuum.marginal(0), propagate(TensorNetwork.from_arrays(tensors, indices)).marginal(0))


@pytest.mark.parametrize("expansion", ["loop", "cumulant"])
@pytest.mark.parametrize("decades", [5, 40, 100, 300])
def test_loops_are_exact_in_any_gauge_or_the_range_is_named(decades, expansion):
    rng = np.random.default_rng(decades)
    for _ in range(10):
        tensors, indices = dense_arrays(rng, random_graph(rng, 4, 2), "positive")
        network = TensorNetwork.from_arrays(*regauged(rng, tensors, indices, decades))
        assert propagate(network).log_z == pytest.approx(propagate(TensorNetwork.from_arrays(tensors, indices)).log_z)
        try:
            result = contract(network, order=network.num_bonds, expansion=expansion)
        except DegenerateVacuumError as error:
            assert decades >= 100 and "wider range than float64" in str(error)
        else:
            assert distance(result.log_z, exact(tensors, indices)) < 1e-8
