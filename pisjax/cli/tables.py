"""Results in a planner's words, with units and percentages."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

from pisjax.cli.output import Row
from pisjax.files import Scenario, for_terminal

_WRITTEN = re.compile(r"fit_.*|(supply|demand)_[ab](_stderr|_low|_high)?", re.IGNORECASE)


class Label(NamedTuple):
    """How to present a field. Its kind is "units", "rate", "time", "share" or "plain"."""

    words: str
    heading: str  # for a narrow column
    kind: str

    def unit(self, time: str) -> str:
        """Its unit, given the name of the unit of time."""
        times = "shelf lives" if time == "shelf life" else time + "s"
        rate = f"units {'an' if time == 'hour' else 'a'} {time}"
        return {"units": "units", "rate": rate, "time": times}.get(self.kind, "")

    def show(self, value: float | None, digits: int = 4) -> str:
        """A value of it, without the unit unless that is the percent."""
        return (percent if self.kind == "share" else number)(value, digits)


LABELS = {
    "supply_a": Label("Supply of A", "Supply\nA", "rate"),
    "demand_a": Label("Demand for A", "Demand\nA", "rate"),
    "supply_b": Label("Supply of B", "Supply\nB", "rate"),
    "demand_b": Label("Demand for B", "Demand\nB", "rate"),
    "shelf_life": Label("Shelf life", "Shelf\nlife", "time"),
    "shelf_life_b": Label("Shelf life of B", "Life\nof B", "time"),
    "loss": Label("Share of demand lost", "Demand\nlost", "share"),
    "loss_a": Label("  of demand for A", "A's demand\nlost", "share"),
    "loss_b": Label("  of demand for B", "B's demand\nlost", "share"),
    "lost": Label("Demand lost", "Units\nlost", "rate"),
    "lost_a": Label("  for A", "Lost\nA", "rate"),
    "lost_b": Label("  for B", "Lost\nB", "rate"),
    "rerouted": Label("Demand for B that finds none", "Turned\nto A", "rate"),
    "substituted": Label("  served from A", "Served\nfrom A", "rate"),
    "outdating": Label("Share of supply that expires", "Supply\nexpired", "share"),
    "outdating_a": Label("  of supply of A", "A's supply\nexpired", "share"),
    "outdating_b": Label("  of supply of B", "B's supply\nexpired", "share"),
    "outdated_a": Label("Expiring on shelf A", "Expired\nA", "rate"),
    "outdated_b": Label("Expiring on shelf B", "Expired\nB", "rate"),
    "stock_a": Label("Mean stock of A", "Stock\nA", "units"),
    "stock_b": Label("Mean stock of B", "Stock\nB", "units"),
    "age": Label("Mean age at issue", "Age at\nissue", "time"),
    "age_a": Label("  from shelf A", "Age\nA", "time"),
    "age_b": Label("  from shelf B", "Age\nB", "time"),
}

SECTIONS = (
    ("loss", "loss_a", "loss_b", "lost", "lost_a", "lost_b", "rerouted", "substituted"),
    ("outdating", "outdating_a", "outdating_b", "outdated_a", "outdated_b"),
    ("stock_a", "stock_b", "age", "age_a", "age_b"),
)
"""Every `Performance` field, in the order in which a planner asks about them."""

HEADLINES = ("loss", "outdating", "stock_a", "stock_b", "age")
"""The fields that a table of many scenarios has room for."""


def number(value: float | None, digits: int = 4) -> str:
    """`value` to `digits` significant digits, or to the unit if it is larger."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return f"{value:,.{max(digits - 1 - power, 0)}f}" if -5 <= power < 12 else scientific


def percent(value: float | None, digits: int = 4) -> str:
    """A fraction as a percentage."""
    return "-" if value is None or math.isnan(value) else number(100 * value, digits) + "%"


def given(value: float | None) -> str:
    """An input, which needs no trailing zeros."""
    return "-" if value is None else f"{value:,.8g}"


def table(columns: Sequence[str], sections: Iterable[Iterable[Sequence[str]]], left: Any) -> Table:
    """A table in the house style. The columns at the positions in `left` hold words."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(columns):
        result.add_column(Text(heading), justify="left" if index in left else "right", no_wrap=True)
    for index, section in enumerate(sections):
        if index:
            result.add_row()
        for cells in section:
            result.add_row(*map(Text, cells))
    return result


def shown(scenario: Scenario) -> dict[str, str]:
    """The carried columns worth a place in a table: not those that another command wrote."""
    return {name: text for name, text in scenario.carried.items() if not _WRITTEN.fullmatch(name)}


def system_table(scenario: Scenario, values: Row, time: str) -> Table:
    """One scenario's carried text, and the rates and lives among `values`."""
    lives = values["shelf_life"], values.get("shelf_life_b") or values["shelf_life"]
    pairs = {
        "supply_a": (values["supply_a"], values["supply_b"]),
        "demand_a": (values["demand_a"], values["demand_b"]),
        "shelf_life": lives,
    }
    rows = [
        [words, *map(given, pair), LABELS[name].unit(time)]
        for words, (name, pair) in zip(
            ("Supply", "Demand", "Shelf life"), pairs.items(), strict=True
        )
    ]
    title = "\n".join(for_terminal(f"{name}: {text}") for name, text in shown(scenario).items())
    return table([title, "A", "B", ""], [rows], left=(0, 3))


def performance_table(
    columns: Mapping[str, Callable[[str], str]], time: str, unit_after: int | None = None
) -> Table:
    """A line a `Performance` field.

    Args:
        columns: For each heading, a function from a field's name to its cell.
        time: The name of the unit of time.
        unit_after: How many columns come before the units. By default, all.
    """
    split = len(columns) if unit_after is None else unit_after

    def line(first: str, cells: list[str], unit: str) -> list[str]:
        return [first, *cells[:split], unit, *cells[split:]]

    def field(name: str) -> list[str]:
        label = LABELS[name]
        return line(label.words, [cell(name) for cell in columns.values()], label.unit(time))

    sections = [map(field, section) for section in SECTIONS]
    return table(line("", list(columns), ""), sections, left=(0, split + 1))


def scenario_table(
    scenarios: Sequence[Scenario], rows: Sequence[Row], columns: Mapping[str, Callable[[Row], str]]
) -> Table:
    """A line a row: its scenario's carried text (or else its line number), then `columns`."""
    names = [for_terminal(name) for name in shown(scenarios[0])] or ["Line"]
    lines = [
        ([for_terminal(text) for text in shown(scenario).values()] or [str(scenario.line)])
        + [cell(row) for cell in columns.values()]
        for scenario, row in zip(scenarios, rows, strict=True)
    ]
    return table([*names, *columns], [lines], left=range(len(names)))


def input_columns(names: Iterable[str]) -> dict[str, Callable[[Row], str]]:
    """Columns of `scenario_table` that repeat the input."""

    def column(name: str) -> Callable[[Row], str]:
        return lambda row: given(row[name])

    return {LABELS[name].heading: column(name) for name in names}


def result_columns(names: Iterable[str], digits: int = 4) -> dict[str, Callable[[Row], str]]:
    """Columns of `scenario_table` that show results."""

    def column(name: str) -> Callable[[Row], str]:
        return lambda row: LABELS[name].show(row[name], digits)

    return {LABELS[name].heading: column(name) for name in names}


def units_note(time: str) -> str:
    """The units of a `scenario_table`, whose headings have no room for them."""
    return (
        f"Supply and demand are in {LABELS['supply_a'].unit(time)}, stock in units, and lives and "
        f"ages in {LABELS['age'].unit(time)}. For every field, use --format csv or json."
    )
