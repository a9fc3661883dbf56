"""The scenarios that a command is given: one as flags, or many in a file."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from pisjax._support.errors import InputError
from pisjax._support.messages import flag_of, named
from pisjax._support.progress import progress_bar
from pisjax.cli import flags, messages
from pisjax.cli.output import Output
from pisjax.model.fields import BY_TYPE, FIELDS, LIVES, Field
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.scenarios import Scenario
from pisjax.reporting.labels import LIFE, Labels

if TYPE_CHECKING:
    from pisjax.model.defaults import SafeGoals
    from pisjax.planning.scenario_table import Check
    from pisjax.reporting.scenario_rows import ScenarioSet


@dataclasses.dataclass(frozen=True)
class Inputs:
    """Where the scenarios come from: the flags, and a file of scenarios or a network's table."""

    fields: Sequence[Field]
    given: flags.Keywords
    file: str | None
    reading: ReadOptions
    network: flags.NetworkFile | None = None
    by_type: flags.Keywords = dataclasses.field(default_factory=dict)

    @property
    def paths(self) -> tuple[str | None, str | None]:
        """The files that are read, which no output may replace."""
        return self.file, self.network.path if self.network else None

    def read(self, output: Output, check: Check, swept: Collection[str] = ()) -> ScenarioSet:
        """The scenarios that `check` accepts. A file's bad rows are reported and left out.

        Args:
            output: Checked first, so that nothing is computed for a file that cannot be written.
            check: Raises `InputError` for a scenario's bad values.
            swept: The fields to which the command itself gives values.
        """
        from pisjax.planning.scenario_table import read_scenario_table
        from pisjax.reporting.scenario_rows import ScenarioSet

        output.check(*self.paths)
        if self.network is not None:
            return self._from_network(self.network, output, swept)
        flags.refuse_by_type_flags(self.by_type, "--network")
        flags.refuse_reserve_by_type(self.given, "--network")
        defaults, time_unit = flags.defaults_of(self.fields), output.time_unit
        if self.file is None:
            flags.require(self.fields, self.given, " Give the rates as flags, or name a FILE.")
            check(defaults | self.given)
            if self.given["demand_b"] and "cost_a" in defaults:
                flags.note_equal_costs(self.given)
            scenarios = [Scenario(0, "", self.given, {})]
        else:
            table = read_scenario_table(
                self.file, self.fields, self.given, lambda row: check(defaults | row), self.reading
            )
            messages.print_warnings(table.notices)
            self.check_unit(table.time_unit, time_unit)
            scenarios, time_unit = table.rows, time_unit or table.time_unit
            for problem in table.problems:
                output.fail(problem)
        if not scenarios:
            raise click.exceptions.Exit(1)

        has_life = any(life in s.values for s in scenarios for life in LIVES)
        scenarios = [dataclasses.replace(s, values=defaults | s.values) for s in scenarios]
        if not time_unit:
            time_unit = "day" if has_life else LIFE
        names = [f.name for f in self.fields if any(f.name in s.values for s in scenarios)]
        cases = ScenarioSet(scenarios, names, has_life, time_unit)
        messages.print_warnings(cases.warnings_of_fits())
        return cases

    def _from_network(
        self, source: flags.NetworkFile, output: Output, swept: Collection[str]
    ) -> ScenarioSet:
        from pisjax.model.goals import check_asks_for_supply
        from pisjax.planning.scenario_table import check_network_table
        from pisjax.planning.type_table import read_network
        from pisjax.reporting.scenario_rows import ScenarioSet

        if self.file:
            raise click.UsageError("Give a FILE of scenarios or --network, not both.")
        flags.refuse_two_type_flags(self.given, "--network")
        life = self.given.get("shelf_life")
        table = read_network(
            source.path, life, self.reading, source.component, source.allow_incompatible
        )
        self.check_unit(table.time_unit, output.time_unit)
        if "reserve_age" in self.given:
            table = table.with_reserve_ages(self.given["reserve_age"])
        messages.print_warnings([*table.notices, *table.unused(self.by_type)])
        values = {}
        if FIELDS["max_loss"] in self.fields:
            values = flags.goals_for_types(self.given, table.goals_with(self.by_type))
            check_asks_for_supply([*values, *swept])
            swept = [*swept, "supply"]  # which the plan chooses
        messages.print_warnings(check_network_table(table, life, swept))
        time_unit = output.time_unit or table.time_unit or "day"
        return ScenarioSet([Scenario(0, "", values, {})], [], True, time_unit, table)

    def check_unit(self, stated: str | None, chosen: str | None) -> None:
        """Refuse a second unit of time, and a flag that may be in days where the file is not."""
        if stated and chosen and stated != chosen:
            raise InputError(
                named("time_unit", chosen)
                + f" converts nothing, and the file counts in {stated}s. "
                "Leave it out, or convert the file"
            )
        if stated in (None, "day") or chosen:
            return
        for name, given in self.given.items():
            if FIELDS[name].unit in ("time", "rate"):
                value = max(given.values()) if isinstance(given, dict) else given
                unit = Labels(time_unit=str(stated)).unit(name, value == 1)
                raise InputError(
                    "give "
                    + named(name)
                    + " in the file's unit of time, and confirm that with "
                    + named("time_unit", stated)
                    + f". The file counts in {stated}s, so {flag_of(name)} {value:g} means "
                    f"{value:g} {unit}"
                )


def print_defaults(goals: Iterable[SafeGoals]) -> None:
    """Say which defaults the scenarios' goals were given, once each."""
    messages.print_notes(notice for each in goals for notice in each.notices)


def scenario_options(fields: Sequence[Field]) -> flags.Decorator:
    """Passes `inputs: Inputs`, from a FILE or a network, a flag a field and the reading flags."""
    each = flags.by_type_flags(BY_TYPE if FIELDS["max_loss"] in fields else ())

    def build(file: str | None, network: flags.NetworkFile | None, **values: Any) -> Inputs:
        reading = ReadOptions(**{name: values.pop(name) for name in flags.READ_FLAGS})
        by_type = flags.without_none(**{name: values.pop(name) for name in each})
        return Inputs(fields, flags.without_none(**values), file, reading, network, by_type)

    file = click.argument("file", required=False, type=click.Path(readable=False))
    options = (
        flags.field_flags(fields) | {"network": flags.network_options} | each | flags.READ_FLAGS
    )
    return flags.group("inputs", build, file=file, **options)


@contextlib.contextmanager
def one_by_one(cases: ScenarioSet) -> Iterator[Callable[[float], None]]:
    """The progress bar of a loop over the scenarios. More than two repay a longer compilation."""
    from pisjax._support.programs import short_lived

    count = len(cases.scenarios)
    with progress_bar("Planning", count) as advance, short_lived(count <= 2):
        yield advance
