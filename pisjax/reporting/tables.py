"""Tables of text, which the terminal and the page both show."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pisjax._support.text import amount, percent
from pisjax.model import fields
from pisjax.model.fields import FIELDS
from pisjax.reporting.cells import format_input, format_result
from pisjax.reporting.labels import Labels

Row = Mapping[str, Any]
"""One flat result: numbers, text and None, by name."""

Tags = Mapping[str, str]
"""The text that tells one row from the others, by heading, such as {"site": "North"}."""


class Entry(NamedTuple):
    """A column of `type_table`: its name in each type's row, and what writes its cells."""

    name: str
    write: Callable[..., str]


INPUT_ENTRIES = {
    "Substitutes": Entry("substitutes", str),
    "Demand": Entry("demand", amount),
    "Supply": Entry("supply", amount),
    "Shelf\nlife": Entry("shelf_life", "{:.4g}".format),
    "Delivery\nsize": Entry("delivery_size", "{:.3g}".format),
    "Request\nsize": Entry("request_size", "{:.3g}".format),
    "Reserve\nage": Entry("reserve_age", "{:.4g}".format),
}
"""The columns of `type_table` for a network's inputs, by heading."""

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
    return f"{cell} (misses)" if misses else cell


def interval_heading(confidence: float) -> str:
    """Such as "95% interval"."""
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
        if cells and cells.get(name):
            return cells[name]
        value = row.get(name)
        follows = FIELDS[name].follows
        if value is None and follows:
            value = row.get(follows)
        return format_input(name, value)

    lines = []
    shown = [*fields.SYSTEM, *fields.COSTS] if labels.has_costs else fields.SYSTEM
    for field in shown:
        if not field.title:
            continue
        names = labels.by_type(field.name.removesuffix("_a"))
        if names:
            names[0] = field.name  # A's shelf life has no letter
        if any(row.get(name) is not None for name in names):
            values = [cell(name) for name in names]
            lines.append([field.title, *values, labels.unit(field.name, set(values) == {"1"})])
    if row.get("reserve_age") is not None:  # which only A has
        values = [cell("reserve_age"), ""][: len(labels.types)]
        lines.append(["Reserve age", *values, labels.unit("reserve_age", values[0] == "1")])
    return TextTable([title, *labels.types, ""], [lines], left=(0, len(labels.types) + 1))


def performance_table(
    columns: Mapping[str, Callable[[str], str | int]], labels: Labels, unit_after: int | None = None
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
        label = labels.label(field.name, f"  {field.sublabel}" if field.sublabel else "")
        cells = [str(cell(field.name)) for cell in columns.values()]
        return with_unit(label, cells, labels.unit(field.name))

    names = (x.name for x in fields.RESULTS if len(labels.types) > 1 or not x.sublabel)
    results = [FIELDS[name] for name in labels.for_types(names)]
    groups = itertools.groupby(results, lambda field: field.section)
    sections = [[line(field) for field in group] for _, group in groups]
    return TextTable(with_unit("", list(columns), ""), sections, left=(0, split + 1))


def type_table(row: Row, shown: Mapping[str, Entry], title: str = "Type") -> TextTable:
    """A network's row with a line a type, and a last one for the totals and the sums of rates.

    `shown` has the columns, by heading. One that no type has a value for is left out.
    """
    types = row["types"]
    columns = {
        heading: entry
        for heading, entry in shown.items()
        if any(each.get(entry.name) is not None for each in types)
    }
    totals = {name: value for name, value in row.items() if name != "cost"}
    for entry in columns.values():
        if entry.name.endswith(("demand", "supply")):
            totals[entry.name] = sum(each[entry.name] or 0 for each in types)

    def line(label: str, values: Row) -> list[str]:
        cells = [
            "" if values.get(name) is None else write(values[name])
            for name, write in columns.values()
        ]
        return [label, *cells]

    lines = [line(each["type"], each) for each in types]
    left = (0, 1) if "Substitutes" in columns else (0,)
    return TextTable([title, *columns], [lines, [line("All", totals)]], left)


def result_entries(name: str = "{}") -> dict[str, Entry]:
    """The columns of `type_table` for the main results, under a `name` such as "simulated_{}"."""
    share = functools.partial(percent, digits=3)
    return {
        "Demand\nlost": Entry(name.format("loss"), share),
        "Served with\nanother type": Entry(name.format("substitution"), share),
        "Supply\nexpired": Entry(name.format("outdating"), share),
        "Mean\nstock": Entry(name.format("stock"), amount),
        "Age at\nissue": Entry(name.format("age"), amount),
    }
