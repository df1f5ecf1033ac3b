"""Noise on the data: the decoder's model, the sampled circuit and the channel must all be one distribution."""

import itertools

import ldpc.mod2
import numpy as np
import pytest
import scipy.sparse as sp

from bpdecode import codes, noise

FIVE_QUBITS = codes.stabilizer(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], distance=3)
CODES = [FIVE_QUBITS, codes.stabilizer(["YYYY", "XXXX"]), codes.rotated_surface(2), codes.repetition(3)]
CHANNELS = [
    (noise.bit_flip(0.1), (0.1, 0, 0)),
    (noise.phase_flip(0.7), (0, 0, 0.7)),
    (noise.depolarizing(0.3), (0.1, 0.1, 0.1)),
    (noise.depolarizing(0.75), (0.25, 0.25, 0.25)),
    (noise.biased(0.22, bias=10), (0.01, 0.01, 0.2)),
    (noise.biased(0.2, bias=np.inf), (0, 0, 0.2)),
    (noise.pauli(0.08, 0.02, 0.18), (0.08, 0.02, 0.18)),  # independent X and Z
    (noise.pauli(0, 0.2, 0), (0, 0.2, 0)),
    (noise.erasure(0.4), (0.1, 0.1, 0.1)),
]


def distribution(effects, priors):
    """Of the sum of independent mechanisms, each a column of bits."""
    result = np.zeros(2 ** effects.shape[0])
    result[0] = 1
    for mask, p in zip(2 ** np.arange(effects.shape[0]) @ effects, priors, strict=True):
        result = (1 - p) * result + p * result[np.arange(len(result)) ^ mask]
    return result


def distribution_of_circuit(circuit):
    model = circuit.detector_error_model(approximate_disjoint_errors=False).flattened()
    errors = [error for error in model if error.type == "error"]
    effects = np.zeros((model.num_detectors + model.num_observables, len(errors)), dtype=int)
    for column, error in enumerate(errors):
        for target in error.targets_copy():
            effects[target.val + model.num_detectors * target.is_logical_observable_id(), column] ^= 1
    return distribution(effects, [error.args_copy()[0] for error in errors])


def distribution_of_channel(code, channel):
    """By every Pauli error in turn, on the checks and logical operators that one of them flips."""
    letters = np.array(list(itertools.product(range(4), repeat=code.n)))
    weights = np.array([1 - sum(channel), *channel])[letters].prod(axis=1)
    swapped = np.hstack([letters >= 2, (letters == 1) | (letters == 2)])[weights > 0]
    flips = sp.vstack([code.checks, code.logicals]).toarray() @ swapped.T % 2
    flips = flips[flips.any(axis=1)]
    return np.bincount(2 ** np.arange(len(flips)) @ flips, weights[weights > 0], 2 ** len(flips))


@pytest.mark.parametrize("code", CODES, ids=repr)
@pytest.mark.parametrize(("model", "channel"), CHANNELS, ids=[str(channel) for _, channel in CHANNELS])
def test_model_and_circuit_are_the_channel(code, model, channel):
    expected = distribution_of_channel(code, channel)
    matrices = model.model(code)
    effects = sp.vstack([matrices.checks, matrices.observables], format="csr")
    assert distribution(effects.toarray().astype(int), matrices.priors) == pytest.approx(expected, abs=1e-12)

    sampled = model.circuit(code).compile_detector_sampler(seed=1).sample(20_000, append_observables=True)
    counts = np.bincount(sampled @ 2 ** np.arange(sampled.shape[1]), minlength=len(expected))
    assert np.all(np.abs(counts - 20_000 * expected) <= 5 * np.sqrt(20_000 * expected) + 2 * (expected > 0))

    # The stabilizers generate exactly the sets of mechanisms that do nothing.
    assert not np.any((effects @ matrices.stabilizers.T).toarray() % 2)
    rank = ldpc.mod2.rank(matrices.stabilizers) if matrices.stabilizers.nnz else 0
    assert rank == effects.shape[1] - ldpc.mod2.rank(effects)


def test_random_channels_are_exact_or_refused():
    rng = np.random.default_rng(0)
    code, accepted = codes.stabilizer(["ZI"]), 0
    for _, *channel in rng.dirichlet([2, 0.5, 0.5, 0.5], 150):
        try:
            matrices = noise.pauli(*channel).model(code)
        except ValueError as error:
            assert "no independent" in str(error)
            continue
        accepted += 1
        effects = sp.vstack([matrices.checks, matrices.observables]).toarray().astype(int)
        assert distribution(effects, matrices.priors) == pytest.approx(distribution_of_channel(code, channel))
    assert accepted > 30


def test_tiny_rates_keep_their_digits():
    assert noise.depolarizing(3e-15).model(FIVE_QUBITS).priors == pytest.approx(1e-15, rel=1e-9, abs=0)


def test_phenomenological_noise_by_hand():
    # Qubits 0 and 1 and the result flip. The detectors are the noisy round and the perfect one.
    code = codes.repetition(2)
    observed = code.lz.toarray()[0]
    expected = distribution(np.array([[1, 1, 1], [0, 0, 1], [*observed, 0]]), [0.1, 0.1, 0.2])
    circuit = noise.phenomenological(0.1, measurement=0.2, rounds=1).circuit(code)
    assert distribution_of_circuit(circuit) == pytest.approx(expected)


@pytest.mark.parametrize("code", [codes.repetition(5), codes.rotated_surface(4), codes.toric(3)], ids=repr)
@pytest.mark.parametrize("name", ["bit_flip", "phenomenological"])
def test_circuits_keep_the_distance(code, name):
    circuit = noise.by_name(name, 0.01).circuit(code)
    layers = 1 if name == "bit_flip" else code.distance + 1
    assert circuit.num_detectors == layers * code.hz.shape[0]
    assert len(circuit.shortest_graphlike_error()) == code.distance


def test_a_classical_code_has_no_phase_to_lose():
    code = codes.classical([[1, 1, 0], [0, 1, 1]])
    flips, everything = noise.bit_flip(0.2).circuit(code), noise.depolarizing(0.3).circuit(code)
    assert distribution_of_circuit(everything) == pytest.approx(distribution_of_circuit(flips))


def test_erasure_priors_follow_the_mechanisms():
    assert noise.erasure(0.1).priors([True, False]).tolist() == [0.5, 0] * 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: noise.bit_flip(1.5), "from 0 to 1, not 1.5"),
        (lambda: noise.bit_flip(float("nan")), "not nan"),
        (lambda: noise.bit_flip("0.1"), "must be a number"),
        (lambda: noise.depolarizing(0.8), "to 0.75"),
        (lambda: noise.biased(0.1, bias=-1), "above 0"),
        (lambda: noise.pauli(0.1, 0, 0.1), "no independent"),
        (lambda: noise.phenomenological(0.1).circuit(codes.classical([[1, 1]])), "number of rounds"),
        (lambda: noise.phenomenological(0.1, rounds=10**9).circuit(codes.toric(3)), "limit"),
        (lambda: noise.bit_flip(0.1).circuit(codes.stabilizer(["XX", "ZZ"])), "no logical qubit"),
        (lambda: noise.bit_flip(0.1).circuit("toric"), "bpdecode.codes"),
        (lambda: noise.by_name("white", 0.1), "the noise models are bit_flip"),
        (lambda: noise.by_name("bit_flip", 0.1, bias=3), "it goes with biased"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
