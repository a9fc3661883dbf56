"""Plans and their studies as rows, and as tables."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from pisjax._support.messages import in_prose
from pisjax._support.text import amount, counted, percent
from pisjax.model import fields
from pisjax.model.by_type import as_keywords, name_of_type, shelves_of, type_count, types_in
from pisjax.model.fields import FIELDS
from pisjax.model.resolved import limits_of, missed_limits
from pisjax.planning.plan import Plan
from pisjax.planning.row import (
    binding_keys,
    column_of,
    goals_of,
    plan_row,
    with_columns,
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
    """The planned supplies and their cost, from the entries whose names begin with `prefix`."""
    each = zip(*(column_of(row, prefix + "supply") for row in rows), strict=True)
    columns: dict[str, Any] = dict(zip(labels.of_each("supply", "heading"), each, strict=False))
    columns |= {"Cost": [row[prefix + "cost"] for row in rows]} if labels.has_costs else {}
    return {heading: [*map(format_supply, values)] for heading, values in columns.items()}


def _status(status: str, labels: Labels) -> str:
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
    least = goals_of(plan).lower
    limits = in_prose(
        f"the {'bound on' if 'supply' in limit.measure else 'target for'} the "
        + limit.label(labels.types)
        for limit in binding_limits(plan)
        if (limit.type or 0) < len(labels.types)
        and (limit.measure != "min_supply" or least[limit.type])
    )
    if plan.converged:
        return f"The plan is set by {limits}." if limits else "No target or bound holds it back."
    if plan.status == Status.INFEASIBLE:
        return f"No supply meets {limits or 'these limits'}. The nearest is shown."
    return "The search stopped early, so this supply may miss a target or be more than is needed."


def one_plan(plan: Plan, tags: Tags, labels: Labels) -> Iterator[Block]:
    """A plan in full: its inputs, its status, its limits and its performance."""
    row = plan.as_row()
    title = "The cheapest plan" if plan.converged else "NOT A PLAN TO USE: the nearest found"
    supplies = {name: format_supply(row[name]) for name in labels.by_type("supply")}
    yield tables.inputs_table(tables.title_of(tags, title), row, labels, supplies)
    cost = f"Total cost: {format_supply(row['cost'])} {labels.per_time}.\n" * labels.has_costs
    yield cost + (plain_status(plan, labels) if labels.is_plain else row["message"])
    if (limits := _limits_table(plan, row, labels)).sections[0]:
        yield limits

    def cell(name: str) -> str:
        text = (percent if FIELDS[name].unit == "share" else amount)(row[name])
        return mark_miss(text, name in fields.missed(row, row))

    heading = "At the stated demand" if plan.confidence else "Result"
    yield tables.performance_table({heading: cell}, labels)
    if not labels.is_plain:
        yield f"{_method_note([row])} Trusted digits in what a target can limit: {row['digits']}."


def _limits_table(plan: Plan, row: Row, labels: Labels) -> TextTable:
    """Each target and bound that was given: how the plan stands to it, and what it costs."""
    lines = []
    for limit in (*fields.TARGETS, *fields.BOUNDS):
        binds, (name,) = limit.name in row["binding"].split(), limit.counts
        if limit.name not in row or (len(limit.sides) > 1 and not binds):
            continue
        keys = binding_keys(limit)
        key = next((key for key in keys if plan.binding[key]), keys[0])
        side = "at least" if key.startswith("min_") else "at most"
        value = format_supply(row[name]) if limit.sides else format_result(name, row[name])
        cells = [labels.label(name), mark_miss(value, name in fields.missed(row, row))]
        cells.append(f"{side} {format_input(limit.name, row[limit.name])}")
        if not plan.converged:
            lines.append([*cells, "yes" if binds else "no"])
            continue
        if plan.confidence:
            cells.append(format_chance(float(plan.confidence.get(key, math.nan))))
        saving = plan.shadow_prices[key] * row[limit.name] / 100
        unit = labels.per_time if labels.has_costs or not plan.cost else f"units {labels.per_time}"
        lines.append([*cells, f"{amount(saving, 3)} {unit}" if binds else "-"])
    last = ["Chance\nit holds"] * bool(plan.confidence) + ["1% looser\nsaves"]
    last = last if plan.converged else ["In the\nconflict"]
    return TextTable(["", "Plan", "Limit", *last], [lines], left=(0, 2))


def _method_note(rows: Sequence[Row]) -> str:
    """A sentence on the method that made these plans."""
    if orders := sorted({row["order"] for row in rows if row["order"]}):
        return f"Method: exact, at order {' or '.join(map(str, orders))}."
    return f"Method: {rows[0]['method']}, an approximation."


def overview(rows: Sequence[Row], tags: Sequence[Tags], labels: Labels) -> Iterator[Block]:
    """A table with a line for each plan, and its footnote."""
    inputs = tables.input_columns(rows, [*fields.DEMANDS, "shelf_life"], labels)
    yield tables.listing(inputs | _plan_columns(rows, labels), tags)
    yield f"{labels.footnote} {_method_note(rows)}"


def tradeoff_rows(curve: TradeOff) -> list[Row]:
    """The row of each plan on a curve."""
    return [plan_row(curve.plans.at(index)) for index in range(len(curve.losses))]


def tradeoff_tables(rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """A table with a line for each loss target."""
    targets = [format_input("max_loss", row["max_loss"]) for row in rows]
    yield tables.listing({"Loss\ntarget": targets} | _plan_columns(rows, labels))


def sensitivity_rows(study: Sensitivities, rate_change: float, life_change: float) -> list[Row]:
    """A row for the plan itself, and then one for each change."""
    plan: Any = study.plan
    types, limits = types_in(plan.system), limits_of(plan.targets, plan.system)

    def row(change: str, step: float, effect: Effect | Plan, again: Plan | None) -> Row:
        replanned = plan_row(again) if again else {}
        found: dict[str, Any] = {"change": change, "step": step}
        found |= {"types": [{"type": name} for name in types]} if types else {}
        found = with_columns(found, {"supply": shelves_of(effect.system).supply})
        found = with_results(found | {"cost": float(effect.cost)}, effect.performance)
        supply = shelves_of(again.system).supply if again else [math.inf] * type_count(plan.system)
        misses = as_keywords(types, dict.fromkeys(missed_limits(effect.performance, limits)))
        return with_columns(found, {"replanned_supply": supply}) | {
            "replanned_cost": replanned.get("cost"),
            "misses": " ".join(misses),
            "replanned_status": replanned.get("status"),
            "method": plan.method,
            "order": int(plan.order) or None,
        }

    rows = [row("none", 0.0, plan, plan)]
    for key in changes_for(type_count(plan.system)):
        step, effect = life_change if key[1] is None else rate_change, effect_of(study, *key)
        rows.append(row(name_of_type(types, *key), step, effect, effect.replanned))
    return rows


def sensitivity_tables(rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """Two tables: each change with the supply as planned, and after planning again."""
    is_network, changes = "types" in rows[0], {}
    rates = itertools.chain(*zip(labels.of_each("supply"), labels.of_each("demand"), strict=True))
    for label, row in zip(rates, rows[1:], strict=False):  # one product has no rates of B
        changes[f"{label} {100 * row['step']:+g}%"] = row
    time = counted(abs(step := rows[-1]["step"]), labels.time_unit, labels.time_units)
    changes = {"As planned": rows[0], **changes, f"Shelf life {'+-'[step < 0]}{time}": rows[-1]}
    rows, names = list(changes.values()), _USUAL if is_network else fields.HEADLINES
    missed = [name for row in rows for name in row["misses"].split()]
    columns = {
        labels.heading(name): [
            mark_miss(format_result(name, row[name]), name in row["misses"].split()) for row in rows
        ]
        for name in labels.for_types(dict.fromkeys(x for x in (*names, *missed) if x in FIELDS))
    }
    columns = with_worst_type(columns, rows, labels)
    if "type_loss" in missed:
        columns["Targets\nby type"] = [
            "missed" if "type_loss" in x["misses"] else "met" for x in rows
        ]
    if labels.has_costs:
        columns["Cost"] = [format_supply(row["cost"]) for row in rows]
    yield tables.listing(columns, [{"With no other change": label} for label in changes])

    changes = {label: row for label, row in changes.items() if row["replanned_status"]}
    rows = list(changes.values())
    totals = [x["replanned_cost"] or sum(column_of(x, "replanned_supply")) for x in rows]
    columns = supply_columns(rows, labels, "replanned_")
    heading = f"Change\nin {'cost' if labels.has_costs else 'supply'}"
    columns[heading] = [format_change(total, totals[0], 3) for total in totals]
    columns["Status"] = [_status(row["replanned_status"], labels) for row in rows]
    yield tables.listing(columns, [{"Planned again": label} for label in changes])
    if rows[0].get("approximate"):
        yield APPROXIMATE
