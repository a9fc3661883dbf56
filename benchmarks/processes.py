"""Whole processes, of this checkout and of the release that it is measured against."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
RELEASE = "14f2e4b"
PISJAX = ["-m", "pisjax"]


class Usage(NamedTuple):
    """What one process took, and printed."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


@contextlib.contextmanager
def release() -> Iterator[Path]:
    """The release's source, from this repository's history."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def run(
    arguments: Sequence[object], source: Path = ROOT, cache: str | None = None, status: int = 0
) -> Usage:
    """Python on the package in `source`. Unless a `cache` folder is given, an empty one is used."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        settings = {
            "PYTHONPATH": str(source),
            "JAX_COMPILATION_CACHE_DIR": cache or f"{folder}/cache",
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
