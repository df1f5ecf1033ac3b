"""`bpdecode ising`, and what its figures show."""

import csv
import json

import numpy as np
import pytest

from bpdecode import ising
from bpdecode.ising import _charts


def test_the_table_and_the_json_hold_each_order(cli):
    flags = "ising", "--size", 12, "--beta", 0.3, "--order", 10
    report, table = json.loads(cli(*flags, "--json").out), cli(*flags).out
    assert (report["bp"], report["orders"]["10"], report["onsager"]) == pytest.approx(
        (0.7818287204, 0.7905389874, 0.7905590710), abs=1e-10
    )
    assert report["converged"] and 0.3 < report["error_estimate"] / (report["onsager"] - report["orders"]["10"]) < 3
    for value in (report["bp"], *report["orders"].values(), report["exact"]):
        assert f"{value:.10f}" in table


@pytest.mark.parametrize(("beta", "fixed_point"), [(0.2, "paramagnet"), (0.8, "spins up")])
def test_the_observables_approach_the_exact_ones(cli, beta, fixed_point):
    flags = "ising", "--beta", beta, "--order", 4, "--observable_order", 8
    report, outcome = json.loads(cli(*flags, "--json").out), cli(*flags)
    assert report["fixed_point"] == fixed_point and fixed_point in outcome.out and "arning" not in outcome.err
    assert len(report["observables"]) == 6
    for observable in report["observables"].values():
        assert abs(observable["orders"]["8"] - observable["exact"]) <= abs(observable["bp"] - observable["exact"]) / 3
        assert f"{observable['orders']['8']:.6f}" in outcome.out


def test_the_cubic_lattice_stands_beside_its_series(cli):
    flags = "ising", "--lattice", "cubic", "--size", 7, "--order", 6, "--beta"
    report = json.loads(cli(*flags, 0.1, "--json").out)
    assert 1 < report["error_estimate"] / (report["series"] - report["orders"]["6"]) < 15
    for name in ("energy", "specific_heat", "correlation_1"):
        observable = report["observables"][name]
        assert abs(observable["orders"]["6"] - observable["exact"]) < observable["error_estimate"] < 1e-2
    cold = cli(*flags, 0.4, "--observable_order", 2, "--fixed_points", "all")
    assert cold.code == 0 and "7 x 7 x 7" in cold.out and "two fixed points" in cold.out


@pytest.mark.parametrize("flags", ["--size 1 --beta 0", "--size 2 --beta 250", "--beta 0.3 --expansion none"])
def test_extreme_lattices_give_valid_json(cli, flags):
    outcome = cli("ising", *flags.split(), "--json")
    report = json.loads(outcome.out, parse_constant=pytest.fail)
    assert outcome.code == 0 and report["bp"] == pytest.approx(report["exact"], rel=0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--beta --figures is required"),
        ("--beta nan", "beta must be finite"),
        ("--beta -1", "beta must be at least 0"),
        ("--beta 0.3 --size 1e9", "size must be at most 1000"),
        ("--beta 0.3 --size 100 --order 99", "limit of 2 GB"),
        ("--figures here --size 5", "--size goes with --beta"),
    ],
)
def test_bad_flags_are_named(cli, flags, message):
    outcome = cli("ising", *flags.split())
    assert outcome.code and message in outcome.err and not outcome.out


def test_an_interrupted_run_changes_no_figure(cli, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(_charts, "_orders_near_the_transition", interrupt)
    (tmp_path / "bp_onsager.csv").write_text("earlier")
    assert cli("ising", "--figures", tmp_path).code == 130
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"bp_onsager.csv": "earlier"}


def test_the_figures_show_what_the_manual_says(cli, tmp_path, project):
    assert cli("ising", "--figures", tmp_path / "new").code == 0
    tables = {}
    for picture in project.glob("docs/images/ising/*.png"):
        assert (tmp_path / "new" / picture.name).read_bytes().startswith(b"\x89PNG")
        header, *rows = csv.reader((tmp_path / "new" / f"{picture.stem}.csv").read_text().splitlines())
        tables[picture.stem] = dict(zip(header, np.array(rows, float).T, strict=True))
    assert len(tables) == 14

    errors = tables["order_errors"]
    assert (np.diff([errors[name] for name in ("BP", "order 4", "order 6", "order 8", "order 10")], axis=0) < 0).all()
    last = {name: values[-1] for name, values in tables["clusters_loops"].items()}
    assert last["cluster L=30"] < last["loop L=10"] / 10 and last["loop L=10"] < last["loop L=20"] < last["loop L=30"]
    assert tables["loop_means"]["beta"][tables["loop_means"]["weight 4"].argmax()] == ising.BETA_BP
    assert tables["loop_decay"]["beta=beta_BP"][0] == pytest.approx(3.0**-4)
    for name, zeros in (("beta=0.3", 1), ("beta=0.4", 3)):
        assert np.sum(np.diff(np.sign(np.diff(tables["landscape"][name]))) > 0) == zeros
    last = {name: values[-1] for name, values in tables["fixed_points"].items()}
    assert last["paramagnet beta=0.4"] < last["iterated beta=0.4"]
    assert last["paramagnet beta=0.5"] > last["iterated beta=0.5"]
    assert tables["response"]["beta=beta_BP"].min() > 1e3 * tables["response"]["beta=0.3"].min()
    for name, source in (("energy", "Onsager"), ("magnetisation", "Yang"), ("heat", "Onsager")):
        bp, last = (np.abs(tables[name][curve] - tables[name][source])[[0, -1]] for curve in ("BP", "order 10"))
        assert (last <= bp / 3).all()
    assert tables["correlations"]["order 10"] == pytest.approx(tables["correlations"]["exact"], rel=0.05)
    heat = tables["specific_heat"]
    assert heat["beta"][heat["BP"].argmax()] == pytest.approx(ising.BETA_BP, abs=1e-3)
