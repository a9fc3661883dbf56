"""The morning sheet: a rule as formulas, for whoever has no command line.

It has a row for each day and type. The levels, with their closed days, are written as numbers, and
the formulas do the sum of `morning.py`.
"""

import datetime
import io
import itertools
import pathlib
from typing import Any

import numpy as np

from pisjax.core.errors import named, require_extra
from pisjax.core.text import WEEKDAYS, counted, one_line
from pisjax.files.writing import Path, replacing
from pisjax.rules.calendar import calendar_of, lead_time_of, levels_on
from pisjax.rules.morning import FAR, FEW, TIE
from pisjax.rules.rule import RestockingRule, each_type, weights_of

DAYS = 400

_MEAN = "Running mean, all types"
_ASKED, _PLACED = "Requested yesterday", "Really ordered, if different"


def check_extra() -> Any:
    return require_extra("openpyxl", "excel", named("workbook"))


def write_workbook(
    rule: RestockingRule, first: datetime.date, recent: float | None, path: Path
) -> None:
    """For `DAYS` mornings. `recent` is the running mean on the first."""
    openpyxl, lead, count = check_extra(), lead_time_of(rule), len(rule.types)
    calendar = calendar_of(rule, first - datetime.timedelta(lead), lead + DAYS)
    levels, packs = levels_on(rule, calendar), each_type(rule, "pack", 1)
    weights = weights_of(rule)
    shelves = _shelves(weights.shape[1])
    headings = ["Date", "Weekday", "Type", _ASKED, *shelves, "ORDER", "Comes on", _PLACED]
    headings += ["On its way", "Level", _MEAN, "Goal", "Check"]
    letter = {x: openpyxl.utils.get_column_letter(n) for n, x in enumerate(headings, 1)}

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Morning"
    sheet.append(headings)
    for day, type_ in itertools.product(range(lead + DAYS), range(count)):
        row, date = 2 + day * count + type_, first + datetime.timedelta(day - lead)
        cells: dict[str, Any] = {"Date": date, "Weekday": WEEKDAYS[date.weekday()]}
        cells["Type"] = one_line(rule.types[type_]) or None
        if calendar.can_order[day]:
            cells["Comes on"] = (
                f"{WEEKDAYS[(date.weekday() + lead) % 7][:3]} "
                f"{date + datetime.timedelta(lead):%d %b}"
            )
        inputs = [_PLACED] * int(calendar.can_order[day] or day < lead)

        def at(heading: str, days_ago: int = 0, row: int = row) -> str:
            return f"{letter[heading]}{row - days_ago * count}"

        if day >= lead:
            inputs += [_ASKED] * (day > lead) + shelves
            orders = [
                f'IF({at(_PLACED, n)}="",N({at("ORDER", n)}),{at(_PLACED, n)})'
                for n in range(1, lead + 1)
            ]
            cells["On its way"] = "=" + "+".join(orders) if orders else 0
            goal = at("Level")
            if rule.typical_demand:
                asked = f"{letter[_ASKED]}{row - type_}:{letter[_ASKED]}{row - type_ + count - 1}"
                before = at(_MEAN, 1)
                moved = f"{before}+(SUM({asked})-{before})/{rule.memory_days:.15g}"
                moved = f"=IF(COUNT({asked})=0,{before},{moved})"
                cells[_MEAN] = moved if day > lead else recent
                goal += f"*{at(_MEAN)}/{rule.typical_demand:.15g}"
            counts = f"{at(shelves[0])}:{at(shelves[-1])}"
            cells["ORDER"] = "none"
            if calendar.can_order[day]:
                terms = [f"{w:g}*N({at(x)})" for w, x in zip(weights[type_], shelves, strict=True)]
                terms.append(f"{each_type(rule, 'order_weight', 1)[type_]:g}*{at('On its way')}")
                short = f"MAX({at('Goal')}-ROUND({'+'.join(terms)}+{TIE},0),0)"
                cells["Level"] = float(levels[day, type_])
                cells["Goal"] = f"=ROUND({goal},0)-IF(MOD({goal},2)=0.5,1,0)"  # a half goes to even
                cells["ORDER"] = (
                    f'=IF(COUNT({counts})=0,"",{packs[type_]:g}*ROUNDUP({short}/{packs[type_]:g},0))'
                )
            most = (rule.usual_stock or {}).get(rule.types[type_], (0, levels[:, type_].max()))[1]
            slips = {
                f"SUM({counts})>{np.ceil(FAR * most + FEW):g}": "Count again: that is a lot",
                f"COUNT({counts})<{len(shelves)}": "Fill in every count, with 0 for none",
            }
            if day > lead:
                slips[f'{at(_ASKED)}=""'] = "Fill in yesterday's requests"
                busy = 4 * (rule.typical_demand or levels.sum(1).max()) + FEW
                slips[f"N({at(_ASKED)})>{np.ceil(busy):g}"] = "Check yesterday: that is a lot"
            for ago in (n for n in range(1, min(lead, 7) + 1) if calendar.can_order[day - n]):
                is_unknown = f"COUNT({at('ORDER', ago)},{at(_PLACED, ago)})=0"
                slips[is_unknown] = "Type in what was really ordered above"
            check = '""'
            for condition, words in slips.items():
                check = f'IF({condition},"{words}",{check})'
            cells["Check"] = f'=IF(COUNT({counts})=0,"",{check})'
        sheet.append([cells.get(heading) for heading in headings])
        sheet[at("Type")].data_type = "s"  # a name such as =A1 is no formula
        _style(openpyxl, [sheet[at(x)] for x in inputs], sheet[at("ORDER")], sheet[at(_MEAN)])
    _finish(openpyxl, sheet, [letter[x] for x in (_ASKED, *shelves, _PLACED)])
    notes = book.create_sheet("How to use it")
    notes.column_dimensions["A"].width = 110
    for line in _instructions(lead, first):
        notes.append([line])
    book.save(content := io.BytesIO())
    with replacing(pathlib.Path(path)) as stream:
        stream.buffer.write(content.getvalue())


def _shelves(weights: int) -> list[str]:
    """The headings of the count: one, or one for each weight."""
    if weights == 1:
        return ["On the shelf"]
    names = [f"On the shelf, {counted(days, 'day')} left" for days in range(1, weights)]
    return [*names, f"On the shelf, {weights} or more days left"]


def _style(openpyxl: Any, inputs: list[Any], order: Any, mean: Any) -> None:
    styles = openpyxl.styles
    for cell in inputs:
        cell.fill = styles.PatternFill("solid", fgColor="FFF6CC")
        cell.protection = styles.Protection(locked=False)
    order.font, order.alignment = styles.Font(bold=True), styles.Alignment(horizontal="right")
    mean.number_format = "0.0"


def _finish(openpyxl: Any, sheet: Any, inputs: list[str]) -> None:
    """Only whole units can be typed, and only into the yellow cells."""
    whole = openpyxl.worksheet.datavalidation.DataValidation(
        "whole",
        operator="greaterThanOrEqual",
        formula1="0",
        showErrorMessage=True,
        allow_blank=True,
        error="Type a whole number of units, 0 or more.",
    )
    for letter in inputs:
        whole.add(f"{letter}2:{letter}{sheet.max_row}")
    sheet.add_data_validation(whole)
    for cell in sheet[1]:
        cell.font = openpyxl.styles.Font(bold=True)
        cell.alignment = openpyxl.styles.Alignment(wrap_text=True, horizontal="center")
        sheet.column_dimensions[cell.column_letter].width = 34 if cell.value == "Check" else 13
    sheet.row_dimensions[1].height, sheet.freeze_panes = 45, "D2"
    sheet.protection.sheet, sheet.protection.formatColumns = True, False  # with no password


def _instructions(lead: int, first: datetime.date) -> list[str]:
    start = (
        f"Before {first}, type each order that is still on its way under '{_PLACED}', in the "
        "rows above it."
    )
    return [
        *[start] * bool(lead),
        "Each morning, fill in the yellow cells of that day's rows:",
        "1. The units that were asked for yesterday, served or not. After a day off, fill in "
        "each day's row.",
        "2. The usable units on the shelf, without today's delivery. Type 0 for none. A unit on "
        "its last day has 1 day left.",
        "3. Order what stands under ORDER. 'none' means that there would be no delivery.",
        f"4. If you order another number, or fewer come, type that number under '{_PLACED}' on "
        "the day of the order.",
        "To review the rule, save this file and give it to pisjax restock as the records.",
        f"The sheet ends on {first + datetime.timedelta(DAYS - 1)}. Train the rule again "
        "before then.",
    ]
