"""What a reserve age costs the solver, as the ratio of its times with one and without.

Run it with `python -m benchmarks.reserve`, or name the rows: `python -m benchmarks.reserve batch`.
"""

import functools
import sys
import time
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

import pisjax as pj
from benchmarks import timing

ROUNDS = 7
Bank = pj.System | pj.Network
Case = tuple[Callable[[Bank], PyTree], Bank, PyTree]
"""A function of a bank, one with no reserve, and the ages to give it."""


def systems(count: int) -> tuple[pj.System, np.ndarray]:
    """Seeded systems near balance, with 10 to 1,000 units a life, and an age for each."""
    random = np.random.default_rng(0)
    demand_a, demand_b = 10 ** random.uniform(1, 3, (2, count))
    more_a, more_b = random.normal(size=(2, count))
    system = pj.System(
        supply_a=demand_a + (1 + more_a / 2) * np.sqrt(demand_a),
        demand_a=demand_a,
        supply_b=demand_b + more_b / 2 * np.sqrt(demand_b),
        demand_b=demand_b,
    )
    return system, random.random(count)


def total_loss(bank: pj.System) -> jax.Array:
    return pj.solve(bank).lost.sum()


def cases() -> dict[str, Case]:
    one = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
    many, ages = systems(2048)
    demand = np.array([1.4, 0.2, 14, 2.5, 3.4, 0.6, 15, 2.6])
    eight = pj.Network.red_cells(demand=demand, supply=1.05 * demand, shelf_life=35)
    return {
        "point": (pj.solve, one, 0.3),
        "batch": (pj.solve, many, ages),
        "sizes": (pj.solve, many.replace(delivery_size_a=3, request_size_b=2), ages),
        "gradient": (jax.grad(total_loss), many, ages),
        "network": (pj.solve, eight, {"O-": 10}),
    }


def repeated(program: Callable[[Bank], PyTree], bank: Bank) -> None:
    """One call for a batch, and for a single point enough of them to time."""
    for _ in range(1 if bank.shape else 100):
        jax.block_until_ready(program(bank))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| | µs a point, with no reserve | with one | ratio | ratio of compile times |")
    print("|---|--:|--:|--:|--:|")
    known = cases()
    for name in sys.argv[1:] or known:
        function, plain, ages = known[name]
        runs, compiling = {}, {}
        for has_reserve, given in ((False, plain), (True, plain.replace(reserve_age=ages))):
            bank, start = jax.device_put(given), time.perf_counter()
            program = jax.jit(function).lower(bank).compile()
            compiling[has_reserve] = time.perf_counter() - start
            runs[has_reserve] = functools.partial(repeated, program, bank)
        seconds = timing.medians(runs, ROUNDS)
        points = plain.shape[0] if plain.shape else 100
        without, with_one = (1e6 * seconds[x] / points for x in (False, True))
        ratios = f"{with_one / without:.2f} | {compiling[True] / compiling[False]:.2f}"
        print(f"| {name} | {without:.1f} | {with_one:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
