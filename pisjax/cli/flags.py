"""Groups of flags that several commands share.

A group is a decorator. It adds its flags to a command, and hands the command one argument that
is built from them.
"""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import click

import pisjax as pj
from pisjax._support.errors import InputError
from pisjax._support.messages import flag_of
from pisjax._support.text import quote
from pisjax.cli import messages
from pisjax.model.components import COMPONENTS
from pisjax.model.fields import (
    BY_TYPE,
    FIELDS,
    METHODS,
    NETWORK_GOALS,
    TOLERANCE,
    UNIT_COSTS,
    Field,
    filled_in,
)
from pisjax.model.type_names import OTHERS, matching
from pisjax.records.files.numbers import AmbiguousError, parse_number

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

Keywords = dict[str, Any]


_MAX_COUNT = 10_000_000


def group(argument: str, build: Callable[..., Any], /, **flags: Decorator) -> Decorator:
    """Add `flags`, keyed by their parameters' names, and pass `argument=build(**their values)`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def wrapper(**values: Any) -> Any:
            built = build(**{name: values.pop(name) for name in flags})
            return function(**values, **{argument: built})

        command: Callable[..., Any] = wrapper
        for flag in reversed(flags.values()):
            command = flag(command)
        return command

    return decorate


class Number(click.ParamType):
    """A finite number. A fraction may also be a percentage: 0.001 or 0.1%."""

    def __init__(self, fraction: bool = False) -> None:
        self.fraction = fraction
        self.name = "fraction" if fraction else "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        if not isinstance(value, str):
            return float(value)
        try:
            return parse_number(value, None if "," in value else ".", fraction=self.fraction)
        except AmbiguousError:
            self.fail(f"{quote(value)} can be read two ways. Write it without a comma", param, ctx)
        except InputError as error:
            self.fail(str(error) if value.strip() else "it needs a number", param, ctx)


NUMBER, FRACTION = Number(), Number(fraction=True)


def field_flags(fields: Sequence[Field], kind: type[Number] = Number) -> dict[str, Decorator]:
    """A flag for each field, which is None unless the user gives it."""

    def flag(field: Field) -> Decorator:
        if field.name == "reserve_age":
            more = " With named types, a NUMBER is for all shelves that can keep a reserve."
            return by_type_flag(field.name, field.help + more, kind(), is_number_plain=True)
        note = ""
        if field.required:
            note = "  [required]"
        elif field.default is not None:
            note = f"  [default: {field.default:g}]"
        # Where the supply is no input, its flag holds it. A file's column does not: it is today's.
        held = [
            name for name in field.counts if len(field.sides) > 1 and FIELDS[name] not in fields
        ]
        names = map(flag_of, [field.name, *held])
        return click.option(
            *names, field.name, type=kind(field.unit == "share"), help=field.help + note
        )

    return {field.name: flag(field) for field in fields}


def without_none(**values: Any) -> dict[str, Any]:
    """The flags that the user gave."""
    return {name: value for name, value in values.items() if value is not None}


def defaults_of(fields: Sequence[Field]) -> dict[str, float]:
    """The default of each field that has one."""
    return {field.name: field.default for field in fields if field.default is not None}


def require(fields: Sequence[Field], values: dict[str, Any], hint: str = "") -> None:
    """Refuse a call that leaves out a required field."""
    if missing := [flag_of(f.name) for f in fields if f.required and f.name not in values]:
        raise click.UsageError(f"Missing {' and '.join(missing)}.{hint}")


def note_equal_costs(flags: dict[str, float], types: Sequence[str] = ("A", "B")) -> None:
    """Say, if no cost is given, that a plan of two types tends to meet all demand from A."""
    if not any(name in flags for name in UNIT_COSTS):
        note = (
            "--cost-a and --cost-b were both left at 1, so nothing keeps the plan from using {a} "
            "in place of {b}. If {a} is dearer or scarcer, say so, as with --cost-a 1.3 "
            "--cost-b 1, or cap it with --max-supply-a."
        )
        messages.note(filled_in(note, *types))


def method_options(
    default_tolerance: float | None = TOLERANCE, tolerance: bool = True
) -> Decorator:
    """Passes `solver`, the library's `method` and `tolerance`."""

    def build(name: str, order: int | None, tolerance: float | None = None) -> Keywords:
        from pisjax.solver.accuracy import checked_tolerance
        from pisjax.solver.methods.by_name import method_named

        if order is not None and tolerance is not None:
            raise click.UsageError("Give --order or --tolerance, not both.")
        if name != "exact" and (order, tolerance) != (None, None):
            raise click.UsageError("--order and --tolerance go with --method exact only.")
        typed = click.get_current_context().params
        is_network = bool(typed.get("network") or typed.get("substitutes"))
        if is_network and tolerance is not None:
            raise click.UsageError("--tolerance is for two types. For a network, give --order.")
        if order is not None or name != "exact":
            method = method_named(name) if order is None else pj.Exact(order)
            return {"method": method, "tolerance": None}
        if is_network:
            return {"method": None, "tolerance": None}
        return {
            "method": pj.Exact(),
            "tolerance": checked_tolerance(tolerance, None) or default_tolerance,
        }

    flags = {
        "name": click.option(
            "--method",
            "name",
            type=click.Choice(list(METHODS), case_sensitive=False),
            default="exact",
            show_default=True,
            help="exact converges to the model's true values; the others approximate them.",
        ),
        "order": click.option(
            "--order", type=int, help="The order of the exact method: higher is closer and slower."
        ),
    }
    if tolerance:
        shown = f"  [default: {default_tolerance:.0e}]" if default_tolerance else ""
        flags["tolerance"] = click.option(
            "--tolerance",
            type=FRACTION,
            help=f"The relative error to allow, which sets the order.{shown}".replace("e-0", "e-"),
        )
    return group("solver", build, **flags)


READ_FLAGS = {
    "encoding": click.option("--encoding", help="The file's text encoding, such as cp1252."),
    "separator": click.option("--separator", help="What divides the cells, such as ';' or tab."),
    "decimal": click.option("--decimal", metavar="point|comma", help="The file's decimal mark."),
    "sheet": click.option("--sheet", help="The workbook's sheet, by name or position."),
}

allow_incompatible_option = click.option(
    "--allow-incompatible",
    is_flag=True,
    help="Accept substitutes that are not compatible, where that is your bank's own policy.",
)


@dataclasses.dataclass(frozen=True)
class NetworkFile:
    """A network's table, and what the flags say of its blood."""

    path: str
    component: str | None
    allow_incompatible: bool


def _network_file(
    network: str | None, component: str | None, allow_incompatible: bool
) -> NetworkFile | None:
    if network is not None:
        return NetworkFile(network, component, allow_incompatible)
    if component or allow_incompatible:
        flag = "--component" if component else "--allow-incompatible"
        raise click.UsageError(f"{flag} needs --network. A and B are no blood groups.")
    return None


network_options = group(
    "network",
    _network_file,
    network=click.option(
        "--network",
        metavar="FILE",
        help="Any number of types: a table with a row a type, in place of A and B.",
    ),
    component=click.option(
        "--component",
        type=click.Choice(list(COMPONENTS), case_sensitive=False),
        help="What a network's units are, if its table does not say.",
    ),
    allow_incompatible=allow_incompatible_option,
)
"""Passes `network: NetworkFile | None`."""

progress_option = click.option(
    "--progress/--no-progress",
    default=None,
    help="Show a progress bar on standard error.  [default: on a terminal]",
)


class Axis(Number):
    """A float for `25`, and a vector for `20,25,30`, `20:30:11` or `1:1000:4:log`."""

    def __init__(self, fraction: bool = False) -> None:
        super().__init__(fraction)
        self.name = "values"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        import numpy as np

        def number(text: str) -> float:
            return Number.convert(self, text, param, ctx)

        def fail(reason: str) -> NoReturn:
            self.fail(f"{quote(value)} {reason}", param, ctx)

        if ":" not in value:
            if re.search(r",0\d", value):
                fail("looks like one number, but a comma makes a list. Write it without the comma")
            items = [number(text) for text in value.split(",")]
            return np.array(items) if "," in value else items[0]

        parts = [part.strip().lower() for part in value.split(":")]
        if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not parts[2].isdecimal():
            fail("is no range. Write FIRST:LAST:COUNT, such as 20:30:11, or FIRST:LAST:COUNT:log")
        first, last, count = number(parts[0]), number(parts[1]), int(parts[2])
        if count == 0:
            fail("is an empty axis. The last number is how many values it has")
        if count == 1 and first != last:
            fail("has one value but two ends. The last number is how many values, not a step")
        if count > _MAX_COUNT:
            fail(f"has more than {_MAX_COUNT:,} values, which is the limit for one axis")
        is_logarithmic = parts[3:] == ["log"]
        if is_logarithmic and min(first, last) <= 0:
            fail("needs both ends above 0 to be logarithmic")
        values = (
            np.geomspace(first, last, count) if is_logarithmic else np.linspace(first, last, count)
        )
        # So that 0:1:11 holds the 0.3 that a user will look up, and not 0.30000000000000004.
        return np.array([float(f"{x:.15g}") for x in values.tolist()])


def by_type_flag(
    name: str, help: str, number: Number = NUMBER, is_number_plain: bool = False
) -> Decorator:
    """A flag that gives a dict by type, or None. If `is_number_plain`, a lone NUMBER is itself."""

    def parse(
        ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
    ) -> dict[str, float] | float | None:
        found: dict[str, float] = {}
        for type_, _, text in (value.rpartition("=") for value in values):
            name = matching(type_, found) or type_.strip() or OTHERS
            x = number.convert(text, param, ctx)
            if name in found and re.search(r"\d{4}-\d+-\d+$", name):
                raise click.BadParameter(f"it has {quote(name)} twice. Add the two counts up")
            if name in found and repr(found[name]) != repr(x):  # either may be a sweep's array
                raise click.BadParameter("it has two numbers for one type")
            found[name] = x
        if is_number_plain and list(found) == [OTHERS]:
            return found[OTHERS]
        return found or None

    return click.option(
        flag_of(name), metavar="[TYPE=]NUMBER", multiple=True, callback=parse, help=help
    )


def by_type_flags(fields: Sequence[Field], kind: type[Number] = Number) -> dict[str, Decorator]:
    """A `by_type_flag` for each of the fields that have a value for each type."""
    more = " With named types; repeat it for more."
    return {x.name: by_type_flag(x.name, x.help + more, kind(x.unit == "share")) for x in fields}


def refuse_two_type_flags(given: Iterable[str], flag: str) -> None:
    """Refuse the flags for A and B, which cannot go with the `flag` that names more types."""
    for name in given:
        if name not in (*NETWORK_GOALS, "shelf_life", "reserve_age"):
            instead = next((flag_of(x.name) for x in BY_TYPE if name in x.counts), None)
            raise click.UsageError(
                f"{flag_of(name)} is for the two types A and B, and cannot go with {flag}."
                + (f" Use {instead} TYPE=NUMBER." if instead else "")
            )


def refuse_by_type_flags(by_type: Keywords, flag: str) -> None:
    """Refuse the flags that give a value by type, which need the missing `flag`."""
    for field in BY_TYPE:
        if field.name in by_type:
            both = " and ".join(map(flag_of, field.counts))
            raise click.UsageError(f"{flag_of(field.name)} needs {flag}. For A and B, use {both}.")


def refuse_reserve_by_type(given: Keywords, flag: str) -> None:
    """Refuse a reserve age for a named type, which needs the missing `flag`."""
    if isinstance(given.get("reserve_age"), dict):
        raise click.UsageError(f"--reserve-age TYPE=NUMBER needs {flag}. For A, give the number.")


def reserve_option(function: Callable[..., Any]) -> Callable[..., Any]:
    """Passes `reserve`, which is whether a plan chooses its reserve ages."""

    def build(reserve: bool) -> bool:
        if reserve and click.get_current_context().params.get("reserve_age") is not None:
            raise click.UsageError("Give --reserve to choose the age or --reserve-age, not both.")
        return reserve

    help = "Choose the age too below which A, or a type such as O-, is kept for its own patients."
    flag = click.option("--reserve", is_flag=True, help=help)
    return group("reserve", build, reserve=flag)(function)


def goals_for_types(given: Keywords, by_type: Keywords) -> Keywords:
    """The flags for any number of types as fields of the table. A type that has no cost costs 1."""
    return given | by_type | {"cost": {OTHERS: 1.0} | by_type.get("cost", {})}
