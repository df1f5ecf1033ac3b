"""The screen's strings on graphs with several kinds of boundary and with holes, beside PyMatching's lightest errors."""

import itertools

import numpy as np
import pymatching
import pytest
import scipy.sparse

import bpdecode
from bpdecode._dem import ErrorModel, deciding_families, merge
from bpdecode.decoding import _presets
from bpdecode.decoding._matching import matching_graph
from bpdecode.decoding._pipeline._ladder import Ladder
from bpdecode.decoding._rungs import Batch

WIDTH = 4


def strip(length, p, *, ring, seed=0):
    """A grid between two boundaries. The second observable is a stretch of one, or goes around the ring."""
    rng, columns = np.random.default_rng(seed), []
    for x, y in itertools.product(range(length), range(WIDTH + 1)):
        ends = [WIDTH * x + at for at in (y - 1, y) if 0 <= at < WIDTH]
        columns.append((ends, [y == 0, not ring and y == WIDTH and x < length // 2 - 2]))
        if y < WIDTH and (ring or x + 1 < length):
            columns.append(([WIDTH * x + y, WIDTH * ((x + 1) % length) + y], [0, x + 1 == length]))
    if ring:  # a boundary on both sides of the cut would make a short logical error of a step across it
        columns = [(ends, flips) for ends, flips in columns if len(ends) == 2 or 4 <= ends[0] // WIDTH < length - 4]
    checks = scipy.sparse.lil_matrix((WIDTH * length, len(columns)), dtype=np.uint8)
    for number, (ends, _) in enumerate(columns):
        checks[ends, number] = 1
    observables = np.array([flips for _, flips in columns], np.uint8).T
    return ErrorModel.from_check_matrix(checks.tocsc(), p * rng.uniform(0.5, 1.5, len(columns)), observables)


def graph_of(model):
    (family,) = deciding_families(model, merge(model))
    return matching_graph(family, model.priors)


def matched_flips(model, shots):
    matching = pymatching.Matching(model.checks, weights=np.log(1 / model.priors - 1))
    return matching.decode_batch(shots) @ model.observables.T % 2


@pytest.mark.parametrize("ring", [False, True])
def test_the_screen_leaves_with_the_lightest_class_and_odds_near_the_whole_models(ring):
    model, rng = strip(24, 0.01, ring=ring), np.random.default_rng(1)
    assert graph_of(model).cuts.any() == ring
    shots = ((rng.random((600, len(model.priors))) < 2 * model.priors) @ model.checks.T % 2).astype(np.uint8)
    usual = _presets.PRESETS["default"]
    ladder = Ladder(model, usual._replace(screen=usual.screen._replace(least_small_gap=4.0)), 0)
    batch = Batch(np.packbits(shots, axis=1, bitorder="little"), None, 1)
    screened, whole = ladder._climb(batch, soft=True), ladder.top.run(batch, soft=True, classes=0)
    left, is_clear = screened.status == 0, whole.gap[:, 0] > 3
    assert left.mean() > 0.8
    np.testing.assert_array_equal(screened.predictions[left & is_clear], matched_flips(model, shots)[left & is_clear])
    errors = (screened.gap - whole.gap)[left & (whole.gap[:, 0] < 12), 0]
    assert len(errors) > 50 and abs(np.median(errors)) < 0.7 and errors.max() < 3


def test_half_a_loop_around_a_ring_is_a_tie():
    """The boundaries' strings are far behind, so only the bound on loops can see it."""
    model = strip(24, 0.01, ring=True)
    degrees, first = np.diff(model.checks.indptr), model.checks.indices[model.checks.indptr[:-1]]
    last = model.checks.indices[model.checks.indptr[1:] - 1]
    on_loop = (degrees == 2) & (first % WIDTH == 1) & (last % WIDTH == 1)
    priors = np.where(on_loop, 0.05, 1e-6)
    decoder = bpdecode.Decoder.from_check_matrix(model.checks, model.priors, observables=model.observables)
    assert decoder._classifier._ladder._lower
    shot = np.zeros((1, WIDTH * 24), np.uint8)
    shot[0, [1, WIDTH * 12 + 1]] = 1
    assert decoder.decode_soft_batch(shot, priors=priors).gap[0] < 0.1


def test_a_torus_has_no_screen():
    circuit = bpdecode.noise.bit_flip(0.01).circuit(bpdecode.codes.toric(4))
    assert graph_of(ErrorModel.from_detector_error_model(circuit.detector_error_model())) is None
