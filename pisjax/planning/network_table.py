"""A network from a table with a row a type."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pisjax import fields
from pisjax.errors import FileError, InputError, joined, message_of, named
from pisjax.files.options import ReadOptions
from pisjax.files.scenarios import Scenario, read_scenarios
from pisjax.files.text import key, quote, words
from pisjax.files.writing import Path
from pisjax.network import OTHERS, RULES, Network
from pisjax.network_performance import MEASURES
from pisjax.records.type_names import type_key

_GOALS = [field.name for field in fields.BY_TYPE]
_OF_RESULTS = {
    *MEASURES,
    "stderr",
    "low",
    "high",
    "price",
    "model",
    "weekly",
    "simulated",
    "backtest",
}


@dataclasses.dataclass(frozen=True)
class NetworkTable:
    """A table as read.

    Attributes:
        goals: For each column such as `cost`, its values by type.
        carried: For each type, the cells of the columns that are neither inputs nor results.
        has_life: Whether a shelf life was given. If not, it is the unit of time.
        time_unit: The unit of time that the headings name, if they name one.
        notes: Warnings.
    """

    network: Network
    goals: dict[str, dict[str, float]]
    carried: list[dict[str, Any]]
    has_life: bool
    time_unit: str | None
    notes: list[str]

    def goals_with(self, flags: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
        """A flag's one number fills what the table leaves empty, and a named type overrules it."""
        names = dict.fromkeys([*self.goals, *flags])
        named_ones = {k: {t: x for t, x in flags.get(k, {}).items() if t != OTHERS} for k in names}
        return {k: {**flags.get(k, {}), **self.goals.get(k, {}), **named_ones[k]} for k in names}


def read_network(path: Path, shelf_life: float | None, options: ReadOptions) -> NetworkTable:
    """Read a CSV, xlsx or JSON table. `shelf_life` is for the rows that have none.

    Raises:
        FileError: For any fault, since the other rows alone would be another network.
    """
    table = read_scenarios(
        path,
        [*RULES, *_GOALS],
        required=["demand"],
        optional=["supply", "delivery_size", "request_size", *_GOALS],
        fractions=["max_type_loss"],
        is_foreign=_is_result,
        defaults={"shelf_life": shelf_life},
        options=options,
    )
    if table.problems:
        raise FileError(joined("\n", table.problems))
    name, notes = table.rows[0].place.rpartition(",")[0], list(table.notes)
    types, lists = (_texts(table.rows, column, name) for column in ("type", "substitutes"))
    for row in (row for row, type_ in zip(table.rows, types, strict=True) if not type_):
        raise FileError(f"{row.place}: the type is empty")
    spellings = {type_key(type_): type_ for type_ in reversed(types)}
    types = [spellings[type_key(type_)] for type_ in types]
    columns = {
        column: {
            x: row.values[column]
            for x, row in zip(types, table.rows, strict=True)
            if column in row.values
        }
        for column in (*RULES, *_GOALS)
    }
    if not (has_life := bool(columns["shelf_life"])):
        notes.append(
            "the file has no column shelf_life, so it is taken as 1. Pass "
            + named("shelf_life")
            + " to set it."
        )
    try:
        network = Network(
            types=types,
            substitutes={
                x: names_in(text, spellings) for x, text in zip(types, lists, strict=True)
            },
            **{column: columns[column] for column in RULES if columns[column]},
        )
    except InputError as error:
        raise FileError(f"{name}: " + message_of(error).worded(lambda x: x.field)) from None
    carried = [
        {k: row.parsed.get(k, str(x)) for k, x in row.carried.items() if not _is_ours(k)}
        for row in table.rows
    ]
    goals = {column: columns[column] for column in _GOALS if columns[column]}
    return NetworkTable(network, goals, carried, has_life, table.time_unit, notes)


def _is_result(heading: str) -> bool:
    """Whether one of the commands may have written it."""
    return bool(_OF_RESULTS.intersection(words(heading))) and "type" not in words(heading)


def _is_ours(heading: str) -> bool:
    return _is_result(heading) or key(heading) in ("type", "substitutes", "approximate")


def _texts(rows: Sequence[Scenario], column: str, name: str) -> list[str]:
    if rows[0].text(column) is None:
        raise FileError(
            f"{name} has no column {quote(column)}. A network has a row a type, with the columns "
            "type, substitutes and demand"
        )
    return [row.text(column) or "" for row in rows]


def names_in(text: str, spellings: Mapping[str, str]) -> list[str]:
    """Commas divide the names. So do spaces, unless they are a part of one."""
    parts = [part.strip() for part in re.split("[,;]", text)]
    names = (x for part in parts for x in ([part] if type_key(part) in spellings else part.split()))
    return [spellings.get(type_key(name), name) for name in names]
