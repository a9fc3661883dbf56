"""Groups of flags that several commands share.

A group is a decorator. It adds its flags to a command, and hands the command one argument that
is built from them.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import click

import pisjax as pj
from pisjax import checks
from pisjax.files import ReadOptions, parse_number
from pisjax.files.errors import AmbiguousError
from pisjax.files.text import quote

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def group(argument: str, build: Callable[..., Any], **flags: Decorator) -> Decorator:
    """Add `flags`, keyed by their parameters' names, and pass `argument=build(**their values)`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def wrapper(**values: Any) -> Any:
            own = {name: values.pop(name) for name in flags}
            return function(**values, **{argument: build(**own)})

        command: Callable[..., Any] = wrapper
        for flag in reversed(flags.values()):
            command = flag(command)
        return command

    return decorate


def flag_name(field: str) -> str:
    """`--supply-a` for `supply_a`."""
    return "--" + field.replace("_", "-")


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
        except ValueError as error:
            self.fail(str(error) if value.strip() else "it needs a number", param, ctx)


NUMBER, FRACTION = Number(), Number(fraction=True)


@dataclasses.dataclass(frozen=True)
class Field:
    """A number that comes from a flag, or from a file's column of the same name.

    Attributes:
        name: As in `supply_a`.
        help: For `--help`.
        default: Its value if it is given nowhere. With None it is then left unset.
        required: Whether it must be given.
        fraction: Whether it may be written as a percentage.
    """

    name: str
    help: str
    default: float | None = None
    required: bool = False
    fraction: bool = False

    def option(self, kind: click.ParamType | None = None) -> Decorator:
        """Its flag, which is None unless the user gives it."""
        note = "  [required]" if self.required else ""
        note += "" if self.default is None else f"  [default: {self.default:g}]"
        kind = kind or (FRACTION if self.fraction else NUMBER)
        return click.option(flag_name(self.name), type=kind, help=self.help + note)


SYSTEM_FIELDS = (
    Field("supply_a", "Units of A that arrive a day.", default=0.0),
    Field("demand_a", "Units of A requested a day.", required=True),
    Field("supply_b", "Units of B that arrive a day.", default=0.0),
    Field("demand_b", "Units of B requested a day. A serves them if B is out.", required=True),
    Field("shelf_life", "Days until a unit expires.", default=1.0),
    Field("shelf_life_b", "B's own shelf life, if it differs from A's."),
)


def require_flags(fields: Iterable[Field], values: dict[str, Any], hint: str = "") -> None:
    """Refuse a call that leaves out a required field."""
    missing = [flag_name(f.name) for f in fields if f.required and values.get(f.name) is None]
    if missing:
        raise click.UsageError(f"Missing {' and '.join(missing)}.{hint}")


_NEGLIGIBLE = 1e-15  # far below any loss target

METHODS = {"exact": "Exact", "smooth-ph": "SmoothPH", "m3a": "M3A", "ea": "EA", "pa": "PA"}


@dataclasses.dataclass(frozen=True)
class MethodChoice:
    """What `--method`, `--order` and `--tolerance` ask for."""

    name: str = "exact"
    order: int | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.order is not None and self.tolerance is not None:
            raise click.UsageError("Give --order or --tolerance, not both.")
        if self.name != "exact" and (self.order, self.tolerance) != (None, None):
            raise click.UsageError("--order and --tolerance go with --method exact only.")
        if self.tolerance is not None:
            wanted = "more than 0 and less than 1"
            checks.require("tolerance", self.tolerance, lambda x: (x > 0) & (x < 1), wanted)
        self.fixed()

    def fixed(self) -> pj.Method:
        """The method, without a look at the rates: `Exact` has the given or the default order."""
        if self.order is not None:
            return pj.Exact(order=self.order)
        return getattr(pj, METHODS[self.name])()

    def tuned(self, system: pj.System) -> pj.Method:
        """The method for `system`: with no `--order`, `Exact` has the least that is accurate."""
        if self.name != "exact" or self.order is not None:
            return self.fixed()
        rtol = self.tolerance or 1e-4
        # Small losses should have their digits too. But where no order gives them that, the best
        # one stands, and only a miss of the library's wider absolute tolerance is worth a warning.
        with warnings.catch_warnings(record=True) as missed:
            warnings.simplefilter("always", pj.AccuracyWarning)
            method = pj.choose_order(system, rtol=rtol, atol=_NEGLIGIBLE)
        if missed:
            pj.choose_order(system, rtol=rtol)
        return method


def describe_method(method: pj.Method) -> dict[str, Any]:
    """The `method` and `order` entries of a result."""
    name = next(name for name, kind in METHODS.items() if kind == type(method).__name__)
    return {"method": name, "order": method.order if isinstance(method, pj.Exact) else None}


def method_options(tolerance: bool = True) -> Decorator:
    """Passes `method: MethodChoice`. A command that cannot tune the order has no `--tolerance`."""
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
        flags["tolerance"] = click.option(
            "--tolerance",
            type=FRACTION,
            help="Choose the least order with this relative error.  [default: 1e-4]",
        )
    return group("method", MethodChoice, **flags)


READ_FLAGS = {
    "encoding": click.option("--encoding", help="The file's text encoding, such as cp1252."),
    "separator": click.option("--separator", help="What divides the cells, such as ';' or tab."),
    "decimal": click.option("--decimal", metavar="point|comma", help="The file's decimal mark."),
    "sheet": click.option("--sheet", help="The workbook's sheet, by name or position."),
}


def read_options(dates: bool = False) -> Decorator:
    """Passes `reading: ReadOptions`: the flags that settle what a file leaves ambiguous."""
    flags = dict(READ_FLAGS)
    if dates:
        flags["date_order"] = click.option(
            "--date-order", metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2025."
        )
    return group("reading", ReadOptions, **flags)


progress_option = click.option(
    "--progress/--no-progress",
    default=None,
    help="Show a progress bar on standard error.  [default: on a terminal]",
)
