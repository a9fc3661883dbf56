"""Flags or a file as one batch of scenarios, and its answers as rows.

@click.command()
@scenario_options(SYSTEM_FIELDS)
@output_options
def command(source: Source, output: Output) -> None:
    batch = source.read(output)
    rows = batch.rows(pj.solve(batch.system()).as_dict())
    batch.finish(output, rows, lambda: [tables.scenario_table(...)])
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click
import numpy as np

from pisjax.cli import runtime
from pisjax.cli.options import READ_FLAGS, Decorator, Field, flag_name, group, require_flags
from pisjax.cli.output import Output, Row, View
from pisjax.files import ReadOptions, Scenario, read_scenarios
from pisjax.files.scenarios import Scenarios
from pisjax.model import LIVES, RATES, System

Check = Callable[[dict[str, float]], object]


def system_of(values: Mapping[str, Any]) -> System:
    """The system that the entries named like its fields describe."""
    return System(**{name: values[name] for name in RATES + LIVES if name in values})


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

    def column(self, name: str, fill: Any = np.nan) -> np.ndarray:
        """One field over the scenarios, with `fill` (a number or a column) where it is unset."""
        values = np.array([s.values.get(name, np.nan) for s in self.scenarios])
        return np.where(np.isnan(values), fill, values)

    def system(self) -> System:
        """All scenarios as one system of shape (n,)."""
        columns = {name: self.column(name) for name in self.fields}
        if "shelf_life_b" in columns:
            columns["shelf_life_b"] = self.column("shelf_life_b", columns["shelf_life"])
        return system_of(columns)

    def rows(self, results: Mapping[str, Any]) -> list[Row]:
        """A flat row a scenario: its carried text, its input, then its entry of each result.

        A result is one value for all, or has one a scenario.
        """
        count = len(self.scenarios)
        columns = {name: np.broadcast_to(x, count).tolist() for name, x in results.items()}
        carried = self.carried([*self.fields, *results])
        return [
            {label: scenario.carried[name] for name, label in carried.items()}
            | {name: scenario.values.get(name) for name in self.fields}
            | {name: column[i] for name, column in columns.items()}
            for i, scenario in enumerate(self.scenarios)
        ]

    def carried(self, taken: Iterable[str] = ()) -> dict[str, str]:
        """A label for each carried column: its own name, unless a result has taken that."""
        names, taken = list(self.scenarios[0].carried), set(taken)
        labels: dict[str, str] = {}
        for name in names:
            label = name
            while label in taken or (label != name and label in [*names, *labels.values()]):
                label += " (input)"
            labels[name] = label
        return labels

    def fail(self, index: int, message: str) -> None:
        """Report that a scenario has no good answer. The command will end with status 1."""
        place = self.scenarios[index].place
        runtime.complain(f"{place}: {message}" if place else message)
        self.failures += 1

    def finish(self, output: Output, rows: Sequence[Row], view: View) -> None:
        """Write the rows, and end with status 1 if any scenario failed."""
        output.write(rows if self.from_file or len(rows) != 1 else rows[0], view)
        if self.failures:
            raise click.exceptions.Exit(1)


@dataclasses.dataclass(frozen=True)
class Source:
    """Where the scenarios come from: the flags, and the file if one was named."""

    fields: Sequence[Field]
    flags: dict[str, float]
    file: str | None = None
    reading: ReadOptions = dataclasses.field(default_factory=ReadOptions)

    def read(self, output: Output, check: Check = system_of) -> Batch:
        """The scenarios that `check` accepts. A file's bad rows are reported and left out.

        Args:
            output: Checked first, so that nothing is computed for a file that cannot be written.
            check: Raises ValueError, starting with the field's name, for a scenario's bad values.
        """
        output.check(self.file)
        defaults = {f.name: f.default for f in self.fields if f.default is not None}
        problems: list[str] = []
        stated = None
        if self.file is None:
            require_flags(self.fields, self.flags, " Give the rates as flags, or name a FILE.")
            check(defaults | self.flags)
            scenarios = [Scenario(0, "", self.flags, {})]
        else:
            table = self._from_file(self.file, lambda row: check(defaults | row))
            scenarios, problems, stated = table.rows, table.problems, table.time_unit
        for problem in problems:
            runtime.complain(problem)
        if not scenarios:
            raise click.exceptions.Exit(1)

        timed = any(life in s.values for s in scenarios for life in LIVES)
        scenarios = [dataclasses.replace(s, values=defaults | s.values) for s in scenarios]
        fields = [f.name for f in self.fields if any(f.name in s.values for s in scenarios)]
        time = output.unit(timed, stated)
        return Batch(scenarios, fields, self.file is not None, timed, time, len(problems))

    def _from_file(self, file: str, check: Check) -> Scenarios:
        table = read_scenarios(
            file,
            [f.name for f in self.fields],
            required=[f.name for f in self.fields if f.required],
            optional=[f.name for f in self.fields if not f.required and f.default is None],
            fractions=[f.name for f in self.fields if f.fraction],
            defaults=self.flags,
            check=check,
            options=self.reading,
        )
        for note in table.notes:
            runtime.warn(note)
        for field in self.fields:
            flag, given = flag_name(field.name), self.flags.get(field.name)
            if field.name not in table.columns:
                if given is None and field.default is not None:
                    runtime.warn(
                        f"the file has no column {field.name}, so it is taken as "
                        f"{field.default:g}. Pass {flag} to set it."
                    )
            elif given is not None and all(s.values[field.name] != given for s in table.rows):
                runtime.warn(f"{flag} has no effect: the file's own {field.name} comes first.")
        return table


def scenario_options(fields: Sequence[Field]) -> Decorator:
    """Passes `source: Source`, from an optional FILE, a flag a field and the reading flags."""

    def build(file: str | None, **values: Any) -> Source:
        reading = ReadOptions(**{name: values.pop(name) for name in READ_FLAGS})
        return Source(fields, {k: v for k, v in values.items() if v is not None}, file, reading)

    return group(
        "source",
        build,
        file=click.argument("file", required=False, type=click.Path(readable=False)),
        **{field.name: field.option() for field in fields},
        **READ_FLAGS,
    )
