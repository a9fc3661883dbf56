"""Plain tables of text, which the terminal and the page both show."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from pisjax import fields
from pisjax.reporting.words import Words, judged, result, setting

Row = Mapping[str, Any]
"""One flat result: numbers, text and None, by name."""

Columns = dict[str, Callable[[Row], str]]
"""For each heading, how a row gives its cell."""


@dataclasses.dataclass(frozen=True)
class Table:
    """Lines of cells, in sections. The columns at the positions `left` hold words."""

    headings: Sequence[str]
    sections: Sequence[Sequence[Sequence[str]]]
    left: Collection[int] = (0,)


Part = Table | str
"""A table or a paragraph."""


def label_lines(label: Mapping[str, str]) -> list[str]:
    """The text that tells one scenario from the others, for a heading."""
    return [f"{name}: {text}" for name, text in label.items()]


def inputs_table(
    title: str, values: Row, words: Words, shown: Mapping[str, str] | None = None
) -> Table:
    """The system and the costs of supply among `values`, A beside B.

    `shown` has the cells that are not to be written as inputs are.
    """

    def cell(name: str) -> str:
        value = values.get(name)
        if value is None and (follows := fields.FIELDS[name].follows):
            value = values.get(follows)
        return (shown or {}).get(name) or setting(name, value)

    def line(field: fields.Field) -> list[str]:
        cells = [cell(field.name), cell(str(field.other))]
        is_one = set(cells[: 1 + words.has_b]) == {"1"}
        return [field.pair, *cells, words.unit(field.name, is_one)]

    lines = [
        line(field)
        for field in (*fields.SYSTEM, *(fields.COSTS if words.has_costs else ()))
        if field.other and any(values.get(name) is not None for name in (field.name, field.other))
    ]
    if not words.has_b:
        return Table([title, words.types[0], ""], [[[*x[:2], x[3]] for x in lines]], left=(0, 2))
    return Table([title, *words.types, ""], [lines], left=(0, 3))


def performance_table(
    columns: Mapping[str, Callable[[str], str]], words: Words, unit_after: int | None = None
) -> Table:
    """A line a result.

    Args:
        columns: For each heading, a function from a result's name to its cell.
        words: The names to use.
        unit_after: How many columns come before the units. By default, all.
    """
    split = len(columns) if unit_after is None else unit_after

    def line(first: str, cells: list[str], unit: str) -> list[str]:
        return [first, *cells[:split], unit, *cells[split:]]

    def of(field: fields.Field) -> list[str]:
        label = words.fill("  " + field.part if field.part else field.label)
        return line(label, [cell(field.name) for cell in columns.values()], words.unit(field.name))

    shown = (f for f in fields.RESULTS if words.has_b or (words.shown([f.name]) and not f.part))
    groups = itertools.groupby(shown, lambda field: field.section)
    sections = [[of(field) for field in group] for _, group in groups]
    return Table(line("", list(columns), ""), sections, left=(0, split + 1))


def listing(labels: Sequence[Mapping[str, str]], rows: Sequence[Row], columns: Columns) -> Table:
    """A line a row: the text that tells it from the others, and then `columns`."""
    lines = [
        [*own.values(), *(cell(row) for cell in columns.values())]
        for own, row in zip(labels, rows, strict=True)
    ]
    return Table([*labels[0], *columns], [lines], left=range(len(labels[0])))


def input_columns(names: Iterable[str], words: Words) -> Columns:
    def column(name: str) -> Callable[[Row], str]:
        return lambda row: setting(name, row.get(name))

    return {words.heading(name): column(name) for name in words.shown(names)}


def result_columns(names: Iterable[str], words: Words, digits: int = 4) -> Columns:
    """A result that is over a target of its row says so."""

    def column(name: str) -> Callable[[Row], str]:
        return lambda row: judged(result(name, row[name], digits), name in fields.missed(row, row))

    return {words.heading(name): column(name) for name in words.shown(names)}


def footnote(words: Words) -> str:
    """For a listing on the terminal."""
    return f"{words.units_note} For every field, use --format csv or json."
