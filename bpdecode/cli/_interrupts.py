"""Makes Ctrl-C prompt, though Python only notices it between calls into compiled code."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

INTERRUPTED = 130
_GRACE_SECONDS = 1.5


@contextlib.contextmanager
def interrupt_deadline() -> Iterator[None]:
    """Ends the process if the block is still running shortly after Ctrl-C.

    KeyboardInterrupt is raised as usual, so the block can tidy up. The deadline covers a long kernel or
    compiler pass, and the compiler's callbacks, which swallow the exception.
    """
    if not _python_handles_interrupts():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    finished = threading.Event()
    threading.Thread(target=_enforce_deadline, args=(receiver, finished), daemon=True).start()
    previous = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        finished.set()
        sender.close()


@contextlib.contextmanager
def interrupt_kills() -> Iterator[None]:
    """Lets Ctrl-C end the process at once, for work that has nothing to tidy up.

    Long calls into stim need this: they hold the GIL, so no thread could enforce a deadline.
    """
    if not _python_handles_interrupts():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _python_handles_interrupts() -> bool:
    """False in a background job, which ignores Ctrl-C, and in a host program with its own handler."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    return in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def _enforce_deadline(signals: socket.socket, finished: threading.Event) -> None:
    with signals:
        while numbers := signals.recv(64):
            if signal.SIGINT in numbers and not finished.wait(_GRACE_SECONDS):
                if multiprocessing := sys.modules.get("multiprocessing"):
                    for worker in multiprocessing.active_children():
                        worker.kill()
                os._exit(INTERRUPTED)
