"""The `pisjax` program, which is also `python -m pisjax`."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import time
from types import FrameType

from pisjax._support.writing import discard_drafts
from pisjax.cli import main, messages

_SHOW_CURSOR = b"\x1b[?25h"  # which a progress bar hides
_PATIENCE = 1.5  # seconds for a command to end by itself after a Ctrl-C


def run() -> None:
    """Run the command line, and end the process."""
    # Imports and tracing make millions of objects that live to the end, and little garbage.
    gc.set_threshold(200_000, 20, 20)
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    _watch_for_ctrl_c()
    status = 0
    try:
        try:
            main(prog_name="pisjax")
        except SystemExit as end:
            status = int(end.code or 0)  # click always exits with a number
        if sys.stdout is not None and not status:
            sys.stdout.flush()
    except BrokenPipeError:
        status = 1
    except OSError as error:  # as when the help is printed to a full disk
        status = 1
        with contextlib.suppress(OSError):
            messages.complain(f"cannot write to standard output: {messages.describe(error)}")
    # Tearing down JAX's compiled code would take most of a second.
    discard_drafts()
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:
            with contextlib.suppress(OSError):
                stream.flush()
    os._exit(status)


def _watch_for_ctrl_c() -> None:
    """End the process soon after a Ctrl-C, even if it waits for a compilation that cannot stop."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while reader.recv(1) != bytes([signal.SIGINT]):
            pass
        time.sleep(_PATIENCE)
        discard_drafts()
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)
        os.write(2, b"\nAborted!\n")
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _terminate(number: int, _: FrameType | None) -> None:
    """Remove half-written files, and then die of the signal as if it had no handler."""
    discard_drafts()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


if __name__ == "__main__":
    run()
