"""The flags for any number of types, and a network's results in each format."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from pisjax.cli import flags, messages
from pisjax.cli.inputs import Inputs
from pisjax.cli.output import Output
from pisjax.errors import flag_of
from pisjax.fields import BY_TYPE, GOALS, Field
from pisjax.files.text import listed
from pisjax.reporting.labels import LIFE, Labels
from pisjax.reporting.tables import Block, Row

if TYPE_CHECKING:
    from pisjax.planning.network_table import NetworkTable

ByType = dict[str, dict[str, float]]

_OF_TWO_TYPES = {"confidence", *(name for field in BY_TYPE for name in field.counts)}
_SHARED = {x.name for x in GOALS if x.name not in _OF_TWO_TYPES and "stderr" not in x.name}

network_option = click.option(
    "--network",
    metavar="FILE",
    help="Any number of types: a table with a row a type, in place of A and B.",
)


def by_type_flag(name: str, help: str, is_share: bool = False) -> flags.Decorator:
    """A flag that gives a dict by type, or None."""
    number = flags.Number(is_share)

    def parse(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> Any:
        found: dict[str, float] = {}
        for type_, _, text in (value.rpartition("=") for value in values):
            x = number.convert(text, param, ctx)
            if found.setdefault(type_.strip() or "*", x) != x:
                raise click.BadParameter("it has two numbers for one type")
        return found or None

    return click.option(
        flag_of(name), metavar="[TYPE=]NUMBER", multiple=True, callback=parse, help=help
    )


def by_type_group(fields: Sequence[Field], more_help: str) -> flags.Decorator:
    """Passes `by_type: ByType`."""
    each = {
        x.name: by_type_flag(x.name, f"{x.help} {more_help}", x.unit == "share") for x in fields
    }
    return flags.group("by_type", flags.without_none, **each)


by_type_options = by_type_group(BY_TYPE, "For a network; repeat it for more types.")


def refuse_two_type_flags(given: Iterable[str], flag: str) -> None:
    for name in given:
        if name not in (*_SHARED, "shelf_life"):
            instead = next((flag_of(x.name) for x in BY_TYPE if name in x.counts), None)
            raise click.UsageError(
                f"{flag_of(name)} is for the two types A and B, and cannot go with {flag}."
                + (f" Use {instead} TYPE=NUMBER." if instead else "")
            )


def refuse_by_type_flags(by_type: ByType, flag: str) -> None:
    for field in (field for field in BY_TYPE if field.name in by_type):
        both = " and ".join(map(flag_of, field.counts))
        raise click.UsageError(f"{flag_of(field.name)} needs {flag}. For A and B, use {both}.")


def read_table(
    path: str, inputs: Inputs, output: Output, needs_supply: bool = True
) -> tuple[NetworkTable, Labels]:
    """The table that `--network` names, and the labels for its unit of time."""
    from pisjax.planning.network_table import read_network

    if inputs.file:
        raise click.UsageError("Give a FILE of scenarios or --network, not both.")
    refuse_two_type_flags(inputs.given, "--network")
    output.check(path)
    table = read_network(path, inputs.given.get("shelf_life"), inputs.reading)
    inputs.check_unit(table.time_unit, output.time_unit)
    for note in table.notes:
        messages.warn(note)
    if needs_supply and table.unsupplied:
        messages.warn(f"the file has no supply of {listed(table.unsupplied)}, so it is taken as 0.")
    time_unit = output.time_unit or table.time_unit or ("day" if table.has_life else LIFE)
    return table, Labels(("",), time_unit)


def goals_of(given: dict[str, float], by_type: ByType) -> dict[str, Any]:
    """The costs, the targets and the bounds. A type that has no cost costs 1."""
    from pisjax.planning.goals import check_asks_for_supply, goals_among

    values = given | by_type | {"cost": {"*": 1.0} | by_type.get("cost", {})}
    check_asks_for_supply(values)
    return {name: goal for name, goal in goals_among(values).items() if name != "uncertainty"}


def method_of(solver: flags.Keywords) -> Any:
    """The method that the flags name, or None for a network's default."""
    typed = click.get_current_context().params
    if typed.get("tolerance") is not None:
        raise click.UsageError("--tolerance is for two types. For a network, give --order.")
    return solver["method"] if typed["order"] is not None or typed["name"] != "exact" else None


def write(
    output: Output,
    rows: Sequence[Row],
    view: Iterable[Block],
    table: NetworkTable | None = None,
    groups: Sequence[Row] = ({},),
) -> None:
    """JSON has the totals and the types' rows, and CSV those rows alone."""
    from pisjax.reporting.networks import type_lines, with_carried

    rows = [with_carried(row, table.carried) if table else row for row in rows]
    if output.format == "csv":
        rows = [
            line for row, group in zip(rows, groups, strict=True) for line in type_lines(row, group)
        ]
    output.write(rows, view, as_list=bool(groups[0]))
