"""Where the cells of a morning sheet are, for its formulas to name them.

A count that is pasted in often arrives as text, which SUM and COUNT would pass over. So every typed
cell is read with VALUE, and one that is empty or no number gives an error, and then no order.
"""

from collections.abc import Sequence

from pisjax.restocking.rules import sheet_layout as column
from pisjax.restocking.rules.bookings import has_bookings
from pisjax.restocking.rules.rule import RestockingRule, each_type


def figure(number: float) -> str:
    """A constant in a formula, with all its digits."""
    return f"{number:.15g}"


class Cells:
    """The cells of a rule's sheet, which has these columns and a row for each day and type."""

    def __init__(self, rule: RestockingRule, headings: Sequence[str]) -> None:
        from openpyxl.utils import get_column_letter  # an extra

        self._rule = rule
        self.letters = {x: get_column_letter(n) for n, x in enumerate(headings, 1)}

    def at(self, heading: str, day: int, type_: int) -> str:
        return f"{self.letters[heading]}{2 + day * len(self._rule.types) + type_}"

    def typed(self, heading: str, day: int, type_: int) -> str:
        """A typed cell as a number."""
        return f"VALUE(TRIM({self.at(heading, day, type_)}))"

    def is_empty(self, heading: str, day: int, type_: int) -> str:
        return f'TRIM({self.at(heading, day, type_)})=""'

    def unbooked(self, day: int, type_: int) -> str:
        """The requests of the day before this row, beyond those that its bookings bring."""
        requested = self.typed(column.REQUESTED, day, type_)
        if not has_bookings(self._rule):
            return requested
        factor = each_type(self._rule, "booked_factor", 0)[type_]
        if not factor:
            return requested
        return f"MAX({requested}-{figure(factor)}*{self.typed(column.BOOKED, day - 1, type_)},0)"

    def total(self, day: int) -> str:
        """Those of all types."""
        return "+".join(self.unbooked(day, type_) for type_ in range(len(self._rule.types)))

    def most_of_a_day(self, day: int) -> str:
        """The most units that the day before this row counts for."""
        rule, mean = self._rule, self.at(column.MEAN, day - 1, 0)
        assert rule.wild_day and rule.typical_demand
        return f"{figure(rule.wild_day)}*MAX({mean}/{figure(rule.typical_demand)},1)"
