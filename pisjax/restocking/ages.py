"""Which ages a training tells apart. Its time grows with their number, and tests have them all."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pisjax._support.errors import InputError
from pisjax.daily.bank import Bank
from pisjax.model.fields import FIELDS
from pisjax.model.resolved import Limit
from pisjax.records.fitting.years import DemandModel
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import WEIGHTED_AGES, bank_of
from pisjax.restocking.rules.calendar import usual_week
from pisjax.restocking.rules.rule import RestockingRule, setting_of

MOST_AGES = 63
"""The most days of a life that a training follows one by one."""

_RARE = 0.05  # of the demand: a type whose waste hardly adds to the cost


class Need(NamedTuple):
    """The demand that each weekday's order must last for: its mean, and a standard deviation."""

    mean: Float[np.ndarray, "7 types"]
    deviation: Float[np.ndarray, " types"]


def need_of(rule: RestockingRule, model: DemandModel) -> Need:
    spans = (np.arange(day, day + lasts) for day, lasts in enumerate(usual_week(rule).lasts))
    mean = np.stack([model.means[days % 7].sum(0) for days in spans])
    return Need(mean, np.sqrt(mean.mean(0) * model.dispersion + (0.1 * mean.mean(0)) ** 2 + 0.1))


def is_used_in_time(problem: RestockingProblem, model: DemandModel) -> bool:
    """Whether all but the rarest types are used within half of a life that is over a week."""
    rule, need, daily = problem.rule, need_of(problem.rule, model), model.means.mean(0)
    shelf = need.mean.max(0) + 4 * need.deviation
    shelf += setting_of(rule, "min_stock") + setting_of(rule, "pack")
    mixes = rule.life_mix or {}
    lives = [min(mixes.get(x, [life])) for x, life in zip(rule.types, problem.lives, strict=True)]
    rare = 0 if Limit("outdating") in problem.limits else _RARE * daily.sum()
    is_used = 2 * shelf < np.array(lives) * daily * (1 - setting_of(rule, "returns"))
    return bool((is_used | (daily <= rare)).all()) and min(lives) > WEIGHTED_AGES


def for_training(
    problem: RestockingProblem, lead_time: int, last_days: int, is_in_time: bool = False
) -> tuple[RestockingProblem, Bank]:
    """The problem and the bank to train on.

    The bank tells only the `last_days` of a life apart, unless that would mislead. It counts ages
    as nights on the shelf, which fall short for a unit that comes in old or comes back. It also
    takes every delivery to be fresh, which matters for a mix of lives that is not used in time.

    Otherwise it follows every age, and the problem's lives are cut to `MOST_AGES`. That errs on the
    safe side, since a longer life loses and wastes no more.
    """
    rule, substitutes = problem.rule, problem.days.substitutes
    limits_age = Limit("age") in problem.limits
    needs_true_ages = limits_age and (rule.life_mix or setting_of(rule, "returns").any())
    if not needs_true_ages and (is_in_time or not rule.life_mix):
        return problem, bank_of(np.array(problem.lives), lead_time, substitutes, last_days)
    if max(problem.lives) > MOST_AGES:
        if needs_true_ages:
            raise InputError(
                "leave out " + FIELDS["max_age"].named + ", or give one life and no returns. With "
                f"returns or mixed lives, an age can be limited for lives of up to {MOST_AGES} days"
            )
        rule = dataclasses.replace(
            rule,
            shelf_life=dict(zip(rule.types, np.minimum(problem.lives, MOST_AGES), strict=True)),
            life_mix={type_: _cut(mix) for type_, mix in (rule.life_mix or {}).items()},
        )
        problem = dataclasses.replace(problem, rule=rule)
    return problem, bank_of(np.array(problem.lives), lead_time, substitutes)


def _cut(mix: Mapping[int, float]) -> dict[int, float]:
    shares: dict[int, float] = collections.defaultdict(float)
    for life, share in mix.items():
        shares[min(life, MOST_AGES)] += share
    return {life: min(share, 1) for life, share in shares.items()}
