"""`pisjax plan` on synthetic histories: its time, and what its plans lose in a fresh year.

Run it with `python -m benchmarks.records`. Add `times` or `fresh_years` for one part.
The demand is that of `examples/make_examples.py`.
"""

import itertools
import sys
import tempfile
import warnings

import jax
import numpy as np

import pisjax as pj
from benchmarks.processes import PISJAX, ROOT, run
from examples.make_examples import platelet_counts
from pisjax._support.cores import in_parallel

HISTORIES, FRESH_YEARS = 16, 6


def fitted(random: np.random.Generator, days: int, life: float) -> pj.Fit:
    """The fit of so many days of synthetic platelet demand."""
    counts = platelet_counts(random, days)
    return pj.fit({"day": np.arange(1, days + 1), "requested": counts}, shelf_life=life)


def fresh_losses(life: float, target: float) -> np.ndarray:
    """Each fresh year's loss over the target, and its outdating, of shape (2, plans, years).

    The plans are the model's alone, the one for the recorded days, and the default one.
    """

    def one(seed: int) -> np.ndarray:
        random = np.random.default_rng(seed)
        costs, targets = pj.Costs(supply_a=1), pj.Targets(loss=target)
        history, fresh = fitted(random, 365, life), fitted(random, 365 * FRESH_YEARS, life)
        recorded, default = (pj.plan(history, costs, targets, as_recorded=x) for x in (True, False))
        rough = pj.Targets(loss=10 * target)  # the years differ by far more than the draws
        plans = recorded.model_plan, recorded.plan, default.plan
        tests = [pj.backtest(fresh, plan.system, rough) for plan in plans]
        losses = [yearly(test.lost) / yearly(test.demand[0]) / target for test in tests]
        return np.array([losses, [np.full(FRESH_YEARS, test.mean.outdating) for test in tests]])

    return np.concatenate(list(in_parallel(one, range(HISTORIES))), axis=2)


def yearly(daily: np.ndarray) -> np.ndarray:
    return daily.reshape(-1, 365).sum(1)


def times() -> None:
    print("| `pisjax plan`, three years | cold, s | again, s |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as cache:
        for life, target in itertools.product((4, 42), ("1%", "0.1%")):
            line = [*PISJAX, "plan", ROOT / "examples/platelets.csv", f"--shelf-life={life}"]
            line.append(f"--max-loss={target}")
            cold = f"{run(line, cache=cache).seconds:.1f}" if (life, target) == (4, "1%") else ""
            print(f"| life {life}, {target} | {cold} | {run(line, cache=cache).seconds:.1f} |")


def fresh_years() -> None:
    print("\n| Life | Target | Plan | Mean loss over its target | Years that hold | Expires |")
    print("|--:|--:|---|--:|--:|--:|")
    plans = "The model alone", "`plan --as-recorded`", "`plan`"
    for target, life in itertools.product((1e-2, 1e-3), (4, 42)):
        for plan, losses, expired in zip(plans, *fresh_losses(life, target), strict=True):
            cells = f"{losses.mean():.1f} | {np.mean(losses <= 1):.0%} | {expired.mean():.1%}"
            print(f"| {life} | {100 * target:g}% | {plan} | {cells} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pj.ModelWarning)
    for name in sys.argv[1:] or ("times", "fresh_years"):
        {"times": times, "fresh_years": fresh_years}[name]()
