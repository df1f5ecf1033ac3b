"""Fixtures that run the command, and one compile of the kernels for all parallel workers."""

import io
import os
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from bpdecode.cli import main

# Between them, these verbs reach nearly every kernel.
_WARM_UPS = (
    "predict --dem {folder}/model.dem --in {folder}/shots.01 --in_format 01 --soft_out {folder}/gaps",
    "ising --size 6 --beta 0.3 --order 4",
)


@dataclass
class Outcome:
    code: int
    raw: bytes
    err: str

    @property
    def out(self):
        return self.raw.decode()


def pytest_configure(config):
    # Tests call `bpdecode`, `stim` and `sinter` as a user would, even where the venv is not activated.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")
    os.environ.pop("PYTHONUNBUFFERED", None)  # it would hide a missing flush
    os.environ.setdefault("MPLBACKEND", "agg")
    if not hasattr(config, "workerinput"):
        warm_up()


def warm_up():
    """Fills numba's cache first, or each worker would compile the same kernels and print the notice."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.dem").write_text("error(0.1) D0 L0\nerror(0.2) D0\n")
        Path(folder, "shots.01").write_text("1\n")
        commands = [[word.format(folder=folder) for word in line.split()] for line in _WARM_UPS]
        for process in [subprocess.Popen(["bpdecode", *words], stdout=subprocess.DEVNULL) for words in commands]:
            process.wait()


@pytest.fixture(scope="session")
def project():
    """The root of the checkout."""
    return Path(__file__).parent.parent


@pytest.fixture
def cli(capsysbinary, monkeypatch):
    """Runs the command in this process, which spares it the imports."""

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsysbinary.readouterr()
        return Outcome(code, out, err.decode())

    return run
