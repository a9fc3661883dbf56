"""Tables of text, which the terminal and the page both show, and the numbers in their cells."""

import dataclasses
import decimal
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from pisjax.core import fields
from pisjax.core.fields import FIELDS
from pisjax.core.text import amount, number, percent
from pisjax.reporting.labels import Labels

_TYPED_DIGITS = 7  # a number with more has been computed


Row = Mapping[str, Any]
"""One flat result: numbers, text and None, by name."""

Tags = Mapping[str, str]
"""The text that tells one row from the others, by heading, such as {"site": "North"}."""

INPUT_ENTRIES: dict[str, Any] = {
    "Substitutes": ("substitutes", str),
    "Demand": ("demand", amount),
    "Supply": ("supply", amount),
    "Shelf\nlife": ("shelf_life", "{:.4g}".format),
    "Delivery\nsize": ("delivery_size", "{:.3g}".format),
    "Request\nsize": ("request_size", "{:.3g}".format),
}
"""For `type_table`: a network's inputs."""

Cells = dict[str, list[str]]
"""The cells of some columns, by heading."""


@dataclasses.dataclass(frozen=True)
class TextTable:
    """Lines of cells, in sections. The columns at the positions `left` hold words."""

    headings: Sequence[str]
    sections: Sequence[Sequence[Sequence[str]]]
    left: Collection[int] = (0,)


Block = TextTable | str
"""A table or a paragraph."""


def listing(columns: Cells, tags: Sequence[Tags] = ()) -> TextTable:
    """A table of these columns, led by each line's tags."""
    lines = list(zip(*columns.values(), strict=True))
    tags = tags or [{}] * len(lines)
    lines = [(*leading.values(), *line) for leading, line in zip(tags, lines, strict=True)]
    return TextTable([*tags[0], *columns], [lines], left=range(len(tags[0])))


def mark_miss(cell: str, misses: bool) -> str:
    """A result's cell, which says so if it is over its target."""
    return cell + " (misses)" * misses


def interval_heading(confidence: float) -> str:
    return f"{100 * confidence:g}% interval"


def title_of(tags: Tags, *more: str) -> str:
    """A heading with a line for each tag, and then `more`."""
    return "\n".join([*(f"{name}: {text}" for name, text in tags.items()), *more])


def input_columns(rows: Sequence[Row], names: Iterable[str], labels: Labels) -> Cells:
    """A column for each of these inputs."""
    return {
        labels.heading(name): [format_input(name, row.get(name)) for row in rows]
        for name in labels.for_types(names)
    }


def result_columns(
    rows: Sequence[Row], names: Iterable[str], labels: Labels, digits: int = 4
) -> Cells:
    """A column for each of these results. One that is over a target of its row says so."""
    return {
        labels.heading(name): [
            mark_miss(format_result(name, row[name], digits), name in fields.missed(row, row))
            for row in rows
        ]
        for name in labels.for_types(names)
    }


def inputs_table(title: str, row: Row, labels: Labels, cells: Row | None = None) -> TextTable:
    """A row's system and costs of supply, with a column a type. `cells` come ready written."""

    def cell(name: str) -> str:
        value = row.get(name)
        if value is None and (follows := FIELDS[name].follows):
            value = row.get(follows)
        return (cells or {}).get(name) or format_input(name, value)

    lines = []
    for field in (*fields.SYSTEM, *(fields.COSTS if labels.has_costs else ())):
        names = labels.by_type(field.name.removesuffix("_a")) if field.title else []
        names[:1] = [field.name] * bool(names)  # A's shelf life has no letter
        if any(row.get(name) is not None for name in names):
            values = [cell(name) for name in names]
            lines.append([field.title, *values, labels.unit(field.name, set(values) == {"1"})])
    return TextTable([title, *labels.types, ""], [lines], left=(0, len(labels.types) + 1))


def performance_table(
    columns: Mapping[str, Callable[[str], Any]], labels: Labels, unit_after: int | None = None
) -> TextTable:
    """A table with a line for each result. One product has only the totals.

    Args:
        columns: For each heading, a function from a result's name to its cell.
        labels: The names to use.
        unit_after: How many columns come before the units. By default, all.
    """
    split = len(columns) if unit_after is None else unit_after

    def with_unit(label: str, cells: list[str], unit: str) -> list[str]:
        return [label, *cells[:split], unit, *cells[split:]]

    def line(field: fields.Field) -> list[str]:
        label = labels.label(field.name, field.sublabel and "  " + field.sublabel)
        cells = [str(cell(field.name)) for cell in columns.values()]
        return with_unit(label, cells, labels.unit(field.name))

    names = (x.name for x in fields.RESULTS if len(labels.types) > 1 or not x.sublabel)
    groups = itertools.groupby(
        map(FIELDS.__getitem__, labels.for_types(names)), lambda x: x.section
    )
    sections = [[line(field) for field in group] for _, group in groups]
    return TextTable(with_unit("", list(columns), ""), sections, left=(0, split + 1))


def format_result(name: str, value: Any, digits: int = 4) -> str:
    """A computed value of a field, without its unit unless that is the percent."""
    return (percent if FIELDS[name].unit == "share" else number)(value, digits)


def format_input(name: str, value: Any) -> str:
    """An input: as it was typed, or if it was computed, to the digits that mean something."""
    unit = FIELDS[name].unit
    if value is None:
        return "1" if unit == "size" else "-"
    value, sign = (100 * value, "%") if unit == "share" else (value, "")
    if not math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-13):
        return number(value, max(4, len(f"{value:.0f}") + 1)) + sign
    text = f"{value:,.{_TYPED_DIGITS + 3}g}"
    return (f"{decimal.Decimal(text):f}" if 1e-12 <= value < 1e-4 else text) + sign


def format_supply(value: Any) -> str:
    """A plan's supply or its cost. Near balance, the fifth digit changes the loss."""
    return "-" if value is None else number(value, max(5, len(f"{value:.0f}") + 3))


def format_change(new: float, old: float, decimals: int) -> str:
    """A change as a percentage of `old`, or as a multiple once that is easier to read."""
    if not old or math.isnan(ratio := new / old):
        return "-"
    if ratio < 10:
        return f"{ratio - 1:+.{decimals}%}"
    return f"{number(ratio, 2)} times" if ratio < 1e6 else ">1,000,000 times"


def format_chance(value: Any) -> str:
    """A percentage that is never rounded up to a certainty."""
    if value is None or not 0.9 < value < 1:
        return percent(value, 3)
    digits = math.ceil(-math.log10(1 - value) - 1e-9) + 1
    return percent(value, max(digits, 3)) if digits <= 7 else ">99.9999%"


def type_table(row: Row, shown: Mapping[str, Any], title: str = "Type") -> TextTable:
    """A network's row with a line a type, and a last one for the totals and the sums of rates.

    `shown` has, for each heading, an entry of the types' rows and the function that writes it. A
    column that no type has is left out.
    """
    types = row["types"]
    shown = {k: x for k, x in shown.items() if any(each.get(x[0]) is not None for each in types)}
    sums = {name for name, _ in shown.values() if name.endswith(("demand", "supply"))}
    whole = {k: x for k, x in row.items() if k != "cost"}
    whole |= {name: sum(each[name] or 0 for each in types) for name in sums}

    def line(label: str, values: Row) -> list[str]:
        return [label, *("" if values.get(k) is None else f(values[k]) for k, f in shown.values())]

    lines = [line(each["type"], each) for each in types]
    left = (0, 1) if "Substitutes" in shown else (0,)
    return TextTable([title, *shown], [lines, [line("All", whole)]], left)


def result_entries(name: str = "{}") -> dict[str, Any]:
    """For `type_table`: the main results, under a `name` such as "simulated_{}"."""
    share = functools.partial(percent, digits=3)
    return {
        "Demand\nlost": (name.format("loss"), share),
        "Served with\nanother type": (name.format("substitution"), share),
        "Supply\nexpired": (name.format("outdating"), share),
        "Mean\nstock": (name.format("stock"), amount),
        "Age at\nissue": (name.format("age"), amount),
    }
