"""A tested plan as tables, for any number of types."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pisjax._support.text import amount, counted
from pisjax.model import fields
from pisjax.model.by_type import shelves_of, type_count, types_in, value_of, worst_type
from pisjax.model.resolved import Limit, limits_of, missed_limits, targets_for
from pisjax.model.substitutes import type_rows
from pisjax.model.system import values_of
from pisjax.planning.backtesting.results import BacktestedPlan, PlanWithTests
from pisjax.planning.backtesting.verdict import names_of, tests_of, weekly
from pisjax.planning.plan import Plan
from pisjax.planning.row import goals_of, is_priced, system_row, with_results
from pisjax.records.fitting.results import Fit
from pisjax.reporting import fits, tables
from pisjax.reporting.cells import format_input, format_result, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.plans import main_results, plain_status, supply_columns
from pisjax.reporting.tables import Block, Row, TextTable, interval_heading, mark_miss
from pisjax.reporting.worst import with_worst_type

FROM_THE_BACKTEST = "The shares and ages are the backtest's."

_TESTS = {"backtest": "Backtest", "spread": "Totals spread\nevenly", "simulation": "Simulated"}


def labels_for(*results: Any, time_unit: str = "day") -> Labels:
    has_costs = any(is_priced(x.plan) for x in results if x.plan)
    return Labels(names_of(results[0]), time_unit, has_costs)


def explanation(result: PlanWithTests, labels: Labels) -> str:
    """What its `explain` says, without the solver's terms if the labels are plain."""
    if labels.is_plain and not result.model_plan.converged:
        status = plain_status(result.model_plan, labels)
        return f"No plan holds, even in the model. {status}"
    return result.explain()


def tested_plans(results: Sequence[Any], time_unit: str = "day") -> Iterator[Block]:
    """Each plan in full, or for the sites of two types, a table with a line for each."""
    if isinstance(results[0].fit, Fit) and results[0].fit.group:
        yield from overview(results)
        return
    for result in (result for result in results if result.plan):
        labels = labels_for(result, time_unit=time_unit)
        yield explanation(result, labels)
        yield from plan_tables(result, labels)
        if result.fit:
            yield from fits.estimate_tables(result.fit, labels, with_supply=False)


def plan_tables(result: PlanWithTests, labels: Labels) -> Iterator[Block]:
    """The supply beside the model's own, each target in each test, and a network's types."""
    tests = tests_of(result)
    yield _supply_table(result, labels)
    yield _targets_table(result, labels)
    if test := tests.get("backtest"):
        yield (
            f"The backtest runs the {counted(len(test.days), 'day')} of recorded demand, in their "
            f"own order, against {test.draws:,} {'fresh ' * result.is_tightened}draws of a supply "
            "that comes at random. An even daily order is the same supply, delivered as each day "
            "begins."
        )
    for kind, test in tests.items() if "simulation" in tests else ():
        row = with_results(system_row(result.plan.system), test.mean)
        # A shelf that gets nothing has no age at issue, which the rows give as 0.
        row["types"] = [x if x["supply"] else x | {"age": math.nan} for x in row["types"]]
        yield tables.type_table(row, tables.result_entries(), _TESTS[kind])
    if "simulation" in tests:
        yield "The simulation draws both demand and deliveries at random, at steady rates."
        yield labels.footnote


def _supply_table(result: PlanWithTests, labels: Labels) -> TextTable:
    is_usable, count, columns = result.holds is not False, len(labels.types), {}

    def cells(plan: Plan) -> list[str]:
        figures = shelves_of(plan.system).supply[:count].tolist()
        if labels.has_costs:
            figures.append(float(plan.cost))
        return list(map(format_supply, figures))

    def by_type(values: Iterable[str]) -> list[str]:
        return [*values][:count] + [""] * labels.has_costs

    system, per_time = result.plan.system, labels.per_time.capitalize()
    if is_usable and result.fit:
        columns["A week"] = by_type(f"{weekly(x):,}" for x in shelves_of(system).supply)
    columns[per_time if is_usable else f"NOT A PLAN TO USE\n{per_time}"] = cells(result.plan)
    if result.is_tightened:
        columns["The model alone\n(does not hold)"] = cells(result.model_plan)
    if types_in(system):
        columns["Cost of\na unit"] = by_type(f"{x:g}" for x in goals_of(result.plan).prices.supply)
        columns["Substitutes"] = by_type(x["substitutes"] for x in type_rows(system.substitutes))
    title = tables.title_of(result.fit.group if result.fit else {}, *["The plan"] * is_usable)
    lines = [*labels.of_each("supply"), *["Cost"] * labels.has_costs]
    table = tables.listing(columns, [{title: line} for line in lines])
    return dataclasses.replace(table, left=(0, len(columns) * ("Substitutes" in columns)))


def _targets_table(result: PlanWithTests, labels: Labels) -> TextTable:
    plan, tests = result.plan, tests_of(result)
    limits, usual = limits_of(result.targets, plan.system), [*map(Limit, main_results(()))]
    if len(labels.types) > 1:
        found = next((test.mean for test in tests.values()), plan.performance)
        usual.append(Limit("loss", worst_type(found)))
    shown = [x for x in targets_for(type_count(plan.system)) if x in (*limits, *usual)]
    columns = {"Target": [format_input(x.measure, limits.get(x)) for x in shown]}

    def cell(limit: Limit, found: Any) -> str:
        return format_result(limit.measure, value_of(found, *limit), 3)

    def cells(found: Any) -> list[str]:
        return [mark_miss(cell(x, found), x in missed_limits(found, limits)) for x in shown]

    def interval(limit: Limit, *ends: Any) -> str:
        over = sum(limit in missed_limits(end, limits) for end in ends)
        return (
            " to ".join(cell(limit, end) for end in ends) + ("", " (may miss)", " (misses)")[over]
        )

    for index, (kind, test) in enumerate(tests.items()):
        columns[_TESTS[kind]] = cells(test.mean)
        if not index and kind != "spread":
            columns[interval_heading(test.confidence)] = [
                interval(x, test.low, test.high) for x in shown
            ]
        if kind == "backtest":
            columns["Even daily\norder"] = cells(test.even)
    columns["In the\nmodel"] = cells(plan.performance)
    if "simulation" in tests:
        used = limits_of(plan.targets, plan.system)  # type: ignore[arg-type]
        savings = (x.among(plan.shadow_prices) * used.get(x, 0) / 100 for x in shown)
        columns["1% looser\nsaves"] = [amount(x, 3) if x > 0 else "-" for x in savings]
    lines = (
        x.label(labels.types) + f", in {labels.time_units}" * (x.measure == "age") for x in shown
    )
    return tables.listing(columns, [{"": line[0].upper() + line[1:]} for line in lines])


def rows_of(results: Sequence[Any]) -> list[Row]:
    """A row for each group. A flat one that has no plan has the others' fields, empty."""
    rows = [result.as_row() for result in results]
    if "types" in rows[0]:
        return rows
    blank = {name: None for row in sorted(rows, key=len, reverse=True) for name in row}
    return [row if x.plan else blank | row for x, row in zip(results, rows, strict=True)]


def overview(
    results: Sequence[Any],
    tags: Sequence[tables.Tags] = (),
    labels: Labels | None = None,
) -> Iterator[Block]:
    """A table with a line for each group, and its footnote."""
    plans = [result for result in results if isinstance(result, BacktestedPlan)]
    labels, rows, columns = labels or labels_for(*results), rows_of(results), {}
    if plans:
        for name in labels.by_type("supply"):
            columns[f"{labels.heading(name)}\na week"] = [
                "-" if row["holds"] is False else f"{row[f'weekly_{name}']:,}" for row in rows
            ]
        columns |= supply_columns(rows, labels)
        if labels.has_costs:
            columns["Cost by the\nmodel alone"] = [format_supply(row["model_cost"]) for row in rows]
    columns |= tables.input_columns(rows, fields.DEMANDS, labels)
    names = main_results(values_of(plans[0].targets)) if plans else []
    measures = [target.keyword for target in fields.TARGETS] if plans else []
    tested = [{**row, **{name: row[f"backtest_{name}"] for name in measures}} for row in rows]
    columns |= with_worst_type(tables.result_columns(tested, names, labels, 3), tested, labels)
    columns["Holds"] = [_holds(row) for row in rows]
    yield tables.listing(columns, tags or [result.fit.group for result in results])
    yield f"{FROM_THE_BACKTEST} {labels.footnote}"


def _holds(row: Row) -> str:
    if row["holds"]:
        return "not as an even order" if "even_" in row["misses"] else "yes"
    if row["holds"] is None:
        return "not proven"
    return "NOT PLANNED" if row["status"] == "not planned" else "NO"
