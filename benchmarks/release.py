"""Sweeps and gradients beside the release's. Run it with `python -m benchmarks.release`.

Each version has a process, which runs this file, and the two take turns.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import pisjax as pj

ROUNDS = 7


def axes(side: int, scale: float = 1) -> dict[str, np.ndarray]:
    return {
        "supply_a": scale * np.linspace(20, 30, side),
        "supply_b": scale * np.linspace(25, 35, side),
    }


def sweep(side: int, scale: float = 1, **options: Any) -> Callable[[], Any]:
    system = pj.System(demand_a=20 * scale, demand_b=30 * scale)
    return lambda: pj.sweep(system, axes(side, scale), **options)


def gradient(side: int, method: pj.Method) -> Callable[[], Any]:
    supply_a, supply_b = (x.ravel() for x in np.meshgrid(*axes(side).values()))
    system = pj.System(supply_a=supply_a, demand_a=20, supply_b=supply_b, demand_b=30)
    system = jax.tree.map(lambda x: np.broadcast_to(x, system.shape), system)
    function = jax.jit(jax.value_and_grad(lambda x: pj.solve(x, method).lost.sum()))
    return lambda: jax.block_until_ready(function(system))


def tasks() -> dict[str, Callable[[], Any]]:
    return {
        "sweep": sweep(64),
        "sweep, rates ten times as large": sweep(64, 10),
        "sweep, `tolerance=1e-4`": sweep(256, tolerance=1e-4),
        "value and gradient, Exact": gradient(24, pj.Exact()),
        "value and gradient, SmoothPH": gradient(256, pj.SmoothPH()),
    }


def serve() -> None:
    """Print the seconds for each task that standard input names."""
    known = tasks()
    for name in sys.stdin:
        start = time.perf_counter()
        known[name.strip()]()
        print(time.perf_counter() - start, flush=True)


def server(source: Path) -> Any:
    command, settings = [sys.executable, "-P", __file__, "serve"], {"PYTHONPATH": str(source)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | settings, text=True, bufsize=1, **pipes)


def seconds(name: str, *servers: Any) -> list[float]:
    for process in servers:
        print(name, file=process.stdin)
    return [float(process.stdout.readline()) for process in servers]


def main() -> None:
    from benchmarks.processes import RELEASE, ROOT, release

    print(f"| times as fast as {RELEASE} | median | least | most |\n|---|--:|--:|--:|")
    with release() as source, server(source) as old, server(ROOT) as new:
        for name in tasks():
            seconds(name, old, new)  # to compile
            ratios = [seconds(name, old)[0] / seconds(name, new)[0] for _ in range(ROUNDS)]
            cells = (f"{figure(ratios):.2f}" for figure in (statistics.median, min, max))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    serve() if sys.argv[1:] == ["serve"] else main()
