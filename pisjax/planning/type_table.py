"""A network from a table with a row a type."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import joined, message_of, named
from pisjax._support.notices import Level, Notice, WithNotices, at_level, warning
from pisjax._support.text import fold, key, listed, quote, words
from pisjax._support.writing import Path
from pisjax.model import fields
from pisjax.model.compatibility import check_compatible, policy_for
from pisjax.model.components import COMPONENTS, component_in, component_of_product
from pisjax.model.network import MEASURES, OPTIONAL, RULES, Network, reserve_ages_by_type
from pisjax.model.substitutes import MAX_TYPES
from pisjax.model.type_names import OTHERS, matching, names_in, type_key
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.scenarios import Scenario, read_scenarios

_GOALS = [field.name for field in fields.BY_TYPE]
_WORDS_OF_RESULTS = {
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
class NetworkTable(WithNotices):
    """A network's table as read.

    Attributes:
        network: The network that it describes.
        columns: For each column of numbers, such as `cost`, the values of the types that have one.
        carried: For each type, the cells of the columns that are neither inputs nor results.
        time_unit: The unit of time that the headings name, if they name one.
        notices: Warnings about the table, and about its substitutes.
    """

    network: Network
    columns: dict[str, dict[str, float]]
    carried: list[dict[str, Any]]
    time_unit: str | None
    notices: tuple[Notice, ...]

    def goals_with(self, flags: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
        """The costs, targets and bounds by type, from the table and from the flags.

        A flag's one number fills what the table leaves empty, and a named type overrules the table.
        """
        goals = {name: self.columns[name] | self._named(flags.get(name, {})) for name in _GOALS}
        for name, given in flags.items():
            if OTHERS in given:
                goals[name][OTHERS] = given[OTHERS]
        return {name: values for name, values in goals.items() if values}

    def with_reserve_ages(self, given: float | Mapping[str, float]) -> "NetworkTable":
        """The table with the reserve ages of a flag, which fill and overrule cells as goals do."""
        named_types = self._named(given) if isinstance(given, Mapping) else {}
        flagged = reserve_ages_by_type(self.network, given)
        kept = {
            name: age
            for name, age in self.columns["reserve_age"].items()
            if name in flagged and name not in named_types
        }
        network = self.network.replace(reserve_age=flagged | kept)
        own = dataclasses.replace(self, columns={"reserve_age": kept})
        unused = own.unused(
            {"reserve_age": given if isinstance(given, Mapping) else {OTHERS: given}}
        )
        return dataclasses.replace(self, network=network, notices=(*self.notices, *unused))

    def _named(self, given: Mapping[str, float]) -> dict[str, float]:
        """The types that a flag names, in the table's spelling."""
        return {matching(k, self.network.types) or k: x for k, x in given.items() if k != OTHERS}

    def unused(self, flags: Mapping[str, Mapping[str, float]]) -> Iterator[Notice]:
        """A warning for each flag whose one number only fills the table's empty cells.

        Raises:
            InputError: If there is no such cell, and the number is not the table's.
        """
        for name, given in flags.items():
            if OTHERS not in given:
                continue
            named_types = self._named(given)
            kept = [
                type_
                for type_, cell in self.columns[name].items()
                if type_ not in named_types and cell != given[OTHERS]
            ]
            if kept and len(kept) + len(named_types) >= len(self.network.types):
                raise overruled(name, ", or give TYPE=NUMBER")
            if kept:
                yield warning(
                    "unused-flag",
                    named(name)
                    + f" has no effect on {listed(kept)}: the file's own {name} comes first.",
                    "To overrule it, give TYPE=NUMBER.",
                )


def overruled(name: str, remedy: str = "") -> InputError:
    """The refusal of a flag that would have no effect, since the file has another value."""
    return InputError(
        "leave out " + named(name) + f", or change the file{remedy}: the file has its own {name}, "
        "and a flag only fills the cells that are empty"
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
        optional=["supply", *OPTIONAL, *_GOALS],
        fractions=["max_type_loss"],
        is_foreign=_is_result,
        defaults={"shelf_life": shelf_life},
        most=(MAX_TYPES, "types"),
        options=options,
    )
    if table.problems:
        raise FileError(joined("\n", table.problems))
    name = table.rows[0].place.rpartition(",")[0]
    types = _texts(table.rows, "type", name)
    lists = _texts(table.rows, "substitutes", name)
    for row, type_ in zip(table.rows, types, strict=True):
        if not type_:
            raise FileError(f"{row.place}: the type is empty")
    first_spellings = {type_key(type_): type_ for type_ in reversed(types)}
    types = [first_spellings[type_key(type_)] for type_ in types]
    columns = {column: _numbers(table.rows, types, column) for column in (*RULES, *_GOALS)}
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
        cautions = check_compatible(substitutes, components, allow_incompatible, is_blood=is_blood)
    except InputError as error:
        raise FileError(f"{name}: " + message_of(error), error.field) from None
    carried = [
        {k: row.parsed.get(k, str(x)) for k, x in row.carried.items() if not _is_pisjax_column(k)}
        for row in table.rows
    ]
    notices = at_level(Level.WARNING, table.notices)
    notices += tuple(warning("incompatible", text) for text in cautions)
    return NetworkTable(network, columns, carried, table.time_unit, notices)


def _numbers(rows: Sequence[Scenario], types: Sequence[str], column: str) -> dict[str, float]:
    """The numbers in one column, for the types that have one."""
    pairs = zip(types, rows, strict=True)
    return {type_: row.values[column] for type_, row in pairs if column in row.values}


def _components_in(rows: Sequence[Scenario], name: str) -> list[str]:
    """The blood components named in a column for them, or else in any cell, or the file's name."""
    products = [row.text(heading) or "" for row in rows for heading in ("component", "product")]
    cells = [str(cell) for row in rows for cell in row.carried.values()]
    for found in (
        map(component_of_product, products),
        map(component_in, cells),
        [component_in(os.path.basename(name))],
    ):
        components = sorted(set(filter(None, found)))
        if components:
            return components
    return []


def _allows_incompatible(rows: Sequence[Scenario]) -> bool:
    return all(fold(row.text("allow_incompatible") or "") in ("true", "yes", "1") for row in rows)


def _is_result(heading: str) -> bool:
    """Whether a heading is that of a result, which one of the commands may have written."""
    parts = set(words(heading))  # a slip for max_type_loss has a result's name in it too
    return bool(parts & _WORDS_OF_RESULTS) and ("type" not in parts or "price" in parts)


def _is_pisjax_column(heading: str) -> bool:
    """Whether a column is one that the commands write afresh, and so do not carry through."""
    own = "type", "substitutes", "approximate", "timeunit", "allowincompatible"
    return _is_result(heading) or key(heading) in own


def _texts(rows: Sequence[Scenario], column: str, name: str) -> list[str]:
    """The cells of a column that the table must have. `name` is the file's."""
    if rows[0].text(column) is None:
        raise FileError(
            f"{name} has no column {quote(column)}. A network has a row a type, with the columns "
            "type, substitutes and demand"
        )
    return [row.text(column) or "" for row in rows]
