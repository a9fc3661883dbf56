"""`pj.optimize` on seeded problems, beside SciPy's SLSQP on an independent NumPy model.

Run it with `python -m benchmarks.planning`; `--help` lists the sizes. It exits non-zero if a plan
is wrong.
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

import pisjax as pj
from benchmarks import planning_reference as reference
from benchmarks.planning_reference import TARGETS, Problem

Result = TypeVar("Result")

# Stand-ins for a missing target, so that problems of every kind fit in one batch.
_LOOSE = dict.fromkeys(TARGETS, 1 - 1e-12) | {"age": 1e9}


def problems(count: int = 200, seed: int = 0) -> list[Problem]:
    """Demand × life from 1 to 30,000, losses from 1e-1 to 1e-8, cost ratios from 0.5 to 5."""
    return [_problem(np.random.default_rng([seed, index])) for index in range(count)]


def _problem(rng: np.random.Generator) -> Problem:
    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(chance: float, **fields: float) -> None:
        if rng.random() < chance:
            problem.update(fields)

    life, load, share = float(rng.choice([1, 5, 42])), between(1, 30_000), rng.uniform(0.05, 0.95)
    demand_a, demand_b = share * load / life, (1 - share) * load / life
    problem = {"demand_a": demand_a, "demand_b": demand_b, "shelf_life": life}
    problem |= {"cost_supply_a": between(0.5, 5), "cost_supply_b": 1.0}
    sometimes(0.15, shelf_life_b=life * between(0.3, 1.0))
    sometimes(0.25, cost_holding=between(0.01, 1) / life)
    sometimes(0.25, cost_outdated=between(0.1, 3))
    sometimes(0.25, cost_lost=between(1, 1000))
    sometimes(0.25, cost_substituted=between(0.01, 2))

    kinds = [["loss"], ["loss"], ["loss"], ["loss_a", "loss_b"], ["loss", "loss_a"], ["loss_b"]]
    problem |= {name: between(1e-8, 1e-1) for name in kinds[rng.integers(len(kinds))]}
    # The other limits lie about where a plan ends, so that some bind and some cannot be met.
    spare = between(2, 60)
    sometimes(0.3, outdating=spare / (load + spare))
    sometimes(0.2, age=life * rng.uniform(0.3, 0.98))
    sometimes(0.2, max_supply_a=demand_a + between(1, 40) / life + demand_b * rng.choice([0, 0.5]))
    sometimes(0.2, max_supply_b=demand_b * rng.uniform(0.3, 1.2))
    sometimes(
        0.1, min_supply_b=min(demand_b * rng.uniform(0, 1.1), problem.get("max_supply_b", 1e9))
    )
    for name, demand in (("a", demand_a + rng.uniform(0, demand_b)), ("b", demand_b)):
        held = demand * rng.uniform(0.9, 1.3)
        sometimes(0.05, **{f"min_supply_{name}": held, f"max_supply_{name}": held})
    return problem


def optimize(batch: Sequence[Problem], method: pj.Method, **options: Any) -> pj.Plan:
    """One call of `pj.optimize` for all of `batch`."""

    def column(name: str, default: float = 0.0) -> np.ndarray:
        return np.array([problem.get(name, default) for problem in batch])

    system = pj.System(
        demand_a=column("demand_a"),
        demand_b=column("demand_b"),
        shelf_life=column("shelf_life"),
        shelf_life_b=np.array([x.get("shelf_life_b", x["shelf_life"]) for x in batch]),
    )
    costs = pj.Costs(**{name: column(f"cost_{name}") for name in pj.Costs().as_dict()})
    named = [name for name in TARGETS if any(name in problem for problem in batch)]
    targets = pj.Targets(**{name: column(name, _LOOSE[name]) for name in named})
    bounds = pj.Bounds(
        **{f"min_supply_{x}": column(f"min_supply_{x}") for x in "ab"},
        **{f"max_supply_{x}": column(f"max_supply_{x}", np.inf) for x in "ab"},
    )
    plan = pj.optimize(system, costs, targets, bounds=bounds, method=method, **options)
    return jax.block_until_ready(plan)


class Verdict(NamedTuple):
    """One SmoothPH plan, judged in the NumPy model."""

    feasible: bool
    dearer: float
    """The fraction that it costs over SLSQP's best. NaN unless both met the targets."""
    fault: str | None


def judge(problem: Problem, plan: pj.Plan) -> Verdict:
    """Compare a plan with the best that SLSQP finds from six starts."""
    rates = float(plan.system.supply_a), float(plan.system.supply_b)
    own, rival = reference.measures(problem, *rates), reference.best_slsqp(problem)
    missed, status = reference.excess(problem, own), pj.Status(int(plan.status))
    feasible = min(missed, rival.excess) <= 1e-6
    dearer = own["cost"] / rival.cost - 1 if max(missed, rival.excess) <= 1e-6 else np.nan
    fault = None
    if status != (pj.Status.CONVERGED if feasible else pj.Status.INFEASIBLE):
        fault = f"{status.name}, but the problem is {'feasible' if feasible else 'infeasible'}"
    elif feasible and missed > 1e-6:
        fault = f"converged, but exceeds a target by {missed:.2g}"
    elif dearer > 1e-5:
        fault = f"dearer than SLSQP by {dearer:.2g}"
    elif not feasible and np.log1p(missed) > np.log1p(rival.excess) + 1e-4:
        fault = f"exceeds a target by {missed:.6g}, and SLSQP by only {rival.excess:.6g}"
    return Verdict(feasible, dearer, fault)


def quality(count: int = 200, seed: int = 0) -> list[Verdict]:
    """The verdict on each of `problems(count, seed)`."""
    batch = problems(count, seed)
    plans = optimize(batch, pj.SmoothPH())
    return [judge(problem, plans.at(index)) for index, problem in enumerate(batch)]


def _timed(run: Callable[..., Result], *arguments: Any) -> tuple[float, Result]:
    start = time.perf_counter()
    result = run(*arguments)
    return time.perf_counter() - start, result


def exact_seconds(count: int = 200, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The time and the status of each problem's own call with `Exact`, once compiled."""
    batch = problems(count, seed)
    optimize(batch[:1], pj.Exact())
    runs = [_timed(optimize, [problem], pj.Exact()) for problem in batch]
    return np.array([t for t, _ in runs]), np.array([plan.status[0] for _, plan in runs])


def true_loss_over_target(problem: Problem) -> float:
    """By `Exact`, how many times its worst target for a loss SmoothPH's plan loses."""
    true = pj.solve(optimize([problem], pj.SmoothPH()).at(0).system)
    names = [name for name in TARGETS if name.startswith("loss") and name in problem]
    return max(float(getattr(true, name)) / problem[name] for name in names)


def batch_seconds(size: int = 1000, sample: int = 100, seed: int = 0) -> tuple[float, ...]:
    """Seconds a plan: in a SmoothPH batch, then for SLSQP from one start and from six.

    SLSQP is timed on the first `sample` problems of the batch.
    """
    batch = problems(size, seed)
    optimize(batch, pj.SmoothPH())
    ours = min(_timed(optimize, batch, pj.SmoothPH())[0] for _ in range(3)) / size
    theirs = [_timed(reference.slsqp, p, next(reference.starts(p)))[0] for p in batch[:sample]]
    thorough = [_timed(reference.best_slsqp, p)[0] for p in batch[:sample]]
    return ours, float(np.mean(theirs)), float(np.mean(thorough))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200, help="problems to check against SLSQP")
    parser.add_argument("--batch", type=int, default=1000, help="plans in the timed batch")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    verdicts = quality(arguments.size, arguments.seed)
    faults = [f"problem {i}: {v.fault}" for i, v in enumerate(verdicts) if v.fault]
    feasible = sum(v.feasible for v in verdicts)
    gaps = np.array([v.dearer for v in verdicts if not np.isnan(v.dearer)])
    print(f"SmoothPH: {feasible} feasible, {len(verdicts) - feasible} not; {len(faults)} wrong")
    print(
        f"  beside SLSQP's best of six starts: at most {gaps.max(initial=-np.inf):.1e} dearer, "
        f"{(gaps < -1e-5).sum()} cheaper by over 1e-5, {feasible - len(gaps)} that it did not solve"
    )

    seconds, statuses = exact_seconds(arguments.size, arguments.seed)
    counts = ", ".join(f"{(statuses == status).sum()} {status.name}" for status in pj.Status)
    faults += [f"problem {i}: Exact did not finish" for i in np.flatnonzero(statuses > 1)]
    print(f"Exact: {counts}")
    batch = problems(arguments.size, arguments.seed)
    for index, (verdict, status) in enumerate(zip(verdicts, statuses, strict=True)):
        if verdict.feasible and status == pj.Status.INFEASIBLE:
            factor = true_loss_over_target(batch[index])
            print(f"  problem {index}: SmoothPH's plan loses {factor:.0f} times a target")
    print(f"  one plan: median {np.median(seconds):.3f} s, slowest {seconds.max():.2f} s")

    ours, *theirs = batch_seconds(arguments.batch, min(arguments.size, 50), arguments.seed)
    print(f"A batch of {arguments.batch:,} SmoothPH plans: {1e3 * ours:.2f} ms a plan")
    for starts, taken in zip(("one start", "six starts"), theirs, strict=True):
        print(f"  SLSQP from {starts}: {1e3 * taken:.1f} ms, {taken / ours:.1f} times as long")
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
