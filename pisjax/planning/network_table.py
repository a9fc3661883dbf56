"""A network from a table with a row a type."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pisjax import fields
from pisjax.errors import FileError, InputError, Message, joined, message_of, named
from pisjax.files.options import ReadOptions
from pisjax.files.scenarios import Scenario, read_scenarios
from pisjax.files.text import key, listed, quote, words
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
        unsupplied: The types whose supply the table does not give, and which is taken as 0.
        has_life: Whether a shelf life was given. If not, it is the unit of time.
        time_unit: The unit of time that the headings name, if they name one.
        notes: Warnings.
    """

    network: Network
    goals: dict[str, dict[str, float]]
    carried: list[dict[str, Any]]
    unsupplied: list[str]
    has_life: bool
    time_unit: str | None
    notes: list[str]

    def goals_with(self, flags: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
        """A flag's one number fills what the table leaves empty, and a named type overrules it."""
        names = dict.fromkeys([*self.goals, *flags])
        named_ones = {k: {t: x for t, x in flags.get(k, {}).items() if t != OTHERS} for k in names}
        return {k: {**flags.get(k, {}), **self.goals.get(k, {}), **named_ones[k]} for k in names}

    def unused(self, flags: Mapping[str, Mapping[str, float]]) -> Iterator[Message]:
        """A warning for each flag whose one number is overruled by the table's."""
        for name, given in flags.items():
            cells = self.goals.get(name, {})
            kept = [k for k, x in cells.items() if k not in given and given.get(OTHERS, x) != x]
            if kept:
                yield Message(
                    named(name),
                    f" has no effect on {listed(kept)}: the file's own {name} comes first. "
                    "To overrule it, give TYPE=NUMBER.",
                )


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
    elif shelf_life is not None and shelf_life not in columns["shelf_life"].values():
        notes.append(named("shelf_life") + " has no effect: the file's own shelf_life comes first.")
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
    unsupplied = [x for x in types if x not in columns["supply"]]
    return NetworkTable(network, goals, carried, unsupplied, has_life, table.time_unit, notes)


def _is_result(heading: str) -> bool:
    """Whether one of the commands may have written it."""
    parts = set(words(heading))  # a slip for max_type_loss has a result's name in it too
    return bool(parts & _OF_RESULTS) and ("type" not in parts or "price" in parts)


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
    """Commas divide the names. So do spaces, unless they are a part of one. A dash is none."""
    if type_key(text) in {"-", "none"} - set(spellings):
        return []
    parts = [part.strip() for part in re.split("[,;]", text)]
    names = (x for part in parts for x in ([part] if type_key(part) in spellings else part.split()))
    return [spellings.get(type_key(name), name) for name in names]
