"""Distances and logical errors, against brute force, stim and known codes."""

import itertools
import pickle

import numpy as np
import pytest
import stim
from memories import COLOR, SURFACE_Z, memory

from bpdecode import codes, noise, studies

FIVE_QUBITS = codes.Code([np.roll([[1, 0, 0, 1, 0], [0, 1, 1, 0, 0]], k, 1).ravel() for k in range(4)], distance=3)


def random_model(rng):
    """With twins, errors that cannot happen, and observables that cannot flip unseen."""
    detectors, observables, errors = rng.integers(1, 11), rng.integers(1, 4), rng.integers(1, 15)
    widest = rng.choice([2, 2, 3, 5])
    checks, flips = np.zeros((errors, detectors), int), rng.random((errors, observables)) < 0.3
    for row in checks:
        row[rng.permutation(detectors)[: rng.integers(rng.random() < 0.95, widest + 1)]] = 1
    priors = rng.choice([0, 1e-9, 0.001, 0.02, 0.1, 0.4, 0.9], errors)
    lines = [
        f"error({p}) " + " ".join([*(f"D{d}" for d in np.flatnonzero(row)), *(f"L{k}" for k in np.flatnonzero(own))])
        for p, row, own in zip(priors, checks, flips, strict=True)
    ]
    return stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{observables - 1}"])), checks, flips, priors


@pytest.mark.parametrize("seed", range(2))
def test_small_models_are_proven_and_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        model, checks, flips, priors = random_model(rng)
        symptoms, twin = np.unique(np.hstack([checks, flips]), axis=0, return_inverse=True)
        chances = np.array([(1 - np.prod(1 - 2 * priors[twin == row])) / 2 for row in range(len(symptoms))])
        symptoms, chances = symptoms[chances > 0], chances[chances > 0]
        subsets = np.array(list(itertools.product((0, 1), repeat=len(symptoms)))).reshape(2 ** len(symptoms), -1)
        fired, flipped = np.hsplit(subsets @ symptoms % 2, [checks.shape[1]])
        found = studies.find_logical_errors(model, seed=seed)
        for own, wanted in [(found, flipped.any(axis=1)), *zip(found.by_observable.values(), flipped.T, strict=True)]:
            logical = subsets[(wanted > 0) & ~fired.any(axis=1)]
            assert own.proven and own.distance == min(logical.sum(axis=1), default=None), model
            assert all(len(error.faults) == own.distance for error in own.errors)
            assert all(error.observables and not error.detectors for error in own.errors + own.likeliest)
            if len(logical):
                assert own.likeliest_proven
                assert own.likeliest[0].probability == pytest.approx(np.exp(logical @ np.log(chances)).max(), rel=1e-5)


@pytest.mark.parametrize(("task", "distance", "expected"), [(SURFACE_Z, 7, 7), (COLOR, 5, 3)])
def test_circuits_have_their_known_distance_and_the_faults_that_stim_names_fail_silently(task, distance, expected):
    circuit = memory(task, distance, 3, 0.001, "gate measure reset data")
    found = pickle.loads(pickle.dumps(studies.find_logical_errors(circuit, seed=0, max_seconds=60)))
    assert str(found) == f"distance {expected}, proven" and found.times_found > 0
    for error in (found.errors[0], found.likeliest[0]):
        flipped = set()
        for fault in error.explain(circuit):
            assert fault.circuit_error_locations
            flipped ^= {str(term.dem_target) for term in fault.dem_error_terms}
        assert flipped == {"L0"}
    assert all(" from " in place for place in found.places(found.errors[0]))


@pytest.mark.parametrize("code", [FIVE_QUBITS, codes.toric(4), codes.color(5)], ids=repr)
def test_a_code_s_errors_are_logical_operators(code):
    found = studies.find_logical_errors(code, seed=0, max_seconds=60)
    assert found.proven and found.distance == code.distance and len(found.by_observable) == 2 * code.k
    operator = np.zeros((2, code.n), int)
    for pauli in found.places(found.errors[0]):
        operator[:, int(pauli[1:])] = pauli[0] != "X", pauli[0] != "Z"
    assert not (code.checks @ operator.ravel() % 2).any() and (code.logicals @ operator.ravel() % 2).any()


def test_a_search_that_is_cut_short_gives_an_upper_bound_for_every_observable():
    seen = []
    found = studies.find_logical_errors(codes.by_name("bb288"), max_seconds=1e-6, seed=0, progress=seen.append)
    assert not found.proven and "an upper bound" in str(found) and seen[-1].distance == found.distance
    assert all(own.lower_bound < 18 <= own.distance for own in found.by_observable.values())


def test_more_observables_than_a_word_holds():
    chains = [[f"D{5 * chain + link}" for link in range(1 + chain % 3)] for chain in range(70)]
    lines = [
        f"error(0.1) {one} {other}"
        for chain, detectors in enumerate(chains)
        for one, other in itertools.pairwise([f"L{chain}", *detectors, ""])
    ]
    found = studies.find_logical_errors(stim.DetectorErrorModel("\n".join(lines)))
    assert [own.distance for own in found.by_observable.values()] == [2 + chain % 3 for chain in range(70)]


def test_heralded_faults_are_detected_and_gauges_are_no_faults():
    checks = "M 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    erased = "HERALDED_ERASE(0.1) 0 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]\n"
    found = studies.find_logical_errors(stim.Circuit(erased + checks))
    assert found.distance is None and found.proven and not found.errors
    gauged = stim.Circuit("H 1\nX_ERROR(0.1) 0 1 2\n" + checks)
    assert studies.find_logical_errors(gauged, allow_gauge_detectors=True).distance == 2


def test_bad_input_is_named():
    for source, options, error, message in (
        ("circuit.stim", {}, TypeError, "not str"),
        (memory(SURFACE_Z, 3, 3), {}, ValueError, "no noise"),
        (stim.DetectorErrorModel("error(0.1) D0"), {}, ValueError, "no observable"),
        (noise.bit_flip(0.1).circuit(codes.toric(2)), {"max_seconds": 0}, ValueError, "max_seconds"),
        (codes.toric(2), {"seed": -1}, ValueError, "seed"),
    ):
        with pytest.raises(error, match=message):
            studies.find_logical_errors(source, **options)
