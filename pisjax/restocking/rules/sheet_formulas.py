"""The cells of the morning sheet, whose formulas do the sum of `morning.py`.

The sheet has a row for each day and type. Above its first morning stand the days whose orders may
still be on their way. The levels, with their closed days, are written as numbers.
"""

import datetime
import math
from typing import NamedTuple

from pisjax._support.text import WEEKDAYS, one_line
from pisjax.restocking.rules import sheet_layout as column
from pisjax.restocking.rules.bookings import has_bookings, with_margin
from pisjax.restocking.rules.calendar import (
    calendar_of,
    levels_on,
    longest_wait,
    orders_on_their_way,
)
from pisjax.restocking.rules.long_waits import days_of_notice, long_waits
from pisjax.restocking.rules.morning import FAR, FEW
from pisjax.restocking.rules.ordering import TIE, largest_order, reorder_shortage
from pisjax.restocking.rules.rule import (
    RestockingRule,
    each_type,
    lead_time_of,
    setting_of,
    weights_of,
)
from pisjax.restocking.rules.running_mean import recent_demand_on
from pisjax.restocking.rules.sheet_cells import Cells, figure
from pisjax.restocking.rules.sheet_surprises import SurpriseCells
from pisjax.restocking.rules.signals import surprises_on

_CHECKED_ORDERS = 7  # the latest on their way, since a formula can nest only so many IFs
_BUSY = 4  # times the typical demand, for a rule with no wild day


class Row(NamedTuple):
    """The cells that pisjax fills, by heading, and the headings of those to be typed."""

    cells: dict[str, object]
    inputs: list[str]


class MorningSheet:
    """A rule's sheet for so many mornings from the `first` on.

    It carries on from the running means that the rule has saved.
    """

    def __init__(self, rule: RestockingRule, first: datetime.date, mornings: int) -> None:
        self.rule, self.recent = rule, recent_demand_on(rule, None, first)
        wait = longest_wait(rule)
        earlier = calendar_of(rule, first - datetime.timedelta(wait), wait + 1)
        self.opening_days = max([lead_time_of(rule), *orders_on_their_way(earlier, wait)])
        self.start = first - datetime.timedelta(self.opening_days)
        self.days = self.opening_days + mornings
        self.calendar = calendar_of(rule, self.start, self.days)
        self.levels, self.weights = levels_on(rule, self.calendar), weights_of(rule)
        self.shelves = column.shelf_headings(self.weights.shape[1])
        self.headings = _headings_for(rule)
        self.cells, self._surprises = Cells(rule, self.headings), None
        if surprises := surprises_on(rule, None, first):
            self._surprises = SurpriseCells(
                rule, self.cells, self.calendar, self.opening_days, surprises
            )
        self.uncovered = [x for x in long_waits(rule, first, mornings) if x.is_uncovered]

    def row(self, day: int, type_: int) -> Row:
        date, can_order = self._date(day), self.calendar.can_order[day]
        cells: dict[str, object] = {
            column.DATE: date,
            column.WEEKDAY: WEEKDAYS[date.weekday()],
            column.TYPE: one_line(self.rule.types[type_]) or None,
        }
        if can_order:
            cells[column.ARRIVAL] = _in_brief(self._date(day + int(self.calendar.arrives_in[day])))
        inputs = [column.PLACED] if can_order else []
        if day < self.opening_days:
            return Row(cells, inputs)
        inputs += [*self.shelves, column.BOOKED]
        if day > self.opening_days:
            inputs += [column.REQUESTED, *column.EVENTS]
        cells[column.ON_ITS_WAY] = self._on_its_way(day, type_)
        cells[column.CHECK] = self._check(day, type_)
        cells[column.ORDER] = column.NO_ORDER
        if self.rule.typical_demand:
            cells[column.MEAN] = self._mean(day, type_)
        if self._surprises:
            cells |= self._surprises.row(day, type_)
        if can_order and has_bookings(self.rule):
            cells[column.FOR_BOOKINGS] = self._for_bookings(day, type_)
        if can_order:
            cells[column.LEVEL] = float(self.levels[day, type_])
            cells[column.GOAL] = self._goal(day, type_)
            cells[column.SHORT] = self._short(day, type_)
            cells[column.ORDER] = self._order(day, type_)
        return Row(cells, inputs)

    def _date(self, day: int) -> datetime.date:
        return self.start + datetime.timedelta(day)

    def _on_its_way(self, day: int, type_: int) -> str | int:
        """Each earlier order as it was typed, or else as the sheet gave it."""
        orders = []
        for ago in orders_on_their_way(self.calendar, day):
            then = day - ago, type_
            placed = self.cells.typed(column.PLACED, *then)
            if day - ago < self.opening_days:
                orders.append(placed)
            else:
                given = f"N({self.cells.at(column.ORDER, *then)})"
                orders.append(f"IF({self.cells.is_empty(column.PLACED, *then)},{given},{placed})")
        return f'=IFERROR({"+".join(orders)},"?")' if orders else 0

    def _mean(self, day: int, type_: int) -> str | float | None:
        """A day with any request unknown leaves the mean as it was."""
        if day == self.opening_days:
            return self.recent
        if type_:
            return f"={self.cells.at(column.MEAN, day, 0)}"
        before, total = self.cells.at(column.MEAN, day - 1, 0), self.cells.total(day)
        if self.rule.wild_day:
            total = f"MIN({total},{self.cells.most_of_a_day(day)})"
        return f"=IFERROR({before}+({total}-{before})/{figure(self.rule.memory_days)},{before})"

    def _for_bookings(self, day: int, type_: int) -> str:
        factor = with_margin(self.rule, each_type(self.rule, "booked_factor", 0))[type_]
        if not factor:
            return "=0"
        days = range(day, day + int(self.calendar.lasts[day]))
        booked = "+".join(self.cells.typed(column.BOOKED, x, type_) for x in days)
        return f'=IFERROR({figure(factor)}*({booked}),"?")'

    def _goal(self, day: int, type_: int) -> str:
        goal = self.cells.at(column.LEVEL, day, type_)
        if self.rule.typical_demand:
            goal += f"*{self.cells.at(column.MEAN, day, type_)}/{figure(self.rule.typical_demand)}"
        for heading in (column.ADJUSTMENT, column.FOR_BOOKINGS):
            if heading in self.headings:
                goal += f"+{self.cells.at(heading, day, type_)}"
        to_even = f"ROUND({goal},0)-IF(MOD({goal},2)=0.5,1,0)"
        gap = figure(each_type(self.rule, "reorder_gap", 0)[type_])
        return f'=IFERROR(MAX({to_even},0)+{gap},"?")'

    def _short(self, day: int, type_: int) -> str:
        """The units by which the count is under the goal."""
        terms = [
            f"{weight:g}*{self.cells.typed(heading, day, type_)}"
            for weight, heading in zip(self.weights[type_], self.shelves, strict=True)
        ]
        of_orders = each_type(self.rule, "order_weight", 1) * setting_of(self.rule, "fill_rate")
        terms.append(f"{figure(of_orders[type_])}*{self.cells.at(column.ON_ITS_WAY, day, type_)}")
        held = f"ROUND({'+'.join(terms)}+{TIE},0)"
        return f'=IFERROR(MAX({self.cells.at(column.GOAL, day, type_)}-{held},0),"?")'

    def _order(self, day: int, type_: int) -> str:
        rule, short = self.rule, self.cells.at(column.SHORT, day, type_)
        pack, fill_rate = (figure(setting_of(rule, x)[type_]) for x in ("pack", "fill_rate"))
        order = f"{pack}*ROUNDUP(ROUND({short}/{fill_rate}+{TIE},0)/{pack},0)"
        if math.isfinite(largest := largest_order(rule)[type_]):
            order = f"MIN({order},{figure(largest)})"
        if rule.reorder_gap:
            is_due = (
                f"{self.cells.at(column.SHORT, day, other)}-{figure(least)}>=0"
                for other, least in enumerate(reorder_shortage(rule))
            )
            order = f"IF(OR({','.join(is_due)}),{order},0)"
        return f'=IFERROR({order},"")'

    def _check(self, day: int, type_: int) -> str:
        """The first thing that is wrong with a row that has been begun, or else what to arrange."""
        check = notice = f'"{self._notice(self._date(day))}"'
        for condition, words in reversed(self._slips(day, type_)):
            check = f'IF({condition},"{words}",{check})'
        counts = "&".join(self.cells.at(heading, day, type_) for heading in self.shelves)
        return f'=IF(TRIM({counts})="",{notice},{check})'

    def _slips(self, day: int, type_: int) -> list[tuple[str, str]]:
        """Each slip's condition and its words, the gravest first."""
        rule = self.rule
        stock = "+".join(self.cells.typed(heading, day, type_) for heading in self.shelves)
        slips = [(f"ISERROR({stock})", "Fill in every count as a number, with 0 for none")]
        unknown = [f'{self.cells.at(column.ON_ITS_WAY, day, type_)}="?"']
        for ago in orders_on_their_way(self.calendar, day)[:_CHECKED_ORDERS]:
            cells = (
                self.cells.at(heading, day - ago, type_)
                for heading in (column.ORDER, column.PLACED)
            )
            unknown.append(f'TRIM({"&".join(cells)})=""')
        slips.append((f"OR({','.join(unknown)})", "Type in what was really ordered above, or 0"))
        if self.calendar.can_order[day] and has_bookings(rule):
            until = _in_brief(self._date(day + int(self.calendar.lasts[day]) - 1))
            is_missing = f'{self.cells.at(column.FOR_BOOKINGS, day, type_)}="?"'
            slips.append((is_missing, f"Fill in the bookings until {until}, or 0"))
        if self.calendar.can_order[day] and rule.reorder_gap and len(rule.types) > 1:
            has_no_order = f'{self.cells.at(column.ORDER, day, type_)}=""'
            slips.append((has_no_order, "Fill in this day's other rows too"))
        if day > self.opening_days:
            requested = self.cells.typed(column.REQUESTED, day, type_)
            busy = _BUSY * (rule.typical_demand or self.levels.sum(1).max()) + FEW
            slips.append((f"ISERROR({requested})", "Fill in yesterday's requests as a number"))
            is_wild = f"IFERROR({self.cells.unbooked(day, type_)},0)>{rule.wild_day or busy:.0f}"
            slips.append((is_wild, "Check yesterday: that is a lot"))
        usual = (rule.usual_stock or {}).get(rule.types[type_], (0, self.levels[:, type_].max()))
        slips.append((f"{stock}>{math.ceil(FAR * usual[1] + FEW)}", "Count again: that is a lot"))
        return slips

    def _notice(self, date: datetime.date) -> str:
        for wait in self.uncovered:
            from_day = wait.delivery - datetime.timedelta(days_of_notice(self.rule))
            if from_day <= date < wait.next_delivery:
                return f"Arrange an extra delivery by {_in_brief(wait.first_bare_day)}"
        return ""


def _headings_for(rule: RestockingRule) -> list[str]:
    """The columns that this rule has a use for."""
    unused = [] if rule.adjustments else list(column.OF_THE_ADJUSTMENT)
    if not has_bookings(rule):
        unused += [column.BOOKED, column.FOR_BOOKINGS]
    return [x for x in column.headings(weights_of(rule).shape[1]) if x not in unused]


def _in_brief(date: datetime.date) -> str:
    return f"{WEEKDAYS[date.weekday()][:3]} {date:%d %b}"
