"""The numbers of a rule, by Adam through synthetic years of `pisjax.daily`."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.programs import Program
from pisjax.daily.bank import Bank
from pisjax.daily.replay import Rollout
from pisjax.restocking.ages import for_training, is_used_in_time, need_of
from pisjax.restocking.objective import Objective, in_float32, minimise, objective_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import WEIGHTED_AGES, ByType, Daily, RuleArrays, Runs, follow_years
from pisjax.restocking.rules.rule import (
    HOLIDAY,
    RestockingRule,
    lead_time_of,
    order_days_of,
    setting_of,
)
from pisjax.restocking.rules.running_mean import wild_day_of
from pisjax.restocking.runs import demand_model, setting_or_none, synthetic_years, warm_up
from pisjax.restocking.scenarios import YEAR, DemandModel

_BATCH, _BATCHES = 32, 32
_WHOLE_FROM = 50  # units: levels that are all so high need no decimal
_LEAST_LEVEL = 0.25  # a lower one orders nothing, even if the demand doubles
_FIRST_WEIGHT, _WEIGHT_STEP, _COVER_STEP = 0.75, 0.25, 0.25

Parameters = dict[str, Array | np.ndarray]
"""The "levels", the "cover" of weekdays and of holidays in mean days, and perhaps the "weights"."""


class _Constants(NamedTuple):
    """What a training holds fixed.

    Attributes:
        means: The demand of each kind of day.
        usual_count: About how many units each weight applies to on a usual morning.
    """

    means: Float[Array | np.ndarray, "8 types"]
    usual_count: Float[Array | np.ndarray, "types ages+1"]
    typical_demand: ArrayLike
    memory_days: ArrayLike
    wild_day: ArrayLike
    pack: ByType | None


def train_rule(problem: RestockingProblem, day: int, has_weights: bool = False) -> RestockingRule:
    """The rule for the days before this one."""
    rule, days, model = problem.rule, problem.days, demand_model(problem, day)
    is_in_time, lead_time = is_used_in_time(problem, model), lead_time_of(rule)
    # Where weights are likely to be tried, one program serves with and without them.
    is_by_age = has_weights or not is_in_time
    trained, bank = for_training(problem, lead_time, WEIGHTED_AGES if is_by_age else 1, is_in_time)
    life = max(trained.lives)
    random, length = np.random.default_rng([problem.asked.seed, 0]), warm_up(rule, life) + YEAR
    years = (synthetic_years(trained, day, model, length, _BATCH, random) for _ in range(_BATCHES))
    batches = jax.tree.map(lambda *each: np.stack(each), *years)

    need, floors, types = need_of(rule, model), setting_of(rule, "min_stock"), len(rule.types)
    ages = min(max(life - 1, 1), WEIGHTED_AGES)
    start: Parameters = {
        "levels": np.where(need.mean > 0, need.mean + need.deviation, 0) + floors,
        "cover": np.ones((2, types)),
    }
    step_sizes: Parameters = {"levels": need.deviation[None], "cover": np.array(_COVER_STEP)}
    if is_by_age:
        start["weights"] = np.full((types, ages + 1), _FIRST_WEIGHT if has_weights else 1.0)
        step_sizes["weights"] = np.array(_WEIGHT_STEP if has_weights else 0.0)
    overnight = need.deviation + floors if life > 1 else np.zeros(types)
    by_age = np.outer(overnight, np.full(ages, 1 / ages))
    wild_day = wild_day_of(days.demand[:day].sum(1), model.typical)
    constants = _Constants(
        means=np.vstack([model.means, model.holiday]),
        usual_count=np.column_stack([by_age, lead_time * model.means.mean(0)]),
        typical_demand=model.typical,
        memory_days=model.memory,
        wild_day=wild_day,
        pack=setting_or_none(rule, "pack"),
    )
    found = _RULE(bank, batches, objective_of(problem), *in_float32((start, step_sizes, constants)))
    levels, cover, weights = (np.asarray(x, float) for x in found)

    def by_type(values: np.ndarray) -> dict:
        return dict(zip(rule.types, values.tolist(), strict=True))

    return dataclasses.replace(
        rule,
        levels=by_type(_rounded_levels(levels, rule, model).T),
        cover=by_type(cover.round(2).T) if rule.holidays or rule.closed else None,
        weights=by_type(weights[:, :-1].round(2)) if has_weights and life > 1 else None,
        order_weight=by_type(weights[:, -1].round(2)) if has_weights and lead_time else None,
        typical_demand=model.typical,
        memory_days=model.memory,
        wild_day=wild_day,
        trained_on=(days.date(0), days.date(day - 1)),
    )


def _rounded_levels(
    levels: Float[np.ndarray, "7 types"], rule: RestockingRule, model: DemandModel
) -> Float[np.ndarray, "7 types"]:
    """The levels as a user gets them, with NaN on the days with no order."""
    order_days = order_days_of(rule)
    levels = np.round(levels, 1 if levels[order_days].min() < _WHOLE_FROM else 0)
    levels[levels < _LEAST_LEVEL] = 0
    levels[:, ~model.means.any(0) & (levels.max(0) < 1)] = 0  # a type that is never asked for
    return np.where(order_days[:, None], levels, np.nan)


def _trained_numbers(
    bank: Bank,
    batches: Runs,
    objective: Objective,
    start: Parameters,
    step_sizes: Parameters,
    constants: _Constants,
) -> tuple[Array | np.ndarray, ...]:
    """The levels, the cover and the weights."""
    running_mean = constants.typical_demand, constants.memory_days, constants.wild_day

    def rule_of(parameters: Parameters) -> RuleArrays:
        levels, weights = parameters["levels"], parameters.get("weights")
        cover = constants.means * parameters["cover"][np.arange(HOLIDAY + 1) // HOLIDAY]
        if weights is not None:
            # A level falls with the weights, so that a step in those leaves a usual order as it is.
            levels = levels - ((1 - weights) * constants.usual_count).sum(1)[None]
        return RuleArrays(levels, cover, weights, *running_mean)

    def run(parameters: Parameters, step: Array) -> tuple[Rollout, Daily]:
        years = jax.tree.map(lambda each: each[step % _BATCHES], batches)
        return follow_years(bank, years, rule_of(parameters), constants.pack), years.demand

    most = {name: 1 if name == "weights" else np.inf for name in start}
    best = rule_of(minimise(objective, run, start, step_sizes, most))
    weights = jnp.ones_like(constants.usual_count) if best.weights is None else best.weights
    return best.levels, best.cover, weights


_RULE = Program(_trained_numbers)
