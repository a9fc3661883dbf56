"""`pisjax.daily`: trained policies beside the best that are known, and how the work grows.

Run it with `python -m benchmarks.daily`, or with the names of some parts after that: `optima`,
`fees`, `published`, `temizoz`, `short_runs`, `growth` and `mdpax`. With `beside FOLDER`, it
compares the time of a training with that of another checkout.
"""

import functools
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from benchmarks import daily_cases, processes, timing
from benchmarks.beside_mdpax import mdpax
from benchmarks.daily_cases import Case, PolicyClass
from pisjax import daily
from pisjax._support.cores import in_parallel

_GAPS_HEADING = """\
| Cases | Policy | Mean gap, % | Its error | Worst gap, % | Its error | Training all, core-s |
|---|---|--:|--:|--:|--:|--:|"""

_TIMED_TRAINING = """
import time, jax, numpy as np, pisjax as pj
from pisjax import daily
bank, key = daily.Bank(shelf_life=4, lead_time=1), jax.random.key(0)
days = daily.Days(np.random.default_rng(0).poisson(4, (256, 1000, 1)))
start = daily.NeuralPolicy.initial(bank, days, key=key)
for _ in range(2):
    began = time.perf_counter()
    jax.block_until_ready(daily.train(start, bank, days, pj.Costs(lost=9, outdated=3), key=key))
    print(time.perf_counter() - began)
"""


def _print_gaps(
    title: str, cases: list[Case], kind: PolicyClass = daily.NeuralPolicy, **size: int
) -> None:
    """Train a policy for each case, each from a key of its own.

    Their summary is a table's row, and each gap goes to stderr.
    """
    began, seeds = time.process_time(), range(len(cases))
    policies = list(in_parallel(lambda i: cases[i].trained(kind, i, **size), seeds))
    seconds = time.process_time() - began
    gaps, errors = (
        100 * np.array([*in_parallel(lambda i: cases[i].gap(policies[i], seed=i), seeds)]).T
    )
    mean = f"{gaps.mean():.2f} | {np.linalg.norm(errors) / len(gaps):.2f}"
    worst = f"{gaps.max():.2f} | {errors[gaps.argmax()]:.2f}"
    print(f"| {title} | `{kind.__name__}` | {mean} | {worst} | {seconds:.0f} |", flush=True)
    print(*(f"{x:.2f}±{y:.2f}" for x, y in zip(gaps, errors, strict=True)), file=sys.stderr)


def optima() -> None:
    for kind in (daily.BaseStock, daily.WeightedStock, daily.NeuralPolicy):
        _print_gaps("12 with a known optimum", daily_cases.optima(), kind)


def fees() -> None:
    for kind in (daily.ReorderPoint, daily.NeuralPolicy):
        _print_gaps("4 with a fee", daily_cases.fees(), kind)


def published() -> None:
    for model in ("mirjalili", "hendrix_two", "hendrix_one", "de_moor", "zipkin"):
        cases = daily_cases.published(model)
        _print_gaps(f"{len(cases)} of {model}", cases)


def temizoz() -> None:
    _print_gaps("81 of Temizöz et al.", daily_cases.temizoz())


def short_runs() -> None:
    _print_gaps("The same, on short runs", daily_cases.temizoz(), runs=8192, length=112)


def _gradient(runs: int, days: int, life: int) -> tuple[Callable[[], PyTree], int]:
    """A rollout's gradient, compiled, and its bytes of working memory."""
    bank = daily.Bank(shelf_life=life)
    demand = daily.Days(np.random.default_rng(0).poisson(4, (runs, days, 1)))

    def cost(policy: daily.WeightedStock, days: daily.Days) -> Float[Array, ""]:
        counts = daily.rollout(policy, bank, days)
        return (counts.lost + counts.outdated).sum()

    given = daily.WeightedStock.initial(bank, demand), demand
    program = jax.jit(jax.grad(cost)).lower(*given).compile()
    return functools.partial(program, *given), program.memory_analysis().temp_size_in_bytes


def growth() -> None:
    """How a gradient's time and memory grow with ten times the runs, the days or the life."""
    print("\n| Runs | Days | Life | Ten times the | Time, times | Memory, times |")
    print("|--:|--:|--:|---|--:|--:|")
    for runs, days, life in ((64, 100, 5), (256, 1000, 5), (1024, 300, 5)):
        sizes = {"runs": runs, "days": days, "life": life}
        small, memory = _gradient(**sizes)
        for name, size in sizes.items():
            large, more_memory = _gradient(**{**sizes, name: 10 * size})
            seconds = timing.medians({"small": small, "large": large})
            ratios = f"{seconds['large'] / seconds['small']:.1f} | {more_memory / memory:.1f}"
            print(f"| {runs} | {days} | {life} | {name} | {ratios} |", flush=True)


def beside(other: str, rounds: int = 3) -> None:
    """The time of a plain bank's training over that of another checkout, in interleaved rounds."""

    def seconds(folder: object) -> np.ndarray:
        command = [sys.executable, "-c", _TIMED_TRAINING]  # which imports from its own folder
        done = subprocess.run(command, cwd=str(folder), capture_output=True, text=True, check=True)
        return np.array(done.stdout.split(), float)

    ratios = [seconds(processes.ROOT) / seconds(other) for _ in range(rounds)]
    for title, each in zip(("With compiling", "Once compiled"), np.transpose(ratios), strict=True):
        print(f"{title}: {np.median(each):.2f} times ({each.min():.2f} to {each.max():.2f})")


if __name__ == "__main__":
    parts = {x.__name__: x for x in (optima, fees, published, temizoz, short_runs, growth, mdpax)}
    if sys.argv[1:2] == ["beside"]:
        beside(sys.argv[2])
    else:
        chosen = sys.argv[1:] or list(parts)
        if set(chosen) - {"growth", "mdpax"}:
            print(_GAPS_HEADING)
        for name in chosen:
            parts[name]()
