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
from pisjax._support.cores import in_parallel

HISTORIES, FRESH_YEARS = 16, 6


def fitted(random: np.random.Generator, days: int, life: float) -> pj.Fit:
    """The fit of so many days of synthetic platelet demand."""
    counts = platelet_counts(random, days)
    return pj.fit({"day": np.arange(1, days + 1), "requested": counts}, shelf_life=life)


def fresh_losses(life: float, target: float) -> np.ndarray:
    """Each fresh year's loss over the target, of shape (plans, histories, years).

    The plans are the model's alone, the backtested one, and that with a confidence of 95%.
    """

    def one(seed: int) -> list[np.ndarray]:
        random = np.random.default_rng(seed)
        costs, targets = pj.Costs(supply_a=1), pj.Targets(loss=target)
        history, fresh = fitted(random, 365, life), fitted(random, 365 * FRESH_YEARS, life)
        plain, hedged = (pj.plan(history, costs, targets, confidence=x) for x in (None, 0.95))
        rough = pj.Targets(loss=10 * target)  # the years differ by far more than the draws
        tests = [
            pj.backtest(fresh, x.system, rough) for x in (plain.model_plan, plain.plan, hedged.plan)
        ]
        return [yearly(test.lost) / yearly(test.demand[0]) for test in tests]

    return np.stack(list(in_parallel(one, range(HISTORIES))), axis=1) / target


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
    print("\n| life | target | plan | mean loss over the target | years that hold |")
    print("|--:|--:|---|--:|--:|")
    plans = "the model alone", "`plan`", "with `--confidence 95%`"
    for life, target in itertools.product((4, 42), (1e-2, 1e-3)):
        for plan, losses in zip(plans, fresh_losses(life, target), strict=True):
            cells = f"{losses.mean():.1f} | {np.mean(losses <= 1):.0%}"
            print(f"| {life} | {100 * target:g}% | {plan} | {cells} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pj.ModelWarning)
    times()
    fresh_years()
