"""The arguments that say which records to read, and how."""

from __future__ import annotations

import csv
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from pisjax._support.text import key, listed, quote
from pisjax.cli import messages
from pisjax.cli.flags import NUMBER, READ_FLAGS, Decorator, allow_incompatible_option, group
from pisjax.cli.output import Output
from pisjax.model.components import COMPONENTS
from pisjax.model.type_names import names_in

if TYPE_CHECKING:
    from pisjax.records.fitting.results import Fit, NetworkFit
    from pisjax.records.streams import Records

_Lists = dict[str, list[str]]


@dataclasses.dataclass(frozen=True)
class RecordFiles:
    """The files, and the keywords of `pisjax.fit` that the flags stand for."""

    paths: tuple[str, ...]
    keywords: dict[str, Any]

    def check(self, output: Output) -> None:
        """Refuse a unit of time other than the day, and an output that cannot be written."""
        if output.time_unit not in (None, "day"):
            name = click.get_current_context().info_name
            raise click.UsageError(f"{name} counts in days, so leave out --time-unit.")
        output.check(*self.paths)

    def results_of(self, function: Callable[..., Any], **more: Any) -> list[Any]:
        """What `pisjax.fit` or `pisjax.plan` makes of the files: a result for each group."""
        found = function(self.paths, **self.keywords, **more)
        return list(found.values()) if isinstance(found, dict) else [found]


def print_reading_notes(results: Sequence[Records | Fit | NetworkFit]) -> None:
    """Say how the files were read, and what was assumed: once, if that goes for all the groups."""
    messages.print_notes(messages.led_by_groups((each.group, each.notices) for each in results))


def _split(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    """The items of a repeated flag. Commas divide them, unless they stand in quotation marks."""
    return [label for row in csv.reader(values) for label in row if label.strip()]


def _pairs(param: click.Parameter, values: Iterable[str], example: str) -> list[list[str]]:
    for value in values:
        if "=" not in value:
            raise click.BadParameter(f"{quote(value)} must be {param.metavar}, as in {example}")
    return [value.split("=", 1) for value in values]


def _roles(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    return {role.strip().lower(): name for role, name in _pairs(param, values, "type=Group")}


def _pack_sizes(
    ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> dict[str, float]:
    pairs = _pairs(param, values, "Box=10")
    return {name.strip(): NUMBER.convert(units, param, ctx) for name, units in pairs}


def _filters(
    ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for heading, value in _pairs(param, values, "site=North"):
        filters.setdefault(heading.strip().casefold(), []).append(value)
    return filters


def _substitutes(
    ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> tuple[str, _Lists] | _Lists | None:
    """The value of `--substitutes`. A type's own lists add up, and overrule the preset's."""
    presets = [x for x in values if key(x) in map(key, (*COMPONENTS, "none"))]
    if len(set(presets)) > 1:
        raise click.BadParameter(f"it can have only one of {listed(presets)}")
    pairs = _pairs(param, [x for x in values if x not in presets], "A=O")
    lists: dict[str, list[str]] = {}
    for name, others in pairs:
        known = [x for x, _ in pairs if set(x) & set(", ")]
        lists.setdefault(name.strip(), []).extend(names_in(others, known))
    if presets:
        return presets[0], lists
    return lists or None


def _many(
    *names: str, metavar: str, help: str, callback: Callable[..., object] | None = _split
) -> Decorator:
    return click.option(*names, metavar=metavar, multiple=True, callback=callback, help=help)


def _choice(name: str, *choices: str, **more: Any) -> Decorator:
    return click.option(name, type=click.Choice(choices, case_sensitive=False), **more)


_FLAGS = {
    "records": click.argument("records", nargs=-1, required=True, type=click.Path(readable=False)),
    "type_a": _many(
        "--type-a",
        metavar="TYPES",
        help="The type that can stand in for the other, such as O-, or the only one.",
    ),
    "type_b": _many(
        "--type-b", metavar="TYPES", help="The type that A stands in for. Commas pool several."
    ),
    "substitutes": _many(
        "--substitutes",
        metavar="COMPONENT|TYPE=TYPES",
        callback=_substitutes,
        help="Take every type in the records, with the usual substitutes of red-cells, plasma "
        "or platelets, with none, or with your own: A=O lets a request for A get O.",
    ),
    "component": _choice(
        "--component",
        *COMPONENTS,
        help="What the units are, if the records do not say. The substitutes are checked for it.",
    ),
    "allow_incompatible": allow_incompatible_option,
    "shelf_life": click.option(
        "--shelf-life", type=NUMBER, help="Days from a unit's arrival to its expiry."
    ),
    "shelf_life_b": click.option(
        "--shelf-life-b", type=NUMBER, help="B's own shelf life, if it differs from A's."
    ),
    "start": click.option(
        "--start", metavar="YYYY-MM-DD", help="The first day.  [default: the records' own]"
    ),
    "end": click.option(
        "--end", metavar="YYYY-MM-DD", help="The last day.  [default: the records' own]"
    ),
    "where": _many(
        "--where",
        metavar="COLUMN=VALUE",
        callback=_filters,
        help="Keep these rows only. Repeat it for more values or columns.",
    ),
    "by": _many(
        "--by", metavar="COLUMN", callback=None, help="Give a result for each value in this column."
    ),
    "event": _choice(
        "--event",
        "received",
        "requested",
        "signed",
        multiple=True,
        help="What the records count, if they do not say: signed is plus for received and minus "
        "for requested. Give it once, or once a file.",
    ),
    "received": _many("--received", metavar="WORDS", help="The records' word for units received."),
    "requested": _many(
        "--requested", metavar="WORDS", help="The records' word for units requested."
    ),
    "ignore_events": _many(
        "--ignore-event", "ignore_events", metavar="WORDS", help="Events to leave out."
    ),
    "columns": _many(
        "--column",
        "columns",
        metavar="ROLE=NAME",
        callback=_roles,
        help="The column that holds the date, year, time, type, rh, event, quantity, "
        "multiplier, stock or stockout.",
    ),
    "ignore_columns": _many(
        "--ignore-column",
        "ignore_columns",
        metavar="NAME",
        callback=None,
        help="A column that has no bearing on the counts.",
    ),
    "units_per": _many(
        "--units-per",
        metavar="PACK=UNITS",
        callback=_pack_sizes,
        help="The units in a kind of pack that the records name, as in Box=10.",
    ),
    "trust_counts": click.option(
        "--trust-counts",
        is_flag=True,
        help="Take the counts as written, though they look like slips, codes or running totals.",
    ),
    "totals": _choice(
        "--totals",
        "daily",
        "weekly",
        "monthly",
        "quarterly",
        "yearly",
        help="The time that a count covers.  [default: by the dates]",
    ),
    "overlap": _choice(
        "--overlap",
        "add",
        "first",
        help="If files or rows have the same counts twice: add them, or believe the first.",
    ),
    "skip_gaps": click.option(
        "--skip-gaps", is_flag=True, help="Leave out every gap, even a few days given as 0."
    ),
    "keep_gaps": click.option(
        "--keep-gaps", is_flag=True, help="Count gaps and empty cells as days with no units."
    ),
    "skip_days": _many("--skip-days", metavar="DATES", help="Leave out these days."),
    "skip_bad_rows": click.option(
        "--skip-bad-rows", is_flag=True, help="Leave out unreadable rows, and say how many."
    ),
    "single_units": click.option(
        "--single-units", is_flag=True, help="Estimate no sizes of requests or deliveries."
    ),
    "encoding": READ_FLAGS["encoding"],
    "separator": READ_FLAGS["separator"],
    "decimal": READ_FLAGS["decimal"],
    "sheet": _many(
        "--sheet",
        metavar="NAME",
        callback=None,
        help="A workbook's sheet, by name or position. Repeat it, or say 'all'.",
    ),
    "date_order": click.option(
        "--date-order", metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2025."
    ),
}


BOOKED_FLAG = click.option(
    "--booked",
    metavar="COLUMN",
    help="Demand that is known ahead, such as an operating list or a forecast. Rows after the last "
    "requests give the days to come.",
)


def record_options_with(**changes: Decorator | None) -> Decorator:
    """Passes `files: RecordFiles`. The changes add or replace a flag, or with None drop it."""
    chosen = {name: flag for name, flag in (_FLAGS | changes).items() if flag}
    return group("files", lambda records, **keywords: RecordFiles(records, keywords), **chosen)


record_options = record_options_with()
