"""Classes scored on their stabilizer networks, against sums over every error."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scipy.special import logsumexp

from bpdecode import codes, noise
from bpdecode.decoding._bp_vacuum._coset import CosetScorer

FULL = 99  # above the weight of any loop in these networks
MODELS = {
    "surface": (codes.rotated_surface(3), noise.bit_flip(0.1)),
    "toric, with a dependent check": (codes.toric(3), noise.bit_flip(0.1)),
    "five qubits, biased": (codes.stabilizer(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]), noise.biased(0.2, bias=3)),
}


def true_log_z(model, members, priors):
    """For each member, the logarithm of the probability of all errors that flip what it flips."""
    flips = scipy.sparse.vstack([model.checks, model.observables]).toarray().astype(int)
    keys, logs = np.zeros(1, int), np.zeros(1)
    with np.errstate(divide="ignore"):
        for key, prior in zip(2 ** np.arange(len(flips)) @ flips, priors, strict=True):
            keys, logs = np.append(keys, keys ^ key), np.append(logs + np.log1p(-prior), logs + np.log(prior))
        wanted = members @ flips.T % 2 @ 2 ** np.arange(len(flips))
        return np.array([logsumexp(logs[keys == key]) for key in wanted])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("given", ["all", "some", "none"])
def test_the_full_order_is_exact_whichever_stabilizers_are_given(name, given):
    code, channel = MODELS[name]
    model, rng = channel.model(code), np.random.default_rng(0)
    stabilizers = {"all": model.stabilizers, "some": model.stabilizers[:2], "none": None}[given]
    members = rng.integers(2, size=(8, len(model.priors)))
    log_z, _ = CosetScorer(model, stabilizers, expansion="cumulant", order=FULL).log_z(members, model.priors)
    assert log_z == pytest.approx(true_log_z(model, members, model.priors), abs=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_priors_of_zero_a_half_and_one(name):
    code, channel = MODELS[name]
    model, rng = channel.model(code), np.random.default_rng(1)
    priors = rng.choice([0, 0.5, 1, 0.1, 0.9], (30, len(model.priors)), p=[0.2, 0.2, 0.1, 0.4, 0.1])
    members = rng.integers(2, size=priors.shape)
    log_z, _ = CosetScorer(model, model.stabilizers, expansion="cumulant", order=FULL).log_z(members, priors)
    expected = [true_log_z(model, member[None], row)[0] for member, row in zip(members, priors, strict=True)]
    assert expected.count(-math.inf) < 30
    assert log_z == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("expansion", ["none", "cumulant", "cluster", "loop"])
@pytest.mark.parametrize("prior", [1e-15, 1e-300])
def test_tiny_priors_neither_vanish_nor_overflow(expansion, prior):
    model = noise.bit_flip(prior).model(codes.rotated_surface(3))
    members = np.vstack([np.zeros(9, int), np.eye(9, dtype=int)])  # each the lightest of its class
    log_z, _ = CosetScorer(model, model.stabilizers, expansion=expansion, order=8).log_z(members, model.priors)
    assert log_z == pytest.approx(true_log_z(model, members, model.priors), abs=1)


def test_a_model_with_no_stabilizer_at_all():
    model = SimpleNamespace(checks=scipy.sparse.eye_array(2), observables=scipy.sparse.csr_array((0, 2)))
    log_z, converged = CosetScorer(model, None, expansion="cumulant", order=None).log_z([[1, 0]], [0.1, 0.2])
    assert log_z == pytest.approx([math.log(0.1 * 0.8)]) and converged.all()


def test_false_stabilizers_are_refused():
    model = noise.bit_flip(0.1).model(codes.rotated_surface(3))
    with pytest.raises(ValueError, match="row 0 of stabilizers flips"):
        CosetScorer(model, np.eye(9), expansion="none", order=None)
    with pytest.raises(ValueError, match="must have 9 columns"):
        CosetScorer(model, np.eye(8), expansion="none", order=None)
