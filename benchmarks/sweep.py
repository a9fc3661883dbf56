"""A SmoothPH sweep to Zarr as a whole process: its time and peak memory, and how they scale.

Run it with `python -m benchmarks.sweep`. It needs about 1 GB of temporary disk space.
"""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Usage(NamedTuple):
    """What one `pisjax sweep` took, with start-up and compilation."""

    points: int
    seconds: float
    cpu_seconds: float
    gigabytes: float


def run(rows: int, columns: int = 1000) -> Usage:
    """Sweep both supplies around (25, 20, 30, 30) in a new process with no compilation cache."""
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        store = os.path.join(folder, "sweep.zarr")
        flags = f"--supply-a 15:35:{rows} --demand-a 20 --supply-b 20:40:{columns} --demand-b 30"
        command = [sys.executable, "-m", "pisjax", "sweep", *flags.split()]
        start = time.perf_counter()
        process = subprocess.Popen(
            [*command, "--method", "smooth-ph", "--no-progress", "--output", store],
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": ""},
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode or not (xr.open_zarr(store, chunks=None).lost > 0).all():
            raise RuntimeError("the sweep failed or left points unsolved")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(rows * columns, seconds, usage.ru_utime + usage.ru_stime, peak / 1e9)


def scaling() -> tuple[Usage, Usage]:
    """A million points, and ten million."""
    return run(1000), run(10_000)


def main() -> None:
    small, large = scaling()
    print(f"{'points':>12} {'seconds':>9} {'CPU seconds':>12} {'peak GB':>9}")
    for usage in (small, large):
        print("{:12,} {:9.1f} {:12.1f} {:9.2f}".format(*usage))
    print(
        "{:12.0f} {:9.2f} {:12.2f} {:9.2f}  ratio".format(
            *(b / a for a, b in zip(small, large, strict=True))
        )
    )


if __name__ == "__main__":
    main()
