"""Typing into a morning workbook, and computing it as a spreadsheet would."""

import csv
import subprocess

import formulas
import openpyxl


def type_in(path, cells):
    """Type values by (date, type's place, heading). Each must go into a yellow cell."""
    book = openpyxl.load_workbook(path)
    sheet = book["Morning"]
    columns = {cell.value: cell.column for cell in sheet[1]}
    first_rows = {}
    for (cell,) in sheet.iter_rows(min_row=2, max_col=1):
        first_rows.setdefault(cell.value.date(), cell.row)
    for (date, type_, heading), value in cells.items():
        cell = sheet.cell(first_rows[date] + type_, columns[heading])
        assert not cell.protection.locked, (date, heading)
        cell.value = value
    book.save(path)


def yellow_cells(path, heading):
    """The dates and the types' places of the cells to type in one column."""
    sheet = openpyxl.load_workbook(path)["Morning"]
    column = [cell.value for cell in sheet[1]].index(heading)
    seen = {}
    for row in sheet.iter_rows(min_row=2):
        date = row[0].value.date()
        seen[date] = seen.get(date, -1) + 1
        if not row[column].protection.locked:
            yield date, seen[date]


def computed(path):
    """A short sheet's rows by heading, with the formulas' results as text."""
    results = formulas.ExcelModel().loads(str(path)).finish().calculate()
    sheet = openpyxl.load_workbook(path)["Morning"]

    def text(cell):
        if cell.data_type != "f":
            return "" if cell.value is None else str(cell.value).removesuffix(" 00:00:00")
        value = results[f"'[{path.name}]MORNING'!{cell.coordinate}"].value[0, 0]
        return value if isinstance(value, str) else f"{float(value):.12g}"

    headings, *rows = ([text(cell) for cell in row] for row in sheet.iter_rows())
    return [dict(zip(headings, row, strict=True)) for row in rows]


def computed_by_libreoffice(path):
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "csv", path.name]
    subprocess.run(command, cwd=path.parent, check=True, capture_output=True, timeout=300)
    return list(csv.DictReader(path.with_suffix(".csv").read_text().splitlines()))
