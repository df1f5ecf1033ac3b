"""Estimates of rare failures against exact rates, and what they say when they cannot be trusted."""

import collections
import dataclasses
import itertools
import json
import math
import time

import numpy as np
import pytest
import scipy.stats
import sinter
import stim

from bpdecode import codes, noise, studies
from bpdecode.decoding import Verdicts
from bpdecode.studies._rare import _estimate, _light, _pilot, weighted_failures
from bpdecode.studies._rare._faults import faults_of
from bpdecode.studies._rare._light import Floor
from bpdecode.studies._rare._mechanisms import Mechanisms
from bpdecode.studies._rare._noise import Change, Noise
from bpdecode.studies._rare._pilot import Plan
from bpdecode.studies._rare._series import Level
from bpdecode.studies._rare._splitting import Population
from bpdecode.studies._rare._tally import PointTally, Tally
from bpdecode.studies._tasks import Shots, _peers, as_experiment, resolve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Rule(sinter.Decoder, sinter.CompiledDecoder):
    """For `watched` models. It fails on the errors that `fails(bool[shots, faults], priors)` picks."""

    def __init__(self, fails, discards=None, priors=None):
        self.fails, self.discards, self.priors = fails, discards, priors

    def compile_decoder_for_dem(self, *, dem):
        priors = {error.targets_copy()[0].val: error.args_copy()[0] for error in dem if error.type == "error"}
        return Rule(self.fails, self.discards, np.array([priors[index] for index in sorted(priors)]))

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        faults = np.unpackbits(bit_packed_detection_event_data, axis=1, count=len(self.priors), bitorder="little") > 0
        columns = [self.fails(faults, self.priors)] + ([self.discards(faults)] if self.discards else [])
        return np.column_stack(columns).astype(np.uint8)


def watched(priors):
    """Each fault has a detector of its own, so a decoder sees the error. The observable never flips."""
    errors = "\n".join(f"error({p}) D{index}" for index, p in enumerate(priors))
    return stim.DetectorErrorModel(f"{errors}\nlogical_observable L0")


def watched_circuit(priors, p):
    """Likewise, with one more detector that all faults share."""
    lines = [f"X_ERROR({prior}) {qubit}\nM {qubit}\nDETECTOR rec[-1]" for qubit, prior in enumerate(priors)]
    shared = "DETECTOR " + " ".join(f"rec[-{back + 1}]" for back in range(len(priors)))
    return studies.Experiment(stim.Circuit("\n".join([*lines, shared, "OBSERVABLE_INCLUDE(0)"])), {"p": p})


def enumerated(fails, priors):
    faults = np.array(list(itertools.product([False, True], repeat=len(priors))))
    return np.where(faults, priors, 1 - priors).prod(axis=1) @ fails(faults, priors)


def repetition(distance, *rates):
    return studies.sweep("repetition", "bit_flip", distances=[distance], rates=rates)


def majority_fails(distance, p):
    return scipy.stats.binom.sf(distance // 2, distance, p)


def assert_near(estimate, truth):
    """Within 3.3 standard errors."""
    low, high = np.log(estimate.interval)
    assert abs(math.log(estimate.rate / truth)) < 0.85 * (high - low) < 0.75


def test_intervals_cover_an_exact_rate():
    (experiment,), truth = repetition(5, 1e-3), majority_fails(5, 1e-3)
    runs = [studies.estimate_failure_rate(experiment, "pymatching", relative_error=1, seed=seed) for seed in range(12)]
    assert np.mean([run.rate for run in runs]) == pytest.approx(truth, rel=0.2)
    assert sum(run.interval[0] < truth < run.interval[1] for run in runs) >= 11
    assert all(run.rate / 2 <= run.interval[0] and run.interval[1] <= 2 * run.rate for run in runs)
    assert all(len(error.faults) == 3 for run in runs for error in run.lightest_errors)
    assert runs[0].lightest_errors[0].probability == pytest.approx(1e-9)


def scattered(faults, priors):
    """Half of the errors of three faults or more, so that one more fault often ends a failure."""
    return (faults.sum(axis=1) >= 3) & ((faults @ np.arange(1, 1 + len(priors)) ** 3) % 7 < 3)


def test_a_decoder_whose_failures_come_and_go_with_more_faults():
    priors = np.append(np.geomspace(1e-4, 1e-3, 10), [0.02, 0.05])
    estimate = studies.estimate_failure_rate(watched(priors), Rule(scattered), relative_error=0.12, seed=1)
    assert estimate.method == "splitting"
    assert_near(estimate, enumerated(scattered, priors))


def test_one_run_gives_a_curve_with_each_points_own_decoder():
    rates = [1e-4, 1e-3, 0.01, 0.2]
    curve = studies.estimate_failure_rates(repetition(5, *rates), decoders=["pymatching"], relative_error=0.3, seed=1)
    assert [point.metadata["p"] for point in curve] == rates
    assert [point.method for point in curve] == ["splitting"] * 3 + ["sampling"]
    assert len({point.decodes for point in curve}) == 1
    for point, p in zip(curve, rates, strict=True):
        assert_near(point, majority_fails(5, p))

    def by_priors(faults, priors):
        """Each point's decoder fails on errors that the other's gets right."""
        return (faults.sum(axis=1) >= 3) & faults[:, 0 if priors[0] > 0.005 else 1]

    def priors_at(p):
        return np.array([p] * 5 + [0.02 if p < 0.005 else 0.01])  # one grows as the others fall

    options = {"decoders": ["rule"], "custom_decoders": {"rule": Rule(by_priors)}, "relative_error": 0.3, "seed": 1}
    for point in studies.estimate_failure_rates([watched_circuit(priors_at(p), p) for p in (0.01, 0.002)], **options):
        assert_near(point, enumerated(by_priors, priors_at(point.metadata["p"])))


def test_a_decoder_that_is_slow_on_noisy_shots_is_sampled_further_down(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "thread_time", lambda: clock[0])

    def fails(faults, priors):
        count = faults.sum(axis=1)
        clock[0] += np.where(count >= 4, 0.2, 2e-5).sum()
        return count >= 4

    options = {"decoders": ["rule"], "custom_decoders": {"rule": Rule(fails)}, "relative_error": 0.5, "seed": 1}
    monkeypatch.setattr(_pilot._Pilot, "rate_if_common", lambda *_: 0)
    rare, common = studies.estimate_failure_rates([watched_circuit([p] * 9, p) for p in (0.01, 0.04)], **options)
    assert (rare.method, common.method) == ("splitting", "sampling")
    assert len(studies.estimate_failure_rates([watched_circuit([0.04] * 9, 0.04)], only_rare=True, **options)) == 0
    assert_near(rare, scipy.stats.binom.sf(3, 9, 0.01))
    assert_near(common, scipy.stats.binom.sf(3, 9, 0.04))


def test_a_pilot_whose_rates_are_far_too_high_does_not_start_where_nothing_fails(monkeypatch):
    descend = _pilot._Pilot.descend

    def lucky(pilot, first):
        return [visit._replace(rate=visit.rate**0.3) if n else visit for n, visit in enumerate(descend(pilot, first))]

    monkeypatch.setattr(_pilot, "_SLOW_SECONDS", -1)
    monkeypatch.setattr(_pilot._Pilot, "descend", lucky)
    monkeypatch.setattr(_pilot._Pilot, "cheapest_start", lambda _, visits: (len(visits) - 2, 16))
    rule = Rule(lambda faults, priors: faults.sum(axis=1) >= 4)
    found = studies.estimate_failure_rate(watched_circuit([1e-3] * 9, 1e-3), rule, relative_error=0.4, seed=1)
    assert_near(found, scipy.stats.binom.sf(3, 9, 1e-3))


def test_following_a_guide_gives_the_rate_of_the_decoder_itself(monkeypatch):
    decoded = collections.Counter()

    def fails(faults, priors):
        decoded["itself"] += np.count_nonzero(faults.sum(axis=1) >= 3)
        return (faults.sum(axis=1) >= 4) & ~faults[:, 0]

    def guide(shots):
        """It fails on errors of three faults, and yet gets right a fifth of what the decoder gets wrong."""
        faults = np.unpackbits(shots.events, axis=1, count=9, bitorder="little").astype(bool)
        decoded["guide"] += np.count_nonzero(faults.sum(axis=1) >= 3)
        count = faults.sum(axis=1)
        return Verdicts(count >= 4 + faults[:, 1:3].all(axis=1) - faults[:, 0] * faults[:, 3:6].any(axis=1))

    monkeypatch.setattr(_pilot, "_SLOW_SECONDS", -1)
    monkeypatch.setattr(_pilot._Pilot, "cheapest_start", lambda *_: (0, 16))
    monkeypatch.setattr(_peers.SinterPeer, "compile_guide", lambda *_: guide)
    options = {"decoders": ["rule"], "custom_decoders": {"rule": Rule(fails)}, "relative_error": 0.4, "seed": 1}
    for point in studies.estimate_failure_rates([watched_circuit([p] * 9, p) for p in (0.005, 0.02)], **options):
        p = point.metadata["p"]
        assert_near(point, (1 - p) * scipy.stats.binom.sf(3, 8, p))
    assert decoded["guide"] > decoded["itself"]


@pytest.mark.parametrize(("code", "sizes"), [("rotated_surface", {"distances": [5]}), ("bb72", {"rounds": 2})])
def test_our_guide_fails_on_most_of_the_errors_that_our_decoder_does(code, sizes):
    (experiment,) = studies.sweep(code, "uniform", rates=[0.005], **sizes)
    sampler = experiment.circuit.compile_detector_sampler(seed=1)
    shots = Shots(*sampler.sample(1500, separate_observables=True, bit_packed=True), np.zeros((1500, 0), bool))
    ours = resolve("bpdecode-fast", {}, gaps=False)
    own, guided = (build(experiment)(shots).failed for build in (ours.compile, ours.compile_guide))
    assert 20 < own.sum() < 2 * (own & guided).sum() and guided.sum() < 2 * own.sum()
    assert resolve("bpdecode:vacuum=bp", {}, gaps=False).compile_guide(experiment) is None


def test_our_decoder_on_a_model_with_likely_certain_and_twin_errors():
    chain = ["D0 L0", "D0 D1", "D1 D2", "D2 D3", "D3"]
    lines = [f"error(0.0005) {targets}\nerror(0.0005) {targets} ^ D4 ^ D4" for targets in chain[1:]]
    lines += [f"error(0.999) {chain[0]}", "error(1) D5 L0", "error(0.5) D6", "error(0) L0"]
    estimate = studies.estimate_failure_rate(stim.DetectorErrorModel("\n".join(lines)), relative_error=0.25, seed=1)
    assert_near(estimate, majority_fails(5, 1e-3))


def test_a_rate_counts_only_the_shots_that_are_kept():
    def fails(faults, priors):
        return faults[:, 1:].sum(axis=1) >= 3

    priors = np.array([0.4] + [1e-3] * 6)
    estimate = studies.estimate_failure_rate(watched(priors), Rule(fails, lambda faults: faults[:, 0]), seed=1)
    assert_near(estimate, enumerated(fails, priors))


@pytest.mark.parametrize("rule", ["decodes all", "decodes only what it keeps", "counts the faults"])
def test_a_decoder_that_would_discard_every_noisier_shot(rule):
    def discards(faults):
        return faults.sum(axis=1) > 4 if rule == "counts the faults" else faults[:, 7:].any(axis=1)

    def fails(faults, priors):
        wrong = faults[:, :7].sum(axis=1) >= 4
        return wrong if rule == "decodes all" else wrong & ~discards(faults)

    flags = 14 if rule == "counts the faults" else 100
    estimate = studies.estimate_failure_rate(
        watched([1e-3] * (7 + flags)), Rule(fails, discards), relative_error=0.4, seed=1
    )
    assert_near(estimate, majority_fails(7, 1e-3))
    expected = scipy.stats.binom.sf(4, 7 + flags, 1e-3) if rule == "counts the faults" else 1 - 0.999**flags
    assert estimate.discarded_interval[0] / 1.1 <= expected < estimate.discarded_interval[1] * 1.1


def test_a_run_hands_out_its_failures_with_their_weights():
    for p in (1e-3, 0.1):  # split, and sampled
        found = weighted_failures(repetition(5, p)[0], "pymatching", relative_error=0.3, seed=1)
        assert found.weights.sum() == pytest.approx(found.estimate.rate)
        slope = (found.counts.sum(axis=1) @ found.weights / found.weights.sum()) - found.mechanisms.intensities.sum()
        exact = math.log(majority_fails(5, 1.001 * p) / majority_fails(5, p)) / math.log(
            math.log1p(-2.002 * p) / math.log1p(-2 * p)
        )
        assert slope == pytest.approx(exact, abs=0.15)
        assert found.families.max() + 1 == len(set(found.families)) > 20
    found = weighted_failures(repetition(5, 0.1)[0], "bpdecode:min_gap=3", relative_error=1, seed=1)
    assert found.discarded.shape[0] / found.sampled == found.estimate.discarded > 0
    assert set((found.discarded.toarray() % 2).sum(axis=1)) == {2, 3}


@pytest.mark.parametrize("alone", [False, True])
def test_a_floor_on_one_rare_pair_is_found(alone):
    def fails(faults, priors):
        count = faults.sum(axis=1)
        return (count >= 5) | (faults[:, 0] & faults[:, 1] & ((count == 2) | (not alone)))

    priors = np.array([1e-5, 1e-5] + [1e-3] * 10)
    with pytest.warns(UserWarning, match="there is a floor"):
        estimate = studies.estimate_failure_rate(watched(priors), Rule(fails), seed=1)
    assert_near(estimate, enumerated(fails, priors))
    assert (estimate.lightest_errors[0].faults, estimate.pairs_tried) == (("D0", "D1"), 1)
    assert estimate.blind_spot is None


@pytest.mark.parametrize(("budget", "words"), [(5, "only 49.9% of single faults"), (21, "only 19.9% of pairs")])
def test_a_floor_beyond_the_search_is_said_to_be_possible(budget, words, monkeypatch):
    def fails(faults, priors):
        return (faults.sum(axis=1) >= 5) | (faults[:, 0] & faults[:, 1])

    monkeypatch.setattr(_light, "_MAX_TRIED", budget)
    estimate = studies.estimate_failure_rate(watched([1e-7] * 2 + [1e-3] * 10), Rule(fails), relative_error=1, seed=1)
    assert words in estimate.blind_spot and estimate.blind_spot in str(estimate)


def test_direct_samples_overrule_splitting_where_more_noise_hides_failures(monkeypatch):
    def fails(faults, priors):
        count = faults.sum(axis=1)
        return (count >= 20) | ((count == 3) & faults[:, 0] & faults[:, 1:8].any(axis=1))

    monkeypatch.setattr(_pilot._Pilot, "rate_if_common", lambda *_: 0)  # as happens by chance at this rate
    with pytest.warns(UserWarning, match="direct samples contradict splitting"):
        estimate = studies.estimate_failure_rate(watched([0.02] * 100), Rule(fails), relative_error=0.5, seed=1)
    truth = scipy.stats.binom.pmf(3, 100, 0.02) * (math.comb(99, 2) - math.comb(92, 2)) / math.comb(100, 3)
    assert_near(estimate, truth)


@pytest.mark.parametrize("model", ["logical_observable L0", "error(0.01) D0 L0", "error(1e-300) D0 L0"])
def test_no_failure_gives_a_bound(model):
    with pytest.warns(UserWarning, match="no failure was found"):
        estimate = studies.estimate_failure_rate(stim.DetectorErrorModel(model), seed=1)
    assert estimate.rate == estimate.interval[0] == 0 < estimate.interval[1] < 0.01


def test_a_rate_beyond_reach_and_a_deadline_give_no_number():
    model = stim.DetectorErrorModel("error(1e-200) D0 L0\nerror(1e-200) D0 D1\nerror(1e-200) D1")
    with pytest.warns(UserWarning, match="no failure was found"):
        assert studies.estimate_failure_rate(model, "pymatching", seed=1).interval[1] > 1e-4
    with pytest.warns(UserWarning, match="the time ran out"):
        assert studies.estimate_failure_rate(model, "pymatching", max_seconds=1e-6).interval == (0, 1)


def test_doubts_widen_the_interval():
    @dataclasses.dataclass
    class Named:
        label: str = "any"
        metadata: tuple = ()
        strong_id: str = ""
        experiment = repetition(3, 0.1)[0]
        decoder = property(lambda self: self)

    def estimate(**changes):
        """Ten replicas, each of ten families that weigh 1e-9."""
        sums = PointTally(400, 0, 0, 1e-7, 1e-16, 1e-9, replica_squares=1e-15, replica_products=1e-6)
        tally = Tally([], [dataclasses.replace(sums, **changes)], replicas=10, size=100, size_squares=1000)
        return _estimate.estimate(
            Named(), 0, Plan(0, True, [Level(0, 0)], [1e-9], [16], 32, Floor([]), 1, 0, 0), tally
        )[0]

    sound = estimate()
    assert sound.interval == pytest.approx((0.8136e-9, 1.2163e-9), rel=1e-3)  # Garwood's, for a count of 100
    assert sound.diagnosis == ()
    for changes, words in [
        ({"squares": 4e-15, "largest": 6e-8}, "not mixed"),
        ({"replica_squares": 2e-15}, "replicas disagree"),
        ({"understated": 5e-8}, "lower bound"),
    ]:
        doubted = estimate(**changes)
        assert words in doubted.diagnosis[0]
        assert doubted.interval[1] > 2e-9


def test_moves_keep_the_distribution_of_the_noise():
    model = "error(0.2) D0\nerror(0.05) D0 D2\nerror(0.01) D0 D2 D3\nerror(0.1) D3 L0\nerror(0.03) L0"
    mechanisms, generator = (
        Mechanisms([faults_of(as_experiment(stim.DetectorErrorModel(model)))]),
        np.random.default_rng(0),
    )
    start, end = (Noise(mechanisms, mechanisms.intensities[0] * scale) for scale in (1, [0.2, 3, 1, 0.5, 2]))
    errors = start.draw(50_000, generator)
    for moved, goal in [
        (start.shifted(errors, 1, generator), start),
        (start.redrawn(errors, 0.5, generator), start),
        (Change(start, end).applied(errors, generator.random(errors.shape), generator), end),
    ]:
        expected = 50_000 * goal.intensities
        assert (np.abs(np.bincount(moved.ravel())[:-1] - expected) < 4 * np.sqrt(expected)).all()
        assert moved.shape != errors.shape or (moved != errors).any()


def test_failing_errors_fail_and_are_explained_as_faults_of_the_circuit():
    import pymatching

    circuit = noise.uniform(2e-4, rounds=2).circuit(codes.repetition(5))
    estimate = studies.estimate_failure_rate(circuit, "pymatching", relative_error=1, seed=1)
    matching = pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
    assert len(estimate.typical_errors) == 16 and len(estimate.lightest_errors[0].faults) == 3
    for error in estimate.lightest_errors + estimate.typical_errors:
        prediction = matching.decode(np.isin(np.arange(circuit.num_detectors), error.detectors))
        assert np.flatnonzero(prediction).tolist() != error.observables
    error = estimate.lightest_errors[0]
    for fault, explained in zip(error.faults, error.explain(circuit), strict=True):
        assert " ".join(str(term.dem_target) for term in explained.dem_error_terms) == fault
        assert len(explained.circuit_error_locations) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"circuit_or_model": "memory.stim"}, "expected a stim.Circuit"),
        ({"circuit_or_model": stim.DetectorErrorModel("error(0.1) D0")}, "no observable"),
        ({"postselected": [0]}, "an Experiment has its own postselected"),
        ({"decoder": "matching"}, "unknown decoder"),
        ({"max_seconds": 0}, "max_seconds must be above 0"),
        ({"relative_error": math.nan}, "relative_error must be above 0"),
        ({"relative_error": "10%"}, "relative_error must be a number"),
        ({"workers": 0}, "workers must be at least 1"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        studies.estimate_failure_rate(
            **{"circuit_or_model": repetition(3, 0.01)[0], "decoder": "pymatching"} | arguments
        )


def test_a_family_over_the_limit_gets_fewer_and_heavier_copies():
    weights, families = np.array([0.5, 0.5, 60, 39, 1]), np.array([0, 0, 1, 1, 2])
    population = Population(np.arange(5)[:, np.newaxis], weights, families, np.zeros(5, bool))
    generator = np.random.default_rng(1)
    draws = [population.resampled(202, generator, most=10)[1] for _ in range(400)]
    assert all(np.bincount(copies.families).tolist() == [2, 10, 2] for copies in draws)
    means = np.mean([np.bincount(copies.errors[:, 0], copies.weights, 5) for copies in draws], axis=0)
    assert means == pytest.approx(weights, rel=0.02)


def test_cheap_steps_below_a_dear_first_level_get_more_copies_and_the_same_rate(monkeypatch, tmp_path):
    clock = [0.0]
    monkeypatch.setattr(time, "thread_time", lambda: clock[0])

    def fails(faults, priors):
        clock[0] += 0.01 * len(faults)
        return faults.sum(axis=1) >= 4

    model, out = watched([1e-3] * 9), tmp_path / "rare.json"
    found = studies.estimate_failure_rate(model, Rule(fails), relative_error=0.3, seed=1, out=out)
    assert_near(found, scipy.stats.binom.sf(3, 9, 1e-3))
    (curve,) = json.loads(out.read_text())["curves"].values()
    first, second, *_, last = (level["effort"] for level in curve["state"]["plan"]["levels"])
    assert first == 1 <= last < second and second > 2
