"""One study at a time writes to a file."""

import contextlib
import os
from collections.abc import Iterator
from typing import BinaryIO


@contextlib.contextmanager
def locked(path: str) -> Iterator[BinaryIO]:
    """Opens a study's file to read and to append."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError(f"{path} is not a regular file, so a study cannot be resumed from it")
    with open(path, "a+b") as file:
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = not os.path.samestat(os.fstat(file.fileno()), os.stat(path))
        except BlockingIOError:
            taken = True
        except (ImportError, OSError):  # Windows, and some network file systems
            taken = False
        if taken:
            raise ValueError(f"another study is writing to {path}: wait for it, or write to another file")
        file.seek(0)
        yield file
