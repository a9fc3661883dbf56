"""The table that a command is given: what it must have, and what is assumed where it is silent."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, warning
from pisjax._support.text import key, listed
from pisjax._support.writing import Path
from pisjax.model.fields import FIELDS, SIZES, Field
from pisjax.planning.type_table import NetworkTable, overruled
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.scenarios import ScenarioFile, read_scenarios
from pisjax.records.fitting import columns

Check = Callable[[dict[str, float]], object]
"""Raises `InputError` for a scenario's bad values."""

# What one command prints, the next may read: `lost_a` is no slip for `cost_a`.
_OUTPUT_COLUMNS = {key(name) for name in (*FIELDS, *columns.ALL, "cost")}
_NUMERIC_COLUMNS = _OUTPUT_COLUMNS - set(map(key, columns.TEXTS))
_SLOPES = {
    key(f"d_{name}_d_{optional}")
    for name in (*FIELDS, "cost")
    for optional in (*SIZES.values(), "reserve_age")
}

_NO_LIFE = "give " + named("shelf_life") + ", or a column shelf_life: the file has no shelf life"


def read_scenario_table(
    path: Path,
    fields: Sequence[Field],
    given: Mapping[str, float],
    check: Check,
    options: ReadOptions,
) -> ScenarioFile:
    """A table with a row a scenario, and a warning for each default taken.

    Args:
        path: A CSV, xlsx or JSON file.
        fields: The quantities that its columns may hold.
        given: Values for the cells and columns that it lacks.
        check: A row that this refuses is left out, and is among the `problems`.
        options: How to read the file.
    """
    table = read_scenarios(
        path,
        [field.name for field in fields],
        required=[field.name for field in fields if field.required],
        optional=[field.name for field in fields if not field.required and field.default is None],
        fractions=[field.name for field in fields if field.unit == "share"],
        aliases={"shelf_life_a": "shelf_life"},
        is_foreign=lambda heading: key(heading) in _OUTPUT_COLUMNS or key(heading) in _SLOPES,
        is_number=lambda heading: key(heading) in _NUMERIC_COLUMNS,
        defaults=given,
        check=check,
        options=options,
    )
    is_timed = table.time_unit or any(row.text("fit_days") for row in table.rows)
    if is_timed and "shelf_life" not in (*table.columns, *given):
        raise InputError(_NO_LIFE)  # only rates with no unit of time can count in lives
    notices = list(table.notices)
    for field in fields:
        value = given.get(field.name)
        if field.name not in table.columns:
            if value is None and field.default is not None:
                text = f"the file has no column {field.name}, so it is taken as {field.default:g}."
                notices.append(
                    warning("defaulted", text, "Pass " + named(field.name) + " to set it.")
                )
        elif value is not None and all(row.values[field.name] != value for row in table.rows):
            raise overruled(field.name)
    return dataclasses.replace(table, notices=notices)


def check_network_table(
    table: NetworkTable, shelf_life: float | None, set_elsewhere: Collection[str]
) -> list[Notice]:
    """Refuse a network with no shelf life, a life that is given in vain, or a part of its supply.

    Args:
        table: The network as it was read.
        shelf_life: The one that was given for the rows that have none.
        set_elsewhere: The fields that a plan chooses or a sweep varies.
    """
    lives = table.columns["shelf_life"]
    if not lives:
        raise InputError(_NO_LIFE)
    notices = []
    unsupplied = [name for name in table.network.types if name not in table.columns["supply"]]
    if unsupplied and "supply" not in set_elsewhere:
        if table.columns["supply"]:
            raise InputError(
                f"the file has no supply of {listed(unsupplied)}. If there is none, write 0"
            )
        notices.append(warning("defaulted", "the file has no supply, so all demand is lost."))
    is_unused = shelf_life is not None and shelf_life not in lives.values()
    if is_unused and "shelf_life" not in set_elsewhere:
        raise overruled("shelf_life")
    return notices
