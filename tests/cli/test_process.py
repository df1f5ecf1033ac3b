"""What only a real process shows: pipes, signals and what it loads."""

import os
import select
import signal
import subprocess
import sys

import pytest

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture
def start(tmp_path):
    (tmp_path / "model.dem").write_text("error(0.1) D0 L0\nerror(0.01) D0\n")
    processes = []

    def run(*command, **environment):
        # A test run in the background ignores Ctrl-C, and its children would inherit that.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            processes.append(subprocess.Popen(command, cwd=tmp_path, env=os.environ | environment, bufsize=0, **PIPES))
        finally:
            signal.signal(signal.SIGINT, previous)
        return processes[-1]

    yield run
    for process in processes:
        with process:
            process.kill()


def assert_interrupted(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=30) in (130, -signal.SIGINT)
    assert b"Traceback" not in process.stderr.read()


def test_a_pipe_is_answered_shot_by_shot_and_ends_quietly_when_closed(start):
    process = start("bpdecode", "predict", "--dem", "model.dem", "--in_format", "01")
    for line in (b"1\n", b"0\n"):
        process.stdin.write(line)
        assert process.stdout.readline() == line
    process.stdout.close()
    process.stdin.write(b"1\n")
    assert process.wait(timeout=30) == 141
    assert process.stderr.read() == b""


def test_a_pipe_of_hits_may_start_with_an_empty_line(start):
    process = start("bpdecode", "predict", "--dem", "model.dem", "--in_format", "hits")
    for line, answer in ((b"\n", b"0\n"), (b"0\r", b"1\n")):
        process.stdin.write(line)
        assert select.select([process.stdout], [], [], 120)[0]
        assert process.stdout.readline() == answer


def test_ctrl_c_keeps_the_old_output(start, tmp_path):
    (tmp_path / "out").write_text("old")
    process = start("bpdecode", "predict", "--dem", "model.dem", "--out", "out", "--soft_out", "-")
    process.stdin.write(b"\1")
    assert float(process.stdout.readline()) == pytest.approx(2.3979, abs=1e-3)
    assert_interrupted(process)
    assert (tmp_path / "out").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["model.dem", "out"]


def test_ctrl_c_stops_the_first_compile(start, project, tmp_path):
    circuit = project / "circuits/surface_d3.stim"
    process = start("bpdecode", "simulate", "--circuit", circuit, NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    assert b"compil" in process.stderr.readline().lower()
    assert_interrupted(process)
    assert process.stdout.read() == b""


def test_ctrl_c_stops_code_that_swallows_the_exception(start):
    script = """
import contextlib, time
from bpdecode.cli._interrupts import interrupt_deadline
with interrupt_deadline():
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            print(flush=True)
            time.sleep(600)
"""
    process = start(sys.executable, "-c", script)
    process.stdout.readline()
    assert_interrupted(process)


def test_an_oversized_model_is_refused_before_the_slow_imports(start, tmp_path):
    (tmp_path / "huge.dem").write_text("repeat 1000000000 {\nerror(0.1) D0\n}")
    process = start("bpdecode", "predict", "--dem", "huge.dem", PYTHONPROFILEIMPORTTIME="1")
    log = process.communicate()[1].decode()
    assert process.returncode == 1
    assert "huge.dem: the model has 1,000,000,000 error mechanisms; the limit is" in log
    assert " stim\n" in log
    assert "numba" not in log and "scipy" not in log
