"""A sweep, gradients and a training on a GPU, each beside the CPU and checked against its answer.

Run it with `python -m benchmarks.gpu`. Its output is a table that can be pasted into a report.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import pisjax as pj
from benchmarks import daily_cases, timing
from pisjax import daily


class Task(NamedTuple):
    """Work on JAX's default device, and the relative difference that two devices may show."""

    work: Callable[[], np.ndarray]
    tolerance: float


def sweep(side: int, method: pj.Exact | pj.SmoothPH) -> np.ndarray:
    grid = {"supply_a": np.linspace(20, 30, side), "supply_b": np.linspace(25, 35, side)}
    with jax.enable_x64():
        bank = pj.System(demand_a=20, demand_b=30)
        return pj.sweep(bank, grid, method=method, fields="lost", progress=False).lost.values


@jax.jit
@jax.grad
def _slopes(supply: jax.Array) -> jax.Array:
    return pj.solve(pj.System(supply_a=supply, demand_a=20, supply_b=30, demand_b=30)).lost.sum()


def gradients(points: int) -> np.ndarray:
    with jax.enable_x64():
        return np.asarray(_slopes(np.linspace(20, 30, points)))


def training() -> np.ndarray:
    """The cost of a trained policy on fresh demand. Rounding may lead to another policy."""
    case = daily_cases.de_moor(3, 1)
    policy, days = case.trained(daily.NeuralPolicy), case.days(256, 1000, seed=1)
    return np.asarray(daily.evaluate(policy, case.bank, days, case.costs).mean)


TASKS = {
    "A sweep of 1,048,576 points with SmoothPH": Task(lambda: sweep(1024, pj.SmoothPH()), 1e-8),
    "A sweep of 16,384 points with Exact": Task(lambda: sweep(128, pj.Exact()), 1e-8),
    "The gradients of 4,096 points": Task(lambda: gradients(4096), 1e-7),
    "A neural policy, trained and tested": Task(training, 5e-3),
}


def compare(device: jax.Device, tasks: dict[str, Task]) -> bool:
    """Print each task's times on the CPU and on this device, and say whether all answers agree."""
    print(f"| Once compiled | CPU, s | {device.device_kind}, s | Times as fast | Difference | |")
    print("|---|--:|--:|--:|--:|---|")
    all_agree = True
    for title, task in tasks.items():
        cpu_seconds, expected = _timed(task, jax.devices("cpu")[0])
        seconds, found = _timed(task, device)
        difference = np.max(np.abs(found / expected - 1))
        agrees = bool(difference <= task.tolerance)
        all_agree &= agrees
        print(
            f"| {title} | {cpu_seconds:.3g} | {seconds:.3g} | {cpu_seconds / seconds:.1f} "
            f"| {difference:.0e} | {'agrees' if agrees else 'DISAGREES'} |",
            flush=True,
        )
    return all_agree


def _timed(task: Task, device: jax.Device) -> tuple[float, np.ndarray]:
    answers = []
    with jax.default_device(device):
        seconds = timing.medians({"work": lambda: answers.append(task.work())}, rounds=1)
    return seconds["work"], answers[-1]


def main() -> None:
    if jax.default_backend() != "gpu":
        print('JAX finds no GPU, so nothing was run. For NVIDIA: pip install "jax[cuda12]"')
        return
    print(timing.hardware(), end="\n\n")
    if not compare(jax.devices()[0], TASKS):
        sys.exit("An answer differs from the CPU's by more than its tolerance.")


if __name__ == "__main__":
    main()
