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
from pisjax.records.fitting.years import YEAR, DemandModel
from pisjax.records.streams import HOLIDAY
from pisjax.restocking.ages import for_training, is_used_in_time, need_of
from pisjax.restocking.objective import STEPS, Objective, in_float32, minimise, objective_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import WEIGHTED_AGES, Daily, RuleArrays, Runs, Supplier, follow_years
from pisjax.restocking.rules.bookings import has_bookings
from pisjax.restocking.rules.rule import (
    RestockingRule,
    as_field,
    lead_time_of,
    order_days_of,
    setting_of,
)
from pisjax.restocking.runs import BATCH, supplier_of, synthetic_years
from pisjax.restocking.usual import usual_demand

_BATCHES = 32
_WHOLE_FROM = 50  # units: levels that are all so high need no decimal
_LEAST_LEVEL = 0.25  # a lower one orders nothing, even if the demand doubles
_ROOM = 1.5  # standard deviations of a Poisson count
_FIRST_MARGIN = 2.5  # standard deviations
_STEPS_FOR_SEVERAL = 400  # types, whose limits take longer to come into balance
_FIRST_WEIGHT, _WEIGHT_STEP, _COVER_STEP, _BOOKED_STEP = 0.75, 0.25, 0.25, 0.05

# The weights of the weekdays' drift, the rise, the scatter and the shortfall.
_FIRST_ADJUSTMENTS = np.array([[0.6], [0.5], [1.5], [3.0]])
_ADJUSTMENT_STEPS = np.array([[0.25], [0.35], [0.35], [1.4]])
# Among several types, the running mean hardly sees one of them rise. So each keeps some weight on
# its own rise, even where the shocks of the training are too weak to ask for it.
_LEAST_AMONG_SEVERAL = np.array([[0], [0.75], [0], [0]], np.float32)
_MOST = {"weights": 1, "adjustments": np.array([[1.5], [4], [5], [20]], np.float32)}

Parameters = dict[str, Array | np.ndarray]
"""Some of a rule's fields by their names. The "cover" is in mean days."""


class Form(NamedTuple):
    """What is chosen for a rule by trial, and not by its gradient.

    Attributes:
        has_weights: Whether units count by their days left.
        gap_days: Under a fee, about how many days a delivery is to last for before the next.
    """

    has_weights: bool = False
    gap_days: float | None = None


PLAIN = Form()


class _Constants(NamedTuple):
    """What a training holds fixed.

    Attributes:
        means: The demand of each kind of day.
        usual_count: About how many units each weight applies to on a usual morning.
        sharing: How a step in each weekday's level is shared among the weekdays.
    """

    means: Float[Array | np.ndarray, "8 types"]
    usual_count: Float[Array | np.ndarray, "types ages+1"]
    sharing: Float[Array | np.ndarray, "7 7"]
    typical_demand: ArrayLike
    supplier: Supplier


def train_rule(problem: RestockingProblem, day: int, form: Form = PLAIN) -> RestockingRule:
    """The rule of this form for the days before this one."""
    rule, model = usual_demand(problem, day)
    has_weights, lead_time = form.has_weights, lead_time_of(rule)
    is_in_time = is_used_in_time(problem, model)
    if form.gap_days is not None:
        gaps = _gaps(problem, day, form.gap_days)
        rule = dataclasses.replace(rule, reorder_gap=as_field(rule, gaps))
    # Where weights are likely to be tried, one program serves with and without them.
    is_by_age = has_weights or not is_in_time
    trained, bank = for_training(problem, lead_time, WEIGHTED_AGES if is_by_age else 1, is_in_time)
    life, random = max(trained.lives), np.random.default_rng([problem.asked.seed, 0])
    years = synthetic_years(trained, rule, day, model, _BATCHES * BATCH, random)
    batches = jax.tree.map(lambda x: x.reshape(_BATCHES, BATCH, *x.shape[1:]), years)

    need, types = need_of(rule, model), len(rule.types)
    floors, ages = setting_of(rule, "min_stock"), min(max(life - 1, 1), WEIGHTED_AGES)
    start: Parameters = {
        "levels": np.where(need.mean > 0, need.mean + _FIRST_MARGIN * need.deviation, 0) + floors,
        "adjustments": np.tile(_FIRST_ADJUSTMENTS, types),
        "booked_margin": np.zeros(types),
        "cover": np.ones((2, types)),
    }
    step_sizes: Parameters = {
        "levels": need.deviation[None],
        "adjustments": _ADJUSTMENT_STEPS,
        "booked_margin": np.array(_BOOKED_STEP),
        "cover": np.array(_COVER_STEP),
    }
    if is_by_age:
        start["weights"] = np.full((types, ages + 1), _FIRST_WEIGHT if has_weights else 1.0)
        step_sizes["weights"] = np.array(_WEIGHT_STEP if has_weights else 0.0)
    overnight = need.deviation + floors if life > 1 else np.zeros(types)
    by_age = np.outer(overnight, np.full(ages, 1 / ages))
    assert rule.typical_demand
    constants = _Constants(
        means=np.vstack([model.means, model.holiday]),
        usual_count=np.column_stack([by_age, lead_time * model.means.mean(0)]),
        # One weekday's reorder point also decides on which days the fees fall. No gradient sees
        # that, so the points move together.
        sharing=np.full((7, 7), 1 / 7) if form.gap_days else np.eye(7),
        typical_demand=rule.typical_demand,
        supplier=supplier_of(rule),
    )
    objective = objective_of(problem, is_in_time)
    found = _RULE(bank, batches, objective, *in_float32((start, step_sizes, constants)))
    levels, adjustments, booked_margin, cover, weights = (np.asarray(x, float) for x in found)

    return dataclasses.replace(
        rule,
        levels=as_field(rule, _rounded_levels(levels, rule, model).T),
        adjustments=as_field(rule, adjustments.round(2).T),
        booked_margin=as_field(rule, booked_margin.round(3)) if has_bookings(rule) else None,
        cover=as_field(rule, cover.round(2).T) if rule.holidays or rule.closed else None,
        weights=as_field(rule, weights[:, :-1].round(2)) if has_weights and life > 1 else None,
        order_weight=as_field(rule, weights[:, -1].round(2)) if has_weights and lead_time else None,
    )


def _gaps(problem: RestockingProblem, day: int, days: float) -> Float[np.ndarray, " types"]:
    """Each type's demand of so many days, with room for chance.

    Without that room, the rare types would call for most of the deliveries.
    """
    mean = days * problem.days.demand[:day][-YEAR:].mean(0)
    return np.round(mean + _ROOM * np.sqrt(mean))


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
    """The levels, the adjustments, the margin on bookings, the cover and the weights."""

    def rule_of(parameters: Parameters) -> RuleArrays:
        levels = start["levels"] + constants.sharing @ (parameters["levels"] - start["levels"])
        weights = parameters.get("weights")
        adjustments = parameters["adjustments"]
        if len(bank.types) > 1:
            adjustments = adjustments + _LEAST_AMONG_SEVERAL
        cover = constants.means * parameters["cover"][np.arange(HOLIDAY + 1) // HOLIDAY]
        if weights is not None:
            # A level falls with the weights, so that a step in those leaves a usual order as it is.
            levels = levels - ((1 - weights) * constants.usual_count).sum(1)[None]
        return RuleArrays(
            levels,
            cover,
            weights,
            adjustments,
            parameters["booked_margin"],
            constants.typical_demand,
        )

    def run(parameters: Parameters, step: Array) -> tuple[Rollout, Daily]:
        years = jax.tree.map(lambda each: each[step % _BATCHES], batches)
        return follow_years(bank, years, rule_of(parameters), constants.supplier), years.demand

    most = {name: _MOST.get(name, np.inf) for name in start}
    steps = STEPS if len(bank.types) == 1 else _STEPS_FOR_SEVERAL
    best = rule_of(minimise(objective, run, start, step_sizes, most, steps))
    weights = jnp.ones_like(constants.usual_count) if best.weights is None else best.weights
    return best.levels, best.adjustments, best.booked_margin, best.cover, weights


_RULE = Program(_trained_numbers)
