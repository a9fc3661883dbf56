"""Flags or a file as one batch of scenarios, and its answers as rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click

import pisjax as pj
from pisjax.cli import messages
from pisjax.cli.options import (
    READ_FLAGS,
    Decorator,
    defaults_of,
    field_flags,
    given,
    group,
    require_flags,
    tell_of_equal_costs,
)
from pisjax.cli.output import Output, View
from pisjax.errors import InputError, flag_of, named
from pisjax.fields import FIELDS, LIVES, SIZES, Field, is_priced
from pisjax.files.options import ReadOptions
from pisjax.files.scenarios import Scenario, Scenarios, read_scenarios
from pisjax.files.text import key
from pisjax.fitting import columns
from pisjax.reporting.tables import Row
from pisjax.reporting.words import LIFE, Words

Check = Callable[[dict[str, float]], object]

# What one command prints, the next may read: `lost_a` is no slip for `cost_a`.
_OURS = {key(name) for name in (*FIELDS, *columns.ALL, "cost")}
_NUMBERS = _OURS - set(map(key, columns.TEXTS))
_FITTED = {key(name): name for name in columns.ALL}


@dataclasses.dataclass
class Batch:
    """The good scenarios, of which there is at least one.

    Attributes:
        scenarios: Each has a value for every field that was given or has a default.
        fields: The fields that some scenario has a value for, in the order of the flags.
        from_file: Whether they came from a file, and so are answered with a list.
        timed: Whether a shelf life was given. If not, it is the unit of time.
        time: The name of the unit of time.
        failures: How many faults have been reported.
    """

    scenarios: list[Scenario]
    fields: list[str]
    from_file: bool
    timed: bool
    time: str
    failures: int = 0

    def system(self) -> pj.System:
        """All scenarios as one system of shape (n,)."""
        from pisjax.model import stacked

        return stacked([scenario.values for scenario in self.scenarios])

    def words(self, *scenarios: Scenario) -> Words:
        """With the types' names, if these scenarios, or else all, agree on them."""
        own = {tuple(map(fitted(s).get, columns.TYPES)) for s in scenarios or self.scenarios}
        a, b = own.pop() if len(own) == 1 else (None, None)
        has_costs = any(is_priced(s.values) for s in scenarios or self.scenarios)
        return Words(self.time, (a or "A", b or "B"), has_costs=has_costs)

    def labels(self) -> list[dict[str, str]]:
        """For each scenario, the text that tells it from the others, or else its line."""
        return [label(scenario) or {"Line": str(scenario.line)} for scenario in self.scenarios]

    def rows(self, results: Mapping[str, Any]) -> list[Row]:
        """A row a scenario. A result is one value for all, or has one a scenario."""
        import numpy as np

        count = len(self.scenarios)
        table = zip(*(np.broadcast_to(x, count).tolist() for x in results.values()), strict=True)
        return self.flat([[dict(zip(results, line, strict=True))] for line in table])

    def flat(self, groups: Sequence[Sequence[Row]]) -> list[Row]:
        """Each scenario's rows of results, led by its carried text and its input."""
        names = _merged(dict.fromkeys(tuple(row) for group in groups for row in group))
        carried = self._carried([*self.fields, *names])
        return [
            {
                label: scenario.parsed.get(name, str(scenario.carried[name]))
                for name, label in carried.items()
            }
            | {name: scenario.values.get(name) for name in self.fields}
            | {name: row.get(name) for name in names if name in row or name not in self.fields}
            for scenario, group in zip(self.scenarios, groups, strict=True)
            for row in group
        ]

    def _carried(self, taken: Iterable[str]) -> dict[str, str]:
        """A label for each carried column: its own name, unless a result has taken that."""
        names, taken = list(self.scenarios[0].carried), set(taken)
        labels: dict[str, str] = {}
        for name in names:
            label = name
            while label in taken or (label != name and label in [*names, *labels.values()]):
                label += " (input)"
            labels[name] = label
        return labels

    def _placed(self, index: int, message: str) -> str:
        place = self.scenarios[index].place
        return f"{place}: " + message if place else message

    def warn(self, index: int, message: str) -> None:
        messages.warn(self._placed(index, message))

    def fail(self, index: int, message: str) -> None:
        """Report that a scenario has no good answer. The command will end with status 1."""
        messages.complain(self._placed(index, message))
        self.failures += 1

    def finish(self, output: Output, rows: Sequence[Row], view: View) -> None:
        """Write the rows, and end with status 1 if any scenario failed."""
        output.write(rows if self.from_file or len(rows) != 1 else rows[0], view)
        if self.failures:
            raise click.exceptions.Exit(1)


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


def label(scenario: Scenario) -> dict[str, str]:
    """The carried columns worth a place in a table: not those that a fit wrote."""
    return {name: str(text) for name, text in scenario.carried.items() if key(name) not in _FITTED}


def title(scenario: Scenario) -> str:
    """What tells a file's scenario from the others."""
    return ", ".join(filter(None, label(scenario).values())) or scenario.place


def fitted(scenario: Scenario) -> dict[str, Any]:
    """What a fit wrote in a scenario's row."""
    found: dict[str, Any] = dict(scenario.values)
    for heading, text in scenario.carried.items():
        if name := _FITTED.get(key(heading)):
            # A CSV guards a type such as -1 with an apostrophe.
            found[name] = (
                text.removeprefix("'") if name in columns.TEXTS else scenario.number(heading)
            )
    return found


@dataclasses.dataclass(frozen=True)
class Source:
    """Where the scenarios come from: the flags, and the file if one was named."""

    fields: Sequence[Field]
    flags: dict[str, float]
    file: str | None = None
    reading: ReadOptions = dataclasses.field(default_factory=ReadOptions)

    def read(self, output: Output, check: Check) -> Batch:
        """The scenarios that `check` accepts. A file's bad rows are reported and left out.

        Args:
            output: Checked first, so that nothing is computed for a file that cannot be written.
            check: Raises `InputError` for a scenario's bad values.
        """
        output.check(self.file)
        defaults = defaults_of(self.fields)
        problems: list[str] = []
        stated = None
        if self.file is None:
            require_flags(self.fields, self.flags, " Give the rates as flags, or name a FILE.")
            check(defaults | self.flags)
            if self.flags["demand_b"] and "cost_a" in defaults:
                tell_of_equal_costs(self.flags)
            scenarios = [Scenario(0, "", self.flags, {})]
        else:
            table = self._from_file(self.file, lambda row: check(defaults | row))
            scenarios, problems, stated = table.rows, table.problems, table.time_unit
            self._check_unit(stated, output.time_unit)
        for problem in problems:
            messages.complain(problem)
        if not scenarios:
            raise click.exceptions.Exit(1)

        timed = any(life in s.values for s in scenarios for life in LIVES)
        scenarios = [dataclasses.replace(s, values=defaults | s.values) for s in scenarios]
        names = [f.name for f in self.fields if any(f.name in s.values for s in scenarios)]
        time = output.time_unit or stated or ("day" if timed else LIFE)
        batch = Batch(scenarios, names, self.file is not None, timed, time, len(problems))
        for index, scenario in enumerate(scenarios):
            if doubts := columns.open_warnings(fitted(scenario)):
                batch.warn(index, f"the fit warned of these records: {doubts}")
        return batch

    def _from_file(self, file: str, check: Check) -> Scenarios:
        table = read_scenarios(
            file,
            [f.name for f in self.fields],
            required=[f.name for f in self.fields if f.required],
            optional=[f.name for f in self.fields if not f.required and f.default is None],
            fractions=[f.name for f in self.fields if f.unit == "share"],
            aliases={"shelf_life_a": "shelf_life"},
            is_foreign=lambda heading: key(heading) in _OURS,
            is_number=lambda heading: key(heading) in _NUMBERS,
            newer=SIZES.values(),
            defaults=self.flags,
            check=check,
            options=self.reading,
        )
        for note in table.notes:
            messages.warn(note)
        for field in self.fields:
            flag, value = flag_of(field.name), self.flags.get(field.name)
            if field.name not in table.columns:
                if value is None and field.default is not None:
                    messages.warn(
                        f"the file has no column {field.name}, so it is taken as "
                        f"{field.default:g}. Pass {flag} to set it."
                    )
            elif value is not None and all(s.values[field.name] != value for s in table.rows):
                messages.warn(f"{flag} has no effect: the file's own {field.name} comes first.")
        return table

    def _check_unit(self, stated: str | None, chosen: str | None) -> None:
        """A flag has the file's unit of time, which is easy to forget if that is not the day."""
        if stated and chosen and stated != chosen:
            raise InputError(
                named("time_unit", chosen)
                + f" converts nothing, and the file counts in {stated}s. "
                "Leave it out, or convert the file"
            )
        if stated in (None, "day") or chosen:
            return
        for name, value in self.flags.items():
            if FIELDS[name].unit in ("time", "rate"):
                messages.warn(
                    f"the file counts in {stated}s, so {flag_of(name)} {value:g} means {value:g} "
                    f"{Words(str(stated)).unit(name, value == 1)}, and is not converted from days. "
                    f"To confirm that, pass --time-unit {stated}."
                )


def scenario_options(fields: Sequence[Field]) -> Decorator:
    """Passes `source: Source`, from an optional FILE, a flag a field and the reading flags."""

    def build(file: str | None, **values: Any) -> Source:
        reading = ReadOptions(**{name: values.pop(name) for name in READ_FLAGS})
        return Source(fields, given(**values), file, reading)

    file = click.argument("file", required=False, type=click.Path(readable=False))
    return group("source", build, file=file, **field_flags(fields), **READ_FLAGS)
