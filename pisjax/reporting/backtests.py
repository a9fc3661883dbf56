"""A plan from records as tables."""

import dataclasses
from collections.abc import Iterator, Sequence

from pisjax import fields
from pisjax.backtesting.results import BacktestedPlan, NoPlan, weekly
from pisjax.model import Performance, values_of
from pisjax.planning.plan import inputs_of
from pisjax.reporting import fits, tables
from pisjax.reporting.plans import measures, supply_columns, verdict
from pisjax.reporting.tables import Columns, Part, Row, Table
from pisjax.reporting.words import Words, interval_heading, judged, planned, result, setting
from pisjax.wording import counted


def words_of(found: BacktestedPlan | NoPlan) -> Words:
    has_costs = found.plan is not None and fields.is_priced(inputs_of(found.plan))
    return dataclasses.replace(fits.words_of(found.fit), has_costs=has_costs)


def explained(found: BacktestedPlan, words: Words) -> str:
    if words.is_plain and not found.model_plan.converged:
        return f"No plan holds, even in the model. {verdict(found.model_plan, words)}"
    return found.explain()


def one_plan(found: BacktestedPlan, words: Words) -> Iterator[Part]:
    """The supply beside the model's own, and what each does with the recorded demand."""
    yield explained(found, words)
    yield _supplies(found, words)
    yield _measures(found, words)
    if test := found.backtest:
        yield (
            f"The backtest runs the {counted(len(test.days), 'day')} of recorded demand, in their "
            f"own order, against {test.draws:,} {'fresh ' * found.is_tightened}draws of a supply "
            "that comes at random. An even daily order is the same supply, delivered as each day "
            "begins."
        )


def _supplies(found: BacktestedPlan, words: Words) -> Table:
    names, is_usable = words.shown(fields.SUPPLIES), found.holds is not False
    labels = [*map(words.label, names), *["Cost"] * words.has_costs]
    plans, columns = {"A day" if is_usable else "NOT A PLAN TO USE\nA day": found.plan}, {}
    if found.is_tightened:
        plans["The model alone\n(does not hold)"] = found.model_plan
    if is_usable:
        columns["A week"] = [*(f"{weekly(getattr(found.plan.system, x)):,}" for x in names), ""]
    for heading, plan in plans.items():
        columns[heading] = [*(planned(getattr(plan.system, x)) for x in names), planned(plan.cost)]
    title = "\n".join([*tables.label_lines(found.fit.group), *["The plan"] * is_usable])
    return Table([title, *columns], [list(zip(labels, *columns.values(), strict=False))])


def _measures(found: BacktestedPlan, words: Words) -> Table:
    test, limits = found.backtest, values_of(found.targets)
    targets = [own for own in fields.TARGETS if own.keyword in measures(limits)]
    columns = {"Target": [setting(own.name, limits.get(own.name)) for own in targets]}

    def cells(performance: Performance) -> list[str]:
        values = performance.as_dict()
        misses = fields.missed(values, limits)
        return [
            judged(result(x.keyword, values[x.keyword], 3), x.keyword in misses) for x in targets
        ]

    def interval(name: str, low: Performance, high: Performance) -> str:
        ends = (result(name, getattr(end, name), 3) for end in (low, high))
        is_over = [name in fields.missed(end.as_dict(), limits) for end in (low, high)]
        return " to ".join(ends) + ("", " (may miss)", " (misses)")[sum(is_over)]

    if test is not None:
        columns["Backtest"] = cells(test.mean)
        columns[interval_heading(test.confidence)] = [
            interval(own.keyword, test.low, test.high) for own in targets
        ]
        columns["Even daily\norder"] = cells(test.even)
    if found.spread is not None:
        columns["Totals spread\nevenly"] = cells(found.spread.mean)
    columns["In the\nmodel"] = cells(found.plan.performance)
    labels = [
        words.label(own.keyword) + f", in {words.times}" * (own.unit == "time") for own in targets
    ]
    return Table(["", *columns], [list(zip(labels, *columns.values(), strict=True))])


def whole(found: BacktestedPlan) -> Iterator[Part]:
    """With the demand that it was made for."""
    words = words_of(found)
    yield from one_plan(found, words)
    yield from fits.estimates(found.fit, words, with_supply=False)


def rows_of(each: Sequence[BacktestedPlan | NoPlan]) -> list[Row]:
    """A row a group. One that has no plan has the others' fields, empty."""
    rows = [found.as_row() for found in each]
    blank = {name: None for row in sorted(rows, key=len, reverse=True) for name in row}
    return [row if x.plan else blank | row for x, row in zip(each, rows, strict=True)]


def overview(each: Sequence[BacktestedPlan | NoPlan]) -> Iterator[Part]:
    """A line a plan."""
    plans = [found for found in each if isinstance(found, BacktestedPlan)]
    words = dataclasses.replace(
        words_of(each[0]), has_costs=any(words_of(x).has_costs for x in each)
    )
    columns: Columns = {}
    if plans:
        for name in words.shown(fields.SUPPLIES):
            columns[f"{words.heading(name)}\na week"] = lambda row, name=name: (  # type: ignore[misc]
                f"{row[f'weekly_{name}']:,}" if row["holds"] is not False else "-"
            )
        columns |= supply_columns(words)
        if words.has_costs:
            columns["Cost by the\nmodel alone"] = lambda row: planned(row["model_cost"])
    columns |= tables.input_columns(fields.DEMANDS, words)
    shown = measures(values_of(plans[0].targets)) if plans else []
    columns |= tables.result_columns(shown, words, 3)
    columns["Holds"] = _holds
    rows = [{**row, **{x: row[f"backtest_{x}"] for x in shown}} for row in rows_of(each)]
    yield tables.listing([x.fit.group for x in each], rows, columns)
    yield f"The shares and ages are the backtest's. {tables.footnote(words)}"


def _holds(row: Row) -> str:
    if row["holds"]:
        return "not as an even order" if "even_" in row["misses"] else "yes"
    if row["holds"] is None:
        return "not proven"
    return "NOT PLANNED" if row["status"] == "not planned" else "NO"
