"""`pisjax plan` on synthetic histories: its time, and what its plans lose in a fresh year.

Run it with `python -m benchmarks.records`. The demand is that of `examples/make_examples.py`.
"""

import itertools
import tempfile
import warnings

import jax
import numpy as np

import pisjax as pj
from benchmarks.processes import PISJAX, ROOT, run
from examples.make_examples import platelet_counts
from pisjax.cores import in_parallel

HISTORIES, FRESH_YEARS = 12, 4


def fitted(random: np.random.Generator, days: int, life: float) -> pj.Fit:
    counts = platelet_counts(random, days)
    return pj.fit({"day": np.arange(1, days + 1), "requested": counts}, shelf_life=life)


def fresh_losses(years: int, life: float, target: float) -> np.ndarray:
    """Over the target, of shape (histories, fresh years, 2): the plan's, and the model's alone.

    A fresh year is wrapped round as a backtest's records are, so it is as if it were to go on.
    """

    def one(seed: int) -> list[list[float]]:
        random, rough = np.random.default_rng(seed), pj.Targets(loss=10 * target)
        history = fitted(random, 365 * years, life)
        found = pj.plan(history, pj.Costs(supply_a=1), pj.Targets(loss=target))
        plans = found.plan, found.model_plan
        fresh = [fitted(random, 364, life) for _ in range(FRESH_YEARS)]
        return [[pj.backtest(year, x.system, rough).mean.loss for x in plans] for year in fresh]

    return np.array(list(in_parallel(one, range(HISTORIES)))) / target


def times() -> None:
    print("| `pisjax plan`, three years | cold, s | again, s |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as cache:
        for life, target in itertools.product((4, 42), ("1%", "0.1%")):
            line = [*PISJAX, "plan", ROOT / "examples/platelets.csv", f"--shelf-life={life}"]
            line.append(f"--max-loss={target}")
            cold = f"{run(line, cache=cache).seconds:.1f}" if (life, target) == (4, "1%") else ""
            print(f"| life {life}, {target} | {cold} | {run(line, cache=cache).seconds:.1f} |")


def fresh_years() -> None:
    print("\n| history | life | target | mean loss/target | years within it | model alone |")
    print("|---|--:|--:|--:|--:|--:|")
    for years, life, target in itertools.product((1, 3), (4, 42), (1e-2, 1e-3)):
        ours, model = np.moveaxis(fresh_losses(years, life, target), -1, 0)
        cells = f"{ours.mean():.1f} | {np.mean(ours <= 1):.0%} | {model.mean():.1f}"
        print(f"| {years} | {life} | {100 * target:g}% | {cells} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pj.ModelWarning)
    times()
    fresh_years()
