import contextlib
import os
import subprocess
from dataclasses import dataclass

import httpx
import pytest


@dataclass
class Service:
    process: subprocess.Popen
    client: httpx.Client
    log: str


@contextlib.contextmanager
def _running(*flags, token=""):
    command = ["bpdecode", "serve", "--port", "0", *map(str, flags)]
    environment = os.environ | {"BPDECODE_TOKEN": token}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            log = ""
            while not (line := process.stderr.readline()).startswith("listening on"):
                assert line, log
                log += line
            with httpx.Client(base_url=line.split()[-1], trust_env=False, timeout=60) as client:
                yield Service(process, client, log)
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()


@pytest.fixture(scope="session")
def running_service():
    """Starts `bpdecode serve` on a free port of loopback, for the length of a `with` block."""
    return _running
