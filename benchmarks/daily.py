"""`pisjax.daily`: trained policies beside the best that are known, and how the work grows.

Run it with `python -m benchmarks.daily`, or with `gaps` or `growth` after that for one part.
"""

import sys
import time
from typing import Any

import jax
import numpy as np

from benchmarks.daily_cases import Case, optima, published
from pisjax import daily
from pisjax.runtime.cores import in_parallel


def _line(title: str, cases: list[Case], kind: type) -> None:
    began = time.perf_counter()
    policies = list(in_parallel(lambda case: case.trained(kind), cases))
    seconds = time.perf_counter() - began
    pairs = enumerate(zip(cases, policies, strict=True))
    gaps, errors = (
        100 * np.array([*in_parallel(lambda x: x[1][0].gap(x[1][1], seed=x[0]), pairs)]).T
    )
    mean = f"{gaps.mean():.2f} ± {np.linalg.norm(errors) / len(gaps):.2f}"
    worst = f"{gaps.max():.2f} ± {errors[gaps.argmax()]:.2f}"
    print(f"| {title} | `{kind.__name__}` | {mean} | {worst} | {seconds:.0f} |", flush=True)
    print(*(f"{x:.2f}±{y:.2f}" for x, y in zip(gaps, errors, strict=True)), file=sys.stderr)


def gaps() -> None:
    print(
        "| Cases | Policy | Mean gap, % | Worst gap, % | Training all, s |\n|---|---|--:|--:|--:|"
    )
    for kind in (daily.BaseStock, daily.WeightedStock, daily.NeuralPolicy):
        _line("12 with a known optimum", optima(), kind)
    _line("81 published", published(), daily.NeuralPolicy)


def _gradient(runs: int, days: int, life: int) -> tuple[float, int]:
    """The least seconds of one, and its bytes of working memory."""
    bank = daily.Bank(shelf_life=int(life))
    demand = daily.Days(jax.numpy.asarray(np.random.default_rng(0).poisson(4, (runs, days, 1))))

    def cost(policy: Any, days: daily.Days) -> Any:
        counts = daily.rollout(policy, bank, days)
        return (counts.lost + counts.outdated).sum()

    given = daily.WeightedStock.initial(bank, demand), demand
    program, times = jax.jit(jax.grad(cost)).lower(*given).compile(), []
    for _ in range(9):
        began = time.perf_counter()
        jax.block_until_ready(program(*given))
        times.append(time.perf_counter() - began)
    return min(times), program.memory_analysis().temp_size_in_bytes


def growth() -> None:
    print("| Runs, days and life | Ten times the runs | days | life |\n|---|--:|--:|--:|")
    for sizes in np.array([[64, 100, 5], [256, 1000, 5], [1024, 300, 5]]):
        base = np.array(_gradient(*sizes))
        ratios = (
            np.array(_gradient(*more)) / base for more in sizes * (1 + 9 * np.eye(3, dtype=int))
        )
        cells = " | ".join(f"{seconds:.1f}; {memory:.1f}" for seconds, memory in ratios)
        print(f"| {', '.join(map(str, sizes))} | {cells} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("gaps", "growth"):
        {"gaps": gaps, "growth": growth}[name]()
        print()
