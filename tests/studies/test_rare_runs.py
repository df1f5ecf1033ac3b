"""Estimates of rare failures on workers, through interruptions, and in their file."""

import dataclasses
import json
import multiprocessing
import shutil
from pathlib import Path

import distributed
import pytest

from bpdecode import studies
from bpdecode.studies._running import _progress
from bpdecode.studies._tasks import _peers

EXPERIMENTS = studies.sweep("repetition", "bit_flip", distances=[5], rates=[0.003, 0.01])


def estimate(**options):
    options = {"decoders": ["pymatching"], "relative_error": 0.4, "seed": 1} | options
    return timeless(studies.estimate_failure_rates(EXPERIMENTS, **options))


def timeless(estimates):
    return sorted((dataclasses.replace(one, seconds=0) for one in estimates), key=lambda one: one.metadata["p"])


@pytest.fixture(scope="module")
def alone():
    return estimate()


@pytest.fixture
def path(tmp_path):
    estimate(relative_error=1, out=tmp_path / "rare.json")
    return tmp_path / "rare.json"


def test_a_seed_fixes_the_estimate_on_any_workers(alone):
    assert estimate(seed=2) != alone
    assert estimate(workers=2) == alone
    assert not multiprocessing.active_children()
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        assert estimate(scheduler=cluster.scheduler_address) == alone


def test_an_interrupted_run_resumes_where_it_was(alone, tmp_path, monkeypatch):
    def interrupt(progress):
        assert progress.points == 2 and progress.seconds_left <= 600
        if progress.shots > alone[0].decodes / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(_progress, "_REPORT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        estimate(out=tmp_path / "rare.json", progress=interrupt)
    assert alone[0].decodes / 2 < studies.read_estimates(tmp_path / "rare.json")[0].decodes < alone[0].decodes
    assert estimate(out=tmp_path / "rare.json") == alone
    assert estimate(out=tmp_path / "rare.json", seed=None) == alone
    assert timeless(studies.read_estimates(tmp_path / "rare.json")) == alone


def test_a_file_keeps_other_curves_and_other_writers_out(path, monkeypatch):
    def write_too(progress):
        with pytest.raises(ValueError, match="another study is writing"):
            estimate(out=path)

    before = studies.read_estimates(path)
    other = studies.sweep("repetition", "bit_flip", distances=[3], rates=[1e-4])[0]
    added = studies.estimate_failure_rate(other, "pymatching", relative_error=1, out=path, progress=write_too)
    assert studies.read_estimates(path, path) == [*before, added]


def test_another_version_of_the_decoder_is_not_pooled(path, alone, monkeypatch):
    estimate(out=path)
    monkeypatch.setattr(_peers, "version_of", lambda package: "pymatching 99")
    with pytest.warns(UserWarning, match="estimated anew"):
        anew = estimate(out=path, relative_error=1)
    assert anew[0].decodes < alone[0].decodes
    assert timeless(studies.read_estimates(path)) == anew


def test_a_file_of_version_1_opens():
    found = studies.read_estimates(Path(__file__).parent / "data/estimates-v1.json")
    assert [(one.decoder, one.metadata["p"], one.method) for one in found] == [("pymatching", 0.001, "splitting")]
    assert found[0].interval[0] < 9.985e-9 < found[0].interval[1] < 2e-8
    assert len(found[0].lightest_errors[0].faults) == 3


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_released_file_resumes(tmp_path, monkeypatch):
    """`data/release-134ddc9.json` is as that release wrote it, and must never change."""
    monkeypatch.setattr(_peers, "version_of", lambda package: "pymatching 2.4.0")
    path = shutil.copy(Path(__file__).parent / "data/release-134ddc9.json", tmp_path)
    experiments = studies.sweep("repetition", "uniform", distances=[3], rates=[1e-4, 3e-4], rounds=2)
    options = {"decoders": ["pymatching"], "seed": 1, "out": path}
    stored = timeless(studies.read_estimates(path))
    same = timeless(studies.estimate_failure_rates(experiments, relative_error=1, **options))
    assert [dataclasses.replace(one, discarded_interval=(0, 1)) for one in same] == stored
    for before, after in zip(
        stored, studies.estimate_failure_rates(experiments, relative_error=0.06, **options), strict=True
    ):
        assert after.decodes > before.decodes and before.interval[0] < after.rate < before.interval[1]
    assert json.loads(Path(path).read_text())["superseded"] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved(path, encoding):
    before = studies.read_estimates(path)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2), encoding=encoding, newline="\r\n")
    assert studies.read_estimates(path) == before
    assert estimate(out=path, relative_error=1) == timeless(before)


def test_a_damaged_file_is_refused_and_left_alone(path):
    whole = path.read_text()
    for text, message in [
        (whole[:-50], "rare.json: .*line 1"),
        ("shots,errors\n1,0\n", "a file of their own"),
        ("{}", "does not have the format"),
        (whole.replace('"version": 1', '"version": 2'), "version '2'.*upgrade"),
        (whole.replace('"replicas": ', '"replicas": -'), "replicas cannot be"),
        (whole.replace('"squares"', '"other"'), "squares is missing"),
        (whole.replace('"errors": []', '"errors": [[0, 99]]'), "does not fit"),
        (whole.replace('"point": 1', '"point": 2'), "does not fit"),
    ]:
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            estimate(out=path)
        assert path.read_text() == text
    for text, message in [
        (whole.replace('"rate": ', '"rate": 1e3, "was": '), "do not fit"),
        (whole.replace('"D', '"$'), "fault"),
    ]:
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            studies.read_estimates(path)
