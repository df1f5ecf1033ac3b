import numpy as np
import pymatching
import pytest
from savings import SAVINGS

from bpdecode import files


def by_pymatching(experiment, *arguments):
    out = experiment.folder / "pymatching.out"
    assert pymatching.cli(command_line_args=[*map(str, arguments), "--out", str(out)]) == 0
    return out.read_bytes()


@pytest.mark.parametrize("appended", [False, True])
@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
def test_every_format_gives_pymatchings_output(cli, experiment, shot_format, appended):
    shots = experiment.write("shots", shot_format, flips=appended)
    out_format = "01" if shot_format == "ptb64" else shot_format  # PyMatching cannot write ptb64
    arguments = ["predict", "--dem", experiment.dem, "--in", shots, "--in_format", shot_format]
    arguments += ["--out_format", out_format] + ["--in_includes_appended_observables"] * appended
    outcome = cli(*arguments)
    assert (outcome.code, outcome.err) == (0, "")
    assert outcome.raw == by_pymatching(experiment, *arguments)


def test_the_defaults_are_pymatchings(cli, experiment):
    shots = experiment.write("shots", "b8")
    outcome = cli("predict", f"--dem={experiment.dem}", "--enable_correlations", stdin=shots.read_bytes())
    assert outcome.raw == by_pymatching(experiment, "predict", "--dem", experiment.dem, "--in", shots)


def test_soft_out_holds_each_gap(cli, experiment):
    gaps = experiment.folder / "gaps"
    outcome = cli("predict", "--dem", experiment.dem, "--in", experiment.write("shots", "b8"), "--soft_out", gaps)
    soft = experiment.decoder.decode_soft_batch(experiment.events)
    assert [list(map(int, line)) for line in outcome.out.split()] == soft.predictions.tolist()
    np.testing.assert_allclose(np.loadtxt(gaps), soft.gap, rtol=1e-6)


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_same_predictions(cli, tmp_path, saving):
    (tmp_path / "model").write_bytes(SAVINGS[saving]("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\n"))
    outcome = cli("predict", "--dem", tmp_path / "model", "--in_format", "01", stdin=SAVINGS[saving]("10\n11\n00\n"))
    assert outcome.out == "1\n0\n0\n"


def test_no_shots_give_no_predictions(cli, experiment):
    outcome = cli("predict", "--dem", experiment.dem)
    assert (outcome.code, outcome.raw) == (0, b"")


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize(
    ("last_line", "message"),
    [("10", "standard input, shot 500 (counting from 0): no set of errors"), ("101", "line 501: the shot has 3 bits")],
)
def test_a_late_failure_is_located_and_keeps_the_old_outputs(cli, tmp_path, monkeypatch, soft, last_line, message):
    monkeypatch.chdir(tmp_path)
    before = {"model": "error(0.1) D0 D1 L0", "out": "old", "gaps": "old gaps"}
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    flags = "--dem model --in_format 01 --out out" + " --soft_out gaps" * soft
    outcome = cli("predict", *flags.split(), stdin=("11\n" * 500 + last_line).encode())
    assert outcome.code == 1
    assert message in outcome.err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--dem circuit.stim", "circuit.stim, line 1, 'H 0': this is a circuit"),
        ("--dem missing.dem", "missing.dem: No such file"),
        ("--dem model.dem --in missing.b8", "missing.b8: No such file"),
        ("--dem model.dem --in cut.b8", "cut.b8 is truncated"),
        ("--dem model.dem --in shots.01", "shots.01 holds text in the 01 format"),
        ("--dem model.dem --in wide.01 --in_format 01", "the shot has 27 bits, but expected 18 bits"),
        ("--dem model.dem --out missing/out", "missing/out: No such file"),
        ("--dem model.dem --out same --soft_out ./same", "--out and --soft_out must differ"),
        ("--dem model.dem --in shots.01 --in_format 01 --out shots.01", "--in and --out must differ"),
        ("--dem model.dem --soft_out model.dem", "--dem and --soft_out must differ"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(cli, experiment, monkeypatch, flags, message):
    monkeypatch.chdir(experiment.folder)
    (experiment.folder / "circuit.stim").write_text("H 0\n")
    (experiment.folder / "cut.b8").write_bytes(experiment.write("shots.b8", "b8").read_bytes()[:-1])
    experiment.write("shots.01", "01")
    experiment.write("wide.01", "01", flips=True)
    outcome = cli("predict", *flags.split())
    assert (outcome.code, outcome.raw, outcome.err.count("\n")) == (1, b"", 1)
    assert message in outcome.err


@pytest.mark.parametrize("appended", [False, True])
@pytest.mark.parametrize("shot_format", files.SHOT_FORMATS)
def test_count_mistakes_gives_pymatchings_output(cli, experiment, shot_format, appended):
    arguments = ["count_mistakes", "--dem", experiment.dem]
    arguments += ["--in", experiment.write("shots", shot_format, flips=appended)]
    formats = ["--in_format", shot_format]
    if appended:
        arguments += ["--in_includes_appended_observables"]
    else:
        arguments += ["--obs_in", experiment.write("flips", shot_format, events=False, flips=True)]
        formats += ["--obs_in_format", shot_format]
    arguments += formats if shot_format != "01" else []
    outcome = cli(*arguments, "--time")
    assert outcome.raw == by_pymatching(experiment, *arguments) != b"0 / 128\n"
    assert outcome.err.startswith("Total decoding time: ")


def test_an_impossible_shot_is_a_mistake(cli, tmp_path):
    (tmp_path / "model").write_text("error(0.1) D0 D1 L0")
    flags = ["--dem", tmp_path / "model", "--in_includes_appended_observables"]
    outcome = cli("count_mistakes", *flags, stdin=b"111\n100\n101\n000\n110\n")
    assert (outcome.code, outcome.out) == (0, "3 / 5\n")
    assert "warning: 2 of the mistakes" in outcome.err


@pytest.mark.parametrize(
    ("flips", "message"),
    [(None, "true observables are needed"), ("0\n", "flips ends after 1 shots"), ("0\n" * 3, "input ends after 2")],
)
def test_count_mistakes_needs_one_row_of_observables_a_shot(cli, tmp_path, flips, message):
    (tmp_path / "model").write_text("error(0.1) D0 L0")
    (tmp_path / "flips").write_text(flips or "")
    flags = ["--obs_in", tmp_path / "flips"] if flips else []
    outcome = cli("count_mistakes", "--dem", tmp_path / "model", *flags, stdin=b"0\n1\n")
    assert (outcome.code, outcome.raw) == (1, b"")
    assert message in outcome.err
