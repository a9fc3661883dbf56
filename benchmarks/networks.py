"""Networks: the solver's errors against simulation, and the time of a solve, a plan and `plan`.

Run it with `python -m benchmarks.networks`, or name the parts: `errors`, `plans`, `times`, `busy`.
"""

import dataclasses
import itertools
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

import pisjax as pj
from benchmarks import timing
from benchmarks.processes import PISJAX, ROOT, every_core_busy, run
from tests.solver.reference_networks import CASES, PLANS, goals_of, network_of

MEASURES = ("lost", "outdated", "substituted", "stock")
CLEAR = 15  # standard errors, above which a simulated value counts
TIMED_SOLVE = """
import jax
jax.config.update("jax_enable_x64", True)
import pisjax as pj
from benchmarks import timing
from tests.solver.reference_networks import PLANS, network_of

bank = network_of(PLANS[2])
print(timing.medians({"solve": lambda: pj.solve(bank)}, 21)["solve"])
"""

Measures = Mapping[str, ArrayLike]
"""Each of `MEASURES` by type, as "lost", and in total, as "all_lost"."""


class Simulated(NamedTuple):
    """A network, and the means and the standard errors of its simulation."""

    network: pj.Network
    mean: Measures
    stderr: Measures


def measures_of(performance: pj.NetworkPerformance) -> Measures:
    totals = {f"all_{name}": getattr(performance, name) for name in MEASURES}
    return totals | {name: getattr(performance.by_type, name) for name in MEASURES}


def factor_cells(ratios: ArrayLike) -> str:
    """The median, the 90% quantile and the worst of the factors by which ratios are off 1."""
    factors = np.quantile(np.exp(np.abs(np.log(ratios))), [0.5, 0.9, 1])
    return " | ".join(f"{x:.2f}" for x in factors)


def print_errors(title: str, cases: Sequence[Simulated]) -> None:
    """The solver's error in each measure, wherever the simulation has it clearly."""
    print(f"\n| {title} | values | median | nine in ten | worst |\n|---|--:|--:|--:|--:|")
    solved = [measures_of(pj.solve(case.network)) for case in cases]
    for name in (*(f"all_{x}" for x in MEASURES), *MEASURES):
        ratios = []
        for found, case in zip(solved, cases, strict=True):
            ours, theirs, error = np.atleast_1d(found[name], case.mean[name], case.stderr[name])
            is_clear = theirs > CLEAR * error
            ratios.extend((ours / np.maximum(theirs, 1e-300))[is_clear])
        print(f"| {name} | {len(ratios)} | {factor_cells(ratios)} |", flush=True)


def print_errors_by_size(cases: Sequence[Simulated]) -> None:
    """The error in one type's loss, wherever the simulation has that to within a quarter."""
    print("\n| model's loss of a type | values | median | nine in ten | worst |")
    print("|---|--:|--:|--:|--:|")
    rows = []
    for network, mean, stderr in cases:
        found, theirs = pj.solve(network).by_type, np.array(mean["lost"])
        is_seen = theirs > 4 * np.array(stderr["lost"])
        rows += zip(found.loss[is_seen], found.lost[is_seen] / theirs[is_seen], strict=True)
    loss, ratios = np.array(rows).T
    for high, low in itertools.pairwise([1, 1e-2, 1e-3, 1e-4, 0]):
        within = ratios[(low < loss) & (loss <= high)]
        if len(within):
            print(f"| {low:g} to {high:g} | {len(within)} | {factor_cells(within)} |")


def with_totals(by_type: Measures, total: Callable[[ArrayLike], float]) -> Measures:
    return {f"all_{name}": total(by_type[name]) for name in MEASURES} | dict(by_type)


def with_unequal_lives(case: Mapping[str, Any], seed: int) -> Simulated:
    """The case with lives from a third of 1 to 1, and supply within a few per cent of demand."""
    random, network = np.random.default_rng(seed), network_of(case)
    count = len(network.types)
    network = network.replace(
        shelf_life=3 ** -random.random(count),
        supply=network.demand * random.normal(1.02, 0.04, count),
    )
    horizon = 3e7 / float(network.demand.sum())
    found = pj.simulate(network, horizon=horizon, key=jax.random.key(seed), warm_up=horizon / 256)
    return Simulated(network, measures_of(found.mean), measures_of(found.stderr))


def errors() -> None:
    references = [
        Simulated(
            network_of(x), with_totals(x["mean"], sum), with_totals(x["stderr"], np.linalg.norm)
        )
        for x in CASES
    ]
    print_errors("reference networks", references)
    small = [case for case in CASES if sum(case["demand"]) < 320]
    unequal = [with_unequal_lives(case, seed) for seed, case in enumerate(small)]
    print_errors(f"{len(small)} with unequal lives", unequal)
    print_errors_by_size([*references, *unequal])


def plans() -> None:
    print("\n| plan | seconds | cost / reference | tightened cost | fresh loss / target |")
    print("|---|--:|--:|--:|--:|")
    for case in PLANS:
        network, goals = network_of(case), goals_of(case)
        # The reference has no target for each type, and no price on substitution.
        lifted = (
            dataclasses.replace(goals[0], substituted=0),
            dataclasses.replace(goals[1], type_loss=1),
        )
        tested, reference = pj.plan(network, *lifted), np.dot(case["cost"], case["supply"])
        start = time.perf_counter()
        plan = jax.block_until_ready(pj.optimize(network, *goals))
        seconds = time.perf_counter() - start
        assert plan.converged and tested.holds
        horizon = 5e7 / float(network.demand.sum())
        fresh = pj.simulate(
            tested.plan.system, horizon=horizon, key=jax.random.key(1), warm_up=horizon / 256
        )
        loss, error = (x.loss / case["max_loss"] for x in (fresh.mean, fresh.stderr))
        costs = f"{plan.cost / reference:.4f} | {tested.plan.cost / reference:.4f}"
        print(
            f"| {case['graph']} | {seconds:.2f} | {costs} | {loss:.2f} ± {error:.2f} |", flush=True
        )


def times() -> None:
    bank = network_of(PLANS[2])
    system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
    seconds = timing.medians({"eight": lambda: pj.solve(bank), "two": lambda: pj.solve(system)}, 21)
    pj.simulate(bank, horizon=1, key=jax.random.key(0), warm_up=0)  # to compile
    start = time.perf_counter()
    found = pj.simulate(bank, horizon=1e5, key=jax.random.key(0), warm_up=0)
    to_3_percent = (time.perf_counter() - start) * (found.stderr.loss / found.mean.loss / 0.03) ** 2
    eight = seconds["eight"]
    print(f"\nAn eight-type solve: {1e3 * eight:.1f} ms, or {eight / seconds['two']:.1f} of two.")
    print(f"Simulating its loss to 3%, warm-up apart: {to_3_percent / eight:,.0f} times as long.")
    flags = "--substitutes red-cells --shelf-life 35 --max-loss 0.5% --cost O-=1.5"
    usage = run([*PISJAX, "plan", ROOT / "examples/red_cells.csv", *flags.split()])
    print(f"`plan` on a year of eight types: {usage.seconds:.0f} s cold, {usage.megabytes:.0f} MB.")


def busy() -> None:
    """A solve beside other work. OpenBLAS reads its setting once, so each needs a process."""
    print("\n| An eight-type solve with every core busy | ms |\n|---|--:|")
    with every_core_busy():
        for threads in (os.cpu_count(), 1):  # the first is OpenBLAS's default
            usage = run(["-c", TIMED_SOLVE], variables={"OPENBLAS_NUM_THREADS": str(threads)})
            print(f"| OPENBLAS_NUM_THREADS={threads} | {1e3 * float(usage.output):.1f} |")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pj.AccuracyWarning)  # rare events are left out by `CLEAR`
    warnings.simplefilter("ignore", pj.ModelWarning)
    chosen = sys.argv[1:]
    for part in (errors, plans, times, busy):
        if not chosen or part.__name__ in chosen:
            part()
