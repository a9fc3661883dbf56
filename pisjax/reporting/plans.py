"""Plans and their studies as rows, and as tables."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax._support.messages import in_prose
from pisjax._support.text import amount, counted, percent
from pisjax.model import fields
from pisjax.model.by_type import as_keywords, name_of_type, shelves_of, type_count, types_in
from pisjax.model.fields import FIELDS, Field
from pisjax.model.resolved import limits_of, missed_limits
from pisjax.planning.plan import Plan
from pisjax.planning.reserve_advice import reserve_advice
from pisjax.planning.row import (
    binding_keys,
    column_of,
    fixes_supply,
    goals_of,
    plan_row,
    with_columns,
    with_reserve_ages,
    with_results,
)
from pisjax.planning.status import APPROXIMATE, Status, binding_limits
from pisjax.planning.studies import Effect, Sensitivities, TradeOff, changes_for, effect_of
from pisjax.reporting import tables
from pisjax.reporting.cells import (
    format_chance,
    format_change,
    format_input,
    format_result,
    format_supply,
)
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Cells, Row, Tags, TextTable, mark_miss
from pisjax.reporting.worst import with_worst_type

_USUAL = ("loss", "outdating", "age")
_PLAIN_STATUS = {"converged": "found", "infeasible": "cannot be met", "out of steps": "not found"}


def main_results(targets: Collection[str]) -> list[str]:
    """The results that a line has room for: the usual ones, and any that these targets limit."""
    return [x.keyword for x in fields.TARGETS if x.keyword in _USUAL or x.name in targets]


def supply_columns(rows: Sequence[Row], labels: Labels, prefix: str = "") -> Cells:
    """The planned supplies, reserve ages and cost, from the entries that begin with `prefix`."""
    supplies = zip(*(column_of(row, prefix + "supply") for row in rows), strict=True)
    columns = {}
    for heading, rates in zip(labels.of_each("supply", "heading"), supplies, strict=False):
        columns[heading] = [format_supply(rate) for rate in rates]
    for shelf, name in enumerate(labels.types):
        ages = [_reserve_age(row, shelf, prefix) for row in rows]
        if any(ages):
            columns[f"Reserve age\nof {name}"] = [amount(age) for age in ages]
    if labels.has_costs:
        columns["Cost"] = [format_supply(row[prefix + "cost"]) for row in rows]
    return columns


def _reserve_age(row: Row, shelf: int, prefix: str) -> float | None:
    if "types" in row:
        return row["types"][shelf].get(prefix + "reserve_age")
    return row.get(prefix + "reserve_age") if shelf == 0 else None


def _status(status: str, labels: Labels) -> str:
    """A row's status for a cell, in capitals unless the plan has converged."""
    text = _PLAIN_STATUS.get(status, status) if labels.is_plain else status
    return text if status == "converged" else text.upper()


def _plan_columns(rows: Sequence[Row], labels: Labels) -> Cells:
    results = main_results({name for row in rows for name in row})
    return {
        **supply_columns(rows, labels),
        **with_worst_type(tables.result_columns(rows, results, labels, 3), rows, labels),
        "Status": [_status(row["status"], labels) for row in rows],
    }


def plain_status(plan: Plan, labels: Labels) -> str:
    """What `Plan.explain` says, without the solver's terms."""
    least, names = goals_of(plan).lower, []
    for limit in binding_limits(plan):
        if limit.type is not None and limit.type >= len(labels.types):
            continue  # a single product has no B
        if limit.measure == "min_supply" and not least[limit.type]:
            continue  # nobody asked for a least supply of 0
        kind = "bound on" if limit.measure in ("min_supply", "max_supply") else "target for"
        names.append(f"the {kind} the {limit.label(labels.types)}")
    limits = in_prose(names)
    if plan.converged:
        status = f"The plan is set by {limits}." if limits else "No target or bound holds it back."
        return " ".join([status, *reserve_advice(plan, labels.time_unit, labels.types)])
    if plan.status == Status.INFEASIBLE:
        return f"No supply meets {limits or 'these limits'}. The nearest is shown."
    return "The search stopped early, so this supply may miss a target or be more than is needed."


def one_plan(plan: Plan, tags: Tags, labels: Labels) -> Iterator[Block]:
    """A plan in full: its inputs, its status, its limits and its performance.

    The plan is for one or two types, and has its estimated error.
    """
    row = plan_row(plan, labels.time_unit)
    title = "The cheapest plan" if plan.converged else "NOT A PLAN TO USE: the nearest found"
    supplies = {name: format_supply(row[name]) for name in labels.by_type("supply")}
    yield tables.inputs_table(tables.title_of(tags, title), row, labels, supplies)
    status = plain_status(plan, labels) if labels.is_plain else row["message"]
    if labels.has_costs:
        status = f"Total cost: {format_supply(row['cost'])} {labels.per_time}.\n" + status
    yield status
    yield from _limits_table(plan, row, labels)

    def cell(name: str) -> str:
        text = percent(row[name]) if FIELDS[name].unit == "share" else amount(row[name])
        return mark_miss(text, name in fields.missed(row, row))

    heading = "At the stated demand" if plan.confidence else "Result"
    yield tables.performance_table({heading: cell}, labels)
    if not labels.is_plain:
        yield f"{_method_note([row])} Trusted digits in what a target can limit: {row['digits']}."


def _limits_table(plan: Plan, row: Row, labels: Labels) -> Iterator[TextTable]:
    """A table of the targets and bounds that were given, if there are any."""
    lines = []
    for limit in (*fields.TARGETS, *fields.BOUNDS):
        binds = limit.name in row["binding"].split()
        if limit.name in row and (binds or not fixes_supply(limit)):
            lines.append(_limit_line(limit, binds, plan, row, labels))
    if not plan.converged:
        last_headings = ["In the\nconflict"]
    elif plan.confidence:
        last_headings = ["Chance\nit holds", "1% looser\nsaves"]
    else:
        last_headings = ["1% looser\nsaves"]
    if lines:
        yield TextTable(["", "Plan", "Limit", *last_headings], [lines], left=(0, 2))


def _limit_line(limit: Field, binds: bool, plan: Plan, row: Row, labels: Labels) -> list[str]:
    """The cells for one target or bound: how the plan stands to it, and what it costs."""
    (name,), keys = limit.counts, binding_keys(limit)
    key = next((key for key in keys if plan.binding[key]), keys[0])
    side = "at least" if key.startswith("min_") else "at most"
    value = format_supply(row[name]) if limit.sides else format_result(name, row[name])
    cells = [
        labels.label(name),
        mark_miss(value, name in fields.missed(row, row)),
        f"{side} {format_input(limit.name, row[limit.name])}",
    ]
    if not plan.converged:
        return [*cells, "yes" if binds else "no"]
    if plan.confidence:
        cells.append(format_chance(float(plan.confidence.get(key, math.nan))))
    saving = plan.shadow_prices[key] * row[limit.name] / 100
    unit = labels.per_time if labels.has_costs or not plan.cost else f"units {labels.per_time}"
    return [*cells, f"{amount(saving, 3)} {unit}" if binds else "-"]


def _method_note(rows: Sequence[Row]) -> str:
    """A sentence on the method that made these plans."""
    orders = sorted({row["order"] for row in rows if row["order"]})
    if orders:
        return f"Method: exact, at order {' or '.join(map(str, orders))}."
    return f"Method: {rows[0]['method']}, an approximation."


def overview(rows: Sequence[Row], tags: Sequence[Tags], labels: Labels) -> Iterator[Block]:
    """A table with a line for each plan, and its footnote."""
    inputs = tables.input_columns(rows, [*fields.DEMANDS, "shelf_life"], labels)
    yield tables.listing(inputs | _plan_columns(rows, labels), tags)
    yield f"{labels.footnote} {_method_note(rows)}"


def tradeoff_rows(curve: TradeOff, time_unit: str = "day") -> list[Row]:
    """The row of each plan on a curve."""
    return [plan_row(curve.plans.at(index), time_unit) for index in range(len(curve.losses))]


def tradeoff_tables(rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """A table with a line for each loss target."""
    targets = [format_input("max_loss", row["max_loss"]) for row in rows]
    yield tables.listing({"Loss\ntarget": targets} | _plan_columns(rows, labels))


def sensitivity_rows(study: Sensitivities, rate_change: float, life_change: float) -> list[Row]:
    """A row for the plan itself, and then one for each change."""
    plan = study.plan
    types, limits = types_in(plan.system), limits_of(plan.targets, plan.system)

    def row(change: str, step: float, effect: Effect | Plan, replanned: Plan | None) -> Row:
        found: dict[str, Any] = {"change": change, "step": step}
        if types:
            found["types"] = [{"type": name} for name in types]
        found = with_columns(found, {"supply": shelves_of(effect.system).supply})
        found = with_results(found | {"cost": float(effect.cost)}, effect.performance)
        if replanned is None:
            again, supply = {}, np.full(type_count(plan.system), math.inf)  # for empty cells
        else:
            again, supply = plan_row(replanned), shelves_of(replanned.system).supply
            found = with_reserve_ages(found, replanned.system, "replanned_reserve_age")
        misses = as_keywords(types, dict.fromkeys(missed_limits(effect.performance, limits)))
        return with_columns(found, {"replanned_supply": supply}) | {
            "replanned_cost": again.get("cost"),
            "misses": " ".join(misses),
            "replanned_status": again.get("status"),
            "method": plan.method,
            "order": int(plan.order) or None,
        }

    rows = [row("none", 0.0, plan, plan)]
    for quantity, type_ in changes_for(type_count(plan.system)):
        step = life_change if quantity == "shelf_life" else rate_change
        effect = effect_of(study, quantity, type_)
        rows.append(row(name_of_type(types, quantity, type_), step, effect, effect.replanned))
    return rows


def sensitivity_tables(rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """Two tables: each change with the supply as planned, and after planning again."""
    changes = _by_change(rows, labels)
    yield _effects_table(changes, labels)
    replanned = {change: row for change, row in changes.items() if row["replanned_status"]}
    yield _replanned_table(replanned, labels)
    if rows[0].get("approximate"):
        yield APPROXIMATE


def _by_change(rows: Sequence[Row], labels: Labels) -> dict[str, Row]:
    """The rows of `sensitivity_rows`, each by its change in words."""
    as_planned, *of_rates, of_life = rows
    changes = {"As planned": as_planned}
    rates = itertools.chain(*zip(labels.of_each("supply"), labels.of_each("demand"), strict=True))
    for rate, row in zip(rates, of_rates, strict=False):  # one product has no rates of B
        changes[f"{rate} {100 * row['step']:+g}%"] = row
    sign = "-" if of_life["step"] < 0 else "+"
    time = counted(abs(of_life["step"]), labels.time_unit, labels.time_units)
    changes[f"Shelf life {sign}{time}"] = of_life
    return changes


def _effects_table(changes: Mapping[str, Row], labels: Labels) -> TextTable:
    """The main results after each change, and any other that a change takes over its target."""
    rows = list(changes.values())
    misses = [row["misses"].split() for row in rows]
    missed = list(itertools.chain(*misses))
    usual = _USUAL if "types" in rows[0] else fields.HEADLINES
    columns = {}
    for name in labels.for_types(dict.fromkeys(x for x in (*usual, *missed) if x in FIELDS)):
        columns[labels.heading(name)] = [
            mark_miss(format_result(name, row[name]), name in its_misses)
            for row, its_misses in zip(rows, misses, strict=True)
        ]
    columns = with_worst_type(columns, rows, labels)
    if "type_loss" in missed:
        columns["Targets\nby type"] = ["missed" if "type_loss" in x else "met" for x in misses]
    if labels.has_costs:
        columns["Cost"] = [format_supply(row["cost"]) for row in rows]
    return tables.listing(columns, [{"With no other change": change} for change in changes])


def _replanned_table(changes: Mapping[str, Row], labels: Labels) -> TextTable:
    """The best plan after each change, and how far its cost or its supply is from the first."""
    rows = list(changes.values())

    def total(row: Row) -> float:
        if row["replanned_cost"]:
            return row["replanned_cost"]
        return sum(filter(None, column_of(row, "replanned_supply")))

    columns = supply_columns(rows, labels, "replanned_")
    heading = "Change\nin cost" if labels.has_costs else "Change\nin supply"
    columns[heading] = [format_change(total(row), total(rows[0]), 3) for row in rows]
    columns["Status"] = [_status(row["replanned_status"], labels) for row in rows]
    return tables.listing(columns, [{"Planned again": change} for change in changes])
