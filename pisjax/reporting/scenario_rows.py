"""Scenarios beside their results: each row has its carried columns, its inputs and its answer."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax._support.notices import Notice, warning
from pisjax._support.text import key
from pisjax.model.defaults import SafeGoals, with_safe_defaults
from pisjax.model.fields import is_priced
from pisjax.model.goals import Costs, Targets, goals_among
from pisjax.model.network import Network, ranked_substitutes
from pisjax.model.substitutes import A_FOR_B
from pisjax.model.system import System, from_values, stacked
from pisjax.planning.type_table import NetworkTable
from pisjax.records.files.scenarios import Scenario
from pisjax.records.fitting import columns
from pisjax.reporting.labels import LIFE, Labels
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
        network: A table with a row a type. It is then the one scenario, whose values are its goals.
    """

    scenarios: list[Scenario]
    fields: list[str]
    has_life: bool
    time_unit: str
    network: NetworkTable | None = None

    def system(self) -> System | Network:
        """The network, or all scenarios as one system of shape (n,)."""
        return self.network.network if self.network else stacked([x.values for x in self.scenarios])

    def warnings_of_fits(self) -> list[Notice]:
        """For each scenario that is a saved fit, the warnings that its sizes do not settle."""
        notices = []
        for scenario in self.scenarios:
            if doubts := columns.open_warnings(fit_row(scenario)):
                text = scenario.with_place(f"the fit warned of these records: {doubts}")
                notices.append(warning("saved-fit", text))
        return notices

    def arguments(self, scenario: Scenario) -> dict[str, Any]:
        """One scenario as the arguments of `optimize`."""
        system = self.system() if self.network else from_values(System, scenario.values)
        return {"system": system, **goals_among(scenario.values)}

    def safe_goals(self, scenario: Scenario, loss: float | None = None) -> SafeGoals:
        """A scenario's costs and targets with the defaults of named types.

        `loss` is the target for all demand if the scenario has none.
        """
        values: dict[str, Any] = dict(scenario.values)
        types, substitutes = _fitted_types(scenario), A_FOR_B
        if self.network:
            network = self.network.network
            types, substitutes = network.types, ranked_substitutes(network)
        elif types:  # a saved plan has its defaults written out
            for name in ("max_loss_a", "max_loss_b"):
                if values.get(name) == values.get("max_loss"):
                    values.pop(name, None)
        if loss is not None:
            values.setdefault("max_loss", loss)
        costs, targets = from_values(Costs, values), from_values(Targets, values)
        return with_safe_defaults(costs, targets, types, substitutes, by_letter=not self.network)

    def safe_arguments(self, scenario: Scenario, goals: SafeGoals) -> dict[str, Any]:
        """One scenario as the arguments of `optimize`, with these costs and targets."""
        return self.arguments(scenario) | {"costs": goals.costs, "targets": goals.targets}

    def labels(self, *scenarios: Scenario) -> Labels:
        """The labels for these scenarios, or else all, with the types' names if they agree."""
        if self.network:
            return Labels(self.network.network.types, self.time_unit)
        chosen, types = scenarios or self.scenarios, Labels().types
        names, *others = {tuple(map(fit_row(x).get, columns.TYPES)) for x in chosen}
        if not others:
            types = tuple(name or usual for name, usual in zip(names, types, strict=True))
        has_costs = any(is_priced(x.values) or self._has_default_price(x) for x in chosen)
        return Labels(types, self.time_unit, has_costs)

    def _has_default_price(self, scenario: Scenario) -> bool:
        if "cost_a" not in scenario.values or not _fitted_types(scenario):
            return False
        return bool(self.safe_goals(scenario).costs.substituted)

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
            if title := caption(scenario):
                yield title
            yield from build(rows, self.labels(scenario))
        yield self.labels().footnote

    def rows_from_columns(self, results: Mapping[str, Any]) -> list[Row]:
        """A row for each scenario. A result is one value for all, or an array with one for each."""
        count = len(self.scenarios)
        lines = zip(*(np.broadcast_to(x, count).tolist() for x in results.values()), strict=True)
        return self.rows([[dict(zip(results, line, strict=True))] for line in lines])

    def rows(self, groups: Sequence[Sequence[Row]]) -> list[Row]:
        """Each scenario's rows of results, led by its carried text and its input."""
        # Without this column, the next command would take the rates to be daily.
        unit = {} if self.time_unit in ("day", LIFE) else {"time_unit": self.time_unit}
        if self.network:
            return [_with_carried({**row, **unit}, self.network.carried) for row in groups[0]]
        if self.scenarios[0].text("time_unit") is not None:  # it is among the carried columns
            unit = {}
        names = _merged(dict.fromkeys(tuple(row) for group in groups for row in group))
        carried = self._carried_headings([*self.fields, *names])
        rows: list[Row] = []
        for scenario, group in zip(self.scenarios, groups, strict=True):
            texts = {
                heading: scenario.parsed.get(name, str(scenario.carried[name]))
                for name, heading in carried.items()
            }
            inputs = {name: scenario.values.get(name) for name in self.fields}
            for row in group:
                results = {x: row.get(x) for x in names if x in row or x not in self.fields}
                rows.append({**texts, **inputs, **results, **unit})
        return rows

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


def _fitted_types(scenario: Scenario) -> tuple[str, ...] | None:
    """The names of A and B, if the scenario is a fit of two named types."""
    names = tuple(fit_row(scenario).get(column) or "" for column in columns.TYPES)
    return names if all(names) else None


def _with_carried(row: Row, carried: Sequence[Row]) -> Row:
    """A network's row with the other columns of the table that it came from."""
    pairs = zip(row["types"], carried, strict=True)
    return {**row, "types": [x | {k: more[k] for k in more if k not in x} for x, more in pairs]}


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
            row[name] = text if name in columns.TEXTS else scenario.number(heading)
    return row
