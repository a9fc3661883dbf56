"""`pisjax order`."""

import sys
from collections.abc import Iterator
from typing import Any

import click

import pisjax as pj
from pisjax.cli import flags, messages
from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import RecordFiles, record_options_with
from pisjax.core.text import number
from pisjax.reporting.tables import Block, listing

COUNTS = {
    "in_stock": flags.by_type_flag(
        "in_stock",
        "The units on the shelf, before today's delivery. By expiry date: [TYPE@]2026-12-27=5.",
    ),
    "on_order": flags.by_type_flag(
        "on_order", "The units on their way, today's delivery included."
    ),
    "today": click.option(
        "--today",
        metavar="YYYY-MM-DD",
        help="The day of the order.  [default: the one after the records]",
    ),
}


@click.command("order", cls=Command, needs_jax=False)
@click.argument("rule", type=click.Path(readable=False))
@flags.group("counts", dict, **COUNTS)
@record_options_with(
    records=click.argument("records", nargs=-1, type=click.Path(readable=False)),
    **dict.fromkeys(["shelf_life", "shelf_life_b", "single_units", "by"]),
)
@output_options
def command(rule: str, counts: flags.Keywords, files: RecordFiles, output: Output) -> None:
    """Work out this morning's order from a RULE that pisjax restock has saved.

    RECORDS give the recent demand. Without them it is the one that the rule was saved with, and the
    order is for today.

    \b
    Examples:
      pisjax order rule.csv records.csv --in-stock 14 --on-order 18
      pisjax order rule.csv --in-stock O-=6 --in-stock A+=20 --on-order 0 --today 2026-12-23
    """
    if counts["in_stock"] is None:
        raise click.UsageError(
            "Missing --in-stock. Count the shelves, and give 0 for an empty one."
        )
    files.check(output)
    output.check(rule)
    found = pj.order(rule, files.paths, **counts, **files.keywords)
    if found.lacks_on_order and sys.stdin and sys.stdin.isatty():
        counts["on_order"] = {name or "*": _ask(name) for name in found.order}
        found = pj.order(rule, files.paths, **counts, **files.keywords)
    output.write(found.as_rows(), _blocks(found), as_list=True)
    for note in found.notes:
        messages.note(note)
    output.warn_below(found.doubts)


def _ask(type_: str) -> int:
    question = (
        f"How many units{f' of {type_}' * bool(type_)} are on their way, today's delivery included?"
    )
    return click.prompt(messages.harmless(question), type=click.IntRange(0), err=True)


def _blocks(found: Any) -> Iterator[Block]:
    from pisjax.rules.rule import has_weights

    yield found.explain()
    if found.delivery_date is None:
        return
    rule, columns = found.rule, {"Level": [f"{x:,.1f}" for x in found.level.values()]}
    names = {"goal": "Goal", "in_stock": "In stock", "on_order": "On order"}
    names |= {"counted": "Weighted"} if has_weights(rule) else {}
    for name, heading in (names | {"order": "Order"}).items():
        columns[heading] = [f"{x:,}" for x in getattr(found, name).values()]
    yield listing(columns, [{"Type": name or "All units"} for name in found.order])
    how = "The goal is the level"
    if found.recent_demand is not None:
        how += f" × recent demand {number(found.recent_demand, 3)} / {rule.typical_demand:,.10g}"
    held = "the weighted count" if "counted" in names else "the units in stock and on order"
    packs = ", in whole packs" * any(x > 1 for x in (rule.pack or {}).values())
    yield f"{how}. The order is the goal less {held}{packs}."
