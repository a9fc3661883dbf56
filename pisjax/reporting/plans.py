"""Plans and their studies as rows, and as tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from pisjax import fields
from pisjax.errors import in_prose
from pisjax.fields import SUPPLIES
from pisjax.planning.plan import Plan, Status
from pisjax.planning.row import binding_keys, inputs_of, plan_row
from pisjax.planning.studies import CHANGES, Sensitivities, TradeOff
from pisjax.reporting import tables
from pisjax.reporting.tables import Columns, Part, Row, Table
from pisjax.reporting.words import Words, chance, change, judged, planned, result, setting
from pisjax.wording import amount, counted

_USUAL = ("loss", "outdating", "age")
_PLAIN_STATUS = {"converged": "found", "infeasible": "cannot be met", "out of steps": "not found"}


def measures(targeted: Iterable[str]) -> list[str]:
    """The results that a line has room for: the usual ones, and any of these targets'."""
    given = set(targeted)
    return [x.keyword for x in fields.TARGETS if x.keyword in _USUAL or x.name in given]


def supply_columns(words: Words, prefix: str = "") -> Columns:
    """The planned supplies and their cost, from the entries whose names begin with `prefix`."""

    def column(name: str) -> Callable[[Row], str]:
        return lambda row: planned(row[prefix + name])

    supplies = {words.heading(name): column(name) for name in words.shown(SUPPLIES)}
    return supplies | ({"Cost": column("cost")} if words.has_costs else {})


def _status(status: str, words: Words) -> str:
    text = _PLAIN_STATUS.get(status, status) if words.is_plain else status
    return text if status == "converged" else text.upper()


def verdict(plan: Plan, words: Words) -> str:
    """What `Plan.explain` says, without the solver's terms."""
    limits = in_prose(
        f"the {'bound on' if limit.sides else 'target for'} the "
        + fields.in_a_sentence(limit.counts[0], *words.types)
        for limit in [fields.FIELDS[name] for name in plan_row(plan)["binding"].split()]
        if limit.name in inputs_of(plan)
    )
    if plan.converged:
        return f"The plan is set by {limits}." if limits else "No target or bound holds it back."
    if plan.status == Status.INFEASIBLE:
        return f"No supply meets {limits or 'these limits'}. The nearest is shown."
    return "The search stopped early, so this supply may miss a target or be more than is needed."


def plan_columns(words: Words, rows: Sequence[Row]) -> Columns:
    return {
        **supply_columns(words),
        **tables.result_columns(measures(name for row in rows for name in row), words, 3),
        "Status": lambda row: _status(row["status"], words),
    }


def one_plan(plan: Plan, label: Mapping[str, str], words: Words) -> Iterator[Part]:
    """All that there is to say of one plan. `label` is the text that goes with its inputs."""
    row = plan.as_row()
    title = "The cheapest plan" if plan.converged else "NOT A PLAN TO USE: the nearest found"
    heading = "\n".join([*tables.label_lines(label), title])
    yield tables.inputs_table(heading, row, words, {name: planned(row[name]) for name in SUPPLIES})
    cost = f"Total cost: {planned(row['cost'])} {words.each}.\n" * words.has_costs
    yield cost + (verdict(plan, words) if words.is_plain else row["message"])
    if (limits := _limits(plan, words)).sections[0]:
        yield limits

    def cell(name: str) -> str:
        is_share = fields.FIELDS[name].unit == "share"
        text = result(name, row[name]) if is_share else amount(row[name])
        return judged(text, name in fields.missed(row, row))

    heading = "At the stated demand" if plan.confidence else "Result"
    yield tables.performance_table({heading: cell}, words)
    if not words.is_plain:
        yield f"{method_note([plan])} Trusted digits in what a target can limit: {row['digits']}."


def _limits(plan: Plan, words: Words) -> Table:
    """Each target and bound that was given: how the plan stands to it, and what it costs."""
    row, binding, lines = (
        plan_row(plan),
        [fields.FIELDS[name] for name in plan_row(plan)["binding"].split()],
        [],
    )
    for limit in (*fields.TARGETS, *fields.BOUNDS):
        binds, (own,) = limit in binding, limit.counts
        if limit.name not in row or (len(limit.sides) > 1 and not binds):
            continue
        keys = binding_keys(limit)
        key = next((key for key in keys if plan.binding[key]), keys[0])
        side = (
            "at least"
            if dict(zip(keys, limit.sides, strict=False)).get(key) == "min"
            else "at most"
        )
        reached = planned(row[own]) if limit.sides else result(own, row[own])
        reached = judged(reached, own in fields.missed(row, row))
        cells = [words.label(own), reached, f"{side} {setting(limit.name, row[limit.name])}"]
        if not plan.converged:
            lines.append([*cells, "yes" if binds else "no"])
            continue
        if plan.confidence:
            cells.append(chance(plan.confidence.get(key)))
        saving = plan.shadow_prices[key] * row[limit.name] / 100
        unit = words.each if words.has_costs or not plan.cost else words.unit(SUPPLIES[0])
        lines.append([*cells, f"{amount(saving, 3)} {unit}" if binds else "-"])
    last = ["Chance\nit holds"] * bool(plan.confidence) + ["1% looser\nsaves"]
    last = last if plan.converged else ["In the\nconflict"]
    return Table(["", "Plan", "Limit", *last], [lines], left=(0, 2))


def method_note(plans: Sequence[Plan]) -> str:
    orders = sorted({int(plan.order) for plan in plans})
    if orders == [0]:
        return f"Method: {plans[0].method}, an approximation."
    return f"Method: exact, at order {' or '.join(map(str, orders))}."


def overview(plans: Sequence[Plan], labels: Sequence[Mapping[str, str]], words: Words) -> Table:
    """A line a plan."""
    rows, inputs = [plan_row(plan) for plan in plans], [*fields.DEMANDS, "shelf_life"]
    return tables.listing(
        labels, rows, tables.input_columns(inputs, words) | plan_columns(words, rows)
    )


def along(curve: TradeOff) -> list[Plan]:
    return [curve.plans.at(index) for index in range(len(curve.losses))]


def tradeoff_table(curve: TradeOff, words: Words) -> Table:
    columns: Columns = {"Loss\ntarget": lambda row: setting("max_loss", row["max_loss"])}
    rows = [plan_row(plan) for plan in along(curve)]
    return tables.listing([{}] * len(rows), rows, columns | plan_columns(words, rows))


def sensitivity_rows(found: Sensitivities, rate_change: float, life_change: float) -> list[Row]:
    """The plan itself, and then a row a change."""

    def row(change: str, step: float, effect: Any, again: Plan | None) -> Row:
        now = {name: getattr(effect.system, name) for name in SUPPLIES} | {"cost": effect.cost}
        replanned = {} if again is None else plan_row(again)
        return {
            "change": change,
            "step": step,
            **{name: float(x) for name, x in (now | effect.performance.as_dict()).items()},
            **{f"replanned_{name}": again and float(replanned[name]) for name in now},
            "misses": " ".join(fields.missed(effect.performance.as_dict(), inputs_of(found.plan))),
            "replanned_status": replanned.get("status"),
            "method": found.plan.method,
            "order": int(found.plan.order) or None,
        }

    rows = [row("none", 0.0, found.plan, found.plan)]
    for name in CHANGES:
        step, effect = rate_change if name in fields.RATES else life_change, getattr(found, name)
        rows.append(row(name, step, effect, effect.replanned))
    return rows


def sensitivity_tables(rows: Sequence[Row], words: Words) -> tuple[Table, Table]:
    """Each change with the supply as planned, and after planning again."""

    def label(row: Row) -> str:
        name, step = row["change"], row["step"]
        if name == "none":
            return "As planned"
        if name in fields.RATES:
            return f"{words.label(name)} {100 * step:+g}%"
        return f"{words.label(name)} {'+-'[step < 0]}{counted(abs(step), words.time, words.times)}"

    def held_column(name: str) -> Callable[[Row], str]:
        return lambda row: judged(result(name, row[name]), name in row["misses"].split())

    def total(row: Row) -> float:
        return sum(row[f"replanned_{x}"] for x in (["cost"] if rows[0]["cost"] else SUPPLIES))

    rows = [row for row in rows if row["change"] == "none" or words.shown([row["change"]])]
    missed = (name for row in rows for name in row["misses"].split())
    names = words.shown(dict.fromkeys([*fields.HEADLINES, *missed]))
    held: Columns = {words.heading(name): held_column(name) for name in names}
    if words.has_costs:
        held["Cost"] = supply_columns(words)["Cost"]
    again: Columns = {
        **supply_columns(words, "replanned_"),
        f"Change\nin {'cost' if words.has_costs else 'supply'}": lambda row: change(
            total(row), total(rows[0]), 3
        ),
        "Status": lambda row: _status(row["replanned_status"], words),
    }
    some = [row for row in rows if row["replanned_status"]]
    return (
        tables.listing([{"With no other change": label(row)} for row in rows], rows, held),
        tables.listing([{"Planned again": label(row)} for row in some], some, again),
    )
