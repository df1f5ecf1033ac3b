"""Studies as real processes, on local workers and on Dask, with parts of them killed on the way."""

import asyncio
import concurrent.futures
import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import time
import tracemalloc
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
import sinter
from study_decoders import Guess, counts, decoders

from bpdecode import studies
from bpdecode.studies._running import _dask, _progress

EXPERIMENTS = studies.sweep("repetition", "bit_flip", distances=[3, 5], rates=[0.3])
COMMAND = (
    "bpdecode threshold --code repetition --noise bit_flip --distances 3 5 --rates 0.3 --seed 1 --out stats.csv "
    "--decoders watched --custom_decoders_module_function study_decoders:decoders --quiet"
)
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file cluster.json"


def collect(decoder="watched", **options):
    return counts(studies.collect(EXPERIMENTS, decoders=[decoder], custom_decoders=decoders(), seed=1, **options))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def busy_processes():
    return {int(path.name) for path in Path("busy").iterdir()}


def has_rows():
    return os.path.exists("stats.csv") and Path("stats.csv").read_text().count("\n") > 1


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def start(tmp_path, monkeypatch, project):
    """Starts a command in its own process group, which ends with the test."""
    monkeypatch.chdir(tmp_path)
    Path("busy").mkdir()
    modules = os.pathsep.join([str(project), str(project / "tests")])
    environment = os.environ | {"PYTHONPATH": modules, "WATCHED_FOLDER": "busy", "TMPDIR": str(tmp_path)}
    processes = []

    def start(command, stderr=subprocess.PIPE):
        processes.append(
            subprocess.Popen(
                command.split(),
                env=environment,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                text=True,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def test_local_workers_count_what_one_process_does(tmp_path):
    collect(max_shots=100, out=tmp_path / "stats.csv")
    for limits in ({"max_errors": 5000}, {"max_shots": 30_000}):
        assert collect(workers=2, out=tmp_path / "stats.csv", **limits) == collect(**limits)


def test_memory_stays_flat_on_local_workers(monkeypatch):
    monkeypatch.setattr(_progress, "_REPORT_SECONDS", 0)  # or a fast machine reports too seldom
    held = []

    def watch(progress):
        held.append(tracemalloc.get_traced_memory()[0])
        if progress.shots and not tracemalloc.is_tracing():
            tracemalloc.start()

    try:
        collect("guess", workers=2, max_shots=3_000_000, progress=watch)
    finally:
        tracemalloc.stop()
    assert 0 < np.median(held[-3:]) < 3e6  # a kept verdict takes a byte at least


def test_a_workers_error_reaches_the_caller():
    with pytest.raises(ValueError, match="out of order"):
        collect("broken", workers=2, max_shots=1000)


@pytest.mark.parametrize("ending", ["ctrl-c", "study killed", "worker killed"])
def test_an_ended_study_leaves_no_worker_and_resumes(start, ending):
    study = start(f"{COMMAND} --workers 2 --max_shots 300000")
    wait_until(lambda: has_rows() and len(busy_processes()) == 2)
    if ending == "ctrl-c":
        os.killpg(study.pid, signal.SIGINT)
    else:
        os.kill(study.pid if ending == "study killed" else min(busy_processes()), signal.SIGKILL)
    errors = study.communicate(timeout=60)[1]
    assert "Traceback" not in errors
    assert study.returncode == {"ctrl-c": 130, "study killed": -signal.SIGKILL, "worker killed": 1}[ending]
    assert ("a worker ended" in errors) == (ending == "worker killed")
    wait_until(lambda: all(map(has_ended, busy_processes())))

    assert 0 < sum(row.shots for row in studies.read_stats("stats.csv")) < 600_000
    assert collect(max_shots=300_000, out="stats.csv") == collect(max_shots=300_000)


def test_dask_loses_no_batch_with_a_worker_and_keeps_the_counts_without_its_scheduler(start):
    scheduler = start(f"dask scheduler {LOOPBACK} --port 0", subprocess.DEVNULL)
    workers = [start(f"dask worker {LOOPBACK} --nthreads 1 --no-nanny", subprocess.DEVNULL) for _ in range(2)]
    wait_until(lambda: os.path.exists("cluster.json") and Path("cluster.json").read_text().endswith("}"))
    address = json.loads(Path("cluster.json").read_text())["address"]
    with contextlib.closing(_dask.connect("cluster.json")) as client:
        client.wait_for_workers(2, timeout=120)

    study = start(f"{COMMAND} --scheduler {address} --max_shots 15000")
    wait_until(lambda: busy_processes() == {worker.pid for worker in workers})
    Path("busy", str(workers[0].pid)).unlink()
    wait_until(lambda: workers[0].pid in busy_processes())  # it has just begun a batch
    workers[0].kill()
    assert study.communicate(timeout=120)[1] == ""
    assert study.returncode == 0
    assert counts(sinter.read_stats_from_csv_files("stats.csv")) == collect(max_shots=15_000)

    assert collect(scheduler=address, max_errors=300) == collect(max_errors=300)
    with pytest.raises(ValueError, match="out of order"):
        collect("broken", scheduler=address, max_shots=100)

    def end_the_scheduler(progress):
        if progress.shots > 30_000:
            scheduler.kill()

    with pytest.raises(ConnectionError, match="scheduler was lost"):
        collect(scheduler=address, max_shots=100_000, out="stats.csv", progress=end_the_scheduler)
    assert collect(max_shots=100_000, out="stats.csv") == collect(max_shots=100_000)


@pytest.fixture(scope="module")
def threads():
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        yield cluster


class AwkwardError(Exception):
    def __init__(self, first, second):  # so that it cannot be unpickled
        super().__init__(f"{first} {second}")


@pytest.mark.parametrize("kind", [TimeoutError, concurrent.futures.CancelledError, ConnectionResetError, AwkwardError])
def test_a_decoders_error_is_not_taken_for_dasks(threads, kind):
    class Remote(Guess):
        def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
            if len(bit_packed_detection_event_data) > 1:
                raise kind("no", "reply")
            return 0 * bit_packed_detection_event_data

    options = {"custom_decoders": {"remote": Remote()}, "scheduler": threads.scheduler_address}
    expected = RuntimeError if kind is AwkwardError else kind
    with pytest.raises(expected, match=r"(?s)reply.*raised by the decoder remote on"):
        studies.collect(EXPERIMENTS, decoders=["remote"], max_shots=100, **options)
    with pytest.raises(expected, match="reply"):
        studies.estimate_failure_rate(EXPERIMENTS[0], "remote", **options)


def test_slow_replies_are_awaited_while_progress_goes_on(threads, monkeypatch):
    handlers, reports = threads.workers[0].handlers, []
    get_data = handlers["get_data"]

    async def slowly(comm, **arguments):
        await asyncio.sleep(1.2)
        return await get_data(comm, **arguments)

    monkeypatch.setitem(handlers, "get_data", slowly)
    assert collect(scheduler=threads.scheduler_address, max_shots=8, progress=reports.append) == collect(max_shots=8)
    assert len(reports) > 3


def test_dask_keeps_all_its_workers_busy():
    experiments = studies.sweep("repetition", "bit_flip", distances=[3, 5, 7], rates=[0.1, 0.2, 0.3, 0.4])
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=12, threads_per_worker=1, **local) as cluster:
        busy = []

        def watch(progress):
            if progress.shots > 10_000 and progress.points_done < 6:
                busy.append(sum(bool(worker.processing) for worker in cluster.scheduler.workers.values()))

        options = {"decoders": ["slow"], "custom_decoders": {"slow": Guess(1, 1e-3)}, "progress": watch}
        studies.collect(experiments, max_shots=5000, scheduler=cluster.scheduler_address, **options)
    assert np.median(busy) >= 11


@pytest.mark.parametrize("ending", ["no port", "no workers", "finished"])
def test_the_slurm_recipe_always_ends(start, project, ending):
    manual = (project / "docs/guides/thresholds.md").read_text(encoding="utf-8")
    recipe = re.search(r"#!/bin/bash\n(.*?)\n\$ sbatch", manual, re.DOTALL)[1]
    stand_ins = f"""
        ending="{ending}" SLURM_JOB_ID=1
        dask() {{
            [[ "$*" == *"--port 0 "* && $ending != "no port" ]] || exit 1
            echo $BASHPID > "${{@: -1}}"; exec sleep 600
        }}
        srun() {{ [[ $ending == "no workers" ]] || while kill -0 $(<$cluster); do sleep 0.05; done; }}
        bpdecode() {{ [[ $ending == finished ]] || {{ ending=; srun; return 3; }}; }}
        sleep() {{ command sleep 0.05; }}
    """
    Path("cluster-1.json").write_text("left by an earlier try")
    Path("study.sbatch").write_text(stand_ins + recipe)
    job = start("bash study.sbatch")
    job.communicate(timeout=60)  # returns once nothing that it started is left
    assert job.returncode == {"no port": 1, "no workers": 3, "finished": 0}[ending]


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(_dask, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            collect(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}", max_shots=1)
