"""`pisjax order`."""

import sys

import click

import pisjax as pj
from pisjax.cli import flags, messages
from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import BOOKED_FLAG, RecordFiles, record_options_with
from pisjax.model.type_names import OTHERS

COUNTS = {
    "in_stock": flags.by_type_flag(
        "in_stock",
        "The units on the shelf, before today's delivery. By expiry date: [TYPE@]2026-12-27=5.",
    ),
    "on_order": flags.by_type_flag(
        "on_order",
        "The units on their way, today's delivery included. By arrival: [TYPE@]2026-12-27=5.",
    ),
    "today": click.option(
        "--today",
        metavar="YYYY-MM-DD",
        help="The day of the order.  [default: today, if the records end yesterday]",
    ),
}


@click.command("order", cls=Command, needs_jax=False)
@click.argument("rule", type=click.Path(readable=False))
@flags.group("counts", dict, **COUNTS)
@record_options_with(
    records=click.argument("records", nargs=-1, type=click.Path(readable=False)),
    booked=BOOKED_FLAG,
    **dict.fromkeys(["shelf_life", "shelf_life_b", "single_units", "by"]),
)
@output_options
def command(rule: str, counts: flags.Keywords, files: RecordFiles, output: Output) -> None:
    """Work out this morning's order from a RULE that pisjax restock has saved.

    RECORDS give the recent demand, and are read as the rule's own were. Without them it is the one
    that the rule was saved with. A rule with bookings needs a row for each of the coming days.

    \b
    Examples:
      pisjax order rule.csv records.csv --in-stock 14 --on-order 18
      pisjax order rule.csv --in-stock O-=6 --in-stock A+=20 --on-order 0 --today 2026-12-23
    """
    from pisjax.reporting.orders import order_tables
    from pisjax.restocking.rules.counts import MissingOnOrderError

    if counts["in_stock"] is None:
        raise click.UsageError(
            "Missing --in-stock. Count the shelves, and give 0 for an empty one."
        )
    files.check(output)
    output.check(rule)
    try:
        found = pj.order(rule, files.paths, **counts, **files.keywords)
    except MissingOnOrderError as error:
        if not (sys.stdin and sys.stdin.isatty()):
            raise
        answers = {type_ or OTHERS: _ask(type_) for type_ in error.types}
        counts["on_order"] = (counts["on_order"] or {}) | answers
        found = pj.order(rule, files.paths, **counts, **files.keywords)
    output.write(found.as_rows(), order_tables(found), as_list=True)
    output.print_notices([({}, found.notices)])


def _ask(type_: str) -> int:
    units = f"units of {type_}" if type_ else "units"
    question = f"How many {units} are on their way, today's delivery included?"
    return click.prompt(messages.harmless(question), type=click.IntRange(0), err=True)
