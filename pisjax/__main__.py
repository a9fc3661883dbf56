"""The `pisjax` program, which is also `python -m pisjax`."""

import contextlib
import gc
import os
import signal
import sys
from typing import Any

from pisjax.cli import main, messages
from pisjax.files.writing import discard_drafts


def run() -> None:
    """Run the command line, and end the process."""
    # Imports and tracing make millions of objects that live to the end, and little garbage.
    gc.set_threshold(200_000, 20, 20)
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    status: Any = 0
    try:
        try:
            main(prog_name="pisjax")
        except SystemExit as end:
            status = end.code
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
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status or 0)


def _terminate(number: int, _: Any) -> None:
    discard_drafts()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


if __name__ == "__main__":
    run()
