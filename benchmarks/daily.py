"""`pisjax.daily`: trained policies beside the best that are known, and how the work grows.

Run it with `python -m benchmarks.daily`, or with `gaps` or `growth` after that for one part.
"""

import sys
import time

import jax
import numpy as np
from jaxtyping import Array, Float

from benchmarks.daily_cases import Case, PolicyClass, optima, published
from pisjax import daily
from pisjax._support.cores import in_parallel


def _print_gaps(title: str, cases: list[Case], kind: PolicyClass) -> None:
    """Train a policy for each case. Their summary is a table's row, and each gap goes to stderr."""
    began = time.perf_counter()
    policies = list(in_parallel(lambda case: case.trained(kind), cases))
    seconds = time.perf_counter() - began
    found = in_parallel(lambda i: cases[i].gap(policies[i], seed=i), range(len(cases)))
    gaps, errors = 100 * np.array(list(found)).T
    mean = f"{gaps.mean():.2f} ± {np.linalg.norm(errors) / len(gaps):.2f}"
    worst = f"{gaps.max():.2f} ± {errors[gaps.argmax()]:.2f}"
    print(f"| {title} | `{kind.__name__}` | {mean} | {worst} | {seconds:.0f} |", flush=True)
    print(*(f"{x:.2f}±{y:.2f}" for x, y in zip(gaps, errors, strict=True)), file=sys.stderr)


def gaps() -> None:
    """How much more the trained policies cost than the best that are known."""
    print("| Cases | Policy | Mean gap, % | Worst gap, % | Training all, s |")
    print("|---|---|--:|--:|--:|")
    for kind in (daily.BaseStock, daily.WeightedStock, daily.NeuralPolicy):
        _print_gaps("12 with a known optimum", optima(), kind)
    _print_gaps("81 published", published(), daily.NeuralPolicy)


def _gradient(runs: int, days: int, life: int) -> tuple[float, int]:
    """The least seconds that a rollout's gradient takes, and its bytes of working memory."""
    bank = daily.Bank(shelf_life=life)
    demand = daily.Days(jax.numpy.asarray(np.random.default_rng(0).poisson(4, (runs, days, 1))))

    def cost(policy: daily.WeightedStock, days: daily.Days) -> Float[Array, ""]:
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
    """How a gradient's time and memory grow with ten times the runs, the days or the life."""
    print("| Runs, days and life | Ten times the | Time, times | Memory, times |")
    print("|---|---|--:|--:|")
    for runs, days, life in ((64, 100, 5), (256, 1000, 5), (1024, 300, 5)):
        sizes = {"runs": runs, "days": days, "life": life}
        seconds, memory = _gradient(**sizes)
        for name, size in sizes.items():
            more_seconds, more_memory = _gradient(**{**sizes, name: 10 * size})
            ratios = f"{more_seconds / seconds:.1f} | {more_memory / memory:.1f}"
            print(f"| {runs}, {days}, {life} | {name} | {ratios} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("gaps", "growth"):
        {"gaps": gaps, "growth": growth}[name]()
        print()
