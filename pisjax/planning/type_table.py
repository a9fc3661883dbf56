"""A network from a table with a row a type."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import Message, joined, message_of, named
from pisjax._support.text import fold, key, listed, quote, words
from pisjax._support.writing import Path
from pisjax.model import fields
from pisjax.model.compatibility import check_compatible, policy_for
from pisjax.model.components import COMPONENTS, component_in, component_of_product
from pisjax.model.network import MEASURES, RULES, Network
from pisjax.model.substitutes import MAX_TYPES
from pisjax.model.type_names import OTHERS, matching, names_in, type_key
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.scenarios import Scenario, read_scenarios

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
        columns: For each column of numbers, such as `cost`, the values of the types that have one.
        carried: For each type, the cells of the columns that are neither inputs nor results.
        time_unit: The unit of time that the headings name, if they name one.
        notes: Warnings.
    """

    network: Network
    columns: dict[str, dict[str, float]]
    carried: list[dict[str, Any]]
    time_unit: str | None
    notes: list[str]

    def goals_with(self, flags: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
        """A flag's one number fills what the table leaves empty, and a named type overrules it."""
        goals = {name: self.columns[name] | self._named(flags.get(name, {})) for name in _GOALS}
        for name in (name for name in flags if OTHERS in flags[name]):
            goals[name][OTHERS] = flags[name][OTHERS]
        return {name: values for name, values in goals.items() if values}

    def _named(self, given: Mapping[str, float]) -> dict[str, float]:
        """The types that a flag names, in the table's spelling."""
        return {matching(k, self.network.types) or k: x for k, x in given.items() if k != OTHERS}

    def unused(self, flags: Mapping[str, Mapping[str, float]]) -> Iterator[Message]:
        """A warning for each flag whose one number is overruled by the table's."""
        for name, given in flags.items():
            cells, named_ones = self.columns[name].items(), self._named(given)
            kept = [k for k, x in cells if k not in named_ones and given.get(OTHERS, x) != x]
            if kept:
                yield Message(
                    named(name),
                    f" has no effect on {listed(kept)}: the file's own {name} comes first. "
                    "To overrule it, give TYPE=NUMBER.",
                )


def read_network(
    path: Path,
    shelf_life: float | None,
    options: ReadOptions,
    component: str | None = None,
    allow_incompatible: bool = False,
) -> NetworkTable:
    """Read a CSV, xlsx or JSON table. `shelf_life` is for the rows that have none.

    `component` overrules what the table says of it. `allow_incompatible` may be a column too.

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
        most=(MAX_TYPES, "types"),
        options=options,
    )
    if table.problems:
        raise FileError(joined("\n", table.problems))
    name = table.rows[0].place.rpartition(",")[0]
    types, lists = (_texts(table.rows, column, name) for column in ("type", "substitutes"))
    for row, type_ in zip(table.rows, types, strict=True):
        if not type_:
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
    substitutes = {x: names_in(text, types) for x, text in zip(types, lists, strict=True)}
    components = [component] if component else _components_in(table.rows, name)
    allow_incompatible = allow_incompatible or _allows_incompatible(table.rows)
    is_blood = any(x in COMPONENTS for x in components)
    numbers: dict[str, Any] = {column: columns[column] for column in RULES if columns[column]}
    try:
        policy = policy_for(substitutes, components, is_blood)
        network = Network(types=types, substitutes=substitutes, **numbers, **policy)
    except InputError as error:
        raise FileError(f"{name}: " + message_of(error).worded(lambda x: x.field)) from None
    try:
        notes = check_compatible(substitutes, components, allow_incompatible, is_blood=is_blood)
    except InputError as error:
        raise FileError(f"{name}: " + message_of(error), error.field) from None
    carried = [
        {k: row.parsed.get(k, str(x)) for k, x in row.carried.items() if not _is_ours(k)}
        for row in table.rows
    ]
    return NetworkTable(network, columns, carried, table.time_unit, [*table.doubts, *notes])


def _components_in(rows: Sequence[Scenario], name: str) -> list[str]:
    """Those of a column for them, or else of any other cells, or else of the file's name."""
    products = [row.text(heading) or "" for row in rows for heading in ("component", "product")]
    cells = [str(cell) for row in rows for cell in row.carried.values()]
    for found in (
        map(component_of_product, products),
        map(component_in, cells),
        [component_in(os.path.basename(name))],
    ):
        if components := sorted(set(filter(None, found))):
            return components
    return []


def _allows_incompatible(rows: Sequence[Scenario]) -> bool:
    return all(fold(row.text("allow_incompatible") or "") in ("true", "yes", "1") for row in rows)


def _is_result(heading: str) -> bool:
    """Whether one of the commands may have written it."""
    parts = set(words(heading))  # a slip for max_type_loss has a result's name in it too
    return bool(parts & _OF_RESULTS) and ("type" not in parts or "price" in parts)


def _is_ours(heading: str) -> bool:
    ours = "type", "substitutes", "approximate", "timeunit", "allowincompatible"
    return _is_result(heading) or key(heading) in ours


def _texts(rows: Sequence[Scenario], column: str, name: str) -> list[str]:
    if rows[0].text(column) is None:
        raise FileError(
            f"{name} has no column {quote(column)}. A network has a row a type, with the columns "
            "type, substitutes and demand"
        )
    return [row.text(column) or "" for row in rows]
