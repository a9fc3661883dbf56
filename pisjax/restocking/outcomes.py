"""What a way of ordering did on some recorded days, with intervals.

Each measure is a ratio of totals. The days are cut into blocks, which are nearly independent, and
the delta method gives its variance. Shortages and expiries come in rare clumps, so the interval is
that of a gamma law with this mean and variance, whose upper end allows for one clump more.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy import special

from pisjax.daily.objective import Fraction, fractions
from pisjax.daily.replay import Rollout
from pisjax.model.resolved import Limit
from pisjax.model.type_names import TypeDict
from pisjax.planning.backtesting.backtest import LEVEL
from pisjax.records.fitting.results import Estimate
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules.rule import setting_of

HEADLINES = ("loss", "outdating", "substitution")

_SHORTEST, _LONGEST, _BLOCKS = 7, 28, 8  # days of a block, and how many blocks to aim for
_SHARES = (*HEADLINES, "to_others", "deliveries", "short_days", "empty_nights", "low_stock")


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestockingOutcome:
    """Each measure as an `Estimate`, whose 95% interval covers the luck of the days.

    Args:
        loss, substitution: The shares of demand that were lost, and served with another type.
        outdating: The share of the supply that expired.
        wastage: The units that expired, over those that were issued.
        to_others: The share of the units issued that went to requests for another type.
        days_of_stock: The stock overnight, over a day's demand.
        deliveries: The share of days with an order.
        age: The mean nights that a unit spent in stock before its issue.
        stock: The mean units held overnight.
        ordered, lost, outdated, cost: In a day. The whole bank's cost has the fees too.
        short_days: The share of days on which some demand was lost, or needed an emergency order.
        empty_nights, low_stock: The shares of nights on which some shelf was empty, and under its
            least stock.
        by_type: A `RestockingOutcome` for each type.
    """

    loss: Estimate
    outdating: Estimate
    substitution: Estimate
    wastage: Estimate
    to_others: Estimate
    days_of_stock: Estimate
    deliveries: Estimate
    age: Estimate
    stock: Estimate
    ordered: Estimate
    lost: Estimate
    outdated: Estimate
    cost: Estimate
    short_days: Estimate
    empty_nights: Estimate
    low_stock: Estimate
    by_type: Mapping[str, "RestockingOutcome"] = dataclasses.field(repr=False)

    def of(self, measure: str, type_: str | None = None) -> Estimate:
        """One measure by its name.

        Args:
            measure: Such as "loss".
            type_: By default, the whole bank.
        """
        return getattr(self if type_ is None else self.by_type[type_], measure)


def measured(outcome: RestockingOutcome, limit: Limit) -> Estimate:
    """The measure that a target limits."""
    return outcome.of(limit.measure, None if limit.type is None else [*outcome.by_type][limit.type])


def worst_type(outcome: RestockingOutcome) -> str | None:
    """The type that lost the largest share of its demand, if there are several and any lost."""
    if len(outcome.by_type) < 2 or not outcome.loss.value:
        return None
    return max(outcome.by_type, key=lambda type_: outcome.by_type[type_].loss.value)


MEASURES = tuple(
    field.name for field in dataclasses.fields(RestockingOutcome) if field.name != "by_type"
)


def outcome_of(
    problem: RestockingProblem, counts: Rollout, demand: Float[np.ndarray, "days types"]
) -> RestockingOutcome:
    """The outcome of the counts of two weeks or more, each of shape (days, types)."""
    rule, prices = problem.rule, problem.goals.prices
    length = np.clip(len(demand) // _BLOCKS, _SHORTEST, max(_LONGEST, *problem.lives))
    starts = np.linspace(0, len(demand), len(demand) // length, endpoint=False).astype(int)
    asked, days, *blocks = (
        np.add.reduceat(x, starts) for x in (demand, np.ones(len(demand)), *counts[:-1])
    )
    totals = Rollout(*blocks)
    if not rule.life_mix and not totals.returned.any():
        # The nights in stock, less those of the units that expired, are the ages of the others.
        nights = totals.stock - (np.array(problem.lives) - 1) * totals.outdated
        totals = totals._replace(issued_age=nights)
    daily = {"stock": totals.stock, "ordered": totals.arrived}
    daily |= {"cost": prices.total(prices.supply * totals.arrived, totals)}
    daily |= {"lost": totals.lost, "outdated": totals.outdated}
    events = {"short_days": counts.lost > 0, "empty_nights": counts.stock == 0}
    events["low_stock"] = counts.stock < setting_of(rule, "min_stock")
    events["deliveries"] = counts.ordered > 0
    for_own_type = asked - totals.substituted - totals.lost
    ratios = fractions(totals, asked) | {
        "wastage": Fraction(totals.outdated, totals.issued),
        "to_others": Fraction(totals.issued - for_own_type, totals.issued),
        "days_of_stock": Fraction(totals.stock, asked),
    }

    def among(chosen: list[int]) -> dict[str, Estimate]:
        # What was never seen would have come in clumps of about a day's surprise.
        clump = max(demand[:, chosen].sum(1).std(), 1.0)
        clumps = dict.fromkeys(("loss", "lost", "outdating", "wastage", "outdated"), clump)
        if any(problem.days.substitutes[type_] for type_ in chosen):
            clumps["substitution"] = clump
        clumps |= dict.fromkeys(events, 1.0)
        parts = {
            name: (top[:, chosen].sum(1), bottom[:, chosen].sum(1))
            for name, (top, bottom) in ratios.items()
        } | {name: (top[:, chosen].sum(1), days) for name, top in daily.items()}
        parts |= {
            k: (np.add.reduceat(1.0 * x[:, chosen].any(1), starts), days) for k, x in events.items()
        }
        if len(chosen) == len(rule.types):
            parts["cost"] = parts["cost"][0] + problem.goals.fee * parts["deliveries"][0], days
        return {
            name: _estimate(top, bottom, clumps.get(name, 0.0), name in _SHARES, name in events)
            for name, (top, bottom) in parts.items()
        }

    by_type = TypeDict(
        (name, RestockingOutcome(**among([index]), by_type={}))
        for index, name in enumerate(rule.types)
    )
    return RestockingOutcome(**among(list(range(len(rule.types)))), by_type=by_type)


def _estimate(
    top: np.ndarray, bottom: np.ndarray, clump: float, is_share: bool, is_of_days: bool
) -> Estimate:
    """`clump` is the size of one that was not seen."""
    count, total, tail = len(top), bottom.sum(), (1 - LEVEL) / 2
    if not total:
        return Estimate(0.0, 0.0, 0.0, 0.0)
    mean = max(top.sum() / total, 0.0)
    stderr = np.linalg.norm(top - mean * bottom) / total * np.sqrt(count / (count - 1))
    if is_of_days:  # a few blocks may agree by chance
        stderr = max(stderr, np.sqrt(mean * (1 - mean) / total))
    if not mean:
        low, high = 0.0, -np.log(tail) * clump / total
    elif stderr < 1e-9 * mean:
        low = high = mean
    else:
        widened = stderr * special.stdtrit(count - 1, tail) / special.ndtri(tail)
        shape = (mean / widened) ** 2
        low, high = special.gammaincinv([shape, shape + 1], [tail, 1 - tail]) * mean / shape
    high = min(high, max(mean, 1.0)) if is_share else high
    return Estimate(*map(float, (mean, stderr, low, high)))
