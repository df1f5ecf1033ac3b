"""Output files that change only when the run succeeds."""

import contextlib
import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, BinaryIO

_OPEN_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Opens a binary file whose content replaces `path`, in one step, if the block ends without an error.

    A path that cannot be written is refused on entry, before any work is spent. Links are followed and
    permissions are kept. Pipes and devices have no content to lose, and are written directly.
    """
    name = os.fspath(path)
    is_special = not os.path.isfile(name) if os.path.exists(name) else not os.path.basename(name)
    if is_special or name.startswith(_OPEN_DESCRIPTORS):
        with open(name, "ab") as stream:  # refuses a folder
            yield stream
        return

    target = Path(os.path.realpath(name))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    with contextlib.ExitStack() as stack:
        try:
            # The draft has no name, so even a killed process leaves nothing behind.
            draft = stack.enter_context(tempfile.TemporaryFile(dir=target.parent))
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None
        with open(draft.fileno(), "wb", closefd=False) as file:  # the caller may close this one
            yield file
        _publish(draft, target)


def _publish(draft: IO[bytes], target: Path) -> None:
    sibling = target.with_name(f".bpdecode-{secrets.token_hex(8)}")
    try:
        with open(sibling, "xb") as file:
            if target.exists():
                shutil.copymode(target, sibling)
            draft.seek(0)
            shutil.copyfileobj(draft, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(sibling, target)
    finally:
        sibling.unlink(missing_ok=True)
