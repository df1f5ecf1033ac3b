"""A service of the benchmark's own."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

from bpdecode.service import TOKEN_VARIABLE


@contextlib.contextmanager
def running_service(*flags: object, token: str = "") -> Iterator[tuple[int, str]]:
    """Starts `bpdecode serve` on a free port of loopback, and gives its process id and its address."""
    command = [sys.executable, "-m", "bpdecode", "serve", "--port", "0", *map(str, flags)]
    environment = os.environ | {TOKEN_VARIABLE: token}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stderr:
                if line.startswith("listening on"):
                    break
                print(line, end="", file=sys.stderr)
            else:
                sys.exit("the service did not start")
            yield process.pid, line.split("//")[1].strip()
        finally:
            process.terminate()
