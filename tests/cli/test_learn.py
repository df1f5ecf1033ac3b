"""`bpdecode learn`."""

import re

import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from memories import SURFACE_X, memory

import bpdecode
from bpdecode.files import SHOT_FORMATS

START = "error(0.01) D0 L0\nerror(0.02) D0\nerror(0.01) D0 D1\nerror(0.01) D1 D2\nerror(0.01) D2\n"


@pytest.fixture
def device(tmp_path, monkeypatch):
    """Shots with their labels, in a folder that holds the starting model."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "start.dem").write_text(START)
    truth = stim.DetectorErrorModel(START + "error(0.1) D0 L0\nerror(0.05) D0 D2")
    events, flips, _ = truth.compile_sampler(seed=0).sample(6400)
    write("events", events)
    return events, flips


def write(path, bits, shot_format="b8", observables=0):
    sizes = {"num_detectors": bits.shape[1] - observables, "num_observables": observables}
    stim.write_shot_data_file(data=bits, path=path, format=shot_format, **sizes)


@pytest.mark.parametrize("shot_format", SHOT_FORMATS)
def test_every_format_gives_the_librarys_model(cli, device, shot_format):
    write("events", device[0], shot_format)
    outcome = cli("learn", "--dem", "start.dem", "--in", "events", "--in_format", shot_format)
    assert stim.DetectorErrorModel(outcome.out) == bpdecode.learn_priors(stim.DetectorErrorModel(START), device[0])
    before, after = map(float, re.search(r"([\d.]+) before, ([\d.]+) after", outcome.err).groups())
    assert after < before - 0.1
    assert re.search(r"mechanisms added: 1.*\n  error\[added\]\(0.0[45]\d*\) D0 D2\n", outcome.err)


def test_labels_come_appended_or_in_a_file_of_their_own(cli, device):
    write("flips", device[1], "01", observables=1)
    write("both", np.hstack(device), observables=1)
    wanted = bpdecode.learn_priors(stim.DetectorErrorModel(START), *device)
    for flags in (("--in", "events", "--obs_in", "flips"), ("--in", "both", "--in_includes_appended_observables")):
        assert stim.DetectorErrorModel(cli("learn", "--dem", "start.dem", *flags).out) == wanted


def test_labels_give_a_report_on_the_gaps_that_notices_flips_which_no_detector_sees(cli, device):
    flags = "--dem", "start.dem", "--in", "events", "--obs_in", "flips"
    write("flips", device[1], "01", observables=1)
    report = cli("learn", *flags).err
    assert "calibration of the gaps, on 1600 held-out shots" in report and "consistent with the failures" in report
    assert sum(int(row[13:22]) for row in report.splitlines()[-8:-1]) == 1600
    assert "calibration" not in cli("learn", *flags, "--calibration_shots", 0).err
    write("flips", device[1] ^ (np.arange(6400) % 10 == 0)[:, None], "01", observables=1)
    assert "gaps over 2 are too confident" in cli("learn", *flags).err


def test_heralds_and_prior_updates_reach_the_library(cli, device):
    updates = scipy.sparse.csr_array(0.5 * (np.random.default_rng(0).random((6400, 5)) < 0.1))
    scipy.sparse.save_npz("updates.npz", updates)
    outcome = cli("learn", "--dem", "start.dem", "--in", "events", "--heralds", 2, "--prior_updates", "updates.npz")
    start = stim.DetectorErrorModel(START)
    assert stim.DetectorErrorModel(outcome.out) == bpdecode.learn_priors(
        start, device[0], heralds=[2], prior_updates=updates
    )


def test_a_circuit_with_a_stuck_detector_gives_a_warning_a_plot_and_a_model_for_matching(cli, device, tmp_path):
    circuit = memory(SURFACE_X, 3, 2, 0.01, "gate")
    circuit.to_file("device.stim")
    events = circuit.compile_detector_sampler(seed=0).sample(300)
    events[:, 5] = True
    write("events", events)
    outcome = cli("learn", "--circuit", "device.stim", "--in", "events", "--out", "out.dem", "--plot", "out.svg")
    assert outcome.code == 0 and "warning: D5: stuck" in outcome.err and "shots: 300" in outcome.out
    assert "Firing rate over the starting model" in (tmp_path / "out.svg").read_text()
    model = stim.DetectorErrorModel.from_file("out.dem")
    assert "^" in str(model) and pymatching.Matching.from_detector_error_model(model).decode_batch(events).any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--in -", "holds no shots"),
        ("--in absent", "absent"),
        ("--in events --in_format 01", "events"),
        ("--in events --plot out.txt", "out.txt"),
        ("--in events --plot absent/out.png", "absent"),
        ("--in events --obs_in events", "must differ"),
        ("--in out.dem", "out.dem"),
    ],
)
def test_bad_input_is_named_and_spoils_no_earlier_result(cli, device, tmp_path, flags, message):
    (tmp_path / "out.dem").write_text("earlier")
    outcome = cli("learn", "--dem", "start.dem", "--out", "out.dem", *flags.split())
    assert outcome.code == 1 and message in outcome.err
    assert (tmp_path / "out.dem").read_text() == "earlier"
