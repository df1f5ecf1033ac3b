"""Every circuit that we make has deterministic detectors and the distance that the manual states."""

import numpy as np
import pytest
import stim

from bpdecode import codes, noise

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]


def fails_silently_on_five_faults(circuit):
    """Whether at most five faults flip an observable and no detector, by an exhaustive search.

    A smallest such set has three faults of which each puts out the first detector that the ones before left lit.
    The other two are looked up among all pairs, by a random linear hash of their detectors.
    """
    errors = [error.targets_copy() for error in circuit.detector_error_model().flattened() if error.type == "error"]
    detectors = np.zeros((len(errors), circuit.num_detectors), dtype=bool)
    flips = np.zeros(len(errors) + 1, dtype=np.int64)  # the last entry is no fault at all
    for index, targets in enumerate(errors):
        detectors[index, [target.val for target in targets if target.is_relative_detector_id()]] = True
        flips[index] = sum(1 << target.val for target in targets if target.is_logical_observable_id())
    keys = np.random.default_rng(0).integers(2**63, size=circuit.num_detectors)
    hashes = np.append(np.bitwise_xor.reduce(detectors * keys, axis=1), 0)

    first, second = np.triu_indices(len(hashes))
    order = np.argsort(hashes[first] ^ hashes[second])
    pair_hashes, pair_flips = ((values[first] ^ values[second])[order] for values in (hashes, flips))
    if np.any((np.diff(pair_hashes) == 0) & (np.diff(pair_flips) != 0)):
        return True
    a, b = np.nonzero(detectors.T[detectors.argmax(axis=1)])
    pair, c = np.nonzero(detectors.T[(detectors[a] ^ detectors[b]).argmax(axis=1)])
    triple_hashes, triple_flips = ((values[a] ^ values[b])[pair] ^ values[c] for values in (hashes, flips))
    places = np.searchsorted(pair_hashes, triple_hashes) % len(pair_hashes)
    return bool(np.any((pair_hashes[places] == triple_hashes) & (pair_flips[places] != triple_flips)))


@pytest.mark.parametrize("model", [noise.uniform, noise.si1000])
@pytest.mark.parametrize("d", [2, 3, 4, 5, 7])
@pytest.mark.parametrize(
    ("family", "basis"),
    [(codes.repetition, "Z"), *((family, basis) for family in (codes.rotated_surface, codes.toric) for basis in "XZ")],
)
def test_matchable_circuits_keep_the_distance(family, basis, d, model):
    circuit = model(0.001, basis=basis).circuit(family(d))
    assert circuit.num_observables == family(d).k
    assert len(circuit.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == d


@pytest.mark.parametrize("model", [noise.uniform, noise.si1000])
@pytest.mark.parametrize("d", [3, 5, 7])
def test_colour_circuits_have_half_the_distance(d, model):
    error = (model(0.001).circuit(codes.color(d))).search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=5,
        dont_explore_edges_increasing_symptom_degree=False,
        canonicalize_circuit_errors=True,
    )
    assert len(error) == (d + 1) // 2


@pytest.mark.parametrize("d", [4, 5, 6])
def test_the_exhaustive_search_sees_five_faults_and_not_six(d):
    assert fails_silently_on_five_faults(noise.uniform(0.001, rounds=2).circuit(codes.toric(d))) == (d <= 5)


@pytest.mark.parametrize(("qubits", "basis"), [(72, "Z"), (72, "X"), (90, "Z"), (108, "Z"), (144, "Z"), (288, "Z")])
def test_bicycle_circuits_see_any_five_faults(qubits, basis):
    code = codes.bivariate_bicycle(qubits)
    circuit = noise.uniform(0.001, basis=basis, rounds=2).circuit(code)
    assert (circuit.num_qubits, circuit.num_observables) == (2 * qubits, code.k)
    assert not fails_silently_on_five_faults(circuit)


@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize(
    "code",
    [
        codes.bivariate_bicycle(72),
        codes.bivariate_bicycle(4, 4, "1 + x", "1 + y + x*y + x^2"),
        codes.css(HAMMING, HAMMING),
        codes.hypergraph_product(HAMMING),
        codes.classical(HAMMING),
    ],
    ids=repr,
)
def test_any_css_code_has_a_valid_circuit(code, basis):
    circuit = noise.si1000(0.001, rounds=3, basis=basis).circuit(code)
    assert circuit.detector_error_model().num_observables == code.k
    busy = []
    for operation in circuit.without_noise().flattened():
        if operation.name == "TICK":
            busy = []
        elif operation.name == "CX":
            busy += [target.value for target in operation.targets_copy()]
            assert len(busy) == len(set(busy))


def test_si1000_by_hand():
    circuit = stim.Circuit("R 0 1\nRX 2\nTICK\nH 0\nTICK\nREPEAT 2 {\nCX 0 1\nTICK\nM 1\n}")
    assert (
        noise.si1000(0.01)
        .apply(circuit)
        .approx_equals(
            stim.Circuit("""
                R 0 1
                X_ERROR(0.02) 0 1
                RX 2
                Z_ERROR(0.02) 2
                TICK
                H 0
                DEPOLARIZE1(0.001) 0 1 2
                TICK
                REPEAT 2 {
                    CX 0 1
                    DEPOLARIZE2(0.01) 0 1
                    DEPOLARIZE1(0.001) 2
                    TICK
                    M(0.05) 1
                    DEPOLARIZE1(0.01) 1
                    DEPOLARIZE1(0.001) 0 2
                    DEPOLARIZE1(0.02) 0 2
                }
            """),
            atol=1e-12,
        )
    )


def test_noise_comes_between_gates_that_share_a_qubit():
    noisy = noise.uniform(0.125).apply(stim.Circuit("CX 0 1 1 2"))
    assert noisy == stim.Circuit("CX 0 1\nDEPOLARIZE2(0.125) 0 1\nCX 1 2\nDEPOLARIZE2(0.125) 1 2")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: noise.uniform(0.01).apply(stim.Circuit("X_ERROR(0.1) 0")), "has noise already"),
        (lambda: noise.uniform(0.01).apply(stim.Circuit("SPP X0*X1*X2")), "not defined for SPP"),
        (lambda: noise.uniform(0.01, rounds=2).circuit(codes.stabilizer(["XZ"])), "needs a CSS code"),
        (lambda: noise.uniform(0.01, basis="X").circuit(codes.repetition(3)), "no choice of basis"),
        (lambda: noise.uniform(0.01, rounds=1).circuit(codes.color(3)), "colour code's circuit needs at least 2"),
        (lambda: noise.uniform(0.01, rounds=10**9).circuit(codes.toric(3)), "limit"),
        (lambda: noise.uniform(0.01, rounds=2**64 - 1).circuit(codes.toric(3)), "limit"),
        (lambda: noise.uniform(0.01, rounds=0), "at least 1"),
        (lambda: noise.si1000(0.2), "to 0.1"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "void", ["DEPOLARIZE1(0) 1 2 7", "PAULI_CHANNEL_2(" + "0," * 14 + "0) 1 2", "E(0) X1", "HERALDED_ERASE(0) 1", "M"]
)
def test_what_does_nothing_takes_no_noise_away_and_adds_none(void):
    text = "R 0 1 2\nTICK\nZ 0\n{}\nTICK\nM 0 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-3]"
    plain, padded = (noise.si1000(0.01).apply(stim.Circuit(text.format(line))) for line in ("", void))
    assert stim.Circuit(str(padded).replace(f"\n{stim.Circuit(void)}\n", "\n")) == stim.Circuit(str(plain))


def test_a_share_of_erasures_by_hand():
    assert noise.uniform(0.25, heralded=0.5).apply(stim.Circuit("R 0\nMZZ 0 1\nM 1\nCX rec[-2] 0")) == stim.Circuit("""
        R 0
        HERALDED_ERASE(0.125) 0
        DETECTOR rec[-1]
        X_ERROR(0.125) 0
        HERALDED_ERASE(0.0625) 0 1
        DETECTOR rec[-2]
        DETECTOR rec[-1]
        MZZ(0.125) 0 1
        HERALDED_ERASE(0.125) 1
        DETECTOR rec[-1]
        M(0.125) 1
        CX rec[-3] 0
    """)


@pytest.mark.parametrize("code", [codes.rotated_surface(3), codes.color(3), codes.toric(2)], ids=repr)
def test_erasures_keep_loops_and_what_each_detector_reads(code):
    def records_read(circuit):
        results, read = [], []
        for item in circuit.flattened():
            if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
                read.append([results[target.value] for target in item.targets_copy()])
            done = sum(result is not None for result in results) if item.num_measurements else 0
            results += [None if item.name == "HERALDED_ERASE" else done + k for k in range(item.num_measurements)]
        return [records for records in read if records != [None]], results.count(None)

    plain, erasing = (noise.si1000(0.01, rounds=9, heralded=share).circuit(code) for share in (0, 0.9))
    read, heralds = records_read(erasing)
    assert read == records_read(plain)[0] and erasing.num_detectors == plain.num_detectors + heralds
    assert max(getattr(item, "repeat_count", 0) for item in erasing) >= 5
