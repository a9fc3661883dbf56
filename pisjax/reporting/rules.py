"""A restocking rule for the wall: its levels, its supply and its weights, and how to use them."""

import datetime
from collections.abc import Iterator

import numpy as np

from pisjax._support.messages import in_prose
from pisjax._support.text import WEEKDAYS, counted, number
from pisjax.reporting.orders import reorder_point
from pisjax.reporting.tables import Block, TextTable, title_of
from pisjax.restocking.results import Restocking
from pisjax.restocking.rules.bookings import has_bookings
from pisjax.restocking.rules.calendar import holidays_between, usual_week
from pisjax.restocking.rules.rule import (
    RestockingRule,
    each_type,
    has_weights,
    lead_time_of,
    order_days_of,
    setting_of,
    weights_of,
)
from pisjax.restocking.rules.settings import NUMBER_SETTINGS
from pisjax.restocking.rules.weekdays import weekdays_in_words


def order_blocks(result: Restocking) -> Iterator[Block]:
    if morning := result.morning:
        held = counted(sum(morning.in_stock.values()) + sum(morning.on_order.values()), "unit")
        yield f"{morning.explain()} That is with {held} in stock and on order."


def rule_blocks(result: Restocking) -> Iterator[Block]:
    rule = result.rule
    levels = [level for week in rule.levels.values() for level in week if level is not None]
    decimals = 1 if any(level != round(level) for level in levels) else 0
    title = title_of(result.records.group, "Level" if result.feasible else "NOT A RULE\nTO USE")
    lines = [
        [name or "All units", *("-" if x is None else f"{x:,.{decimals}f}" for x in week)]
        for name, week in rule.levels.items()
    ]
    yield TextTable([title, *(day[:3] for day in WEEKDAYS)], [lines])
    yield " ".join(_supply(rule))
    if rule.holidays:
        yield _coming_holidays(rule, result.problem.today)
    yield from _weights(result)
    yield from _how_to_use(result)


def _supply(rule: RestockingRule) -> Iterator[str]:
    yield f"Orders: {weekdays_in_words(order_days_of(rule).tolist())}."
    deliveries = weekdays_in_words(usual_week(rule).has_delivery.tolist())
    closed = []
    if rule.holidays:
        closed.append(f"the public holidays of {rule.holidays}")
    if rule.closed:
        closed.append(counted(len(rule.closed), "closed date"))
    if closed:
        deliveries += f", but not on {in_prose(closed, 'or')}"
    yield f"Deliveries: {deliveries}."
    if rule.working_days:
        yield from _working_days(rule)
    lists = [f"{k} may get {in_prose(x, 'or')}" for k, x in (rule.substitutes or {}).items() if x]
    if lists:
        yield f"Requests for {'; '.join(lists)}."
    for name, setting in NUMBER_SETTINGS.items():
        if line := setting.in_words(setting_of(rule, name)):
            yield line


def _working_days(rule: RestockingRule) -> Iterator[str]:
    """What it means that the lead time counts only some days, by the order that waits longest."""
    week = usual_week(rule)
    day = int(np.where(week.can_order, week.arrives_in, 0).argmax())
    if week.arrives_in[day] > lead_time_of(rule):
        arrival = WEEKDAYS[(day + week.arrives_in[day]) % 7]
        yield f"The lead time counts delivery days: {WEEKDAYS[day]}'s order arrives on {arrival}."


def _coming_holidays(rule: RestockingRule, today: datetime.date) -> str:
    days = holidays_between(rule, today, today + datetime.timedelta(365))
    return (
        f"The holidays of the coming year are {in_prose(map(str, days))}. Check them against your "
        "supplier's."
    )


def _weights(result: Restocking) -> Iterator[Block]:
    """Which kind of rule was kept, and its weights."""
    rule, saving = result.rule, result.walk_forward.saving
    if not has_weights(rule):
        if not result.problem.is_given:
            why = "would not pay" if result.problem.asked.weights is None else "were not asked for"
            yield f"These are plain levels, and every unit counts as one: weights by age {why}."
        return
    if saving is None:
        yield "Each unit counts at a weight:"
    elif saving == np.inf:
        yield "Each unit counts at a weight, since plain levels miss the targets:"
    else:
        yield (
            f"Each unit counts at a weight, which saves {saving:.0%} of the cost of waste, "
            "shortages and stock:"
        )
    ages = max(map(len, (rule.weights or {}).values()), default=0)
    headings = [
        f"{counted(age, 'day')}\n{'or more' if age == ages else 'left'}"
        for age in range(1, ages + 1)
    ]
    weights = np.column_stack([weights_of(rule)[:, :ages], each_type(rule, "order_weight", 1)])
    lines = [
        [name or "All units", *(f"{x:.2f}" for x in own)]
        for name, own in zip(rule.types, weights, strict=True)
    ]
    yield TextTable(["Weight", *headings, "On\norder"], [lines])


def _how_to_use(result: Restocking) -> Iterator[str]:
    rule, held = result.rule, "the units in stock and on order"
    if has_weights(rule):
        held = f"the weighted count of {held}"
    goal = "that level"
    if rule.typical_demand is not None:
        goal += f" × recent demand / {rule.typical_demand:,.10g}"
    if rule.adjustments:
        goal += ", plus an adjustment for the latest surprises"
    if has_bookings(rule):
        goal += ", plus what the bookings bring"
    yield " ".join(
        [f"On each morning that has a level, bring {held} up to {goal}.", *reorder_point(rule)]
    )
    if has_bookings(rule):
        factors = (
            number(factor, 3) + (f" of {type_}" if len(rule.types) > 1 else "")
            for type_, factor in (rule.booked_factor or {}).items()
            if factor
        )
        yield (
            f"Each one that is booked brings {in_prose(factors)} units. The levels and the recent "
            "demand are for the rest."
        )
    if rule.typical_demand is not None:
        demand = "that day's demand of all types" if len(rule.types) > 1 else "that day's demand"
        yield (
            f"Recent demand is {number(result.recent_demand, 3)} units a day. Each evening, it "
            f"moves 1/{rule.memory_days:g} of the way to {demand}, of which at most "
            f"{rule.wild_day:,.10g} units count."
        )
    if rule.adjustments:
        yield "Let pisjax order or the workbook do the sum. Each shows its terms."
    elif rule.holidays or rule.closed:
        yield (
            "Before a closed day or a holiday the level changes, so let pisjax order or the "
            "workbook do the sum."
        )


def assumptions_of(result: Restocking) -> Iterator[str]:
    """What the rule takes for granted, in words."""
    rule, lead = result.rule, lead_time_of(result.rule)
    day = "delivery day" if rule.working_days else "day"
    arrival = f"after {counted(lead, day)}" if lead else "the same day"
    lives: str = in_prose((counted(x, "day") for x in sorted(set(result.problem.lives))), "or")
    if rule.life_mix:
        shortest, longest = min(map(min, rule.life_mix.values())), max(result.problem.lives)
        lives = f"{shortest} to {longest} days, by the luck of its delivery"
    yield f"An order arrives {arrival}. A unit lasts {lives}, the day of its arrival included."
    in_full = "" if rule.fill_rate else "in full and "
    yield (
        f"Every order is delivered {in_full}on time. What cannot be served at once is lost, or "
        "needs an emergency order. No unit is reserved."
    )
    lag = "some days" if rule.adjustments else "some weeks"
    yield f"The rule follows demand with a lag of {lag}. A rise that you know of can be booked."
    for name, others in (rule.substitutes or {}).items():
        if others:
            yield f"Once {name} is out, its requests turn to {in_prose(others)}."
