"""The cells of the morning sheet, whose formulas do the sum of `morning.py`.

The sheet has a row for each day and type. Above its first morning stand the days whose orders may
still be on their way. The levels, with their closed days, are written as numbers.

A count that is pasted in often arrives as text, which SUM and COUNT would pass over. So every typed
cell is read with VALUE, and one that is empty or no number gives an error, and then no order.
"""

import datetime
import math
from typing import NamedTuple

from pisjax._support.text import WEEKDAYS, one_line
from pisjax.restocking.rules import sheet_layout as column
from pisjax.restocking.rules.calendar import (
    calendar_of,
    levels_on,
    longest_wait,
    orders_on_their_way,
)
from pisjax.restocking.rules.long_waits import days_of_notice, long_waits
from pisjax.restocking.rules.morning import FAR, FEW, TIE
from pisjax.restocking.rules.rule import (
    RestockingRule,
    each_type,
    lead_time_of,
    setting_of,
    weights_of,
)

_CHECKED_ORDERS = 7  # the latest on their way, since a formula can nest only so many IFs
_BUSY = 4  # times the typical demand, for a rule with no wild day


class Row(NamedTuple):
    """The cells that pisjax fills, by heading, and the headings of those to be typed."""

    cells: dict[str, object]
    inputs: list[str]


class MorningSheet:
    """A rule's sheet for so many mornings from the `first` on, whose running mean is `recent`."""

    def __init__(
        self, rule: RestockingRule, first: datetime.date, mornings: int, recent: float | None
    ) -> None:
        from openpyxl.utils import get_column_letter  # an extra

        self.rule, self.recent = rule, recent
        wait = longest_wait(rule)
        earlier = calendar_of(rule, first - datetime.timedelta(wait), wait + 1)
        self.opening_days = max([lead_time_of(rule), *orders_on_their_way(earlier, wait)])
        self.start = first - datetime.timedelta(self.opening_days)
        self.days = self.opening_days + mornings
        self.calendar = calendar_of(rule, self.start, self.days)
        self.levels, self.weights = levels_on(rule, self.calendar), weights_of(rule)
        self.shelves = column.shelf_headings(self.weights.shape[1])
        self.headings = column.headings(self.weights.shape[1])
        self.letters = {x: get_column_letter(n) for n, x in enumerate(self.headings, 1)}
        self.uncovered = [x for x in long_waits(rule, first, mornings) if x.is_uncovered]

    def row(self, day: int, type_: int) -> Row:
        date, can_order = self._date(day), self.calendar.can_order[day]
        cells: dict[str, object] = {
            column.DATE: date,
            column.WEEKDAY: WEEKDAYS[date.weekday()],
            column.TYPE: one_line(self.rule.types[type_]) or None,
        }
        if can_order:
            cells[column.ARRIVAL] = _short(self._date(day + int(self.calendar.arrives_in[day])))
        inputs = [column.PLACED] if can_order else []
        if day < self.opening_days:
            return Row(cells, inputs)
        inputs += self.shelves
        if day > self.opening_days:
            inputs += [column.REQUESTED, *column.EVENTS]
        cells[column.ON_ITS_WAY] = self._on_its_way(day, type_)
        cells[column.CHECK] = self._check(day, type_)
        cells[column.ORDER] = column.NO_ORDER
        if self.rule.typical_demand:
            cells[column.MEAN] = self._mean(day, type_)
        if can_order:
            cells[column.LEVEL] = float(self.levels[day, type_])
            cells[column.GOAL] = self._goal(day, type_)
            cells[column.ORDER] = self._order(day, type_)
        return Row(cells, inputs)

    def _date(self, day: int) -> datetime.date:
        return self.start + datetime.timedelta(day)

    def _at(self, heading: str, day: int, type_: int) -> str:
        return f"{self.letters[heading]}{2 + day * len(self.rule.types) + type_}"

    def _typed(self, heading: str, day: int, type_: int) -> str:
        """A typed cell as a number."""
        return f"VALUE(TRIM({self._at(heading, day, type_)}))"

    def _is_empty(self, heading: str, day: int, type_: int) -> str:
        return f'TRIM({self._at(heading, day, type_)})=""'

    def _on_its_way(self, day: int, type_: int) -> str | int:
        """Each earlier order as it was typed, or else as the sheet gave it."""
        orders = []
        for ago in orders_on_their_way(self.calendar, day):
            then = day - ago, type_
            placed = self._typed(column.PLACED, *then)
            if day - ago < self.opening_days:
                orders.append(placed)
            else:
                given = f"N({self._at(column.ORDER, *then)})"
                orders.append(f"IF({self._is_empty(column.PLACED, *then)},{given},{placed})")
        return f'=IFERROR({"+".join(orders)},"?")' if orders else 0

    def _mean(self, day: int, type_: int) -> str | float | None:
        """A day with any request unknown leaves the mean as it was."""
        if day == self.opening_days:
            return self.recent
        if type_:
            return f"={self._at(column.MEAN, day, 0)}"
        rule, before = self.rule, self._at(column.MEAN, day - 1, 0)
        total = "+".join(self._typed(column.REQUESTED, day, x) for x in range(len(rule.types)))
        if rule.wild_day:
            total = f"MIN({total},{rule.wild_day:.15g}*MAX({before}/{rule.typical_demand:.15g},1))"
        return f"=IFERROR({before}+({total}-{before})/{rule.memory_days:.15g},{before})"

    def _goal(self, day: int, type_: int) -> str:
        goal = self._at(column.LEVEL, day, type_)
        if self.rule.typical_demand:
            goal += f"*{self._at(column.MEAN, day, type_)}/{self.rule.typical_demand:.15g}"
        return f"=ROUND({goal},0)-IF(MOD({goal},2)=0.5,1,0)"  # a half goes to even

    def _order(self, day: int, type_: int) -> str:
        terms = [
            f"{weight:g}*{self._typed(heading, day, type_)}"
            for weight, heading in zip(self.weights[type_], self.shelves, strict=True)
        ]
        order_weight = each_type(self.rule, "order_weight", 1)[type_]
        terms.append(f"{order_weight:g}*{self._at(column.ON_ITS_WAY, day, type_)}")
        short = f"MAX({self._at(column.GOAL, day, type_)}-ROUND({'+'.join(terms)}+{TIE},0),0)"
        pack = f"{setting_of(self.rule, 'pack')[type_]:g}"
        return f'=IFERROR({pack}*ROUNDUP({short}/{pack},0),"")'

    def _check(self, day: int, type_: int) -> str:
        """The first thing that is wrong with a row that has been begun, or else what to arrange."""
        check = notice = f'"{self._notice(self._date(day))}"'
        for condition, words in reversed(self._slips(day, type_)):
            check = f'IF({condition},"{words}",{check})'
        counts = "&".join(self._at(heading, day, type_) for heading in self.shelves)
        return f'=IF(TRIM({counts})="",{notice},{check})'

    def _slips(self, day: int, type_: int) -> list[tuple[str, str]]:
        """Each slip's condition and its words, the gravest first."""
        rule = self.rule
        stock = "+".join(self._typed(heading, day, type_) for heading in self.shelves)
        slips = [(f"ISERROR({stock})", "Fill in every count as a number, with 0 for none")]
        unknown = [f'{self._at(column.ON_ITS_WAY, day, type_)}="?"']
        for ago in orders_on_their_way(self.calendar, day)[:_CHECKED_ORDERS]:
            cells = (
                self._at(heading, day - ago, type_) for heading in (column.ORDER, column.PLACED)
            )
            unknown.append(f'TRIM({"&".join(cells)})=""')
        slips.append((f"OR({','.join(unknown)})", "Type in what was really ordered above, or 0"))
        if day > self.opening_days:
            requested = self._typed(column.REQUESTED, day, type_)
            busy = _BUSY * (rule.typical_demand or self.levels.sum(1).max()) + FEW
            slips.append((f"ISERROR({requested})", "Fill in yesterday's requests as a number"))
            slips.append(
                (f"{requested}>{rule.wild_day or busy:.0f}", "Check yesterday: that is a lot")
            )
        usual = (rule.usual_stock or {}).get(rule.types[type_], (0, self.levels[:, type_].max()))
        slips.append((f"{stock}>{math.ceil(FAR * usual[1] + FEW)}", "Count again: that is a lot"))
        return slips

    def _notice(self, date: datetime.date) -> str:
        for wait in self.uncovered:
            from_day = wait.delivery - datetime.timedelta(days_of_notice(self.rule))
            if from_day <= date < wait.next_delivery:
                return f"Arrange an extra delivery by {_short(wait.first_bare_day)}"
        return ""


def _short(date: datetime.date) -> str:
    return f"{WEEKDAYS[date.weekday()][:3]} {date:%d %b}"
