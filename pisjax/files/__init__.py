"""Users' tables and records in, and their text safely out.

`table.open_table` is the one reader, for CSV, xlsx and JSON. `scenarios` and `records` give its
cells a meaning. What a file leaves ambiguous is settled by `ReadOptions`, never by a guess.
"""

from pisjax.files.errors import FileError
from pisjax.files.numbers import parse_number
from pisjax.files.options import ReadOptions
from pisjax.files.output import check_writable, csv_text, replacing, write_text
from pisjax.files.scenarios import Scenario, Scenarios, read_scenarios
from pisjax.files.text import for_html, for_spreadsheet, for_terminal

__all__ = [
    "FileError",
    "ReadOptions",
    "Scenario",
    "Scenarios",
    "check_writable",
    "csv_text",
    "for_html",
    "for_spreadsheet",
    "for_terminal",
    "parse_number",
    "read_scenarios",
    "replacing",
    "write_text",
]
