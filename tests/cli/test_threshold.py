"""`bpdecode threshold`, from its flags to its files."""

import json
import subprocess
from pathlib import Path

import pytest
import sinter
from memories import REPETITION, memory

from bpdecode import codes, noise

STUDY = "--code toric --noise bit_flip --distances 3 5 --rates 5% 0.08 0.13 0.16"


@pytest.fixture
def threshold(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda flags: cli("threshold", "--workers", 1, "--seed", 1, *flags.split())


def labels(outcome):
    assert outcome.code == 0, outcome.err
    return [point["json_metadata"] for point in json.loads(outcome.out)["points"]]


def test_from_a_name_to_a_threshold_and_plots(threshold):
    outputs = "--out stats.csv --plot curves.png --postselection_plot gaps.svg --json"
    outcome = threshold(f"{STUDY} --decoders bpdecode pymatching --max_shots 2e3 {outputs}")
    assert "of 16 points" in outcome.err and " left" in outcome.err
    fits = json.loads(outcome.out)["fits"]
    assert [fit["decoder"] for fit in fits] == ["bpdecode", "pymatching"]
    assert [fit["threshold"] for fit in fits] == pytest.approx([0.109, 0.103], abs=0.02)
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")
    assert "share of shots discarded" in Path("gaps.svg").read_text()
    assert [row.shots for row in sinter.read_stats_from_csv_files("stats.csv")] == [2000] * 16


def test_sinters_tools_read_the_results_and_the_study_resumes_from_theirs(threshold):
    study = f"{STUDY} --decoders pymatching --json --out"
    threshold(f"{study} stats.csv --max_shots 100")
    threshold(f"{study} stats.csv --max_shots 200")
    Path("combined.csv").write_bytes(subprocess.check_output(["sinter", "combine", "stats.csv"]))
    subprocess.run("sinter plot --in stats.csv --x_func m.p --group_func m.d --out sinter.png", shell=True, check=True)
    for name in ("combined.csv", "fresh.csv"):
        threshold(f"{study} {name} --max_shots 300")
    resumed, fresh = (
        {row.strong_id: (row.shots, row.errors) for row in sinter.read_stats_from_csv_files(name)}
        for name in ("combined.csv", "fresh.csv")
    )
    assert resumed == fresh
    assert threshold("--in fresh.csv --plot again.pdf").out == threshold("--in combined.csv").out != ""
    assert Path("again.pdf").read_bytes().startswith(b"%PDF")


def test_per_round_names_both_thresholds(threshold):
    def row(d, p):
        per_round = 0.02 * (p / 0.01) ** ((d + 1) / 2)
        errors = round(10**6 * (1 - (1 - 2 * per_round) ** d) / 2)
        return sinter.TaskStats(f"{d}-{p}", "pymatching", {"d": d, "p": p, "r": d}, 10**6, errors).to_csv_line()

    rows = [row(d, p / 1000) for d in (3, 7) for p in range(5, 13)]
    Path("stats.csv").write_text("\n".join([sinter.CSV_HEADER, *rows, ""]))
    report = json.loads(threshold("--in stats.csv --per_round --json").out)
    by_shot, by_round = (report[key][0]["threshold"] for key in ("fits", "fits_per_round"))
    assert (by_shot, by_round) == pytest.approx((0.01 * (3 / 7) ** 0.5, 0.01), rel=0.01)
    lines = threshold("--in stats.csv --per_round").out.splitlines()
    assert lines[-2].startswith(f"pymatching: threshold per shot {by_shot:.4g} ")
    assert lines[-1].startswith(f"pymatching: threshold per round {by_round:.4g} ")


@pytest.mark.parametrize(
    "flags",
    [
        "--code toric --noise biased --bias 100 --distances 3",
        "--code color --noise si1000 --distances 3 --per_round --plot rounds.svg",
        "--code surface --noise uniform --basis x --rounds 2 --distances 3",
        "--code surface --noise phenomenological --measurement 0.001 --distances 3",
        "--code bb72 --noise erasure",
        "--code bb72 --noise uniform --rounds 1 --preset fast",
        "--code classical:h.txt --noise bit_flip",
        "--code hypergraph_product:h.txt --noise depolarizing",
    ],
)
def test_codes_and_noise_models_join_up_with_the_decoder(threshold, flags):
    Path("h.txt").write_text("1010101\n0110011\n0001111")
    outcome = threshold(f"{flags} --rates 0.001 --max_shots 100 --json")
    (point,) = json.loads(outcome.out)["points"]
    assert point["shots"] == 100
    assert point["errors"] < 10


def test_circuit_files_are_labelled_by_name_by_flag_or_by_content(threshold):
    circuit = noise.uniform(0.02).circuit(codes.repetition(3))
    for name in ("d=7,p=0.5,r=2,basis=Z.stim", "line_d7_p0.5.stim", "mine.stim"):
        circuit.to_file(name)
    circuit.without_noise().to_file("clean.stim")

    def points(flags):
        outcome = threshold(f"--circuits {flags} --decoders pymatching --max_shots 10 --json")
        return [(point["d"], point["p"], point.get("rounds")) for point in labels(outcome)]

    assert points("d=7,p=0.5,r=2,basis=Z.stim line_d7_p0.5.stim") == [(7, 0.5, 2), (7, 0.5, None)]
    assert points("mine.stim") == [(3, 0.02, None)]
    assert points("mine.stim --distances 4 --rates 0.1 --rounds 3") == [(4, 0.1, 3)]
    assert points("clean.stim --noise si1000 --rates 0.01 0.02") == [(3, 0.01, None), (3, 0.02, None)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--code toric --distances 3 --rates 0.1", "--noise is missing"),
        ("--code toric --distances 3 --noise bit_flip", "--rates is missing"),
        ("--code toric --noise bit_flip --rates 0.1", "needs a distance"),
        ("--code torus --noise bit_flip --rates 0.1 --distances 3 5", "unknown code 'torus'"),
        ("--code toric --noise bit_flip --rates 10 --distances 3", "such as 0.01 or 1%"),
        ("--code toric --noise bit_flip --rates 0.1 --distances 1e9", "limits"),
        ("--code toric --noise uniform --rates 0.1 --distances 3 --rounds 1e9", "limit"),
        ("--code css:x.txt,z.txt --noise bit_flip --rates 0.1", "X check 0 and Z check 0 do not commute"),
        ("--code classical:none.txt --noise bit_flip --rates 0.1", "none.txt: No such file"),
        (f"{STUDY} --bias 3", "it goes with biased"),
        (f"{STUDY} --plot plot.doc", "must end in one of png"),
        (f"{STUDY} --plot nowhere/plot.png", "cannot be written"),
        (f"{STUDY} --out same.png --plot same.png", "named twice"),
        (f"{STUDY} --decoders pymatching --out x.txt", "x.txt, line 1: expected sinter's header"),
        (f"{STUDY} --decoders pymatching --order 3", "not among --decoders"),
        (f"{STUDY} --custom_decoders_module_function os:nothing", "not a function"),
        ("--circuits clean.stim", "clean.stim: the circuit has no noise"),
        ("--circuits random.stim", "random.stim: The circuit contains non-deterministic"),
        ("--circuits random.stim --noise uniform --rates 0.1", "has noise already"),
        ("--circuits clean.stim --noise bit_flip --rates 0.1", "only uniform or si1000"),
        ("--circuits endless.stim", "limit"),
        ("--in x.txt --max_shots 5", "only fits and plots"),
    ],
)
def test_refusals_name_the_cause_and_touch_no_file(threshold, flags, message):
    files = {
        "x.txt": "1 1",
        "z.txt": "1 0",
        "clean.stim": str(memory(REPETITION, 3, 1)),
        "random.stim": "H 0\nM(0.1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]",
        "endless.stim": "REPEAT 1000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    outcome = threshold(flags)
    assert outcome.code in (1, 2)
    assert message in outcome.err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files
