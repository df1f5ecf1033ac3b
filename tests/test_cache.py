"""The cache of compiled kernels never serves a stale or foreign one, and its failures cost only a compile."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from bpdecode._native import kernel
from probe.constants import VALUE

@kernel()
def value():
    return VALUE
"""
REPORT = "from probe.kernels import value; print(value(), sum(value.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    """Runs the kernel in a new process, and gives its value and whether it was loaded."""
    (tmp_path / "probe").mkdir()
    for name, text in {"__init__": "", "constants": "VALUE = 1\n", "kernels": KERNEL}.items():
        (tmp_path / "probe" / f"{name}.py").write_text(text)

    def run(before="", **settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **settings}
        command = [sys.executable, "-c", f"{before}\n{REPORT}"]
        finished = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert not finished.returncode, finished.stderr
        return tuple(map(int, finished.stdout.split()))

    return run


def test_another_processor_an_edited_constant_and_a_damaged_file_each_compile_again(run, tmp_path):
    assert [run(), run(NUMBA_CPU_NAME="generic"), run()] == [(1, 0), (1, 0), (1, 1)]
    (tmp_path / "probe" / "constants.py").write_text("VALUE = 22\n")
    assert run() == (22, 0)
    for entry in (tmp_path / "cache").rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == (22, 0)


def test_versions_share_the_users_folder_and_leave_nothing_beside_their_source(run, tmp_path):
    home = {"NUMBA_CACHE_DIR": "", "HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "PYTHONDONTWRITEBYTECODE": "1"}
    for value, is_loaded in (1, 0), (22, 0), (1, 1), (22, 1):
        (tmp_path / "probe" / "constants.py").write_text(f"VALUE = {value}\n")
        assert run(**home) == (value, is_loaded)
    assert {path.suffix for path in (tmp_path / "probe").rglob("*")} == {".py"}
    assert len(list((tmp_path / "home").rglob("*.nbc"))) == 2


def test_the_entries_used_longest_ago_make_room(run, tmp_path):
    (folder := tmp_path / "cache" / "bpdecode").mkdir(parents=True)
    for age, name in enumerate(["recent", "old"]):
        (folder / f"{name}.nbc").write_bytes(bytes(600_000))
        os.utime(folder / f"{name}.nbc", (1000 - age,) * 2)
    run("from bpdecode._native import _cache; _cache.MOST_BYTES = 1_000_000")
    assert sorted(path.name.split(".")[0] for path in folder.iterdir()) == ["kernels", "recent"]


def test_turning_numba_off_is_refused_by_name(run):
    with pytest.raises(AssertionError, match="unset NUMBA_DISABLE_JIT"):
        run(NUMBA_DISABLE_JIT="1")


def test_a_full_disk_costs_only_the_cache(run, tmp_path):
    pytest.importorskip("resource")
    assert run(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", PYTHONDONTWRITEBYTECODE="1"
    ) == (1, 0)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_numba_that_is_laid_out_otherwise_costs_only_the_cache(run):
    assert run("import numba.core.caching as caching; caching.FunctionCache = None") == (1, 0)


def test_the_notice_comes_once_however_many_kernels_compile():
    script = """
import numba
from bpdecode._native import compile_notice
for function in (lambda: 1, lambda: 2):
    with compile_notice():
        numba.njit(function)()
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert finished.stderr.count("compiling its kernels") == 1
