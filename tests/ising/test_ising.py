"""The Ising lattice against brute force, Onsager and the high-temperature series."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.special import logsumexp

from bpdecode import TensorNetwork, contract, expectation, ising, propagate

pytestmark = pytest.mark.filterwarnings("ignore:BP has another fixed point")
SPIN = [1, -1]

# log Z per site: Onsager's, then BP's and that of orders 4, 6, 8 and 10.
REFERENCE = {
    0.2: (0.7345308123, 0.7328833242, 0.7344009734, 0.7345192196, 0.7345295843, 0.7345306610),
    0.3: (0.7905590710, 0.7818287204, 0.7890304557, 0.7902527779, 0.7904861704, 0.7905389874),
    ising.BETA_BP: (0.8270269567, 0.8109302162, 0.8232758952, 0.8260193795, 0.8267052505, 0.8269084716),
    0.4: (0.8793638208, 0.8661333907, 0.8702286225, 0.8707527630, 0.8716124505, 0.8723618567),
    0.5: (1.0257928127, 1.0248028355, 1.0254029763, 1.0254323806, 1.0255672899, 1.0256372243),
}


def by_order(network, **options):
    result = contract(network, order=10, **options)
    return [result.log_z_at(order) / 144 for order in (0, 4, 6, 8, 10)]


def brute_force(size, beta, field=0.0, couplings=(1.0, 1.0)):
    spins = 1 - 2 * (np.arange(2 ** (size * size))[:, None] >> np.arange(size * size) & 1).reshape(-1, size, size)
    local = field + couplings[0] * np.roll(spins, -1, axis=2) + couplings[1] * np.roll(spins, -1, axis=1)
    return logsumexp(beta * (spins * local).sum(axis=(1, 2)))


@pytest.mark.parametrize("beta", REFERENCE)
def test_the_reference_values(beta):
    assert [ising.onsager_log_z(beta), *by_order(ising.square_lattice(12, beta))] == pytest.approx(
        REFERENCE[beta], abs=1e-10
    )


@pytest.mark.parametrize("beta", [0.3, 0.4])
def test_dense_site_tensors_from_a_random_start_give_the_same(beta):
    half = math.sqrt(math.cosh(beta)) * np.array([[1, 1], [1, -1]]) * [1, math.sqrt(math.tanh(beta))]
    site, torus = np.einsum("sa,sb,sc,sd->abcd", *[half] * 4), nx.grid_2d_graph(12, 12, periodic=True)
    network = TensorNetwork.from_networkx(torus, dict.fromkeys(torus, site))
    assert by_order(network) == pytest.approx(REFERENCE[beta][1:], abs=1e-8)


def test_the_paramagnetic_vacuum_gives_the_high_temperature_series():
    result, v = contract(ising.square_lattice(13, 0.4), order=12, start="uniform"), math.tanh(0.4)
    assert result.vacuum.log_z / 169 == pytest.approx(math.log(2 * math.cosh(0.4) ** 2))
    coefficients = [result.terms[weight] / 169 / v**weight for weight in (4, 6, 7, 8, 9, 10, 11, 12)]
    assert coefficients == pytest.approx([1, 2, 0, 4.5, 0, 12, 0, 112 / 3], abs=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_exact_value_of_a_finite_lattice(size):
    for beta in (0, 1e-9, 0.2, ising.BETA_CRITICAL, 0.7, 30, 200):
        assert ising.exact_log_z(size, beta) == pytest.approx(brute_force(size, beta), rel=1e-12)


def test_a_large_lattice_tends_to_onsager_with_two_ground_states():
    assert ising.exact_log_z(200, 0.3) == pytest.approx(200**2 * ising.onsager_log_z(0.3), abs=1e-7)
    assert ising.exact_log_z(200, 0.6) == pytest.approx(200**2 * ising.onsager_log_z(0.6) + math.log(2), abs=1e-7)


@pytest.mark.parametrize(("size", "expansion"), [(1, "loop"), (2, "loop"), (3, "loop"), (4, "cumulant")])
def test_a_spin_glass_in_a_field(size, expansion):
    rng = np.random.default_rng(size)
    field, couplings = rng.normal(size=(size, size)), rng.normal(size=(2, size, size))
    network = ising.square_lattice(size, 0.4, field=field, couplings=couplings)
    log_z = contract(network, order=2 * size * size, expansion=expansion).log_z
    assert log_z == pytest.approx(brute_force(size, 0.4, field, couplings), abs=1e-9)


def test_regions_approach_onsager():
    errors = np.abs(np.array(by_order(ising.square_lattice(12, 0.3), expansion="cumulant")) - REFERENCE[0.3][0])
    assert (errors[1:] < errors[:-1] / 2).all()


def test_bp_orders_at_its_own_critical_point():
    below, above = (
        propagate(ising.square_lattice(6, ising.BETA_BP + step), start="random").marginal(0) for step in (-0.01, 0.01)
    )
    assert below[0] == pytest.approx(0.5) and above[0] > 0.65


@pytest.mark.parametrize(
    ("size", "beta", "options", "message"),
    [
        (0, 0.3, {}, "size must be at least 1"),
        (10**6, 0.3, {}, "size must be at most 1000"),
        (4, -1, {}, "beta must be at least 0"),
        (4, 1e3, {}, "at most 300"),
        (4, 0.3, {"field": np.ones(4)}, r"shape \(4, 4\), not \(4,\)"),
        (4, 0.3, {"couplings": 1j}, "must be real"),
    ],
)
def test_bad_lattices_are_named(size, beta, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ising.square_lattice(size, beta, **options)


@pytest.mark.parametrize("beta", [1.5e-3, 0.1, 0.3, 0.43, 0.45, 0.8])
def test_the_exact_observables_are_derivatives_of_onsagers_log_z(beta):
    step = 1e-5
    assert ising.onsager_energy(beta) == pytest.approx(
        (ising.onsager_log_z(beta - step) - ising.onsager_log_z(beta + step)) / (2 * step), rel=1e-6
    )
    slope = (ising.onsager_energy(beta - step) - ising.onsager_energy(beta + step)) / (2 * step)
    assert ising.onsager_specific_heat(beta) == pytest.approx(beta**2 * slope, rel=1e-6)
    assert ising.exact_correlation(beta, 1) == pytest.approx(-ising.onsager_energy(beta) / 2, rel=1e-9)


def test_the_exact_observables_at_their_limits():
    assert ising.exact_correlation(0.6, 25) == pytest.approx(ising.yang_magnetisation(0.6) ** 2, rel=1e-10)
    assert ising.onsager_energy(ising.BETA_CRITICAL) == pytest.approx(-math.sqrt(2))
    assert ising.exact_correlation(ising.BETA_CRITICAL, 2) == pytest.approx(1 - 4 / math.pi**2)
    exact = ising.onsager_energy, ising.onsager_specific_heat, ising.yang_magnetisation
    assert [[function(beta) for function in exact] for beta in (0, 1e300)] == [[0, 0, 0], [-2, 0, 1]]
    assert ising.onsager_specific_heat(ising.BETA_CRITICAL) == math.inf


def test_the_bond_energy_approaches_onsager():
    result = expectation(ising.square_lattice(16, 0.3), {0: SPIN, 1: SPIN}, order=10)
    errors = np.abs([result.value_at(order) + ising.onsager_energy(0.3) / 2 for order in (2, 4, 6, 8, 10)])
    assert (errors[1:] < errors[:-1] / 2).all() and errors[-1] < 4e-4
    assert 0.5 < result.error_estimate / errors[-1] < 2


def test_the_magnetisation_approaches_yang():
    result, yang = expectation(ising.square_lattice(16, 0.5), {0: SPIN}, order=10), ising.yang_magnetisation(0.5)
    assert 2.5 * abs(result.value - yang) < abs(result.bp_value - yang)


def test_the_cubic_lattice_has_the_known_high_temperature_series():
    v = math.tanh(0.12)
    result = contract(ising.cubic_lattice(9, 0.12), order=8)  # no loop of this order winds around it
    assert result.vacuum.log_z / 9**3 == pytest.approx(math.log(2) + 3 * math.log(math.cosh(0.12)))
    assert [result.terms[weight] / 9**3 / v**weight for weight in (4, 6, 8)] == pytest.approx([3, 22, 187.5])
    error = 9**3 * ising.cubic_series_log_z(0.12) - result.log_z
    assert error / 9**3 == pytest.approx(1980 * v**10, rel=0.25) and error < result.error_estimate < 3 * error
    with pytest.raises(ValueError, match=r"below 0\.22"):
        ising.cubic_series_log_z(0.23)


def test_a_cubic_lattice_with_fields_and_couplings_against_all_its_states():
    rng = np.random.default_rng(0)
    field, couplings = rng.normal(size=(2, 2, 2)), rng.normal(size=(3, 2, 2, 2))
    spins = (1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)).reshape(-1, 2, 2, 2)
    local = field + sum(couplings[way] * np.roll(spins, -1, axis=-1 - way) for way in range(3))
    result = contract(ising.cubic_lattice(2, 0.3, field=field, couplings=couplings), order=24, expansion="cumulant")
    assert result.log_z == pytest.approx(np.log(np.exp(0.3 * (local * spins).sum(axis=(1, 2, 3))).sum()))
