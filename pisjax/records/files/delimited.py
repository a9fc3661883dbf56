"""Delimited text files as rows of cells: their limit on lines, and their separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from pisjax._support.errors import FileError
from pisjax._support.text import from_spreadsheet
from pisjax.records.files import options
from pisjax.records.files.flat_json import is_json

Line = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

SEPARATORS = ",;\t|"
_BLOCK = 1 << 22


def check_lines(stream: BinaryIO, name: str) -> None:
    """Refuse too many lines, or an endless one, at the speed of the disk."""
    feeds = returns = 0
    while block := stream.read(_BLOCK):
        before = feeds + returns
        feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        if max(feeds, returns) > options.MAX_LINES:
            raise FileError(
                f"{name} has more than {options.MAX_LINES:,} lines, which is the limit. "
                "Export a shorter period, or daily counts"
            )
        if len(block) == _BLOCK and feeds + returns == before and not is_json(stream):
            raise FileError(f"{name} is not a table: it has a line of more than 4 MB")
    stream.seek(0)


def declared_separator(text: io.TextIOWrapper) -> str | None:
    """The separator of a first line such as `sep=;`, which Excel understands."""
    text.seek(0)
    match = re.match(r'"?sep=([^"\r\n])"?[,;\t]*\s*$', text.readline(100), re.IGNORECASE)
    return match[1] if match else None


def split(lines: Iterable[str], separator: str, name: str) -> Iterator[Line]:
    """The rows of delimited text, without the apostrophes that keep cells from being formulas."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "'" in "".join(cells):  # much quicker than a look at each cell
                cells = [from_spreadsheet(cell) for cell in cells]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise FileError(
            f"{name}, line {line}: a cell runs on for more than {csv.field_size_limit():,} "
            'characters. Look for a quotation mark (") that is never closed'
        ) from None
