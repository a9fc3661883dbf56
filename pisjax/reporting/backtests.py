"""A tested plan as tables, for any number of types."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence

from pisjax._support.text import amount, counted
from pisjax.model import fields
from pisjax.model.by_type import shelves_of, type_count, value_of, worst_type
from pisjax.model.network import Network, NetworkPerformance
from pisjax.model.resolved import Limit, limits_of, missed_limits, targets_for
from pisjax.model.substitutes import type_rows
from pisjax.model.system import Performance, values_of
from pisjax.planning.backtesting.backtest import Backtest
from pisjax.planning.backtesting.results import BacktestedPlan, NoPlan, PlanWithTests
from pisjax.planning.backtesting.verdict import weekly
from pisjax.planning.plan import Plan
from pisjax.planning.row import goals_of, is_priced, system_row, with_results
from pisjax.records.fitting.results import Fit
from pisjax.reporting import fits, tables
from pisjax.reporting.cells import format_input, format_result, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.plans import main_results, plain_status, supply_columns
from pisjax.reporting.tables import Block, Cells, Row, TextTable, interval_heading, mark_miss
from pisjax.reporting.worst import with_worst_type

FROM_THE_BACKTEST = "The shares and ages are the backtest's."

_TESTS = {
    "backtest": "Backtest",
    "spread": "Totals spread\nevenly",
    "simulation": "Simulated",
    "fresh years": "Fresh\nyears",
}


def labels_for(*results: PlanWithTests | NoPlan, time_unit: str = "day") -> Labels:
    """The labels that the results of one call of `plan` share."""
    has_costs = any(is_priced(result.plan) for result in results if result.plan is not None)
    return Labels(results[0].types, time_unit, has_costs)


def explanation(result: PlanWithTests, labels: Labels) -> str:
    """What the result's `explain` says, without the solver's terms if the labels are plain."""
    if labels.is_plain and not result.model_plan.converged:
        status = plain_status(result.model_plan, labels)
        return f"No plan holds, even in the model. {status}"
    return result.explain(labels.time_unit)


def tested_plans(
    results: Sequence[PlanWithTests | NoPlan], time_unit: str = "day"
) -> Iterator[Block]:
    """Each plan in full, or for the sites of two types, a table with a line for each."""
    if isinstance(results[0].fit, Fit) and results[0].fit.group:
        yield from overview(results)
        return
    for result in results:
        if isinstance(result, NoPlan):
            continue
        labels = labels_for(result, time_unit=time_unit)
        yield explanation(result, labels)
        yield from plan_tables(result, labels)
        if result.fit:
            yield from fits.estimate_tables(result.fit, labels, with_supply=False)


def plan_tables(result: PlanWithTests, labels: Labels) -> Iterator[Block]:
    """The supply beside the model's own, each target in each test, and a network's types."""
    yield _supply_table(result, labels)
    yield _targets_table(result, labels)
    backtest = result.tests.get("backtest")
    if backtest:
        draws = "fresh draws" if result.is_tightened else "draws"
        yield (
            f"The backtest runs the {counted(len(backtest.days), 'day')} of recorded demand, in "
            f"their own order, against {backtest.draws:,} {draws} of a supply that comes at "
            "random. An even daily order is the same supply, delivered as each day begins."
        )
    if "fresh years" in result.tests:
        yield (
            "The fresh years are synthetic. Each has a mean and swings of its own, within what the "
            "records allow. The plan meets its targets on average over them, so some years miss."
        )
    if "simulation" in result.tests:
        for kind, test in result.tests.items():
            yield _types_table(result.plan, test, _TESTS[kind])
        yield "The simulation draws both demand and deliveries at random, at steady rates."
        yield labels.footnote


def _types_table(plan: Plan, test: Backtest, title: str) -> TextTable:
    """How each type of a network fares in one test."""
    row = with_results(system_row(plan.system), test.mean)
    for type_row in row["types"]:
        if not type_row["supply"]:
            type_row["age"] = math.nan  # and not 0: a shelf that gets nothing issues nothing
    return tables.type_table(row, tables.result_entries(), title)


def _supply_table(result: PlanWithTests, labels: Labels) -> TextTable:
    """A line for each type's supply, and one for the cost if there are prices."""
    is_usable, count, system = result.holds is not False, len(labels.types), result.plan.system

    def line_by_line(of_types: Iterable[str], of_cost: str = "") -> list[str]:
        cells = list(of_types)[:count]
        return [*cells, of_cost] if labels.has_costs else cells

    def supply_and_cost(plan: Plan) -> list[str]:
        supplies = map(format_supply, shelves_of(plan.system).supply.tolist())
        return line_by_line(supplies, format_supply(float(plan.cost)))

    columns, per_time = {}, labels.per_time.capitalize()
    if is_usable and result.fit:
        columns["A week"] = line_by_line(f"{weekly(x):,}" for x in shelves_of(system).supply)
    if is_usable:
        title = tables.title_of(result.group, "The plan")
        columns[per_time] = supply_and_cost(result.plan)
    else:
        title = tables.title_of(result.group)
        columns[f"NOT A PLAN TO USE\n{per_time}"] = supply_and_cost(result.plan)
    if result.is_tightened:
        columns["The model alone\n(does not hold)"] = supply_and_cost(result.model_plan)
    columns_of_words = [0]
    if isinstance(system, Network):
        unit_costs = goals_of(result.plan).prices.supply
        substitutes = (row["substitutes"] for row in type_rows(system.substitutes))
        columns["Cost of\na unit"] = line_by_line(f"{cost:g}" for cost in unit_costs)
        columns["Substitutes"] = line_by_line(substitutes)
        columns_of_words.append(len(columns))
    names = line_by_line(labels.of_each("supply"), "Cost")
    table = tables.listing(columns, [{title: name} for name in names])
    return dataclasses.replace(table, left=tuple(columns_of_words))


def _targets_table(result: PlanWithTests, labels: Labels) -> TextTable:
    """A line for each target and each main result, with a column for each test and the model."""
    plan, limits, shown = result.plan, result.limits, _measures_to_show(result, labels)

    def cell(limit: Limit, performance: Performance | NetworkPerformance) -> str:
        return format_result(limit.measure, value_of(performance, *limit), 3)

    def column(performance: Performance | NetworkPerformance) -> list[str]:
        missed = missed_limits(performance, limits)
        return [mark_miss(cell(limit, performance), limit in missed) for limit in shown]

    def interval(limit: Limit, test: Backtest) -> str:
        text = f"{cell(limit, test.low)} to {cell(limit, test.high)}"
        if limit in missed_limits(test.low, limits):
            return f"{text} (misses)"
        if limit in missed_limits(test.high, limits):
            return f"{text} (may miss)"
        return text

    def name(limit: Limit) -> str:
        text = limit.label(labels.types)
        if limit.measure == "age":
            text += f", in {labels.time_units}"
        return text[0].upper() + text[1:]

    columns = {"Target": [format_input(limit.measure, limits.get(limit)) for limit in shown]}
    for place, (kind, test) in enumerate(result.tests.items()):
        columns[_TESTS[kind]] = column(test.mean)
        if place == 0 and kind != "spread":
            columns[interval_heading(test.confidence)] = [interval(limit, test) for limit in shown]
        if kind == "backtest":
            columns["Even daily\norder"] = column(test.even)
    columns["In the\nmodel"] = column(plan.performance)
    if "simulation" in result.tests:
        used = limits_of(plan.targets, plan.system)
        savings = (limit.among(plan.shadow_prices) * used.get(limit, 0) / 100 for limit in shown)
        columns["1% looser\nsaves"] = [amount(x, 3) if x > 0 else "-" for x in savings]
    return tables.listing(columns, [{"": name(limit)} for limit in shown])


def _measures_to_show(result: PlanWithTests, labels: Labels) -> list[Limit]:
    """The measures with a target, the main results, and the loss of the type that fares worst."""
    wanted = {*result.limits, *map(Limit, main_results(()))}
    if len(labels.types) > 1:
        hardest = next((test.mean for test in result.tests.values()), result.plan.performance)
        wanted.add(Limit("loss", worst_type(hardest)))
    return [limit for limit in targets_for(type_count(result.plan.system)) if limit in wanted]


def rows_of(results: Sequence[PlanWithTests | NoPlan]) -> list[Row]:
    """A row for each group. A flat one that has no plan has the others' fields, empty."""
    rows: list[Row] = [result.as_row() for result in results]
    if "types" in rows[0]:
        return rows
    blank = {name: None for row in sorted(rows, key=len, reverse=True) for name in row}
    return [row if x.plan else {**blank, **row} for x, row in zip(results, rows, strict=True)]


def overview(
    results: Sequence[PlanWithTests | NoPlan],
    tags: Sequence[tables.Tags] = (),
    labels: Labels | None = None,
) -> Iterator[Block]:
    """A table with a line for each group, and its footnote."""
    labels, rows = labels or labels_for(*results), rows_of(results)
    plans = [result for result in results if isinstance(result, BacktestedPlan)]
    columns = tables.input_columns(rows, fields.DEMANDS, labels)
    if plans:
        tested = _backtest_columns(rows, main_results(values_of(plans[0].targets)), labels)
        columns = _planned_columns(rows, labels) | columns | tested
    columns["Holds"] = [_holds(row) for row in rows]
    yield tables.listing(columns, tags or [result.group for result in results])
    yield f"{FROM_THE_BACKTEST} {labels.footnote}"


def _planned_columns(rows: Sequence[Row], labels: Labels) -> Cells:
    """Each group's supply by the week and by the day, and its cost beside the model's own."""
    columns = {}
    for name in labels.by_type("supply"):
        columns[f"{labels.heading(name)}\na week"] = [
            "-" if row["holds"] is False else f"{row[f'weekly_{name}']:,}" for row in rows
        ]
    columns |= supply_columns(rows, labels)
    if labels.has_costs:
        columns["Cost by the\nmodel alone"] = [format_supply(row["model_cost"]) for row in rows]
    return columns


def _backtest_columns(rows: Sequence[Row], names: Sequence[str], labels: Labels) -> Cells:
    """These results as each group's backtest has them, and its worst type."""
    measures = [target.keyword for target in fields.TARGETS]
    tested = [{**row, **{name: row[f"backtest_{name}"] for name in measures}} for row in rows]
    return with_worst_type(tables.result_columns(tested, names, labels, 3), tested, labels)


def _holds(row: Row) -> str:
    """Whether a group's plan holds, for a cell."""
    if row["holds"]:
        misses_if_even = any(name.startswith("even_") for name in row["misses"].split())
        return "not as an even order" if misses_if_even else "yes"
    if row["holds"] is None:
        return "not proven"
    return "NOT PLANNED" if row["status"] == "not planned" else "NO"
