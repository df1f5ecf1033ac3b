"""Expectation values, correlations and open legs, against exact contraction."""

import math

import networkx as nx
import numpy as np
import pytest
from small_networks import FAMILIES, KINDS, dense_arrays, entries, exact, labels_of, ring, written_out

from bpdecode import (
    ConvergenceWarning,
    CopyTensor,
    DegenerateVacuumError,
    LoopTable,
    ParityTensor,
    TensorNetwork,
    contract_open,
    correlation,
    expectation,
    ising,
    propagate,
)
from bpdecode.network._bp import _iteration

SPIN = [1, -1]
EXPANSIONS = ["cluster", "loop", "cumulant"]


def exact_ratio(arrays, replacements):
    tensors, indices = arrays
    return exact([replacements.get(number, tensor) for number, tensor in enumerate(tensors)], indices) / exact(*arrays)


def exact_correlation(arrays, first, second):
    return exact_ratio(arrays, first | second) - exact_ratio(arrays, first) * exact_ratio(arrays, second)


def random_replacements(rng, arrays, numbers, kind):
    return {n: entries(rng, written_out(arrays[0][n], len(arrays[1][n])).shape, kind) - 0.5 for n in numbers}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_full_order_is_exact(family, kind):
    rng = np.random.default_rng(0)
    for trial in range(4):
        arrays = FAMILIES[family](rng, kind)
        network, numbers = TensorNetwork.from_arrays(*arrays), rng.permutation(len(arrays[0])).tolist()
        first = random_replacements(rng, arrays, numbers[: 1 + trial % 3], KINDS[trial % 3])
        second = random_replacements(rng, arrays, numbers[3 : 4 + trial % 2], kind)
        for expansion in ("loop", "cumulant"):
            result = expectation(network, first, order=network.num_bonds, expansion=expansion)
            assert result.value == pytest.approx(exact_ratio(arrays, first), rel=1e-8, abs=1e-10)
            assert result.converged and result.error_estimate == 0
            assert result.value_at(result.order) == pytest.approx(result.value)
            result = correlation(network, first, second, order=network.num_bonds, expansion=expansion)
            assert result.value == pytest.approx(exact_correlation(arrays, first, second), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("expansion", EXPANSIONS)
@pytest.mark.parametrize("kind", ["positive", "complex"])
def test_the_error_falls_with_the_order(expansion, kind):
    rng = np.random.default_rng(1)
    tensors, indices = dense_arrays(rng, nx.grid_2d_graph(4, 4), kind, [2, 3])
    arrays = [tensor + (kind == "complex") for tensor in tensors], indices
    network = TensorNetwork.from_arrays(*arrays)
    first, second = random_replacements(rng, arrays, [5, 6], kind), random_replacements(rng, arrays, [13], kind)
    for result, truth in (
        (expectation(network, first, order=9, expansion=expansion), exact_ratio(arrays, first)),
        (correlation(network, first, second, order=9, expansion=expansion), exact_correlation(arrays, first, second)),
    ):
        bp, middle, last = (abs(result.value_at(order) - truth) for order in (0, 5, 9))
        assert result.converged and 30 * last < min(middle, bp)
        assert last / 10 < result.error_estimate < bp


@pytest.mark.filterwarnings("ignore::bpdecode.ConvergenceWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_the_joining_clusters_are_the_difference_of_the_series(family):
    rng, order = np.random.default_rng(2), 6
    for _ in range(4):
        arrays = FAMILIES[family](rng, "positive")
        network = TensorNetwork.from_arrays(*arrays)
        first, second = (random_replacements(rng, arrays, numbers, "signed") for numbers in ([0], [2]))
        both, one, other = (
            np.diff([result.value_at(weight) for weight in range(order + 1)], prepend=0)
            for result in (expectation(network, each, order=order) for each in (first | second, first, second))
        )
        difference = (both - np.convolve(one, other)[: order + 1]).sum()
        assert correlation(network, first, second, order=order).value == pytest.approx(difference, abs=1e-10)


def test_spins_of_the_paramagnet_vanish_on_the_messages_and_give_the_high_temperature_series():
    network, v = ising.square_lattice(24, 0.3), math.tanh(0.3)
    result = expectation(network, {0: SPIN, 1: SPIN}, order=7)
    series = {weight: count * v**weight for weight, count in {3: 2, 5: 4, 7: 12}.items()}
    assert result.bp_value == pytest.approx(v)
    assert {w: term for w, term in result.terms.items() if abs(term) > 1e-15} == pytest.approx(series)
    assert expectation(network, {0: SPIN}).value == pytest.approx(0, abs=1e-15)


def test_distant_spins_are_joined_by_the_shortest_strings():
    network, v = ising.square_lattice(64, 0.1), math.tanh(0.1)
    result = correlation(network, {0: SPIN}, {20: SPIN}, order=22)
    assert result.value_at(20) / v**20 == pytest.approx(1) and result.terms[22] / v**22 == pytest.approx(20 * 21)
    apart = correlation(network, {0: SPIN}, {20: SPIN}, order=8)
    assert apart.value == apart.bp_value and apart.error_estimate == math.inf and "joins" in apart.error_condition


@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_a_tensor_in_its_own_place_gives_one_at_every_order(expansion):
    tensors, indices = dense_arrays(np.random.default_rng(3), nx.petersen_graph(), "positive")
    result = expectation(
        TensorNetwork.from_arrays(tensors, indices), {0: tensors[0], 4: tensors[4]}, expansion=expansion
    )
    assert [result.value_at(order) for order in range(9)] == pytest.approx([1] * 9, abs=1e-10)


@pytest.mark.parametrize("expansion", ["none", *EXPANSIONS])
def test_a_long_chain_is_exact(expansion):
    matrix, flip = np.array([[1, 0.01], [0.01, 1]]), np.diag(SPIN)
    indices = [[0], *([bond, bond + 1] for bond in range(99)), [99]]
    network = TensorNetwork.from_arrays([[1, 1], *[matrix] * 99, [1, 1]], indices)
    result = expectation(network, {site: flip @ matrix for site in range(10, 90, 2)}, expansion=expansion)
    assert result.value == pytest.approx((0.99 / 1.01) ** 40) and result.error_estimate == 0


def test_every_form_of_a_replacement_and_the_tensors_own_scale():
    network = ising.square_lattice(3, 0.3, field=0.2)
    arrays, up = network.to_arrays(), math.exp(0.06)
    forms = [[up, -1 / up], CopyTensor([up, -1 / up]), written_out(CopyTensor([up, -1 / up]), 4)]
    for form in forms:
        result = expectation(network, {4: form}, order=18, expansion="cumulant")
        assert result.value == pytest.approx(exact_ratio(arrays, {4: forms[2]}))
    for form in ([2, -3], ParityTensor([2, -3]), [[2, -3], [-3, 2]]):
        result = expectation(network, {9: form}, order=18, expansion="cumulant")
        assert result.value == pytest.approx(exact_ratio(arrays, {9: ParityTensor([2, -3])}))
    assert expectation(network, {}).value == 1


def test_a_replacement_is_traced_as_its_tensor_was():
    rng = np.random.default_rng(4)
    arrays = [rng.random((2, 3, 2)), rng.random(3)], ["aba", "b"]
    replacements = {0: rng.normal(size=(2, 3, 2))}
    assert expectation(TensorNetwork.from_arrays(*arrays), replacements).value == pytest.approx(
        exact_ratio(arrays, replacements)
    )


def test_many_expectations_share_one_vacuum_and_one_table(monkeypatch):
    network = ising.square_lattice(7, 0.2, field=0.1)
    table, vacuum = LoopTable.build(network, order=6), propagate(network, damping=0.1)
    first = expectation(network, {0: SPIN}, table=table)
    monkeypatch.setattr(_iteration, "iterate", None)
    second = expectation(network, {8: SPIN}, table=table)
    assert second.vacuum is first.vacuum and second.order == 6 and second.value == pytest.approx(first.value)
    assert expectation(network, {0: SPIN}, start=vacuum).vacuum is vacuum


def test_a_mirror_image_is_reported_just_where_its_value_differs(recwarn):
    network = ising.square_lattice(12, 0.7)
    assert expectation(network, {0: SPIN, 1: SPIN}).error_estimate < 0.01 and not recwarn.list
    with pytest.warns(ConvergenceWarning, match="another fixed point"):
        spin = expectation(network, {0: SPIN})
    assert spin.value > 0.98 and spin.error_estimate == pytest.approx(spin.value, rel=0.02)
    with pytest.warns(ConvergenceWarning, match="another fixed point"):
        assert correlation(network, {0: SPIN}, {3: SPIN}).error_estimate == pytest.approx(spin.value**2, rel=0.02)


def test_it_warns_as_contract_does():
    with pytest.warns(ConvergenceWarning, match="BP did not converge") as caught:
        assert not expectation(ising.square_lattice(6, 0.3), {0: SPIN}, start="random", max_iterations=2).converged
    assert caught[0].filename == __file__
    with pytest.warns(ConvergenceWarning, match="terms grow"):
        assert not expectation(ising.square_lattice(24, 0.9), {0: SPIN, 1: SPIN}, order=9, start="uniform").converged


@pytest.mark.parametrize(
    ("replacements", "options", "message"),
    [
        ([SPIN], {}, "must be a mapping"),
        ({27: SPIN}, {}, "no tensor 27"),
        ({-1: SPIN}, {}, "at least 0"),
        ({0: [1, 2, 3]}, {}, r"shape \(2, 2, 2, 2\), or \(2,\) for its weights, not \(3,\)"),
        ({0: [1, math.nan]}, {}, "must be finite"),
        ({0: SPIN}, {"ordr": 4}, "no option 'ordr'"),
        ({0: SPIN}, {"order": -1}, "order must be at least 0"),
        ({0: SPIN}, {"start": [1]}, "start must be"),
    ],
)
def test_bad_arguments_are_named(replacements, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        expectation(ising.square_lattice(3, 0.3), replacements, **options)


def test_what_has_no_answer_is_refused():
    with pytest.raises(ValueError, match="tensor 0 is in both"):
        correlation(ising.square_lattice(3, 0.3), {0: SPIN}, {0: SPIN})
    with pytest.raises(DegenerateVacuumError, match="Z is 0"):
        expectation(TensorNetwork.from_arrays(*ring(np.zeros((2, 2)), 3)), {0: np.eye(2)})
    network = TensorNetwork.from_arrays([CopyTensor()] * 9, labels_of(nx.complete_graph(9)))
    with pytest.raises(ValueError, match="order 12 is too high"):
        expectation(network, {0: SPIN}, order=12, table=LoopTable._on(network._graph, 12, 1e5))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_open_legs(family, kind):
    tensors, indices = FAMILIES[family](np.random.default_rng(5), kind)
    cut, indices = indices[0][0], [list(row) for row in indices]
    indices[0][0] = "open"
    result = contract_open(tensors, indices, [cut, "open"], order=99, expansion="cumulant")
    assert np.allclose(result.array, exact(tensors, indices, [cut, "open"]), rtol=1e-8, atol=1e-10)
    assert kind != "positive" or result.shares.value.sum() == pytest.approx(1)


def test_open_legs_whose_entries_sum_to_zero():
    singlet = np.array([[0, 1], [-1, 0]])
    assert np.allclose(contract_open([singlet, np.eye(2)], ["ax", "xb"], "ba").array, singlet.T)
    for output, message in (("ax", "'x' is on 2 axes"), ("a", "'b' is only on tensor 1"), ("", "no open leg")):
        with pytest.raises(ValueError, match=message):
            contract_open([singlet, np.eye(2)], ["ax", "xb"], output)
