"""The time and the memory of whole processes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PISJAX = ["-m", "pisjax"]


class Usage(NamedTuple):
    """What one process took, and printed."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def run(
    arguments: Sequence[object],
    cache: str | None = None,
    status: int = 0,
    variables: Mapping[str, str] | None = None,
) -> Usage:
    """Run Python with these arguments on this checkout, and raise unless it ends with `status`.

    Its compilation cache is the folder `cache`, or else an empty one. `variables` are added to its
    environment.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        settings = {
            "PYTHONPATH": str(ROOT),
            "JAX_COMPILATION_CACHE_DIR": cache or f"{folder}/cache",
            **(variables or {}),
        }
        command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | settings, stdout=output, stderr=output
        )
        _, ending, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(ending)
        output.seek(0)
        printed = output.read()
    if process.returncode != status:
        raise RuntimeError(f"{command} ended with {process.returncode}:\n{printed}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, megabytes, printed)


@contextlib.contextmanager
def every_core_busy() -> Iterator[None]:
    """During this block, another process spins on each core."""
    with contextlib.ExitStack() as stack:
        for _ in range(os.cpu_count() or 1):
            process = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.enter_context(process)
            stack.callback(process.kill)
        yield
