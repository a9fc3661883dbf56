"""The cells of the morning sheet that do the sums of `surprises.py`.

A row has the surprise of the day before, and the drift of that day's weekday once it has moved.
"""

from pisjax.restocking.rules import sheet_layout as column, surprises
from pisjax.restocking.rules.calendar import Calendar
from pisjax.restocking.rules.rule import RestockingRule, each_list, each_type
from pisjax.restocking.rules.sheet_cells import Cells, figure
from pisjax.restocking.rules.surprises import Surprises


class SurpriseCells:
    """The formulas of a rule whose surprises are `first` on the day `opening` of the sheet."""

    def __init__(
        self, rule: RestockingRule, cells: Cells, calendar: Calendar, opening: int, first: Surprises
    ) -> None:
        self._rule, self._cells, self._calendar = rule, cells, calendar
        self._opening, self._first = opening, first

    def row(self, day: int, type_: int) -> dict[str, object]:
        """The cells by heading."""
        found: dict[str, object] = {
            column.RISE: float(self._first.rise[type_]),
            column.SCATTER: float(self._first.scatter[type_]),
            column.SHORTFALL: float(self._first.shortfall[type_]),
        }
        if day > self._opening:
            found |= self._running_means(day, type_)
            found[column.SURPRISE] = self._surprise(day, type_)
        if day > self._opening and type_ == 0:
            found[column.TOTAL] = f'=IFERROR({self._cells.total(day)},"")'
        if self._calendar.can_order[day]:
            found[column.ADJUSTMENT] = self._adjustment(day, type_)
        return found

    def _drift(self, weekday: int, day: int, type_: int) -> str:
        """A weekday's drift as it stands on the morning of this day."""
        moved = day - (int(self._calendar.weekday[day]) - 1 - weekday) % 7
        if moved > self._opening:
            return self._cells.at(column.DRIFT, moved, type_)
        return f"({figure(self._first.drift[weekday, type_])})"

    def _scale(self, day: int) -> str:
        return f"{self._cells.at(column.MEAN, day, 0)}/{figure(self._rule.typical_demand or 1)}"

    def _is_wild(self, day: int) -> str:
        """Whether the day before this row was."""
        if day == self._opening or not self._rule.wild_day:
            return "FALSE"
        return f"N({self._cells.at(column.TOTAL, day, 0)})>{self._cells.most_of_a_day(day)}"

    def _surprise(self, day: int, type_: int) -> str:
        cells, weekday = self._cells, int(self._calendar.weekday[day - 1])
        usual = figure(each_list(self._rule, "usual_demand")[type_, weekday])
        expected = f"{usual}*{self._scale(day - 1)}+{self._drift(weekday, day - 1, type_)}"
        most = f"{surprises.MOST_SCATTERS}*{cells.at(column.SCATTER, day - 1, type_)}+1"
        surprise = f"MIN({cells.unbooked(day, type_)}-({expected}),{most})"
        is_wild_alone = f"AND({self._is_wild(day)},NOT({self._is_wild(day - 1)}))"
        return f'=IF(OR({cells.at(column.TOTAL, day, 0)}="",{is_wild_alone}),"",{surprise})'

    def _running_means(self, day: int, type_: int) -> dict[str, str]:
        surprise = self._cells.at(column.SURPRISE, day, type_)
        drift = self._drift(int(self._calendar.weekday[day - 1]), day - 1, type_)
        rise, scatter, shortfall = (
            self._cells.at(heading, day - 1, type_)
            for heading in (column.RISE, column.SCATTER, column.SHORTFALL)
        )

        def moved_if_known(mean: str, value: str, days: int) -> str:
            return f'=IF({surprise}="",{mean},{mean}+({value}-{mean})/{days})'

        uncovered = f"MAX({surprise}-{surprises.COVERED_SCATTERS}*{scatter},0)"
        return {
            column.DRIFT: f"={drift}+N({surprise})/{surprises.DRIFT_WEEKS}",
            column.RISE: f"={rise}+(N({surprise})-{rise})/{surprises.RISE_DAYS}",
            column.SCATTER: moved_if_known(scatter, f"ABS({surprise})", surprises.SCATTER_DAYS),
            column.SHORTFALL: moved_if_known(shortfall, uncovered, surprises.SHORTFALL_DAYS),
        }

    def _adjustment(self, day: int, type_: int) -> str:
        lasts, today = self._calendar.lasts[day], int(self._calendar.weekday[day])
        drift = "+".join(
            f"{count}*{self._drift(weekday, day, type_)}"
            for weekday, count in enumerate(surprises.days_of_each_weekday(today, lasts))
            if count
        )
        rise, scatter, shortfall = (
            self._cells.at(heading, day, type_)
            for heading in (column.RISE, column.SCATTER, column.SHORTFALL)
        )
        usual = f"{figure(each_type(self._rule, 'usual_scatter', 0)[type_])}*{self._scale(day)}"
        a, b, c, d = map(figure, each_list(self._rule, "adjustments")[type_])
        margin = f"{b}*{rise}+{c}*({scatter}-{usual})+{d}*{shortfall}"
        return f"={a}*({drift})+SQRT({lasts})*({margin})"
