"""The best constant order, which a rule is compared with."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float

from pisjax._support.programs import Program
from pisjax.daily.bank import Bank
from pisjax.daily.replay import Rollout
from pisjax.records.fitting.years import YEAR
from pisjax.restocking.ages import for_training
from pisjax.restocking.following import days_served
from pisjax.restocking.objective import Objective, in_float32, minimise, objective_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import Daily, Runs, Supplier, order_constantly
from pisjax.restocking.rules.rule import setting_of
from pisjax.restocking.runs import recorded_run, supplier_of, warm_up

_AGES = 42  # a constant order trains better on true ages, which cost little in one run


def train_constants(problem: RestockingProblem, dates: Sequence[int]) -> dict[int, np.ndarray]:
    """For each of these days, the units a day that do best on the year before it, wrapped round."""
    problem, bank = for_training(problem, 0, _AGES)
    rule, ends = problem.rule, np.array(dates)[:, None]
    length = 7 * (np.minimum(ends, YEAR) // 7)
    days = ends - length + np.arange(-warm_up(rule, max(problem.lives)), YEAR) % length
    years = jax.tree.map(lambda x: x[0, days], recorded_run(problem))
    start = years.demand.mean(1) * (1 - setting_of(rule, "returns")) / setting_of(rule, "fill_rate")
    step_sizes = 0.05 * start + 0.2 * years.demand.std(1) / np.sqrt(problem.lives)
    given = years, days_served(problem)[days], start, step_sizes, supplier_of(rule)
    rates = _RATES(bank, objective_of(problem), *in_float32(given))
    return dict(zip(dates, rates.astype(float), strict=True))


def _rates(
    bank: Bank,
    objective: Objective,
    years: Runs,
    served: Float[Array, "years days"],
    start: Float[Array, "years types"],
    step_sizes: Float[Array, "years types"],
    supplier: Supplier,
) -> Float[Array, "years types"]:
    """Each year has a descent of its own. Side by side, several take hardly longer than one."""

    def best(year: Runs, served: Array, start: Array, step_sizes: Array) -> Array:
        run = jax.tree.map(lambda x: x[None], year)

        def follow(rates: Array, step: Array) -> tuple[Rollout, Daily]:
            due = served[None, :, None] * rates[None, None]
            return order_constantly(bank, run, due, supplier), run.demand

        return minimise(objective, follow, start, step_sizes, np.inf)

    return jax.vmap(best)(years, served, start, step_sizes)


_RATES = Program(_rates)
