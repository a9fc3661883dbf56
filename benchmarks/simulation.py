"""Simulated time per second: `pj.simulate` beside a plain SimPy model of the same system.

Run it with `python -m benchmarks.simulation`.
"""

import random
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import jax

import pisjax as pj
from pisjax._support.errors import require_extra

if TYPE_CHECKING:
    from simpy import Timeout


def simpy_model(system: pj.System, horizon: float, seed: int = 0) -> dict[str, float]:
    """`lost` and `stock_a` from one SimPy run of length `horizon`, after 20 lives of warm-up.

    A process drives each of the four streams. Expired units are swept out when a request comes,
    which spares SimPy an event a unit.
    """
    env = require_extra("simpy", "bench", "This benchmark").Environment()
    rng = random.Random(seed)
    life = {"a": float(system.shelf_life), "b": float(system.life_b)}
    shelves: dict[str, deque[float]] = {"a": deque(), "b": deque()}
    totals = {"lost": 0.0, "stock_a": 0.0}

    def issue(kind: str) -> bool:
        shelf = shelves[kind]
        while shelf:
            age = env.now - shelf.popleft()
            if kind == "a":
                totals["stock_a"] += min(age, life[kind])
            if age < life[kind]:
                return True
        return False

    def supply(kind: str, rate: float) -> Iterator["Timeout"]:
        while rate > 0:
            yield env.timeout(rng.expovariate(rate))
            shelves[kind].append(env.now)

    def demand(kinds: str, rate: float) -> Iterator["Timeout"]:
        while rate > 0:
            yield env.timeout(rng.expovariate(rate))
            is_served = any(issue(kind) for kind in kinds)  # stops at the first that has a unit
            if not is_served:
                totals["lost"] += 1

    env.process(supply("a", float(system.supply_a)))
    env.process(supply("b", float(system.supply_b)))
    env.process(demand("a", float(system.demand_a)))
    env.process(demand("ba", float(system.demand_b)))
    env.run(until=20 * max(life.values()))
    totals.update(lost=0.0, stock_a=0.0)
    env.run(until=env.now + horizon)
    return {name: total / horizon for name, total in totals.items()}


class Comparison(NamedTuple):
    """Measured time covered per second of wall clock, warm-up paid for and compilation apart."""

    pisjax: float
    simpy: float

    @property
    def ratio(self) -> float:
        return self.pisjax / self.simpy


def compare(horizon: float = 1e6, simpy_horizon: float = 2e4, rounds: int = 3) -> Comparison:
    """Time both at (25, 20, 30, 30), best of `rounds`, and check that their answers agree."""
    system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
    pj.simulate(system, horizon=1e4, key=jax.random.key(0), progress=False)
    ours, theirs = [], []
    for seed in range(rounds):
        start = time.perf_counter()
        run = pj.simulate(system, horizon=horizon, key=jax.random.key(seed), progress=False)
        middle = time.perf_counter()
        peer = simpy_model(system, simpy_horizon, seed)
        ours.append(horizon / (middle - start))
        theirs.append(simpy_horizon / (time.perf_counter() - middle))

        for name, value in peer.items():
            mean = float(getattr(run.mean, name))
            stderr = float(getattr(run.stderr, name)) * (1 + horizon / simpy_horizon) ** 0.5
            if abs(value - mean) > 5 * stderr:
                raise RuntimeError(f"{name}: SimPy gives {value:.5g} and pisjax {mean:.5g}")
    return Comparison(max(ours), max(theirs))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    result = compare()
    print("Shelf lives simulated per second at (25, 20, 30, 30)")
    print(f"  pisjax  {result.pisjax:12,.0f}\n  SimPy   {result.simpy:12,.0f}")
    print(f"  ratio   {result.ratio:12,.1f}")


if __name__ == "__main__":
    main()
