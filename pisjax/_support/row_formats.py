"""Rows of results as JSON, or as CSV in which a spreadsheet runs no formula."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence

from pisjax._support.text import for_spreadsheet
from pisjax._support.writing import Path, write_text


def json_text(rows: object) -> str:
    """A row or a list of rows as JSON, with null for NaN and infinity, which it cannot spell."""

    def finite(value: object) -> object:
        if isinstance(value, Mapping):
            return {name: finite(entry) for name, entry in value.items()}
        if isinstance(value, list | tuple):
            return [finite(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(rows), indent=2, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Mapping[str, object]]) -> str:
    """Rows as CSV. Numbers keep every digit, None and NaN are empty, and text stays text."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return for_spreadsheet(value)
        return None if isinstance(value, float) and math.isnan(value) else value

    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(cell, names))
    writer.writerows([cell(row.get(name)) for name in names] for row in rows)
    return buffer.getvalue()


def excel_mark(text: str) -> str:
    """The byte order mark without which Excel garbles accents, if a CSV with this text needs it."""
    return "" if text.isascii() else "\ufeff"


def for_excel(text: str) -> str:
    """A CSV file's text, after its `excel_mark`."""
    return excel_mark(text) + text


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows as JSON if the name ends in .json, and otherwise as CSV."""
    is_json = str(path).lower().endswith(".json")
    write_text(path, json_text(rows) if is_json else for_excel(csv_text(rows)))
