"""The `pisjax` program, which is also `python -m pisjax`."""

import contextlib
import gc
import os
import sys

from pisjax.cli import main


def run() -> None:
    """Run the command line, and end the process."""
    gc.freeze()  # the imports' objects live to the end, so no collection need visit them
    try:
        main(prog_name="pisjax")
    except SystemExit as end:
        if not isinstance(end.code, int):
            raise
        # Every file is closed by now, and tearing down JAX's compiled code takes most of a second.
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(BrokenPipeError):
                stream.flush()
        os._exit(end.code)


if __name__ == "__main__":
    run()
