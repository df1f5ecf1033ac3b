"""Valid input that strains the kernels' buffers, and tiny codes whose answers must be exact."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from joint_tables import as_numbers, joint_table, random_model

import bpdecode
from bpdecode import Decoder, codes, noise
from bpdecode._dem import ErrorModel


def assert_explains(decoder, checks, syndrome, priors=None):
    assert (syndrome == checks[:, decoder.decode_to_errors(syndrome, priors=priors)].sum(axis=1).A1 % 2).all()


@pytest.mark.parametrize(("rows", "columns", "rate"), [(250, 1200, 0.5), (500, 2400, 0.03)])
def test_a_dense_elimination_explains_its_syndrome(rows, columns, rate):
    rng = np.random.default_rng(rows)
    items = np.concatenate([rng.choice(rows, 5, replace=False) for _ in range(columns)])
    checks = sp.csc_matrix((np.ones(len(items), int), items, 5 * np.arange(columns + 1)))
    decoder = Decoder.from_check_matrix(checks, 0.01, observables=rng.random((4, columns)) < 0.3, preset="fast")
    for _ in range(6):
        assert_explains(decoder, checks, checks @ (rng.random(columns) < rate) % 2)


def test_erased_priors_and_a_forced_class_on_a_bicycle_circuit():
    model = ErrorModel.from_stim_circuit(noise.uniform(0.004, rounds=6).circuit(codes.bivariate_bicycle(72)))
    checks, rng = sp.vstack([model.checks, model.observables[:1]], "csc").astype(int), np.random.default_rng(0)
    decoder = Decoder.from_check_matrix(checks, model.priors, observables=model.observables, preset="fast")
    assert_explains(decoder, checks, np.arange(checks.shape[0]) == checks.shape[0] - 1)
    for _ in range(3):
        priors = np.where(rng.random(len(model.priors)) < 0.1, 0.5, model.priors)
        assert_explains(decoder, checks, checks @ (rng.random(len(priors)) < 3 * model.priors) % 2, priors)


def test_an_impossible_shot_in_a_long_ring_takes_linear_memory():
    peaks = []
    for size in (6000, 24000):
        ring = sp.eye(size, dtype=int) + sp.eye(size, k=1, dtype=int) + sp.eye(size, k=1 - size, dtype=int)
        decoder = Decoder.from_check_matrix(ring, 0.01, observables=np.zeros((0, size)))
        tracemalloc.start()
        assert decoder.decode_soft_batch(np.arange(size)[None] == size // 2).status.tolist() == [1]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.5 * peaks[0]


@pytest.mark.parametrize("preset", ["fast", "default", "thorough"])
def test_every_way_to_build_the_smallest_toric_code_is_exact(preset):
    code, channel = codes.toric(2), noise.depolarizing(0.01)
    circuit = channel.circuit(code)
    for decoder in (
        Decoder.from_code(code, channel, preset=preset),
        Decoder.from_stim_circuit(circuit, preset=preset),
        Decoder.from_detector_error_model(circuit.detector_error_model(decompose_errors=True), preset=preset),
    ):
        soft = decoder.decode_soft_batch([[1, 0, 1, 0, 0, 1, 0, 1]])
        np.testing.assert_allclose(soft.flip_probability[0], [0.007, 0.5, 0.5, 0.007], atol=5e-4)


@pytest.mark.parametrize("seed", range(12))
def test_few_detectors_are_exact_with_many_observables(seed):
    rng = np.random.default_rng(seed)
    checks, observables, priors = random_model(rng, rng.integers(2, 8), rng.integers(24, 40), rng.integers(4, 9), 0.5)
    checks[0, ~checks.any(axis=0)] = 1
    priors[rng.random(len(priors)) < seed % 2 / 4] = rng.choice([0, 0.5, 0.9, 1e-12])
    table = joint_table(checks, observables, priors)
    decoder = Decoder.from_check_matrix(checks, priors, observables=observables, preset=["fast", "default"][seed % 2])
    for shot in (rng.random((3, len(priors))) < priors) @ checks.T % 2:
        ranked, found = decoder.rank_classes(shot), np.zeros(table.shape[1])
        found[as_numbers(ranked.observables)] = np.exp(ranked.log_z)
        np.testing.assert_allclose(found, table[as_numbers(shot)], rtol=1e-8)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_matrix, sp.coo_array])
def test_sparse_inputs_are_as_their_dense_forms(form):
    rng = np.random.default_rng(0)
    checks, observables, _ = random_model(rng, 6, 12, 1)
    shots = (rng.random((5, 12)) < 0.2) @ checks.T % 2
    expected = Decoder.from_check_matrix(checks, 0.05, observables=observables).decode_batch(shots)
    decoder = Decoder.from_check_matrix(form(checks), np.array(0.05), observables=form(observables).tocsr()[0])
    np.testing.assert_array_equal(decoder.decode_batch(form(shots), priors=np.array(0.05)), expected)
    np.testing.assert_array_equal(decoder.decode(form(shots).tocsr()[1]), expected[1])


def test_the_caller_can_tell_where_bp_does_not_settle():
    code, channel = codes.color(7), noise.depolarizing(0.2)
    shots = channel.circuit(code).compile_detector_sampler(seed=0).sample(40)
    assert Decoder.from_code(code, channel).decode_soft_batch(shots).converged.all()
    decoder = Decoder.from_code(code, channel, vacuum="bp", expansion="none")
    converged = decoder.decode_soft_batch(shots).converged
    unsettled, settled = shots[~converged][0], shots[converged][0]
    assert not decoder.rank_classes(unsettled).converged and decoder.rank_classes(settled).converged
    with pytest.warns(bpdecode.ConvergenceWarning, match="did not settle"):
        decoder.decode(unsettled)
    with warnings.catch_warnings(action="error"):
        decoder.decode(settled)
