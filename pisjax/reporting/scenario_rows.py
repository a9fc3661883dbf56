"""Scenarios beside their results: each row has its carried columns, its inputs and its answer."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax.fields import is_priced
from pisjax.files.scenarios import Scenario
from pisjax.files.text import key
from pisjax.fitting import columns
from pisjax.model import System, stacked
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Row, Tags

_FIT_COLUMNS = {key(name): name for name in columns.ALL}


@dataclasses.dataclass(frozen=True)
class ScenarioSet:
    """Scenarios that are answered together, of which there is at least one.

    Attributes:
        scenarios: Each has a value for every field that was given or has a default.
        fields: The fields that some scenario has a value for, in the order of the flags.
        has_life: Whether a shelf life was given. If not, it is the unit of time.
        time_unit: The name of the unit of time.
    """

    scenarios: list[Scenario]
    fields: list[str]
    has_life: bool
    time_unit: str

    def system(self) -> System:
        """All scenarios as one system of shape (n,)."""
        return stacked([scenario.values for scenario in self.scenarios])

    def labels(self, *scenarios: Scenario) -> Labels:
        """The labels for these scenarios, or else all, with the types' names if they agree."""
        chosen, types = scenarios or self.scenarios, Labels().types
        names, *others = {tuple(map(fit_row(x).get, columns.TYPES)) for x in chosen}
        if not others:
            types = tuple(name or usual for name, usual in zip(names, types, strict=True))
        return Labels(types, self.time_unit, any(is_priced(x.values) for x in chosen))

    def tags(self) -> list[Tags]:
        """Each scenario's tags. One of several that has none goes by its line."""
        if len(self.scenarios) == 1:
            return [tags_of(self.scenarios[0])]
        return [tags_of(scenario) or {"Line": str(scenario.line)} for scenario in self.scenarios]

    def tables(
        self, groups: Sequence[Sequence[Row]], build: Callable[..., Iterable[Block]]
    ) -> Iterator[Block]:
        """Each scenario's caption, and the tables that `build` makes of its rows and labels."""
        for scenario, rows in zip(self.scenarios, groups, strict=True):
            yield from filter(None, [caption(scenario)])
            yield from build(rows, self.labels(scenario))
        yield self.labels().footnote

    def rows_from_columns(self, results: Mapping[str, Any]) -> list[Row]:
        """A row for each scenario. A result is one value for all, or an array with one for each."""
        count = len(self.scenarios)
        lines = zip(*(np.broadcast_to(x, count).tolist() for x in results.values()), strict=True)
        return self.rows([[dict(zip(results, line, strict=True))] for line in lines])

    def rows(self, groups: Sequence[Sequence[Row]]) -> list[Row]:
        """Each scenario's rows of results, led by its carried text and its input."""
        names = _merged(dict.fromkeys(tuple(row) for group in groups for row in group))
        carried = self._carried_headings([*self.fields, *names])
        return [
            {
                heading: scenario.parsed.get(name, str(scenario.carried[name]))
                for name, heading in carried.items()
            }
            | {name: scenario.values.get(name) for name in self.fields}
            | {name: row.get(name) for name in names if name in row or name not in self.fields}
            for scenario, group in zip(self.scenarios, groups, strict=True)
            for row in group
        ]

    def _carried_headings(self, taken: Iterable[str]) -> dict[str, str]:
        """A heading for each carried column: its name, unless a result has taken that."""
        names, taken = list(self.scenarios[0].carried), set(taken)
        headings: dict[str, str] = {}
        for name in names:
            heading = name
            while heading in taken or (heading != name and heading in [*names, *headings.values()]):
                heading += " (input)"
            headings[name] = heading
        return headings


def _merged(orders: Iterable[Sequence[str]]) -> list[str]:
    """Every name, each after the one that it follows where it first appears."""
    merged: list[str] = []
    for names in orders:
        place = 0
        for name in names:
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name) + 1
    return merged


def tags_of(scenario: Scenario) -> Tags:
    """The carried columns worth a place in a table: not those that a fit wrote."""
    return {
        name: str(text) for name, text in scenario.carried.items() if key(name) not in _FIT_COLUMNS
    }


def caption(scenario: Scenario) -> str:
    """A scenario's tags on one line, or else its place in the file."""
    return ", ".join(filter(None, tags_of(scenario).values())) or scenario.place


def fit_row(scenario: Scenario) -> dict[str, Any]:
    """What a fit wrote in a scenario's row."""
    row: dict[str, Any] = dict(scenario.values)
    for heading, text in scenario.carried.items():
        if name := _FIT_COLUMNS.get(key(heading)):
            # A CSV guards a type such as -1 with an apostrophe.
            row[name] = (
                text.removeprefix("'") if name in columns.TEXTS else scenario.number(heading)
            )
    return row
