"""Tables of text, which the terminal and the page both show."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from pisjax import fields
from pisjax.fields import field_of
from pisjax.reporting.formats import format_input, format_result
from pisjax.reporting.labels import Labels

Row = Mapping[str, Any]
"""One flat result: numbers, text and None, by name."""

Tags = Mapping[str, str]
"""The text that tells one row from the others, by heading, such as {"site": "North"}."""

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
        if value is None and (follows := field_of(name).follows):
            value = row.get(follows)
        return (cells or {}).get(name) or format_input(name, value)

    lines = []
    for field in (*fields.SYSTEM, *(fields.COSTS if labels.has_costs else ())):
        names = labels.by_type(field.name.removesuffix("_a")) if field.title else []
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
    groups = itertools.groupby(map(field_of, labels.for_types(names)), lambda x: x.section)
    sections = [[line(field) for field in group] for _, group in groups]
    return TextTable(with_unit("", list(columns), ""), sections, left=(0, split + 1))
