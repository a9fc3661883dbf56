"""What a table calls each quantity, from the names of the types and the unit of time."""

import dataclasses
from collections.abc import Iterable

from pisjax._support.messages import advice, in_prose
from pisjax.model import fields
from pisjax.model.fields import FIELDS

LIFE = "shelf life"
"""The unit of time where no shelf life is given."""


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
        """A `System`'s fields for a quantity such as "supply": A's, and B's if there is a B."""
        return [f"{quantity}_{letter}" for letter in "ab"[: len(self.types)]]

    def for_types(self, names: Iterable[str]) -> list[str]:
        """These fields of a `System`, without those about B if there is only one product."""
        return [x for x in names if len(self.types) > 1 or "{b}" not in FIELDS[x].label]

    def label(self, name: str, text: str = "") -> str:
        """A field's label, or another of its texts, with the names filled in."""
        return fields.filled_in(text or FIELDS[name].label, *self.types, time=self.time_unit)

    def of_each(self, quantity: str, part: str = "label") -> list[str]:
        """The "label" or the "heading" of a quantity such as "supply", for each type."""
        text = getattr(FIELDS[f"{quantity}_a"], part).replace("|", "\n")
        return [fields.filled_in(text, name) for name in self.types]

    def heading(self, name: str) -> str:
        """A field's label for a narrow column."""
        return self.label(name, FIELDS[name].heading.replace("|", "\n"))

    def with_types(self, values: list[str], preposition: str) -> str:
        """A value for each type, as in "6 of A and 4 of B". One product's stands alone."""
        if len(values) == 1:
            return values[0]
        pairs = zip(values, self.types, strict=True)
        return in_prose(f"{value} {preposition} {name}" for value, name in pairs)

    def plain(self, message: str) -> str:
        """A message without its advice on flags, and with labels for the fields that it names."""
        return fields.in_plain_words(message, *self.types)

    @property
    def time_units(self) -> str:
        """The plural of the unit of time."""
        return "shelf lives" if self.time_unit == LIFE else self.time_unit + "s"

    @property
    def per_time(self) -> str:
        """The words for a rate, as in "a day"."""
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
        return by_kind.get(FIELDS[name].unit, "")

    @property
    def units_note(self) -> str:
        """A sentence on the units, for a table whose headings have no room for them."""
        return (
            f"Supply and demand are in units {self.per_time}, stock in units, and lives and ages "
            f"in {self.time_units}."
        )

    @property
    def footnote(self) -> str:
        """The sentence on the units, and how to see the fields that a table leaves out."""
        return self.units_note + advice("For every field, use --format csv or json.")
