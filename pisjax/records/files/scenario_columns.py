"""Which column of a scenario table holds which field, and in which unit."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, warning
from pisjax._support.text import fold, is_typo, key, quote, words
from pisjax.records.files.table import TIME_UNITS, Table, is_unit

_WITH_UNIT = re.compile(r"(.+?) ?(?:[(\[](.*)[)\]]|(%)|[ _]((?:per[ _]|in[ _])?days?))")
_LONGEST_HEADING = 60  # characters; a longer one is a remark


@dataclasses.dataclass
class FieldColumn:
    """A field's column by its index, and the unit written in its heading or below it."""

    index: int
    unit: str


class Headings:
    """Tells which field a heading names, or may have been meant to name.

    Args:
        fields: The names of the fields.
        aliases: Other headings, and the field that each stands for.
        is_foreign: Whether a heading is known to be something else, and so is no slip.
    """

    def __init__(
        self, fields: Collection[str], aliases: Mapping[str, str], is_foreign: Callable[[str], bool]
    ) -> None:
        self._fields, self._is_foreign = fields, is_foreign
        self._by_key = {key(name): name for name in fields}
        self._by_key.update({key(x): name for x, name in aliases.items() if name in fields})

    def field(self, heading: str) -> tuple[str | None, str]:
        """The field that a heading names, and the unit written after it."""
        name, unit = heading, ""
        if match := _WITH_UNIT.fullmatch(fold(heading)):
            ending = "".join(filter(None, match.groups()[1:]))
            if is_unit(ending):
                name, unit = match[1], ending
        # A field's own name may end in its unit.
        return self._by_key.get(key(name)) or self._by_key.get(key(heading)), unit

    def near_misses(self, heading: str) -> list[str]:
        """The fields that a heading may have been meant for: a slip away, or with words added."""
        if len(heading) > _LONGEST_HEADING or self._is_foreign(heading):
            return []
        if typos := [name for name in self._fields if is_typo(heading, name)]:
            return typos
        within = [name for name in self._fields if set(words(name)) <= set(words(heading))]
        return [max(within, key=len)] if within else []

    def is_known(self, heading: str) -> bool:
        """Whether a heading names a field, or nearly does."""
        return self.field(heading)[0] is not None or bool(self.near_misses(heading))


def field_columns(table: Table, headings: Headings) -> dict[str, FieldColumn]:
    """The column of each field that the table has."""
    columns: dict[str, FieldColumn] = {}
    for index, heading in enumerate(table.header):
        name, unit = headings.field(heading)
        if name in columns:
            raise FileError(
                f"{table.place(table.header_line)}: columns {columns[name].index + 1} and "
                f"{index + 1} are both {name}. Rename or remove one"
            )
        if name is not None:
            columns[name] = FieldColumn(index, unit)
    return columns


def check_near_misses(
    table: Table,
    headings: Headings,
    columns: Collection[str],
    flags: Collection[str],
    warn_only: Collection[str],
) -> list[Notice]:
    """Refuse a column that looks like a field which the table lacks, or else warn of it.

    A misspelt field is always refused, since its values were meant to be used. A heading with
    more words, such as `supply_a_2024`, needs only a warning if a flag gives the field, or if the
    field is among `warn_only`.
    """
    notices = []
    for index, heading in enumerate(table.header):
        if headings.field(heading)[0] is not None:
            continue
        absent = [name for name in headings.near_misses(heading) if name not in columns]
        if not absent:
            continue
        doubt = f"{table.place(table.header_line, index)} looks like {' or '.join(absent)}"
        is_misspelt = any(is_typo(heading, name) for name in absent)
        if not is_misspelt and any(name in flags for name in absent):
            notices.append(
                warning(
                    "near-miss", f"{doubt}, but is only carried along: the flag's value is used"
                )
            )
        elif not is_misspelt and all(name in warn_only for name in absent):
            notices.append(
                warning(
                    "near-miss", f"{doubt}, but is only carried along: rename it if that is meant"
                )
            )
        else:
            raise FileError(
                f"{doubt}, which the table lacks. Rename the column: to that if it is meant, "
                "or to something unlike it if not"
            )
    return notices


def check_required(table: Table, required: Collection[str], given: Collection[str]) -> None:
    """Refuse a table if a required field has neither a column nor a flag."""
    for name in required:
        if name not in given:
            raise FileError(f"{table.name} has no column {name}. Add one, or pass " + named(name))


def time_unit_of(
    table: Table, columns: Mapping[str, FieldColumn], fractions: Collection[str]
) -> str | None:
    """The one unit of time among the columns' units, which must also suit their fields."""
    headings_by_unit: dict[str, str] = {}
    for name, column in columns.items():
        if "%" in column.unit and name not in fractions:
            raise FileError(
                f"{table.place(table.header_line, column.index)} is in percent, "
                "where a plain number is needed"
            )
        for word in words(column.unit):
            if word in TIME_UNITS:
                headings_by_unit[TIME_UNITS[word]] = table.header[column.index]
    if len(headings_by_unit) > 1:
        mixed = " and ".join(f"{quote(x)} in {unit}s" for unit, x in headings_by_unit.items())
        raise FileError(
            f"{table.name} counts {mixed}. Put the rates and the shelf life in one unit of time"
        )
    return next(iter(headings_by_unit), None)
