"""Plans and their studies as rows, and as tables."""

from collections.abc import Collection, Iterator, Sequence

from pisjax import fields
from pisjax.errors import in_prose
from pisjax.fields import SUPPLIES
from pisjax.planning.plan import Plan
from pisjax.planning.row import binding_keys, plan_row
from pisjax.planning.studies import CHANGES, Effect, Sensitivities, TradeOff
from pisjax.reporting import tables
from pisjax.reporting.formats import (
    format_chance,
    format_change,
    format_input,
    format_result,
    format_supply,
)
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Cells, Row, Tags, TextTable, mark_miss
from pisjax.wording import amount, counted, percent

_USUAL = ("loss", "outdating", "age")
_PLAIN_STATUS = {"converged": "found", "infeasible": "cannot be met", "out of steps": "not found"}


def main_results(targets: Collection[str]) -> list[str]:
    """The results that a line has room for: the usual ones, and any that these targets limit."""
    return [x.keyword for x in fields.TARGETS if x.keyword in _USUAL or x.name in targets]


def supply_columns(rows: Sequence[Row], labels: Labels, prefix: str = "") -> Cells:
    """The planned supplies and their cost, from the entries whose names begin with `prefix`."""
    headings = {name: labels.heading(name) for name in labels.by_type("supply")}
    headings |= {"cost": "Cost"} if labels.has_costs else {}
    return {
        heading: [format_supply(row[prefix + name]) for row in rows]
        for name, heading in headings.items()
    }


def _status(status: str, labels: Labels) -> str:
    text = _PLAIN_STATUS.get(status, status) if labels.is_plain else status
    return text if status == "converged" else text.upper()


def _plan_columns(rows: Sequence[Row], labels: Labels) -> Cells:
    results = main_results({name for row in rows for name in row})
    return {
        **supply_columns(rows, labels),
        **tables.result_columns(rows, results, labels, 3),
        "Status": [_status(row["status"], labels) for row in rows],
    }


def plain_status(row: Row, labels: Labels) -> str:
    """What `Plan.explain` says, without the solver's terms."""
    limits = in_prose(
        f"the {'bound on' if limit.sides else 'target for'} the "
        + fields.in_a_sentence(limit.counts[0], *labels.types)
        for limit in (fields.FIELDS[name] for name in row["binding"].split() if name in row)
    )
    if row["converged"]:
        return f"The plan is set by {limits}." if limits else "No target or bound holds it back."
    if row["status"] == "infeasible":
        return f"No supply meets {limits or 'these limits'}. The nearest is shown."
    return "The search stopped early, so this supply may miss a target or be more than is needed."


def one_plan(plan: Plan, tags: Tags, labels: Labels) -> Iterator[Block]:
    """A plan in full: its inputs, its status, its limits and its performance."""
    row = plan.as_row()
    title = "The cheapest plan" if plan.converged else "NOT A PLAN TO USE: the nearest found"
    supplies = {name: format_supply(row[name]) for name in labels.by_type("supply")}
    yield tables.inputs_table(tables.title_of(tags, title), row, labels, supplies)
    cost = f"Total cost: {format_supply(row['cost'])} {labels.per_time}.\n" * labels.has_costs
    yield cost + (plain_status(row, labels) if labels.is_plain else row["message"])
    if (limits := _limits_table(plan, row, labels)).sections[0]:
        yield limits

    def cell(name: str) -> str:
        text = (percent if fields.field_of(name).unit == "share" else amount)(row[name])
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
            cells.append(format_chance(plan.confidence.get(key)))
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
    plan = plan_row(study.plan)

    def row(change: str, step: float, effect: Effect | Plan, replanned: Row) -> Row:
        outlay = {name: getattr(effect.system, name) for name in SUPPLIES} | {"cost": effect.cost}
        results = effect.performance.as_dict()
        return {
            "change": change,
            "step": step,
            **{name: float(x) for name, x in (outlay | results).items()},
            **{f"replanned_{name}": replanned.get(name) for name in outlay},
            "misses": " ".join(fields.missed(results, plan)),
            "replanned_status": replanned.get("status"),
            "method": plan["method"],
            "order": plan["order"],
        }

    rows = [row("none", 0.0, study.plan, plan)]
    for name in CHANGES:
        step, effect = rate_change if name in fields.RATES else life_change, getattr(study, name)
        rows.append(row(name, step, effect, plan_row(effect.replanned) if effect.replanned else {}))
    return rows


def sensitivity_tables(rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """Two tables: each change with the supply as planned, and after planning again."""

    def describe(row: Row) -> str:
        name, step = row["change"], row["step"]
        if name == "none":
            return "As planned"
        if fields.field_of(name).unit == "rate":
            return f"{labels.label(name)} {100 * step:+g}%"
        time = counted(abs(step), labels.time_unit, labels.time_units)
        return f"{labels.label(name)} {'+-'[step < 0]}{time}"

    rows = [row for row in rows if row["change"] in ("none", *labels.for_types(CHANGES))]
    missed = (name for row in rows for name in row["misses"].split())
    columns = {
        labels.heading(name): [
            mark_miss(format_result(name, row[name]), name in row["misses"].split()) for row in rows
        ]
        for name in labels.for_types(dict.fromkeys([*fields.HEADLINES, *missed]))
    }
    if labels.has_costs:
        columns["Cost"] = [format_supply(row["cost"]) for row in rows]
    yield tables.listing(columns, [{"With no other change": describe(row)} for row in rows])

    rows = [row for row in rows if row["replanned_status"]]
    terms = ["cost"] if rows[0]["cost"] else labels.by_type("supply")
    totals = [sum(row[f"replanned_{name}"] for name in terms) for row in rows]
    columns = supply_columns(rows, labels, "replanned_")
    heading = f"Change\nin {'cost' if labels.has_costs else 'supply'}"
    columns[heading] = [format_change(total, totals[0], 3) for total in totals]
    columns["Status"] = [_status(row["replanned_status"], labels) for row in rows]
    yield tables.listing(columns, [{"Planned again": describe(row)} for row in rows])
