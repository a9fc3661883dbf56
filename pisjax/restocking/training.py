"""The numbers of a rule, and the rates of a constant order, by Adam through `pisjax.daily`.

The days are piecewise linear in the levels, so their gradient says what one more unit would cost
and save.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from pisjax.daily.bank import Bank
from pisjax.daily.descent import Descent, descend, scale_by
from pisjax.daily.objective import cost_of, training_prices
from pisjax.daily.replay import Rollout
from pisjax.planning.resolved import Goals, Limit
from pisjax.restocking.following import days_served
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import (
    WEIGHTED_AGES,
    Daily,
    Numbers,
    Runs,
    bank_of,
    follow_years,
    last_year,
    order_constantly,
)
from pisjax.restocking.runs import demand_model, if_any, recorded_run, synthetic_years, warm_up
from pisjax.restocking.scenarios import YEAR, DemandModel
from pisjax.rules.calendar import lead_time_of
from pisjax.rules.rule import RestockingRule, each_type, order_days_of, waits_of
from pisjax.runtime.programs import Program

_STEPS, _BATCH, _BATCHES = 300, 32, 32
_NINE_IN_TEN = 1.28  # standard deviations above the mean
_WHOLE_FROM = 50  # units: levels that are all so high need no decimal
_LEAST_LEVEL = 0.25  # a lower one orders nothing, even if the demand doubles
_RARE = 0.05  # of the demand: a type whose waste hardly adds to the cost
_CONSTANT_AGES = 42  # a constant order trains better on true ages, which cost little in one run
_FIRST_WEIGHT, _WEIGHT_STEP, _COVER_STEP = 0.75, 0.25, 0.25


def train_rule(
    problem: RestockingProblem, day: int, has_weights: bool = False, goals: Goals | None = None
) -> RestockingRule:
    """On the days before this one, to meet each limit in nine synthetic years of ten."""
    rule, days, model = problem.rule, problem.days, demand_model(problem, day)
    needed, scale = _needed(rule, model)
    is_in_time, life = is_used_in_time(problem, model), max(problem.lives)
    # Where weights are likely to be tried, one program serves with and without them.
    is_by_age = has_weights or not is_in_time
    last_days = WEIGHTED_AGES if is_by_age else 1
    bank = _training_bank(problem, lead_time_of(rule), last_days, is_in_time)
    random, length = np.random.default_rng([problem.asked.seed, 0]), warm_up(rule, life) + YEAR
    years = (synthetic_years(problem, day, model, length, _BATCH, random) for _ in range(_BATCHES))
    batches = jax.tree.map(lambda *each: np.stack(each), *years)

    floors, types = each_type(rule, "min_stock", 0), len(scale)
    ages = min(max(life - 1, 1), WEIGHTED_AGES)
    start = {"levels": (needed + scale) * (needed > 0) + floors, "margins": np.ones((2, types))}
    steps = {"levels": scale[None], "margins": np.array(_COVER_STEP)}
    if is_by_age:
        start["weights"] = np.full((types, ages + 1), _FIRST_WEIGHT if has_weights else 1.0)
        steps["weights"] = np.array(_WEIGHT_STEP * has_weights)
    held = np.outer((scale + floors) * (life > 1), np.full(ages, 1 / ages))
    held = np.column_stack([held, bank.lead_time * model.means.mean(0)])
    fixed = np.vstack([model.means, model.holiday]), held, model.typical, model.memory
    settings = if_any(rule, "pack", 1), if_any(rule, "min_stock", 0)
    given = _in_float32(_priced(goals or problem.goals), start, steps, fixed, settings)
    levels, cover, weights = (
        np.asarray(x, float) for x in _RULE(bank, batches, *given, Limit("age") in problem.limits)
    )

    order_days = order_days_of(rule)
    levels = np.round(levels, int(levels[order_days].min() < _WHOLE_FROM))
    levels[levels < _LEAST_LEVEL] = 0
    levels[:, ~model.means.any(0) & (levels.max(0) < 1)] = 0  # a type that is never asked for
    weights = weights.round(2)

    def by_type(values: np.ndarray, is_kept: Any = True) -> Any:
        return dict(zip(days.types, values.tolist(), strict=True)) if is_kept else None

    return dataclasses.replace(
        rule,
        levels=by_type(np.where(order_days[:, None], levels, np.nan).T),
        cover=by_type(cover.round(2).T, rule.holidays or rule.closed),
        weights=by_type(weights[:, :-1], has_weights and life > 1),
        order_weight=by_type(weights[:, -1], has_weights and bank.lead_time),
        typical_demand=model.typical,
        memory_days=model.memory,
        trained_on=(days.date(0), days.date(day - 1)),
    )


def _needed(rule: RestockingRule, model: DemandModel) -> tuple[np.ndarray, np.ndarray]:
    """Each weekday's mean demand until the next order arrives, and its standard deviation."""
    spans = (
        np.arange(day, day + lead_time_of(rule) + wait) for day, wait in enumerate(waits_of(rule))
    )
    needed = np.stack([model.means[days % 7].sum(0) for days in spans])
    return needed, np.sqrt(needed.mean(0) * model.dispersion + (0.1 * needed.mean(0)) ** 2 + 0.1)


def is_used_in_time(problem: RestockingProblem, model: DemandModel) -> bool:
    """Whether all but the rarest types are used within half of a life that is over a week."""
    rule, limited = problem.rule, {limit.measure for limit in problem.limits}
    mean, (needed, scale) = model.means.mean(0), _needed(rule, model)
    shelf = needed.max(0) + 4 * scale + each_type(rule, "min_stock", 0) + each_type(rule, "pack", 1)
    mixes = rule.life_mix or {}
    lives = [min(mixes.get(x, [life])) for x, life in zip(rule.types, problem.lives, strict=True)]
    is_rare = mean <= _RARE * mean.sum() * ("outdating" not in limited)
    is_used = (2 * shelf < np.array(lives) * mean * (1 - each_type(rule, "returns", 0))) | is_rare
    return is_used.all() and min(lives) > WEIGHTED_AGES


def _training_bank(
    problem: RestockingProblem, lead_time: int, last_days: int, is_in_time: bool = False
) -> Bank:
    """One that tells only the last days of a life apart, unless that would mislead the training."""
    rule, has_age = problem.rule, Limit("age") in problem.limits
    # Its ages are nights on the shelf, which fall short for a unit that comes in old or comes back.
    misses_ages = has_age and (rule.life_mix or each_type(rule, "returns", 0).any())
    misses_dates = rule.life_mix and not is_in_time  # it takes every delivery to be fresh
    given = np.array(problem.lives), lead_time, problem.days.substitutes
    return bank_of(*given, None if misses_ages or misses_dates else last_days)


def train_constants(problem: RestockingProblem, dates: Sequence[int]) -> dict[int, np.ndarray]:
    """For each of these days, the units a day that do best on the year before it, wrapped round."""
    rule, ends = problem.rule, np.array(dates)[:, None]
    length = 7 * (np.minimum(ends, YEAR) // 7)
    days = ends - length + np.arange(-warm_up(rule, max(problem.lives)), YEAR) % length
    years = jax.tree.map(lambda x: x[0, days], recorded_run(problem))
    mean = years.demand.mean(1) * (1 - each_type(rule, "returns", 0))
    scale = 0.05 * mean + 0.2 * years.demand.std(1) / np.sqrt(problem.lives)
    settings = if_any(rule, "pack", 1), if_any(rule, "min_stock", 0)
    given = (years, days_served(problem)[days], mean, scale), _priced(problem.goals), settings
    bank = _training_bank(problem, 0, _CONSTANT_AGES)
    rates = _RATES(bank, *_in_float32(*given), Limit("age") in problem.limits)
    return dict(zip(dates, rates.astype(float), strict=True))


def _priced(goals: Goals) -> Goals:
    return dataclasses.replace(goals, prices=training_prices(goals))


def _in_float32(*trees: Any) -> Any:
    """Sampling errs by far more than rounding does."""
    return jax.tree.map(lambda x: np.asarray(x, np.float32), trees)


def _rule(
    bank: Bank,
    batches: Runs,
    goals: Goals,
    start: Any,
    steps: Any,
    fixed: Any,
    settings: Any,
    has_age: bool,
) -> tuple[Array, Array, Array]:
    """The levels, the cover and the weights."""
    (means, held, typical, memory), (pack, min_stock) = fixed, settings

    def numbers(x: Any) -> Numbers:
        cover, weights = means * x["margins"][np.arange(8) // 7], x.get("weights")
        if weights is None:
            return Numbers(x["levels"], cover, None, typical, memory)
        # A level falls with the weights, so that a step in those leaves a usual order as it was.
        levels = x["levels"] - ((1 - weights) * held).sum(1)[None]
        return Numbers(levels, cover, weights, typical, memory)

    def run(x: Any, step: Array) -> tuple[Rollout, Daily]:
        years = jax.tree.map(lambda each: each[step % _BATCHES], batches)
        return follow_years(bank, years, numbers(x), pack), years.demand

    most = {name: 1 if name == "weights" else np.inf for name in start}
    best = _descend(goals, min_stock, has_age, run, start, steps, most)
    return *numbers(best)[:2], best.get("weights", jnp.ones_like(held))


def _rates(
    bank: Bank, each: Any, goals: Goals, settings: Any, has_age: bool
) -> Float[Array, "years types"]:
    """Each year has a descent of its own. Side by side, several take hardly longer than one."""
    pack, min_stock = settings

    def best(year: Runs, served: Array, start: Array, steps: Array) -> Array:
        run = jax.tree.map(lambda x: x[None], year)

        def follow(rates: Array, step: Array) -> tuple[Rollout, Daily]:
            due = served[None, :, None] * rates[None, None]
            return order_constantly(bank, run, due, pack), run.demand

        return _descend(goals, min_stock, has_age, follow, start, steps, np.inf)

    return jax.vmap(best)(*each)


def _descend(
    goals: Goals,
    min_stock: Any,
    has_age: bool,
    run: Callable[[PyTree, Array], tuple[Rollout, Daily]],
    start: PyTree,
    steps: PyTree,
    most: PyTree,
) -> PyTree:
    """The x from 0 to `most` for which `run(x, step)` does best. It moves in units of `steps`."""

    def objective(x: PyTree, step: Array) -> tuple[Array, Array]:
        counts, demand = run(x, step)
        if not has_age:  # which then need not be worked out
            counts = counts._replace(issued_age=jnp.zeros_like(demand))
        totals, asked, measures = last_year(counts, demand, min_stock)
        used = measures / goals.limits[:, None]
        cost = cost_of(goals.prices, totals) / jnp.maximum(asked.sum(), 1)
        return cost, used.mean(1) + _NINE_IN_TEN * jnp.sqrt(used.var(1) + 1e-12)

    def within_bounds(updates: PyTree, parameters: PyTree) -> PyTree:
        return jax.tree.map(
            lambda x, y, top: jnp.clip(x + y, 0, top) - x, parameters, updates, most
        )

    adam = optax.adam(optax.cosine_decay_schedule(0.15, _STEPS), b1=0.5, b2=0.9)
    optimizer = optax.chain(adam, scale_by(lambda _: steps), optax.stateless(within_bounds))  # type: ignore[arg-type]
    state = Descent.at(start, optimizer, goals.limits)
    return descend(objective, optimizer, state, jnp.arange(_STEPS))[0].parameters


_RULE, _RATES = Program(_rule), Program(_rates)
