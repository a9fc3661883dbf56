"""A plan from records as tables."""

import dataclasses
from collections.abc import Iterator, Sequence

from pisjax import fields
from pisjax.backtesting.results import BacktestedPlan, NoPlan, weekly
from pisjax.model import Performance, values_of
from pisjax.planning.row import inputs_of, plan_row
from pisjax.reporting import fits, tables
from pisjax.reporting.formats import format_input, format_result, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.plans import main_results, plain_status, supply_columns
from pisjax.reporting.tables import Block, Row, TextTable, interval_heading, mark_miss
from pisjax.wording import counted

FROM_THE_BACKTEST = "The shares and ages are the backtest's."


def _labels_of(*results: BacktestedPlan | NoPlan) -> Labels:
    has_costs = any(fields.is_priced(inputs_of(x.plan)) for x in results if x.plan)
    return dataclasses.replace(fits.labels_of(results[0].fit), has_costs=has_costs)


def explanation(result: BacktestedPlan, labels: Labels) -> str:
    """What `BacktestedPlan.explain` says, without the solver's terms if the labels are plain."""
    if labels.is_plain and not result.model_plan.converged:
        status = plain_status(plan_row(result.model_plan), labels)
        return f"No plan holds, even in the model. {status}"
    return result.explain()


def plan_tables(result: BacktestedPlan, labels: Labels) -> Iterator[Block]:
    """The supply beside the model's own, and what each does with the recorded demand."""
    yield explanation(result, labels)
    yield _supply_table(result, labels)
    yield _targets_table(result, labels)
    if test := result.backtest:
        yield (
            f"The backtest runs the {counted(len(test.days), 'day')} of recorded demand, in their "
            f"own order, against {test.draws:,} {'fresh ' * result.is_tightened}draws of a supply "
            "that comes at random. An even daily order is the same supply, delivered as each day "
            "begins."
        )


def _supply_table(result: BacktestedPlan, labels: Labels) -> TextTable:
    names, is_usable = labels.by_type("supply"), result.holds is not False
    rows = {"A day" if is_usable else "NOT A PLAN TO USE\nA day": plan_row(result.plan)}
    if result.is_tightened:
        rows["The model alone\n(does not hold)"] = plan_row(result.model_plan)
    columns = {}
    if is_usable:
        weeks = [f"{weekly(rows['A day'][name]):,}" for name in names]
        columns["A week"] = weeks + [""] * labels.has_costs
    for heading, row in rows.items():
        columns[heading] = [format_supply(row[x]) for x in names + ["cost"] * labels.has_costs]
    title = tables.title_of(result.fit.group, *["The plan"] * is_usable)
    lines = [*map(labels.label, names), *["Cost"] * labels.has_costs]
    return tables.listing(columns, [{title: line} for line in lines])


def _targets_table(result: BacktestedPlan, labels: Labels) -> TextTable:
    test, limits = result.backtest, values_of(result.targets)
    names = main_results(limits)
    columns = {"Target": [format_input(f"max_{x}", limits.get(f"max_{x}")) for x in names]}

    def cells(performance: Performance) -> list[str]:
        values = performance.as_dict()
        misses = fields.missed(values, limits)
        return [mark_miss(format_result(x, values[x], 3), x in misses) for x in names]

    def interval(name: str, low: Performance, high: Performance) -> str:
        ends = (format_result(name, getattr(end, name), 3) for end in (low, high))
        is_over = [name in fields.missed(end.as_dict(), limits) for end in (low, high)]
        return " to ".join(ends) + ("", " (may miss)", " (misses)")[sum(is_over)]

    if test is not None:
        columns["Backtest"] = cells(test.mean)
        columns[interval_heading(test.confidence)] = [
            interval(name, test.low, test.high) for name in names
        ]
        columns["Even daily\norder"] = cells(test.even)
    if result.spread is not None:
        columns["Totals spread\nevenly"] = cells(result.spread.mean)
    columns["In the\nmodel"] = cells(result.plan.performance)
    units = {"time": f", in {labels.time_units}"}
    lines = [labels.label(name) + units.get(fields.FIELDS[name].unit, "") for name in names]
    return tables.listing(columns, [{"": line} for line in lines])


def one_plan(result: BacktestedPlan) -> Iterator[Block]:
    """A plan's tables, and then the demand that it was made for."""
    labels = _labels_of(result)
    yield from plan_tables(result, labels)
    yield from fits.estimate_tables(result.fit, labels, with_supply=False)


def rows_of(results: Sequence[BacktestedPlan | NoPlan]) -> list[Row]:
    """A row for each group. One that has no plan has the others' fields, empty."""
    rows = [result.as_row() for result in results]
    blank = {name: None for row in sorted(rows, key=len, reverse=True) for name in row}
    return [row if x.plan else blank | row for x, row in zip(results, rows, strict=True)]


def overview(
    results: Sequence[BacktestedPlan | NoPlan],
    tags: Sequence[tables.Tags] = (),
    labels: Labels | None = None,
) -> Iterator[Block]:
    """A table with a line for each group, and its footnote."""
    plans = [result for result in results if isinstance(result, BacktestedPlan)]
    labels, rows, columns = labels or _labels_of(*results), rows_of(results), {}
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
    tested = [{**row, **{name: row[f"backtest_{name}"] for name in names}} for row in rows]
    columns |= tables.result_columns(tested, names, labels, 3)
    columns["Holds"] = [_holds(row) for row in rows]
    yield tables.listing(columns, tags or [result.fit.group for result in results])
    yield f"{FROM_THE_BACKTEST} {labels.footnote}"


def _holds(row: Row) -> str:
    if row["holds"]:
        return "not as an even order" if "even_" in row["misses"] else "yes"
    if row["holds"] is None:
        return "not proven"
    return "NOT PLANNED" if row["status"] == "not planned" else "NO"
