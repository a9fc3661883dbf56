"""Sweeps: their speed beside LINE's, the cores that they keep busy, and how they scale.

Run it with `python -m benchmarks.sweep`. It needs about 1 GB of temporary disk space.
"""

import functools
import tempfile
import time
from typing import Any

import jax
import numpy as np

import pisjax as pj
from benchmarks import peers, processes, solver, timing

TOLERANCE = 1e-4
SYSTEM = {"demand_a": 20, "demand_b": 30}
SWEEPS: dict[str, tuple[int, dict[str, Any]]] = {
    "SmoothPH": (1024, {"method": pj.SmoothPH()}),
    "Exact": (128, {}),
    f"tolerance={TOLERANCE:g}": (256, {"tolerance": TOLERANCE}),
}


def swept(side: int, **options: Any) -> Any:
    """Every field, with both supplies within 5 of (25, 20, 30, 30)."""
    grid = {"supply_a": np.linspace(20, 30, side), "supply_b": np.linspace(25, 35, side)}
    return pj.sweep(pj.System(**SYSTEM), grid, **options)


def in_memory() -> None:
    inputs = peers.line_inputs(solver.grid(8))
    runs = {name: functools.partial(swept, side, **more) for name, (side, more) in SWEEPS.items()}
    seconds = timing.medians(runs | {"LINE": lambda: [peers.line(*point) for point in inputs]})
    line = seconds["LINE"] / len(inputs)
    print(f"LINE takes {1e6 * line:,.0f} µs a point.\n")
    print("| `pj.sweep` | points | µs a point | × LINE | cores busy |\n|---|--:|--:|--:|--:|")
    for name, (side, _) in SWEEPS.items():
        wall, cpu = time.perf_counter(), time.process_time()
        found = runs[name]()
        busy = (time.process_time() - cpu) / (time.perf_counter() - wall)
        each = seconds[name] / side**2
        print(f"| {name} | {side**2:,} | {1e6 * each:.2f} | {line / each:,.0f} | {busy:.2f} |")
    truth = swept(side, method=pj.Exact(16))
    worst = max(float(abs(found[k] / truth[k] - 1).max()) for k in found if k != "valid")
    print(f"\nWith the tolerance, the worst field of the worst point is off by {worst:.1e}.\n")
    if worst > TOLERANCE:
        raise SystemExit("The tolerance is missed.")


def to_store(rows: int) -> processes.Usage:
    """A SmoothPH sweep by the command, with start-up and compilation."""
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        flags = f"--supply-a 15:35:{rows} --demand-a 20 --supply-b 20:40:1000 --demand-b 30"
        arguments = ["sweep", *flags.split(), "--method=smooth-ph", f"--output={folder}/s.zarr"]
        usage = processes.run([*processes.PISJAX, *arguments])
        if not (xr.open_zarr(f"{folder}/s.zarr", chunks=None).lost > 0).all():
            raise RuntimeError("the sweep left points unsolved")
    return usage


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    stored = {rows: to_store(rows) for rows in (1000, 10_000)}  # before this process has grown
    in_memory()
    print("| points to Zarr | seconds | cores busy | peak memory, MB |\n|--:|--:|--:|--:|")
    for rows, (seconds, cpu, megabytes, _) in stored.items():
        print(f"| {1000 * rows:,} | {seconds:.1f} | {cpu / seconds:.2f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main()
