"""Discards by the gap and by detectors, against the repetition code's binomial sums."""

import json
import math
import warnings

import numpy as np
import pytest
import scipy.stats
import sinter
import stim

import bpdecode
from bpdecode import codes, noise, studies

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def exact(d, p, min_gap):
    """The share discarded, and the failures per shot kept."""
    flips = np.arange(d + 1)
    chances = scipy.stats.binom.pmf(flips, d, p)
    kept = np.abs(d - 2 * flips) * math.log((1 - p) / p) >= min_gap
    return chances[~kept].sum(), chances[kept & (2 * flips > d)].sum() / chances[kept].sum()


def flagged(d, p, chance):
    """The code, with one more detector that fires by itself, and has a fourth coordinate."""
    flag = stim.Circuit(f"X_ERROR({chance}) 99\nM 99\nDETECTOR(0, 0, 0, 1) rec[-1]")
    return noise.bit_flip(p).circuit(codes.repetition(d)) + flag


def assert_counts(shots, discards, errors, min_gap):
    narrow, rate = exact(5, 0.25, min_gap)
    assert scipy.stats.binomtest(discards, shots, 1 - 0.7 * (1 - narrow)).pvalue > 1e-6
    assert scipy.stats.binomtest(errors, shots - discards, rate).pvalue > 1e-6


def assert_near(estimate, truth):
    """Within 3.3 standard errors."""
    low, high = np.log(estimate.interval)
    assert abs(math.log(estimate.rate / truth)) < 0.85 * (high - low) < 0.75


def test_a_study_discards_by_both_and_keeps_its_rows_apart(tmp_path):
    experiment = studies.Experiment(flagged(5, 0.25, 0.3), {"d": 5, "p": 0.25}, postselected=[4])
    options = {"max_shots": 20_000, "seed": 1, "out": tmp_path / "stats.csv"}
    names = ["bpdecode:min_gap=2.0", "bpdecode-gap:min_gap=2", "pymatching"]
    rows = studies.collect(experiment, decoders=names, **options)
    assert [row.decoder for row in rows] == ["bpdecode:min_gap=2", "bpdecode:min_gap=2", "pymatching"]
    for row, min_gap in zip(rows, (2, 2, 0), strict=True):
        assert_counts(row.shots, row.discards, row.errors, min_gap)
    assert {key for key in rows[1].custom_counts if key.startswith("shots")} == {"shots@gap=3.25", "shots@gap=5.25"}
    (line,) = studies.plot_postselection(rows[1:]).axes[0].lines
    assert line.get_xdata()[0] == pytest.approx(rows[1].discards / 20_000)

    (plain,) = studies.collect(
        studies.Experiment(experiment.circuit, experiment.metadata), decoders=names[2:], **options
    )
    assert plain.discards == 0 and len(studies.read_stats(options["out"])) == 4


@pytest.mark.parametrize(
    ("name", "options", "labels", "min_gap"),
    [
        ("bpdecode-gap", {}, {}, 0),
        ("bpdecode-gap", {}, {"min_gap": 2}, 2),
        ("bpdecode-gap:min_gap=2", {"min_gap": 2}, {}, 2),
        ("bpdecode-fast:min_gap=2", {"min_gap": 2}, {}, 2),
    ],
)
def test_sinter_discards_by_both(name, options, labels, min_gap):
    from sinter._collection._mux_sampler import MuxSampler  # what each of its workers runs

    circuit, mask = flagged(5, 0.25, 0.3), np.array([16], np.uint8)
    model = circuit.detector_error_model()
    task = sinter.Task(
        circuit=circuit, detector_error_model=model, decoder=name, postselection_mask=mask, json_metadata=labels
    )
    counting = {"count_observable_error_combos": False, "count_detection_events": False, "tmp_dir": None}
    sampler = MuxSampler(custom_decoders=bpdecode.sinter_decoders(**options), **counting).compiled_sampler_for_task(
        task
    )
    row = sum((sampler.sample(shots) for shots in [1] * 20 + [20_000]), sinter.AnonTaskStats())
    assert_counts(row.shots, row.discards, row.errors, min_gap)
    if "-gap" in name:
        totals = [
            sum(n for key, n in row.custom_counts.items() if key.startswith(kind)) for kind in ("shots", "errors")
        ]
        assert totals == [row.shots - row.discards, row.errors]


@pytest.mark.parametrize("flags", ["--postselected 4", "--postselect_detectors_with_non_zero_4th_coord --window"])
def test_simulate_discards_by_both(cli, tmp_path, flags):
    flagged(5, 0.25, 0.3).to_file(tmp_path / "c.stim")
    command = ["simulate", "--circuit", tmp_path / "c.stim", "--seed", 1, "--min_gap", 2, "--compare", *flags.split()]
    report = json.loads(cli(*command, "--json").out)
    for row, min_gap in ((report, 2), (report["compared"]["pymatching"], 0)):
        assert_counts(row["shots"], row["discards"], row["failures"], min_gap)
        assert row["logical_error_rate"] == row["failures"] / (row["shots"] - row["discards"])
    with warnings.catch_warnings(action="default"):
        nothing = cli(*command, "--min_gap", 99)
    assert "none kept" in nothing.out and "every shot was discarded" in nothing.err


def test_one_command_plots_rare_failures_against_discards(cli, tmp_path):
    command = "threshold --code repetition --noise bit_flip --distances 7 --rates 0.01 --rare --min_gap 0 6 15 --seed 1"
    command += f" --relative_error 0.4 --workers 1 --quiet --json --estimates {tmp_path}/e.json"
    outcome = cli(*command.split(), "--postselection_plot", tmp_path / "plot.svg")
    assert (outcome.code, outcome.err) == (0, "")
    estimates = studies.read_estimates(tmp_path / "e.json")
    for estimate, min_gap in zip(estimates, (0, 6, 15), strict=True):
        discarded, rate = exact(7, 0.01, min_gap)
        assert_near(estimate, rate)
        assert estimate.discarded_interval[0] / 1.2 <= discarded <= estimate.discarded_interval[1] * 1.2
    assert estimates[2].rate < 1e-10
    line = studies.plot_postselection(estimates[::-1]).axes[0].lines[0]
    assert line.get_xydata().tolist() == [[one.discarded, one.rate] for one in estimates]


def test_a_rare_failure_whose_flags_cancel():
    """Every detector is post-selected, so only all five faults together fail."""
    circuit = noise.bit_flip(0.005).circuit(codes.repetition(5))
    estimate = studies.estimate_failure_rate(circuit, "pymatching", postselected=range(4), relative_error=0.4, seed=1)
    assert_near(estimate, (0.005 / 0.995) ** 5)


def test_a_gap_that_no_shot_has():
    with pytest.warns(UserWarning, match="every shot was discarded"):
        estimate = studies.estimate_failure_rate(flagged(3, 0.01, 0.1), "bpdecode:min_gap=50", seed=1)
    assert (estimate.discarded, estimate.interval) == (1, (0, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: studies.Experiment(flagged(3, 0.1, 0.1), {}, postselected=[3]), "names detector 3, and there are 3"),
        (lambda: studies.Experiment(flagged(3, 0.1, 0.1), {}, postselected=[True]), "has 1 bools"),
        (lambda: studies.Experiment(flagged(3, 0.1, 0.1), {}, postselected=[0.5]), "list of detectors"),
        (lambda: studies.estimate_failure_rate(flagged(3, 0.1, 0.1), "bpdecode:min_gap=nan"), "a number of at least 0"),
        (lambda: studies.estimate_failure_rate(flagged(3, 0.1, 0.1), "pymatching:min_gap=1"), "has no option"),
        (lambda: bpdecode.sinter_decoders(min_gap=-1), "at least 0"),
        (lambda: bpdecode.sinter_decoders(min_gap="5"), "a number of nats"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
