"""The morning workbook: a rule as a sheet, for whoever has no command line."""

import datetime
import io
import os
import zipfile
from typing import TYPE_CHECKING

from pisjax._support.errors import FileError, require_extra
from pisjax._support.messages import named
from pisjax._support.text import for_terminal
from pisjax._support.writing import Path, replacing
from pisjax.restocking.rules import sheet_layout as layout
from pisjax.restocking.rules.calendar import require_known_holidays
from pisjax.restocking.rules.rule import RestockingRule

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

    from pisjax.restocking.rules.sheet_formulas import MorningSheet

DAYS = 400


def require_free(path: Path) -> None:
    """Refuse to write a workbook over any file but a morning workbook that no one has typed in."""
    require_extra("openpyxl", "excel", named("workbook"))
    if os.path.exists(path) and os.path.getsize(path) and not _is_unused(path):
        raise FileError(
            "give " + named("workbook") + f" a new name: {for_terminal(os.fspath(path))} has cells "
            "that someone typed, and they would be lost"
        )


def _is_unused(path: Path) -> bool:
    import openpyxl

    try:
        with open(path, "rb") as stream:
            book = openpyxl.load_workbook(stream)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError):
        return False
    if book.sheetnames != [layout.SHEET, layout.INSTRUCTIONS]:
        return False
    if book[layout.INSTRUCTIONS].max_column > 1:
        return False
    for heading, *cells in book[layout.SHEET].iter_cols():
        if any(cell.comment for cell in cells):
            return False
        values = [
            x.value for x in cells if x.data_type != "f" and x.value not in (None, layout.NO_ORDER)
        ]
        has_formulas = any(cell.data_type == "f" for cell in cells)
        is_summed = heading.value in layout.WITH_FORMULAS
        if heading.value not in layout.WITH_VALUES and (values or (has_formulas and not is_summed)):
            return False
    return True


def write_workbook(rule: RestockingRule, first: datetime.date, path: Path) -> None:
    """Write a sheet for `DAYS` mornings, which carries on from the rule's saved running means."""
    require_free(path)
    require_known_holidays(rule, first, DAYS)
    import openpyxl

    from pisjax.restocking.rules.sheet_formulas import MorningSheet

    book, morning = openpyxl.Workbook(), MorningSheet(rule, first, DAYS)
    sheet = book.active
    sheet.title = layout.SHEET
    _fill(sheet, morning)
    _guard(sheet, morning)
    _lay_out(sheet)
    instructions = book.create_sheet(layout.INSTRUCTIONS)
    instructions.column_dimensions["A"].width = 120
    for line in _instructions(morning, first):
        instructions.append([line])
    content = io.BytesIO()
    book.save(content)
    with replacing(path) as stream:
        stream.buffer.write(content.getvalue())


def _fill(sheet: "Worksheet", morning: "MorningSheet") -> None:
    from openpyxl.styles import Alignment, Font, PatternFill, Protection

    yellow, unlocked = PatternFill("solid", fgColor="FFF6CC"), Protection(locked=False)
    bold, right = Font(bold=True), Alignment(horizontal="right")
    sheet.append(morning.headings)
    types = len(morning.rule.types)
    for index in range(morning.days * types):
        row = morning.row(*divmod(index, types))
        for place, heading in enumerate(morning.headings, 1):
            cell = sheet.cell(2 + index, place, row.cells.get(heading))
            if heading in row.inputs:
                cell.fill, cell.protection = yellow, unlocked
            elif heading == layout.TYPE:
                cell.data_type = "s"  # a name such as =A1 is no formula
            elif heading == layout.ORDER:
                cell.font, cell.alignment = bold, right
            elif heading in layout.FRACTIONS:
                cell.number_format = "0.0"


def _guard(sheet: "Worksheet", morning: "MorningSheet") -> None:
    """Only whole units can be typed, and only into the yellow cells."""
    from openpyxl.worksheet.datavalidation import DataValidation

    whole = DataValidation(
        "whole",
        operator="greaterThanOrEqual",
        formula1="0",
        showErrorMessage=True,
        allow_blank=True,
        error="Type a whole number of units, 0 or more.",
    )
    for heading in (layout.REQUESTED, *layout.EVENTS, *morning.shelves, layout.PLACED):
        letter = morning.cells.letters[heading]
        whole.add(f"{letter}2:{letter}{sheet.max_row}")
    sheet.add_data_validation(whole)
    sheet.protection.sheet = True  # with no password
    sheet.protection.formatColumns = False


def _lay_out(sheet: "Worksheet") -> None:
    """The headings stay in sight on the screen, and stand on every printed page."""
    from openpyxl.styles import Alignment, Font

    for cell in sheet[1]:
        cell.font = Font(bold=True)
        cell.alignment = Alignment(wrap_text=True, horizontal="center")
        sheet.column_dimensions[cell.column_letter].width = 42 if cell.value == layout.CHECK else 12
    sheet.row_dimensions[1].height = 45
    sheet.freeze_panes = "D2"
    sheet.print_title_rows = "1:1"
    sheet.print_options.gridLines = True
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _instructions(morning: "MorningSheet", first: datetime.date) -> list[str]:
    lines = [
        "Each morning, fill in the yellow cells of that day's rows:",
        "1. The units that were asked for yesterday, served or not. After a day off, fill in "
        "each day's row. Leave a day empty only if you do not know.",
        "2. Yesterday's units that came back unused, were discarded, or were fetched as an "
        "emergency. Leave these empty for none.",
        "3. The usable units on the shelf, without today's delivery. Type 0 for none. A unit on "
        "its last day has 1 day left.",
        "4. Order what stands under ORDER. 'none' means that there would be no delivery. If it is "
        "empty, the column beside it says why.",
        f"5. If you order another number, or fewer come, type that number under '{layout.PLACED}' "
        "on the day of the order.",
        "To review the rule, save this file and give it to pisjax restock as the records.",
        f"The sheet ends on {first + datetime.timedelta(DAYS - 1)}. Train the rule again "
        "before then.",
    ]
    if layout.BOOKED in morning.headings:
        lines.insert(
            -2,
            f"6. Under '{layout.BOOKED}', keep the coming days filled in, each in its own row. "
            "Type 0 for none.",
        )
    if morning.opening_days:
        lines.insert(
            0,
            f"To begin, fill in the yellow cells above {first} with the orders that are still on "
            "their way, and with 0 for none.",
        )
    return lines
