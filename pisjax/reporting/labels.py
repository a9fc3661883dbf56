"""What a table calls each quantity, from the names of the types and the unit of time."""

import dataclasses
import re
from collections.abc import Iterable

from pisjax import fields
from pisjax.errors import in_prose, with_flags
from pisjax.fields import FIELDS, field_of

LIFE = "shelf life"
"""The unit of time where no shelf life is given."""

_FLAG = r"(?<!\S)--([a-z][a-z-]+)"
_ADVICE = re.compile(rf"(To|If|Add|Choose|Fit|Give|Name|Pass|Say|Take|Use) .*{_FLAG}")
_FIELD = re.compile(rf"\b({'|'.join(name for name in FIELDS if '_' in name)})\b")


@dataclasses.dataclass(frozen=True)
class Labels:
    """The names of the types and of the unit of time, and the labels that follow from them.

    Attributes:
        types: A name for each type. That of a single product may be empty.
        has_costs: Whether costs were given. If not, a cost only counts units, and is not shown.
        is_plain: Whether the reader runs no command, and so knows neither flags nor the solver.
    """

    types: tuple[str, ...] = ("A", "B")
    time_unit: str = "day"
    has_costs: bool = True
    is_plain: bool = False

    def by_type(self, quantity: str) -> list[str]:
        """The field of each type for a quantity such as "supply"."""
        return fields.by_type(quantity, len(self.types))

    def for_types(self, names: Iterable[str]) -> list[str]:
        """These fields of a `System`, for the types that there are."""
        return fields.for_types(names, len(self.types))

    def label(self, name: str, text: str = "") -> str:
        """A field's label, or another of its texts, with the names filled in."""
        types = self.types
        if len(types) > 2 and fields.is_substitution(name):  # a total over all pairs
            types = ("a substitute", "a type")
        return fields.filled_in(text or field_of(name).label, *types, time=self.time_unit)

    def heading(self, name: str) -> str:
        """A field's label for a narrow column."""
        return self.label(name, field_of(name).heading.replace("|", "\n"))

    def with_types(self, values: list[str], preposition: str) -> str:
        """A value for each type, as in "6 of A and 4 of B". One product's stands alone."""
        if len(values) == 1:
            return values[0]
        pairs = zip(values, self.types, strict=True)
        return in_prose(f"{value} {preposition} {name}" for value, name in pairs)

    def plain(self, message: str) -> str:
        """A message with labels for its fields, and without its advice on flags."""
        sentences = re.split(r"(?<=\.) (?=[A-Z])", with_flags(message))
        text = " ".join(sentence for sentence in sentences if not _ADVICE.match(sentence))
        text = re.sub(_FLAG, lambda flag: flag[1].replace("-", " "), text)
        return _FIELD.sub(lambda name: fields.in_a_sentence(name[0], *self.types), text)

    @property
    def time_units(self) -> str:
        """The plural of the unit of time."""
        return "shelf lives" if self.time_unit == LIFE else self.time_unit + "s"

    @property
    def per_time(self) -> str:
        """As in "a day"."""
        return f"{'an' if self.time_unit == 'hour' else 'a'} {self.time_unit}"

    def unit(self, name: str, is_singular: bool = False) -> str:
        """The unit of a field. A share has none."""
        units = "unit" if is_singular else "units"
        by_kind = {
            "units": units,
            "size": units,
            "rate": f"{units} {self.per_time}",
            "time": self.time_unit if is_singular else self.time_units,
        }
        return by_kind.get(field_of(name).unit, "")

    @property
    def units_note(self) -> str:
        """A sentence on the units, for a table whose headings have no room for them."""
        return (
            f"Supply and demand are in units {self.per_time}, stock in units, and lives and ages "
            f"in {self.time_units}."
        )

    @property
    def footnote(self) -> str:
        """The same for the terminal."""
        return f"{self.units_note} For every field, use --format csv or json."
