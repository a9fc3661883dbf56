"""Time per point of `solve` and `sweep` beside the peers, and time to compile.

Run it with `python -m benchmarks.solver`. All contestants are timed in the same interleaved rounds,
so every ratio rests on one figure for LINE.
"""

import functools
import subprocess
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

import pisjax as pj
from benchmarks import peers, timing

if TYPE_CHECKING:
    import xarray

SweepOptions = dict[str, pj.Method | float]

SIDES = {"SmoothPH": 256, "Exact": 48, "LINE": 8}
SIZES = {"delivery_size_a": 5, "request_size_a": 2, "delivery_size_b": 3, "request_size_b": 2}
TOLERANCE = 1e-4
TOLERANT = f"tolerance={TOLERANCE:g}"
SWEEPS: dict[str, tuple[int, SweepOptions]] = {
    "SmoothPH": (1024, {"method": pj.SmoothPH()}),
    "Exact": (128, {}),
    TOLERANT: (256, {"tolerance": TOLERANCE}),
}

FIRST_CALL = """
import time, jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
import pisjax as pj
system = pj.System(supply_a={supply}, demand_a=20, supply_b=30, demand_b=30)
lost = lambda system: pj.solve(system, pj.{method}()).lost.sum()
start = time.perf_counter()
jax.block_until_ready({call}(system))
print(time.perf_counter() - start)
"""


def grid(side: int) -> pj.System:
    """side² points with both supplies within 5 of (25, 20, 30, 30)."""
    supply_a, supply_b = jnp.meshgrid(jnp.linspace(20, 30, side), jnp.linspace(25, 35, side))
    system = pj.System(supply_a=supply_a, demand_a=20, supply_b=supply_b, demand_b=30)
    return jax.tree.map(lambda x: jnp.broadcast_to(x, system.shape).ravel(), system)


def swept(side: int, options: SweepOptions) -> "xarray.Dataset":
    """`pj.sweep` of every field over the points of `grid(side)`, in memory."""
    axes = {"supply_a": np.linspace(20, 30, side), "supply_b": np.linspace(25, 35, side)}
    return pj.sweep(pj.System(demand_a=20, demand_b=30), axes, **options)


def _calls(method: pj.Method) -> dict[str, Callable[[pj.System], PyTree]]:
    solve = functools.partial(pj.solve, method=method)

    def lost(system: pj.System) -> Array:
        return solve(system).lost

    return {
        "array call": solve,
        "vmap": jax.vmap(solve),
        "lost": jax.jit(jax.vmap(lost)),
        "lost and gradient": jax.jit(jax.vmap(jax.value_and_grad(lost))),
    }


def check_agreement() -> None:
    """Raise unless the contestants give the same answers."""
    points, few = grid(SIDES["SmoothPH"]), grid(SIDES["LINE"])
    ours = pj.solve(points, pj.SmoothPH())
    np.testing.assert_allclose(peers.plain_baseline(points), (ours.stock_a, ours.lost), rtol=1e-6)
    theirs = [peers.line(*inputs) for inputs in peers.line_inputs(few)]
    np.testing.assert_allclose(theirs, pj.solve(few, pj.SmoothPH()).lost, rtol=1e-6)
    np.testing.assert_allclose(
        pj.solve(few).lost, pj.solve(few, pj.Exact(order=24)).lost, rtol=1e-4
    )


def per_point() -> dict[tuple[str, str], float]:
    """Median microseconds a point, by contestant and kind of call."""
    inputs = peers.line_inputs(grid(SIDES["LINE"]))
    points = {name: grid(side) for name, side in SIDES.items()}
    points["plain baseline"] = points["SmoothPH"]
    points["Exact, a call a point"] = points["LINE"]
    points["Exact with sizes"] = points["Exact"].replace(**SIZES)
    singles = [
        jax.tree.map(lambda x, i=i: np.asarray(x[i]), points["LINE"]) for i in range(len(inputs))
    ]
    calls = {
        ("LINE", "array call"): lambda _: [peers.line(*point) for point in inputs],
        ("plain baseline", "array call"): peers.plain_baseline,
        **{("SmoothPH", kind): call for kind, call in _calls(pj.SmoothPH()).items()},
        **{("Exact", kind): call for kind, call in _calls(pj.Exact()).items()},
        ("Exact with sizes", "array call"): pj.solve,
        ("Exact, a call a point", "array call"): lambda _: [pj.solve(x) for x in singles],
    }
    runs, counts = {}, {}
    for (name, kind), call in calls.items():
        runs[name, kind] = functools.partial(call, points[name])
        counts[name, kind] = points[name].supply_a.size
    for name, (side, options) in SWEEPS.items():
        runs[name, "sweep"] = functools.partial(swept, side, options)
        counts[name, "sweep"] = side**2
    seconds = timing.medians(runs)
    return {key: 1e6 * seconds[key] / count for key, count in counts.items()}


def cores_busy(side: int, options: SweepOptions) -> float:
    """Processor time over wall time, for a sweep that is already compiled."""
    wall, cpu = time.perf_counter(), time.process_time()
    swept(side, options)
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def worst_error() -> float:
    """The largest relative error of the sweep with a tolerance, over its fields and points."""
    side, options = SWEEPS[TOLERANT]
    found, truth = swept(side, options), swept(side, {"method": pj.Exact(16)})
    return max(float(abs(found[k] / truth[k] - 1).max()) for k in found if k != "valid")


def first_call(method: str, supply: str, call: str) -> float:
    """Seconds for the first call in a new process, with no compilation cache."""
    program = FIRST_CALL.format(method=method, supply=supply, call=call)
    return float(subprocess.check_output([sys.executable, "-c", program]))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    check_agreement()
    cost = per_point()
    line, plain = cost["LINE", "array call"], cost["plain baseline", "array call"]
    print("The contestants agree on the answers.\n")
    print("| solver | µs a point | × LINE | × plain baseline |\n|---|--:|--:|--:|")
    for (name, kind), each in cost.items():
        if kind == "array call":
            print(f"| {name} | {each:,.2f} | {line / each:,.1f} | {plain / each:.3g} |")

    print("\n| `pj.sweep` | points | µs a point | × LINE | cores busy |\n|---|--:|--:|--:|--:|")
    for name, (side, options) in SWEEPS.items():
        each, busy = cost[name, "sweep"], cores_busy(side, options)
        print(f"| {name} | {side**2:,} | {each:.2f} | {line / each:,.0f} | {busy:.2f} |")
    worst = worst_error()
    print(f"\nWith the tolerance, the worst field of the worst point is off by {worst:.1e}.")
    if worst > TOLERANCE:
        raise SystemExit("The tolerance is missed.")

    def row(label: str, figure: Callable[[str], float]) -> None:
        print(f"| {label} | {figure('SmoothPH'):.2f} | {figure('Exact'):.2f} |", flush=True)

    print("\n| | SmoothPH | Exact |\n|---|--:|--:|")
    row("`vmap(solve)` over the array call", lambda m: cost[m, "vmap"] / cost[m, "array call"])
    row(
        "value and gradient of `lost` over its value",
        lambda m: cost[m, "lost and gradient"] / cost[m, "lost"],
    )
    for size, supply in (("one point", "25"), ("1,000 points", "[25] * 1000")):
        for label, call in (("call", "lost"), ("gradient", "jax.grad(lost)")):
            row(
                f"first {label}, {size}, s", functools.partial(first_call, supply=supply, call=call)
            )


if __name__ == "__main__":
    main()
