"""`bpdecode analyze`."""

import json

import pytest

from bpdecode.cli import main

QUICK = ["--decoder", "pymatching", "--relative_error", "0.2", "--workers", "1", "--seed", "1"]


def test_it_prints_the_distance_and_the_budget_and_draws_it(project, tmp_path, capsys):
    command = ["analyze", "--circuit", str(project / "circuits/surface_d3.stim"), *QUICK]
    assert main([*command, "--by", "kind", "round", "--plot", str(tmp_path / "budget.png")]) == 0
    text = capsys.readouterr().out
    assert "Distance 3, proven." in text and " from X_ERROR(0.006) " in text and "\nround " in text
    assert (tmp_path / "budget.png").read_bytes().startswith(b"\x89PNG")

    assert main([*command, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    found, budget = report["logical_errors"], report["budget"]
    assert (found["distance"], found["proven"], len(found["errors"][0]["places"])) == (3, True, 3)
    assert f"{budget['slopes']['DEPOLARIZE2']:.3f}" in text and len(budget["by_qubit"]) == 17
    assert 1.2 < budget["total"]["slope"] < 2.4


def test_a_code_has_a_distance_alone(capsys):
    assert main(["analyze", "--code", "toric", "--distance", "4"]) == 0
    text = capsys.readouterr().out
    assert "L3: distance 4, proven" in text and "slope" not in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--code bb72 --plot a.png", "--plot is for the budget"),
        ("--code bb72 --only budget", "no budget"),
        ("--dem model.dem --distance 3", "goes with --code"),
        ("--dem model.dem --plot a.txt", "must end in"),
        ("--dem model.dem --plot nowhere/a.png", "no folder"),
        ("--dem model.dem", "model.dem: the model has no observable"),
        ("--circuit missing.stim", "missing.stim"),
    ],
)
def test_mistakes_are_named(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.dem").write_text("error(0.1) D0")
    assert main(["analyze", *flags.split()]) == 1
    assert message in capsys.readouterr().err
