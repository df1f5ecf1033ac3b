"""Heralds and prior updates, against sums over every outcome."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
import stim
from joint_tables import as_numbers, joint_table, random_model
from memories import REPETITION, SURFACE_Z, memory

from bpdecode import Decoder, ImpossibleSyndromeError, codes, files, noise
from bpdecode._dem import ErrorModel, HeraldMarks, Leaks, as_integers, circuit_heralds, find_heralds, independent

CHANNELS = [
    "HERALDED_ERASE(0.3)",
    "HERALDED_PAULI_CHANNEL_1(0.1, 0.1, 0, 0)",  # biased erasure
    "HERALDED_PAULI_CHANNEL_1(0.2, 0.05, 0.04, 0.03)",  # mostly false alarms
    "HERALDED_PAULI_CHANNEL_1(0.02, 0.03, 0.2, 0.025)",  # mostly Y
    "HERALDED_PAULI_CHANNEL_1(0, 0, 0, 0.2)",
    "HERALDED_PAULI_CHANNEL_1(0, 0.1, 0.1, 0.1)",  # these two are no product of independent errors
    "HERALDED_PAULI_CHANNEL_1(0, 0.1, 0, 0.2)",
]


@pytest.fixture
def however_few(monkeypatch):
    """Models small enough to enumerate have no more heralds than a patch has corners."""
    monkeypatch.setattr("bpdecode._dem._heralds._CORNERS", 0)


def four_qubits(channel, misread=0.0, pauli=""):
    """The [[4, 2, 2]] code, with a channel on each qubit and a detector for each herald."""
    logicals = "OBSERVABLE_INCLUDE(0) Z0 Z1\nOBSERVABLE_INCLUDE(1) X0 X1"
    heralds = "\n".join(f"DETECTOR rec[{qubit - 8}] rec[{qubit - 4}]" for qubit in range(4))
    return stim.Circuit(f"""
        MPP X0*X1*X2*X3 Z0*Z1*Z2*Z3
        {logicals}
        {pauli}
        {channel} 0 1 2 3
        MPAD({misread}) 0 0 0 0
        {heralds}
        MPP X0*X1*X2*X3 Z0*Z1*Z2*Z3
        DETECTOR rec[-2] rec[-12]
        DETECTOR rec[-1] rec[-11]
        {logicals}
    """)


def exclusive_table(channel, misread, flip):
    """P(syndrome, class) of `four_qubits`, with at most one outcome on a qubit, and a further X on qubit 0."""
    chances = stim.Circuit(f"{channel} 0")[0].gate_args_copy()
    chances = chances if len(chances) == 4 else [chances[0] / 4] * 4
    table, states = np.zeros(256), np.arange(256)
    table[0], table[0b10_0000_01] = 1 - flip, flip
    for qubit in range(4):
        herald, x, z = 4 << qubit, 128 | (qubit < 2), 64 | 2 * (qubit < 2)
        outcomes = zip([1 - sum(chances), *chances], [0, herald, herald ^ x, herald ^ x ^ z, herald ^ z], strict=True)
        table = sum(chance * table[states ^ effect] for chance, effect in outcomes)
        table = (1 - misread) * table + misread * table[states ^ herald]
    return table.reshape(64, 4)


def all_shots(detectors):
    return np.arange(1 << detectors)[:, None] >> np.arange(detectors) & 1


def matrices(model):
    errors = ErrorModel.from_detector_error_model(model)
    return errors.checks.toarray(), errors.observables.toarray(), errors.priors


def assert_decodes_as(decoder, table, model, *, knows_the_impossible=True):
    checks, observables, _ = matrices(model)
    shots, possible = all_shots(len(checks)), table.any(axis=1)
    soft = decoder.decode_soft_batch(shots)
    assert not soft.status[possible].any() and (soft.status[~possible].all() or not knows_the_impossible)
    chosen = table[np.arange(len(table)), as_numbers(soft.predictions)]
    assert np.allclose(chosen, table.max(axis=1), rtol=1e-6, atol=0)
    for shot, row, flips in list(zip(shots[possible], table[possible], soft.predictions[possible], strict=True))[::3]:
        ranked = decoder.rank_classes(shot)
        assert np.allclose(np.exp(ranked.log_z), row[as_numbers(ranked.observables)], rtol=1e-6, atol=1e-9 * row.max())
        errors = decoder.decode_to_errors(shot)
        assert np.array_equal(checks[:, errors].sum(axis=1) % 2, shot)
        assert np.array_equal(observables[:, errors].sum(axis=1) % 2, flips)


@pytest.mark.parametrize(
    ("channel", "misread", "flip"),
    [*((channel, 0, flip) for channel in CHANNELS for flip in (0, 0.02)), *((one, 0.05, 0) for one in CHANNELS[:3])],
)
def test_a_circuits_heralds_are_read_as_exclusive_outcomes(channel, misread, flip):
    circuit = four_qubits(channel, misread, f"X_ERROR({flip}) 0")
    model = circuit.detector_error_model(approximate_disjoint_errors=True)
    decoder = pickle.loads(pickle.dumps(Decoder.from_stim_circuit(circuit)))
    assert (decoder.num_detectors, decoder.num_errors) == (6, model.num_errors)
    # Where the herald stays a detector, X, Y and Z at once are rare, and not ruled out.
    table = exclusive_table(channel, misread, flip)
    assert_decodes_as(decoder, table, model, knows_the_impossible=channel != CHANNELS[5])


@pytest.mark.parametrize("decomposed", [False, True])
@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.usefixtures("however_few")
def test_a_models_heralds_are_read_as_independent_errors(channel, decomposed):
    circuit = four_qubits(channel, 0.01 * decomposed)
    model = circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=decomposed)
    assert_decodes_as(Decoder.from_detector_error_model(model), joint_table(*matrices(model)), model)
    heralds = find_heralds(ErrorModel.from_detector_error_model(model))
    assert channel not in CHANNELS[:4] or (heralds.detectors.tolist(), heralds.kept.tolist()) == ([0, 1, 2, 3], [4, 5])


@pytest.mark.usefixtures("however_few")
def test_one_herald_for_two_qubits_is_recognised():
    effects = [" ".join(names) for size in range(5) for names in itertools.combinations(["D1", "D2", "D3", "L0"], size)]
    lines = [f"error(0.01) D0 {effect}" for effect in effects] + ["error(0.03) D1 D2", "error(0.02) D2 D3 L0"]
    model = stim.DetectorErrorModel("\n".join(lines))
    assert find_heralds(ErrorModel.from_detector_error_model(model)).kept.tolist() == [1, 2, 3]
    assert_decodes_as(Decoder.from_detector_error_model(model), joint_table(*matrices(model)), model)


@pytest.mark.parametrize(
    "circuit",
    [
        memory(SURFACE_Z, 3, 3, 0.01),
        memory(REPETITION, 3, 1, 0.1, "data"),
        noise.depolarizing(0.1).circuit(codes.rotated_surface(3)),
        noise.bit_flip(0.1).circuit(codes.repetition(5)),
    ],
)
def test_ordinary_models_have_no_heralds(circuit):
    assert find_heralds(ErrorModel.from_stim_circuit(circuit), circuit_heralds(circuit)) is None


@pytest.mark.usefixtures("however_few")
def test_priors_on_a_heralded_model_mean_what_they_do_without_heralds():
    model = four_qubits(CHANNELS[0], pauli="DEPOLARIZE1(0.05) 0 1 2").detector_error_model(
        approximate_disjoint_errors=True
    )
    checks, observables, own = matrices(model)
    decoder, rng, shots = Decoder.from_detector_error_model(model), np.random.default_rng(0), all_shots(6)
    changed = rng.random((64, len(own))) < np.where(checks[:4].any(axis=0), 0.04, 0.5)
    priors = np.where(changed, rng.uniform(0.01, 0.6, changed.shape), own)
    odds = np.array([joint_table(checks, observables, row)[shot] for shot, row in enumerate(priors)])
    expected = odds @ all_shots(2) / odds.sum(axis=1, keepdims=True)
    for given in ({"priors": priors}, {"prior_updates": scipy.sparse.csr_array(priors * (changed | (own < 0.1)))}):
        assert np.allclose(decoder.decode_soft_batch(shots, **given).flip_probability, expected, atol=1e-6)
    plain = Decoder.from_detector_error_model(model, heralds=[])
    assert np.allclose(decoder.error_probabilities(shots), plain.error_probabilities(shots))


@pytest.mark.parametrize("seed", range(4))
def test_conditional_errors_happen_only_if_all_their_heralds_fired(seed):
    rng = np.random.default_rng(seed)
    checks, observables, own = random_model(rng, 7, 14, 2)
    heralds, others = [1, 4, 6], [0, 2, 3, 5]
    decoder = Decoder.from_check_matrix(checks, own, observables=observables, heralds=heralds)
    shots = all_shots(7)
    allowed = (1 - shots[:, heralds]) @ checks[heralds] == 0
    changed = rng.random(allowed.shape) < 0.3
    priors = np.where(changed, rng.uniform(0.01, 0.5, changed.shape), own)
    for given, rows in (
        ({}, own * allowed),
        ({"priors": priors}, priors * allowed),
        ({"prior_updates": scipy.sparse.coo_array(priors * changed)}, priors * allowed),
    ):
        tables = [joint_table(checks[others], observables, row) for row in rows]
        odds = np.array([table[shot] for table, shot in zip(tables, as_numbers(shots[:, others]), strict=True)])
        soft, possible = decoder.decode_soft_batch(shots, **given), odds.any(axis=1)
        assert np.array_equal(soft.status == 0, possible)
        expected = odds[possible] @ all_shots(2) / odds[possible].sum(axis=1, keepdims=True)
        assert np.allclose(soft.flip_probability[possible], expected, atol=1e-6)
    possible = decoder.decode_soft_batch(shots).status == 0
    assert not decoder.error_probabilities(shots[possible])[~allowed[possible]].any()


@pytest.mark.parametrize("kind", ["csr_array", "csc_matrix", "coo_array"])
def test_updates_are_the_dense_rows_that_they_stand_for(kind, monkeypatch):
    monkeypatch.setattr("bpdecode.decoding._batches._DENSE_PRIORS_A_CHUNK", 1)
    rng = np.random.default_rng(1)
    checks, observables, own = random_model(rng, 7, 20, 2)
    decoder, shots = Decoder.from_check_matrix(checks, own, observables=observables), all_shots(7)
    places = np.nonzero(rng.random((128, 20)) < 0.15)
    values = rng.choice([0, 0.5, 0.3, 0.9], len(places[0]))
    updates = getattr(scipy.sparse, kind)((values, places), (128, 20))
    for under in (None, own[::-1], rng.uniform(0.01, 0.2, (128, 20))):
        rows = np.broadcast_to(own if under is None else under, (128, 20)).copy()
        rows[places] = values
        ours = decoder.decode_soft_batch(shots, priors=under, prior_updates=updates)
        theirs = decoder.decode_soft_batch(shots, priors=rows)
        assert np.array_equal(ours.status, theirs.status) and np.allclose(ours.gap, theirs.gap, atol=1e-6)
    shot = int(np.argmin(theirs.status))
    one = {"priors": under[shot], "prior_updates": updates.tocsr()[[shot]]}
    assert np.isclose(decoder.rank_classes(shots[shot], **one).gap, theirs.gap[shot], atol=1e-6)
    assert np.array_equal(decoder.decode(shots[shot], **one), theirs.predictions[shot])


@pytest.mark.parametrize("from_model", [False, True])
@pytest.mark.parametrize(
    ("code", "p"), [(codes.rotated_surface(5), 0.05), (codes.bivariate_bicycle(72), 0.05)], ids=str
)
def test_erasure_alone_fails_only_where_the_erased_places_hold_a_logical_error(code, p, from_model):
    circuit = noise.uniform(p, heralded=1, rounds=2).circuit(code)
    model = circuit.detector_error_model(approximate_disjoint_errors=True)
    decoder = Decoder.from_detector_error_model(model) if from_model else Decoder.from_stim_circuit(circuit)
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(60, separate_observables=True)
    errors, heralds = ErrorModel.from_detector_error_model(model), list(circuit_heralds(circuit).exclusive)
    checks = errors.checks.tocsr()[np.setdiff1d(np.arange(model.num_detectors), heralds)]
    columns = [
        np.array(as_integers(scipy.sparse.vstack(rows, "csc")), object)
        for rows in ([checks], [checks, errors.observables])
    ]
    erased = shots[:, heralds] @ errors.checks.tocsr()[heralds] > 0
    clear = np.array([len({len(independent(one[row])) for one in columns}) == 1 for row in erased])
    assert 0 < clear.sum() < len(shots)
    assert np.array_equal(decoder.decode_batch(shots)[clear], flips[clear])
    if not from_model:
        assert np.allclose(decoder.decode_soft_batch(shots).gap, np.where(clear, np.inf, 0), atol=0.01)


def sparse(values, rows, columns, shape=(2, 3)):
    return scipy.sparse.coo_array((values, (rows, columns)), shape)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"prior_updates": np.zeros((2, 3))}, TypeError, "priors= takes dense rows"),
        ({"prior_updates": sparse([0.1], [0], [0], (1, 3))}, ValueError, r"shape \(2, 3\)"),
        ({"prior_updates": sparse([0.1, 0.2], [1, 1], [2, 2])}, ValueError, r"two entries at \(1, 2\)"),
        ({"prior_updates": sparse([0.1, np.nan], [0, 1], [0, 1])}, ValueError, r"nan at \(1, 1\)"),
        ({"prior_updates": sparse([1.5], [0], [2])}, ValueError, r"1.5 at \(0, 2\)"),
        ({"prior_updates": sparse([1j], [0], [2])}, TypeError, "real numbers"),
        ({"prior_updates": sparse([0.1], [0], [2]).tobsr()}, TypeError, "padding"),
        ({"prior_updates": scipy.sparse.csr_array(([0.1], [7], [0, 1, 1]), (2, 3))}, ValueError, "malformed"),
        ({"max_gap": -1}, ValueError, "at least 0"),
        ({"max_gap": np.nan}, ValueError, "at least 0"),
        ({"max_gap": "10"}, TypeError, "nats"),
    ],
)
def test_bad_updates_and_gaps_are_named(options, kind, message):
    with pytest.raises(kind, match=message):
        Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], 0.1).decode_soft_batch([[0, 0], [1, 0]], **options)


@pytest.mark.parametrize(
    ("heralds", "message"),
    [
        ([3], "detector 3, but the model has 3"),
        ([-1], "detector -1"),
        ([0, 1, 1], "twice"),
        ([0.5], "indices"),
        (1, "list"),
    ],
)
def test_bad_heralds_are_named(heralds, message):
    with pytest.raises(ValueError, match=message):
        Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 D2"), heralds=heralds)


def leaky(task, p, *, miss=0.0):
    """A memory of distance 3 whose qubits leak after each CX, and are heralded when they are measured."""
    lines, places, length = [], [], 0
    for item in memory(task, 3, 3, p).flattened():
        values = [target.value for target in item.targets_copy()]
        qubits = " ".join(map(str, values))
        if item.num_measurements:
            lines += [
                f"HERALD_LEAKAGE_EVENT({miss}) {qubits}",
                *(f"DETECTOR rec[{-1 - k}]" for k in range(len(values))),
            ]
            places += range(length + len(values), length + 2 * len(values))
            length += 2 * len(values)
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            item = stim.CircuitInstruction(
                item.name, [stim.target_rec(places[k] - length) for k in values], item.gate_args_copy()
            )
        lines += [str(item), f"LEAKAGE(0.004) {qubits}" * (item.name == "CX")]
    return pytest.importorskip("deltakit_stim").Circuit("\n".join(lines))


@pytest.mark.parametrize(("task", "p"), [(SURFACE_Z, 0.001), (SURFACE_Z, 0), (REPETITION, 0.001)])
def test_leakage_is_decoded_from_the_circuit_or_with_named_heralds(task, p):
    circuit = leaky(task, p)
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(400, separate_observables=True)
    model, heralds = circuit.detector_error_model(), circuit_heralds(circuit).conditional
    with warnings.catch_warnings(action="error"):
        decoders = Decoder.from_stim_circuit(circuit), Decoder.from_detector_error_model(model, heralds=heralds)
        Decoder.from_detector_error_model(model, heralds=[])
    for decoder in decoders:
        predictions, soft = decoder.decode_batch(shots), decoder.decode_soft_batch(shots)
        assert (predictions != flips).mean() < 0.03 and np.array_equal(soft.predictions, predictions)
        for shot in np.argsort(soft.gap)[:4]:
            assert np.array_equal(decoder.rank_classes(shots[shot]).observables[0], predictions[shot])
    with pytest.warns(UserWarning, match="look conditional") as caught:
        Decoder.from_detector_error_model(model)
    assert caught[0].filename == __file__


def test_a_measured_reset_ends_a_leak():
    cycle = "CX 1 0\nLEAKAGE(0.01) 0\nCX 0 2\nLEAKAGE(0.03) 0\n"
    cycle += "HERALD_LEAKAGE_EVENT 0\nMR 0 2\nDETECTOR rec[-3]\nDETECTOR rec[-1]"
    circuit = pytest.importorskip("deltakit_stim").Circuit(f"REPEAT 3 {{\n{cycle}\n}}")
    shots = circuit.compile_detector_sampler(seed=0).sample(100_000)
    priors = ErrorModel.from_detector_error_model(files.circuit_model(circuit)).priors
    assert priors == pytest.approx([0.125] * 3, abs=1e-6)  # a quarter of the leaks come before the second gate
    assert shots[shots[:, 4], 5].mean() == pytest.approx(0.125, abs=0.02)


def test_a_qubit_leaks_only_once():
    """Each of three gates is spoilt if the leak came before it, and every Pauli that it leaves is seen."""
    onset = np.array([0.1, 0.2, 0.3, 0.4])
    stated = (1 - np.sqrt(1 - np.cumsum(onset)[:3])) / 2
    paulis = [(f"D{2 * gate + 1}", f"D{2 * gate + 2}", f"D{2 * gate + 1} D{2 * gate + 2}") for gate in range(3)]
    lines = [f"error({prior}) D0 {pauli}" for prior, three in zip(stated, paulis, strict=True) for pauli in three]
    model = stim.DetectorErrorModel("\n".join([*lines, "error(0.5) D0 D7"]))
    heralds = find_heralds(ErrorModel.from_detector_error_model(model), HeraldMarks(np.array([0])))
    leaks, priors = Leaks(heralds), heralds.fired[None]
    assert np.allclose(leaks.sharpened(priors, priors), priors, atol=1e-5)

    def leaked_by_gate(posteriors):
        return 1 - (1 - 2 * leaks.sharpened(priors, np.array([[*posteriors, 0.5]]))[0, :9:3]) ** 2

    # A gate that shows no Pauli is four times likelier if it was spared. A gate's own evidence is left out.
    odds = [
        (0.1 / 16) / (0.2 / 16 + 0.3 / 4 + 0.4),
        (0.1 / 16 + 0.2 / 4) / (0.3 / 4 + 0.4),
        (0.1 / 16 + 0.2 / 4 + 0.3) / 0.4,
    ]
    quiet = np.divide(odds, np.add(1, odds))
    assert np.allclose(leaked_by_gate([0] * 9), quiet, atol=1e-4)
    assert leaked_by_gate([1] + [0] * 8)[1:].min() > 0.999


def test_leakage_that_its_herald_missed_is_possible():
    circuit = leaky(SURFACE_Z, 0, miss=0.3)
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(300, separate_observables=True)
    assert (Decoder.from_stim_circuit(circuit).decode_batch(shots) != flips).mean() < 0.06
    named = Decoder.from_detector_error_model(
        circuit.detector_error_model(), heralds=circuit_heralds(circuit).conditional
    )
    with pytest.raises(ImpossibleSyndromeError):
        named.decode_batch(shots)


@pytest.mark.usefixtures("however_few")
def test_stims_heralds_named_as_conditional_get_a_warning_and_gauges_get_none():
    model = four_qubits(CHANNELS[0]).detector_error_model(approximate_disjoint_errors=True)
    with pytest.warns(UserWarning, match="look like stim's heralds"):
        Decoder.from_detector_error_model(model, heralds=range(4))
    text = str(memory(SURFACE_Z, 3, 3, 0.002).flattened())
    gauged = stim.Circuit(text.replace("\nDETECTOR", "\nDETECTOR rec[-8]\nDETECTOR rec[-1]\nDETECTOR", 1))
    with warnings.catch_warnings(action="error"):
        Decoder.from_detector_error_model(gauged.detector_error_model(allow_gauge_detectors=True))
    shots, flips = gauged.compile_detector_sampler(seed=0).sample(300, separate_observables=True)
    assert (Decoder.from_stim_circuit(gauged, allow_gauge_detectors=True).decode_batch(shots) != flips).mean() < 0.02
