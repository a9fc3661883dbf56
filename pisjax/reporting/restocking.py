"""A restocking rule as rows, as tables and as a section of the page."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pisjax.core.errors import in_prose, with_flags
from pisjax.core.text import WEEKDAYS, amount, counted, number, percent
from pisjax.fitting.columns import with_group_prefix, with_leading_columns
from pisjax.planning.resolved import Limit
from pisjax.plots import restocking as plots
from pisjax.plots.service import draw_service
from pisjax.reporting import reviews
from pisjax.reporting.labels import Labels
from pisjax.reporting.sections import Section
from pisjax.reporting.svg import picture
from pisjax.reporting.tables import Block, Row, TextTable, listing, mark_miss, title_of
from pisjax.restocking.outcomes import RestockingOutcome, measured
from pisjax.restocking.results import HEADLINES, Restocking
from pisjax.restocking.target_curve import target_curve
from pisjax.rules.calendar import delivery_days_of, lead_time_of
from pisjax.rules.rule import each_type, has_weights, order_days_of, weights_of
from pisjax.rules.settings import weekdays_in_words

_SIZE = (7.4, 2.8)
_CARDS = {
    "loss": ("Lost", "demand"),
    "outdating": ("Expired", "supply"),
    "substitution": ("Substituted", "demand"),
}
_CURVE = (
    "Each point is a rule trained for one target, with your other targets kept. The figures are "
    "means over synthetic years, which are like the records but drift. A rule aims to hold in nine "
    "such years of ten, so its mean loss lies well under its target. Use them to compare targets "
    "with each other. For what the rule achieves, quote the recorded days above."
)
_ASSUMPTIONS = [
    "Each day, the order is placed, the delivery arrives, demand is served oldest unit first, and "
    "units on their last day are discarded.",
    "Every order is delivered in full and on time. What cannot be served at once is lost, or "
    "needs an emergency order. No unit is reserved.",
    "The rule follows demand with a lag of some weeks. For a rise that you know of, order more.",
]
_DAILY = {
    "ordered": "Units ordered a day",
    "stock": "Units in stock overnight",
    "cost": "Cost a day",
}
_BY_TYPE = {
    "loss": "Demand\nlost",
    "substitution": "Served with\nanother type",
    "outdating": "Supply\nexpired",
}


def restocking_rows(results: Sequence[Any]) -> list[Row]:
    """A row a type, and one for each group that has no rule."""
    rows: list[Row] = []
    for result in results:
        if isinstance(result, Restocking):
            rows += result.as_rows()
        else:
            rows.append(
                with_leading_columns(result.fit.group, {"message": with_flags(result.explain())})
            )
    return rows


def restocking_tables(result: Restocking) -> Iterator[Block]:
    yield from order_blocks(result)
    if result.feasible:
        yield with_group_prefix(result.fit.group, result.explain())
    yield from rule_blocks(result)
    yield from outcome_blocks(result)
    yield from reviews.review_blocks(result)


def order_blocks(result: Restocking) -> Iterator[Block]:
    if morning := result.morning:
        held = counted(sum(morning.in_stock.values()) + sum(morning.on_order.values()), "unit")
        yield f"{morning.explain()} That is with {held} in stock and on order."


def rule_blocks(result: Restocking) -> Iterator[Block]:
    """The table for the wall, and how to use it."""
    rule = result.rule
    levels = [x for week in rule.levels.values() for x in week if x is not None]
    decimals = int(any(x != round(x) for x in levels))
    title = title_of(result.fit.group, "Level" if result.feasible else "NOT A RULE\nTO USE")
    lines = [
        [name or "All units", *("-" if x is None else f"{x:,.{decimals}f}" for x in week)]
        for name, week in rule.levels.items()
    ]
    yield TextTable([title, *(day[:3] for day in WEEKDAYS)], [lines])
    yield " ".join(_supply(result))
    yield from _weights(result)
    held = "the weighted count of " * has_weights(rule) + "the units in stock and on order"
    use = f"On each morning that has a level, bring {held} up"
    if rule.typical_demand is None:
        yield f"{use} to that level."
        return
    of_all = " of all types" * (len(lines) > 1)
    yield f"{use} to that level × recent demand / {rule.typical_demand:,.10g}, rounded."
    yield (
        f"Recent demand is {number(result.recent_demand, 3)} units a day. Each evening, move "
        f"it 1/{rule.memory_days:g} of the way to that day's demand{of_all}."
    )
    if rule.cover:
        yield (
            "Before a closed day or a holiday the level changes, so let pisjax order or the "
            "workbook do the sum."
        )


def _supply(result: Restocking) -> Iterator[str]:
    rule = result.rule
    orders, deliveries = map(weekdays_in_words, (order_days_of(rule), delivery_days_of(rule)))
    closed = [f"the public holidays of {rule.holidays}"] * bool(rule.holidays)
    closed += [counted(len(rule.closed), "closed date")] * bool(rule.closed)
    yield (
        f"Orders: {orders}. Deliveries: {deliveries}"
        + f", but not on {in_prose(closed, 'or')}" * bool(closed)
        + "."
    )
    if lists := [
        f"{k} may get {in_prose(x, 'or')}" for k, x in (rule.substitutes or {}).items() if x
    ]:
        yield f"Requests for {'; '.join(lists)}."
    if (packs := sorted({*each_type(rule, "pack", 1)})) != [1]:
        yield f"Orders are rounded up to packs of {in_prose((f'{x:g}' for x in packs), 'or')}."


def _weights(result: Restocking) -> Iterator[Block]:
    """Which kind of rule was kept, and its weights."""
    rule, saving = result.rule, result.answer.saving
    if not has_weights(rule):
        if not result.question.is_given:
            why = "would not pay" if result.question.asked.weights is None else "were not asked for"
            yield f"These are plain levels, and every unit counts as one: weights by age {why}."
        return
    why = "" if saving is None else f", which saves {saving:.0%} of the cost that a rule can change"
    why = ", since plain levels miss the targets" if saving == np.inf else why
    yield f"Each unit counts at a weight{why}:"
    ages = max(map(len, (rule.weights or {"": ()}).values()))
    headings = [
        f"{counted(x, 'day')}\n{'or more' if x == ages else 'left'}" for x in range(1, ages + 1)
    ]
    weights = np.column_stack([weights_of(rule, ages), each_type(rule, "order_weight", 1)])
    lines = [
        [name or "All units", *(f"{x:.2f}" for x in own)]
        for name, own in zip(rule.types, weights, strict=True)
    ]
    yield TextTable(["Weight", *headings, "On\norder"], [lines])


def outcome_blocks(result: Restocking) -> Iterator[Block]:
    """The rule beside the best constant order, and each type under the rule."""
    if result.heldout is None:
        return
    problem, found = result.question, result.answer
    days, limits = problem.days, problem.limits
    has_substitutes = any(problem.days.substitutes)
    shown = [Limit(name) for name in HEADLINES if has_substitutes or name != "substitution"]
    outcomes = {"This rule": result.heldout, "Best constant\norder": result.constant}
    tested = {heading: outcome for heading, outcome in outcomes.items() if outcome}

    def cell(outcome: RestockingOutcome, limit: Limit) -> str:
        value = measured(outcome, limit).value
        return mark_miss(limit.shown(value), value > limits.get(limit, value))

    def line(limit: Any) -> list[str]:
        label, (name, _) = limit.label(problem.days.types), limit
        cells = [
            label.capitalize()[0] + label[1:],
            limit.shown_target(limits[limit]) if limit in limits else "",
        ]
        for outcome in tested.values():
            x = measured(outcome, limit)
            ends = (number(100 * end if name != "age" else end, 2) for end in (x.low, x.high))
            cells += [cell(outcome, limit), " to ".join(ends) + "%" * (name != "age")]
        return cells

    prices = problem.goals.prices
    is_priced = (prices.supply != 1).any() or prices.of_one_each > prices.supply.sum()
    daily = [
        [label, "", *(x for y in tested.values() for x in (amount(y.of(name).value, 4), ""))]
        for name, label in _DAILY.items()
        if is_priced or name != "cost"
    ]
    headings = [f"{days.name(found.first)} to\n{days.name(-1)}", "Target"]
    headings += [x for heading in tested for x in (heading, "95%\ninterval")]
    yield TextTable(headings, [list(map(line, dict.fromkeys([*shown, *limits]))), daily])
    if len(days.types) > 1:
        columns = {k: x for k, x in _BY_TYPE.items() if has_substitutes or k != "substitution"}
        lines = [
            [
                name,
                *(cell(result.heldout, Limit(k, type_)) for k in columns),
                amount(x.ordered.value, 3),
                amount(x.stock.value, 3),
            ]
            for type_, (name, x) in enumerate(result.heldout.by_type.items())
        ]
        yield TextTable(
            ["This rule", *columns.values(), "Ordered\na day", "Stock\novernight"], [lines]
        )
    yield _method(result)


def _method(result: Restocking) -> str:
    if not result.question.is_given:
        return (
            "Each of those days was run with a rule and a constant order that were chosen on "
            "earlier days alone. The levels above were then trained on all the records."
        )
    followed = "The rule was followed as it stands, after some days to fill the shelves."
    if result.constant is None:
        return followed
    chosen = "with hindsight" if result.answer.has_hindsight else "on the days before"
    return f"{followed} The constant order was chosen {chosen}."


def rule_section(
    result: Restocking, name: str, svg_id: str, sites: Sequence[Restocking]
) -> Section:
    """`svg_id` is unique on the page, and `sites` are all of its rules."""
    parts = [("The rule", [*order_blocks(result), *rule_blocks(result)])]
    if result.heldout:
        seen = "days that it has not seen" if result.is_heldout else "the records"
        parts.append((f"How it does on {seen}", list(_test(result, svg_id))))
        parts.append(
            (
                "Shortages and empty shelves",
                [*reviews.manager_blocks(result), *_service(result, svg_id)],
            )
        )
    if review := list(reviews.review_blocks(result)):
        parts.append(("The review", review))
    if questions := list(reviews.what_if_blocks(result, sites)):
        parts.append(("What if", questions))
    if result.feasible and (curve := list(_targets(result, svg_id + "targets"))):
        parts.append(("What a tighter target would waste", curve))
    warnings = ["Not a rule to use. " + result.explain()] * (not result.feasible)
    assumptions = [*_times(result), *result.notes, *result.fit.notes, *_ASSUMPTIONS]
    labels, cards = Labels(result.question.days.types), list(_cards(result)) * result.feasible
    return Section(name, "", labels, cards, [*warnings, *result.doubts], parts, assumptions)


def _cards(result: Restocking) -> Iterator[tuple[str, str, str]]:
    problem, where = result.question, "on unseen days" if result.is_heldout else "on the records"
    limits = problem.limits
    for measure, (title, whole) in _CARDS.items() if result.heldout else ():
        if measure != "substitution" or any(problem.days.substitutes):
            x = result.heldout.of(measure)  # type: ignore[union-attr]
            value = mark_miss(percent(x.value, 2), x.value > limits.get(Limit(measure), x.value))
            yield title, value, f"of {whole} {where} ({percent(x.low, 2)} to {percent(x.high, 2)})"


def _test(result: Restocking, svg_id: str) -> Iterator[Any]:
    days, counts = result.question.days, result.answer.counts
    assert counts is not None
    if result.feasible:
        yield result.explain() + " These are the figures to quote." * result.is_heldout
    yield from outcome_blocks(result)
    yield "Stock and demand, day by day" + ", of all types together" * (len(days.types) > 1) + ":"
    stock = "The stock and the demand of each day"
    yield picture(
        lambda ax: plots.draw_stock_and_demand(ax, days, counts), f"{svg_id}-stock", stock, _SIZE
    )
    yield (
        f"In all, {counted(float(counts.lost.sum()), 'unit')} could not be served and "
        f"{counts.outdated.sum():,.0f} expired:"
    )
    misses = "The shortages and the expiries of each day"
    yield picture(lambda ax: plots.draw_misses(ax, days, counts), f"{svg_id}-lost", misses, _SIZE)


def _service(result: Restocking, svg_id: str) -> Iterator[Any]:
    days = result.question.days
    if any(days.substitutes):
        given = reviews.units_given(result)
        shares = given / np.maximum(days.demand[result.answer.first :].sum(0), 1)
        yield "Who received which type, as a share of each type's requests:"
        size = (7.4, 1.4 + 0.35 * len(given))
        draw = functools.partial(
            draw_service, names=days.types, substitutes=days.substitutes, shares=shares
        )
        yield picture(draw, f"{svg_id}-service", "The shelves that served each type", size)
        yield from reviews.substitution_blocks(result, given)


def _targets(result: Restocking, svg_id: str) -> Iterator[Any]:
    if not (curve := target_curve(result.question, has_weights(result.rule))):
        return
    chosen = result.question.limits.get(Limit("loss"))
    yield _CURVE
    description = "Outdating and stock for each target"
    yield picture(lambda ax: plots.draw_targets(ax, curve, chosen), svg_id, description, (7.4, 3.2))
    yield listing(
        {
            "Target": [f"{100 * x.target:g}%" for x in curve],
            "Demand\nlost": [mark_miss(percent(x.loss, 2), x.loss > x.target) for x in curve],
            "Supply\nexpired": [percent(x.outdating, 2) for x in curve],
            "Stock\novernight": [amount(x.stock, 3) for x in curve],
        }
    )


def _times(result: Restocking) -> Iterator[str]:
    rule, lead = result.rule, lead_time_of(result.rule)
    lives: str = in_prose(
        (counted(life, "day") for life in sorted(set(result.question.lives))), "or"
    )
    arrival = f"after {counted(lead, 'day')}" if lead else "the same day"
    if rule.life_mix:
        lives = (
            f"{min(map(min, rule.life_mix.values()))} to {max(result.question.lives)} days, by "
            "the luck of its delivery"
        )
    yield f"An order arrives {arrival}. A unit lasts {lives}, the day of its arrival included."
    if returns := sorted({*each_type(rule, "returns", 0)} - {0}):
        shares = " to ".join(dict.fromkeys(percent(x, 2) for x in (returns[0], returns[-1])))
        yield f"Of the units issued, {shares} come back unused by the next morning."
    for name, others in (rule.substitutes or {}).items():
        if others:
            yield f"Once {name} is out, its requests turn to {in_prose(others)}."
