"""A restocking rule as rows and as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pisjax.errors import in_prose, with_flags
from pisjax.fields import limit_label
from pisjax.fitting.columns import led_by, with_group_prefix
from pisjax.records.streams import day_name
from pisjax.reporting.tables import Block, Row, TextTable, mark_miss, title_of
from pisjax.restocking.doubts import target_of, value_of
from pisjax.restocking.outcomes import RestockingOutcome
from pisjax.restocking.results import HEADLINES, Restocking
from pisjax.wording import WEEKDAYS, amount, counted, number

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
            rows.append(led_by(result.fit.group, {"message": with_flags(result.explain())}))
    return rows


def restocking_tables(result: Restocking) -> Iterator[Block]:
    yield from order_blocks(result)
    if result.feasible:
        yield with_group_prefix(result.fit.group, result.explain())
    yield from rule_blocks(result)
    yield from outcome_blocks(result)


def order_blocks(result: Restocking) -> Iterator[Block]:
    if result.order and (day := result.order_date):
        date = day_name(day.toordinal(), result.question.days.records.is_numbered)
        units = (
            counted(x, "unit") + f" of {name}" * bool(name) for name, x in result.order.items()
        )
        held = counted(float(np.sum(result.question.position)), "unit")  # type: ignore[arg-type]
        yield (
            f"On {WEEKDAYS[day.weekday()]}, {date}, order {in_prose(units)}. That is with {held} "
            "in stock and on order."
        )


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
    use = "On each morning that has a level, bring the units in stock and on order up"
    if rule.typical_demand is None:
        yield f"{use} to that level."
        return
    of_all = " of all types" * (len(lines) > 1)
    yield f"{use} to that level × recent demand / {rule.typical_demand:,.10g}, rounded."
    yield (
        f"Recent demand is {number(result.recent_demand, 3)} units a day. Each evening, move "
        f"it 1/{rule.memory_days:g} of the way to that day's demand{of_all}."
    )


def outcome_blocks(result: Restocking) -> Iterator[Block]:
    """The rule beside the best constant order, and each type under the rule."""
    if result.heldout is None:
        return
    question, found = result.question, result.answer
    days, limits = question.days, question.objective.set_limits(question.days.types)
    has_substitutes = any(question.bank.substitutes)
    shown = [(name, None) for name in HEADLINES if has_substitutes or name != "substitution"]
    outcomes = {"This rule": result.heldout, "Best constant\norder": result.constant}
    tested = {heading: outcome for heading, outcome in outcomes.items() if outcome}

    def cell(outcome: RestockingOutcome, limit: tuple[str, str | None]) -> str:
        value = outcome.of(*limit).value
        return mark_miss(value_of(limit[0], value), value > limits.get(limit, value))

    def line(limit: Any) -> list[str]:
        label, (name, _) = limit_label(*limit), limit
        cells = [
            label.capitalize()[0] + label[1:],
            target_of(name, limits[limit]) if limit in limits else "",
        ]
        for outcome in tested.values():
            x = outcome.of(*limit)
            ends = (number(100 * end if name != "age" else end, 2) for end in (x.low, x.high))
            cells += [cell(outcome, limit), " to ".join(ends) + "%" * (name != "age")]
        return cells

    daily = [
        [label, "", *(x for y in tested.values() for x in (amount(y.of(name).value, 4), ""))]
        for name, label in _DAILY.items()
        if question.objective.is_priced or name != "cost"
    ]
    headings = [f"{days.name(found.first)} to\n{days.name(-1)}", "Target"]
    headings += [x for heading in tested for x in (heading, "95%\ninterval")]
    yield TextTable(headings, [list(map(line, dict.fromkeys([*shown, *limits]))), daily])
    if len(days.types) > 1:
        columns = {k: x for k, x in _BY_TYPE.items() if has_substitutes or k != "substitution"}
        lines = [
            [
                name,
                *(cell(result.heldout, (k, name)) for k in columns),
                amount(x.ordered.value, 3),
                amount(x.stock.value, 3),
            ]
            for name, x in result.heldout.by_type.items()
        ]
        yield TextTable(
            ["This rule", *columns.values(), "Ordered\na day", "Stock\novernight"], [lines]
        )
    yield _method(result)


def _method(result: Restocking) -> str:
    if result.question.rule is None:
        return (
            "Each of those days was run with a rule and a constant order that were chosen on "
            "earlier days alone. The levels above were then trained on all the records."
        )
    if result.constant is None:
        return "The rule was followed as it stands, after some days to fill the shelves."
    chosen = "with hindsight" if result.answer.has_hindsight else "on the days before"
    return f"The rule was followed as it stands. The constant order was chosen {chosen}."
