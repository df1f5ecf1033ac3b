"""Networks with several fixed points: the result is right, or it warns and its estimate covers the error."""

import math
import warnings

import networkx as nx
import numpy as np
import pytest
from small_networks import dense_arrays, distance, exact, labels_of, ring, written_out

from bpdecode import ConvergenceWarning, CopyTensor, TensorNetwork, contract, ising

GRID = labels_of(nx.grid_2d_graph(4, 4))


def ghz_double_layer(indices, flipped):
    """<Z Z> of a GHZ state, which is 1, with the ket's and the bra's bonds fused."""
    tensors = []
    for site, row in enumerate(indices):
        weights = np.array([1, 0, 0, -1 if site in flipped else 1]) * (0.5 if site == 0 else 1)
        tensors.append(written_out(CopyTensor(weights), len(row)))
    return tensors, indices


def scrambled(rng, tensors, indices, kind):
    """The same Z in another basis on each bond."""
    inverses, changed = {}, []
    for tensor, row in zip(tensors, indices, strict=True):
        tensor = written_out(tensor, len(row))
        for label, size in zip(row, tensor.shape, strict=True):
            if (matrix := inverses.pop(label, None)) is None:
                random = rng.normal(size=(size, size)) + (
                    1j * rng.normal(size=(size, size)) if kind == "complex" else 0
                )
                matrix = np.eye(size)[rng.permutation(size)] if kind == "positive" else np.linalg.qr(random)[0]
                inverses[label] = matrix.conj()
            tensor = np.tensordot(tensor, matrix, (0, 0))
        changed.append(tensor)
    return changed, indices


def potts(states, beta):
    torus = nx.grid_2d_graph(5, 5, periodic=True)
    sites = [[(bond, site) for bond in row] for site, row in enumerate(labels_of(torus))]
    bonds = [[leg for row in sites for leg in row if leg[0] == bond] for bond in range(50)]
    return [CopyTensor(np.ones(states))] * 25 + [np.exp(beta * np.eye(states))] * 50, sites + bonds


@pytest.mark.parametrize("expansion", ["none", "cluster", "loop", "cumulant"])
@pytest.mark.parametrize("indices", [GRID, ring(None, 12)[1], ring(None, 6)[1]], ids=["grid", "ring", "short ring"])
def test_a_ghz_state(indices, expansion):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = contract(TensorNetwork.from_arrays(*ghz_double_layer(indices, (0, 2))), expansion=expansion)
    warned = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
    assert abs(result.log_z) < 1e-9 or (warned and result.error_estimate > 0.69)


@pytest.mark.parametrize("kind", ["positive", "signed", "complex"])
@pytest.mark.parametrize(
    "arrays",
    [ghz_double_layer(GRID, ()), ([CopyTensor([1, 1, 1])] * 16, GRID), potts(2, 0.8), potts(2, 3.0), potts(3, 1.5)],
    ids=["ghz", "three states", "warm ising", "cold ising", "potts"],
)
def test_equal_fixed_points_are_found_in_any_basis(arrays, kind):
    for seed in range(3):
        network = TensorNetwork.from_arrays(*scrambled(np.random.default_rng(seed), *arrays, kind))
        with pytest.warns(ConvergenceWarning):
            assert contract(network, order=4, seed=seed).error_estimate > 0.69


@pytest.mark.parametrize("options", [{}, {"field": 0.01}, {"couplings": -1.0}])
def test_the_estimate_is_the_weight_of_the_mirror_image(options):
    network = ising.square_lattice(4, 1.0, **options)
    with pytest.warns(ConvergenceWarning, match="another fixed point"):
        result = contract(network, order=8)
    assert result.error_estimate == pytest.approx(
        contract(network, order=32, expansion="cumulant").log_z - result.log_z, rel=0.01
    )


def test_a_light_rival_elsewhere_does_not_hide_an_equal_one():
    other = [[("other", label) for label in row] for row in GRID]
    network = TensorNetwork.from_arrays([CopyTensor()] * 16 + [CopyTensor([1, 0.3])] * 16, GRID + other)
    with pytest.warns(ConvergenceWarning, match="another fixed point"):
        assert contract(network).error_estimate == pytest.approx(math.log(2), rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_no_warning_where_the_vacuum_stands_alone():
    for options in ({"beta": 0.3}, {"beta": ising.BETA_BP}, {"beta": 0.8, "field": 0.3}):
        lattice = ising.square_lattice(8, **options)
        for network in (lattice, TensorNetwork.from_arrays(*lattice.to_arrays())):
            assert contract(network, order=8, start="uniform").converged
    arrays = dense_arrays(np.random.default_rng(0), nx.grid_2d_graph(4, 4), "positive")
    result = contract(TensorNetwork.from_arrays(*arrays))
    assert distance(result.log_z, exact(*arrays)) < 10 * result.error_estimate < 1e-3
