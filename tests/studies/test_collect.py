"""Collecting in one process: the right rates, exact limits, resuming, and decoders kept apart."""

import collections
import functools
import math
import pickle
import re

import numpy as np
import pytest
import scipy.stats
import sinter
import stim
from study_decoders import Guess, counts, decoders

from bpdecode import codes, noise, studies
from bpdecode.studies._tasks._shots import BLOCK_SHOTS, ShotStream

EXPERIMENTS = studies.sweep("repetition", "bit_flip", distances=[3, 5], rates=[0.1, 0.3])


def guess(experiments=EXPERIMENTS, **options):
    return studies.collect(experiments, **{"decoders": ["guess"], "custom_decoders": decoders(), "seed": 1} | options)


def assert_rate(row, expected):
    assert scipy.stats.binomtest(row.errors, row.shots, expected).pvalue > 1e-4, (row, expected)


@pytest.mark.parametrize("decoder", ["bpdecode", "bpdecode:expansion=none", "pymatching", "bposd", "bp"])
def test_the_repetition_code_fails_when_most_bits_flip(decoder):
    stats = studies.collect(EXPERIMENTS, decoders=[decoder], max_shots=2000, seed=1)
    assert [(row.decoder, row.shots) for row in stats] == [(decoder, 2000)] * 4
    for row in stats:
        d, p = row.json_metadata["d"], row.json_metadata["p"]
        assert_rate(row, scipy.stats.binom.sf(d // 2, d, p))


@pytest.mark.parametrize("number", [np.array, lambda value: np.array(value)[()]], ids=["0-d", "scalar"])
def test_a_sweep_takes_numpy_numbers(number):
    found = studies.sweep("repetition", "bit_flip", distances=map(number, [3, 5, 3]), rates=map(number, [0.3, 0.1]))
    assert [(one.metadata, one.circuit) for one in found] == [(one.metadata, one.circuit) for one in EXPERIMENTS]


def test_erasure_is_heralded_for_our_decoder():
    # The five-qubit code recovers any two erasures. After more, the logical qubit is random.
    code = codes.stabilizer(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"])
    experiments = studies.sweep(code, "erasure", rates=[0, 0.3, 1])
    for row in studies.collect(experiments, max_shots=1500, seed=1):
        assert_rate(row, 0.75 * scipy.stats.binom.sf(2, 5, row.json_metadata["p"]))


def test_gaps_predict_the_failures_of_their_bins():
    (row,) = studies.collect(EXPERIMENTS[1], max_shots=4000, seed=1, gaps=True)
    # With three bits, the rival is one flip or three flips less likely.
    flip = math.log(0.7 / 0.3)
    assert {key for key in row.custom_counts if key.startswith("shots")} == {"shots@gap=0.75", "shots@gap=2.5"}
    for edge, gap in (("0.75", flip), ("2.5", 3 * flip)):
        errors, shots = (row.custom_counts[f"{kind}@gap={edge}"] for kind in ("errors", "shots"))
        assert_rate(sinter.AnonTaskStats(shots=shots, errors=errors), 1 / (1 + math.exp(gap)))


def test_a_circuit_of_ones_own():
    circuit = stim.Circuit(
        "X_ERROR(0.2) 0\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    )
    (row,) = studies.collect([studies.Experiment(circuit, {"p": np.float32(0.5)})], max_shots=3000, seed=1)
    assert_rate(row, 0.1)


def test_max_errors_stops_at_the_very_shot():
    stats = guess(max_errors=50)
    assert [row.errors for row in stats] == [50] * 4
    assert guess(EXPERIMENTS[:1], max_shots=stats[0].shots - 1)[0].errors == 49


def test_resuming_gives_the_counts_of_one_run(tmp_path):
    out = tmp_path / "stats.csv"
    for shots in (1, 700, 3000, 3000):
        resumed = guess(max_shots=shots, out=out)
    assert counts(resumed) == counts(guess(max_shots=3000)) == counts(sinter.read_stats_from_csv_files(out))
    assert counts(resumed) != counts(guess(max_shots=3000, seed=2))


@pytest.mark.filterwarnings("ignore:.*cut off")
def test_a_file_cut_anywhere_resumes_to_the_same_counts(tmp_path):
    out = tmp_path / "stats.csv"
    guess(EXPERIMENTS[:1], max_shots=20, out=out)
    expected = counts(guess(EXPERIMENTS[:1], max_shots=60, out=out))
    whole = out.read_bytes()
    for length in [*range(0, len(whole), 11), *range(len(whole) - 5, len(whole))]:
        out.write_bytes(whole[:length])
        guess(EXPERIMENTS[:1], max_shots=60, out=out)
        assert counts(sinter.read_stats_from_csv_files(out)) == expected, length


def test_options_keep_rows_apart(tmp_path):
    out = tmp_path / "stats.csv"
    for name in ("bposd", "bposd:osd_order=0", "bpdecode", "bpdecode:order=3", "bpdecode:preset=fast", "bpdecode-fast"):
        studies.collect(EXPERIMENTS[0], decoders=[name], max_shots=10, out=out)
    for width in (1, 2, 2):
        guess(EXPERIMENTS[0], custom_decoders={"guess": Guess(width)}, max_shots=10, out=out)
    assert [row.shots for row in sinter.read_stats_from_csv_files(out)] == [10] * 7


class Holder(Guess):
    def __init__(self, held):
        self.held = held

    def method(self):
        return self.held


class Items(list):
    pass


def in_a_cycle(value):
    nodes = [Holder(value) for _ in range(30)]
    for node in nodes:
        node.others = nodes
    return nodes


def as_attribute(owner, value):
    owner.value = value
    return owner


def in_a_local_class(value):
    class Local(Holder):
        def method(self):
            return value

    return Local(0)


HIDING_PLACES = {
    "bound method": lambda value: Holder(value).method,
    "built-in method": lambda value: {"key": value}.get,
    "partial": lambda value: functools.partial(Holder(value).method),
    "default": lambda value: lambda kept=value: kept,
    "code": lambda value: [lambda: 1.5, lambda: 2.5][value],
    "local class": in_a_local_class,
    "cycle": in_a_cycle,
    "subclass": lambda value: as_attribute(Items(), value),
    "factory": lambda value: collections.defaultdict([int, float][value]),
    "ufunc": lambda value: [np.log1p, np.expm1][value],
    "pattern": lambda value: re.compile(str(value)),
}


@pytest.mark.parametrize("hide", HIDING_PLACES.values(), ids=HIDING_PLACES)
def test_a_decoders_state_keeps_rows_apart_wherever_it_lies(hide):
    first, again, other = (
        guess(EXPERIMENTS[0], custom_decoders={"guess": Holder(hide(value))}, max_shots=1)[0].strong_id
        for value in (0, 0, 1)
    )
    assert first == again != other


def test_a_decoders_own_attribute_error_is_reported():
    class Misspelt(sinter.Decoder):
        def compile_decoder_for_dem(self, *, dem):
            return dem.num_detector

        def decode_via_files(self, **_):
            pytest.fail("the route through files hides the error")

    with pytest.raises(AttributeError, match="num_detector"):
        guess(custom_decoders={"guess": Misspelt()}, max_shots=1)


def test_a_decoder_needs_no_base_class():
    class Duck:
        def compile_decoder_for_dem(self, *, dem):
            return Guess()

    assert studies.estimate_failure_rate(EXPERIMENTS[1], Duck(), relative_error=1).decoder == "Duck"


def test_a_channel_keeps_all_its_digits_on_the_way_to_a_worker():
    circuit = stim.Circuit()
    circuit.append("PAULI_CHANNEL_1", [0], [1 / 6, 1 / 6, 2 / 3])
    circuit += stim.Circuit("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    experiment = pickle.loads(pickle.dumps(studies.Experiment(circuit, {})))
    assert experiment.circuit == circuit
    assert_rate(studies.collect(experiment, decoders=["vacuous"], max_shots=2000, seed=1)[0], 1 / 3)


def test_two_studies_cannot_share_a_file(tmp_path):
    def start_another(_):
        guess(max_shots=10, out=tmp_path / "stats.csv")

    with pytest.raises(ValueError, match="another study is writing"):
        guess(max_shots=10, out=tmp_path / "stats.csv", progress=start_another)


def test_progress_estimates_the_time_left():
    seen = []
    guess(custom_decoders={"guess": Guess(1, 1e-3)}, max_shots=150, progress=seen.append)
    assert seen[0] == studies.Progress(0, 4, 0, None)
    assert seen[-1] == studies.Progress(4, 4, 600, 0)
    on_the_way = [progress for progress in seen if progress.seconds_left]
    assert on_the_way
    assert all(progress.seconds_left >= 1e-3 * (600 - progress.shots) / 2 for progress in on_the_way)


@pytest.mark.parametrize("model", [noise.depolarizing(0.5), noise.erasure(0.7)], ids=["stim", "erasure"])
def test_no_shot_repeats_however_the_stream_is_cut(model):
    experiment = studies.Experiment.from_code(codes.toric(7), model)
    end = 3 * BLOCK_SHOTS
    whole = ShotStream(experiment, 1).take(0, end).events
    pieces = [ShotStream(experiment, 1).take(*cut).events for cut in ((0, 5), (5, 2049), (2049, end))]
    assert np.array_equal(np.concatenate(pieces), whole)
    assert len(np.unique(np.concatenate([whole, ShotStream(experiment, 2).take(0, end).events]), axis=0)) == 2 * end


def test_sinter_decoders_that_discard_or_use_files():
    class Discards(Guess):
        def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
            return np.hstack([0 * bit_packed_detection_event_data, bit_packed_detection_event_data])

    class UsesFiles(sinter.Decoder):
        def decode_via_files(self, *, dets_b8_in_path, obs_predictions_b8_out_path, **_):
            (np.fromfile(dets_b8_in_path, np.uint8) & 1).tofile(obs_predictions_b8_out_path)

    custom = {"discards": Discards(), "files": UsesFiles(), "guess": Guess()}
    discards, files, direct = guess(EXPERIMENTS[1], decoders=custom, custom_decoders=custom, max_shots=3000)
    assert files.errors == direct.errors
    assert_rate(discards, 0.3**3)
    assert_rate(sinter.AnonTaskStats(shots=3000, errors=discards.discards), 1 - 0.3**3 - 0.7**3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_shots": None}, "needs max_shots or max_errors"),
        ({"max_shots": 0}, "at least 1"),
        ({"max_shots": 1.5}, "must be an integer"),
        ({"workers": 10**6}, "use a Dask scheduler"),
        ({"decoders": ["matching"]}, "the decoders are bpdecode, "),
        ({"decoders": ["bposd:order=1"]}, "it takes max_iter, osd_order"),
        ({"decoders": ["bpdecode:expansion=some"]}, "some"),
        ({"decoders": ["broken"]}, "broken on code=repetition, d=3.*: out of order"),
        ({"decoders": ["=1+1"], "custom_decoders": {"=1+1": Guess()}}, "starts with a letter or a digit"),
        ({"gaps": True}, "only bpdecode reports gaps"),
        ({"experiments": []}, "at least one experiment"),
        (
            {"experiments": studies.sweep("color", "bit_flip", distances=[5], rates=[0.1]), "decoders": ["pymatching"]},
            "at most two detectors",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        guess(**{"max_shots": 100} | options)
