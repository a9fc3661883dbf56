"""Text files as rows of cells: the size limit, the separator, and flat JSON."""

import csv
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

from pisjax.core.errors import FileError
from pisjax.core.text import from_spreadsheet
from pisjax.files import options
from pisjax.files.numbers import Boolean, Numeric

Line = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

SEPARATORS = ",;\t|"
_BLOCK = 1 << 22
_MAX_JSON = 200_000_000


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


def is_json(stream: BinaryIO) -> bool:
    """Whether the stream starts like JSON. Its position is kept."""
    position = stream.tell()
    stream.seek(0)
    start = stream.read(200)
    stream.seek(position)
    return bool(re.match(rb'[\xef\xbb\xbf\xfe\xff\s\0]*(\[[\s\0]*)?\{[\s\0]*"', start))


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


def json_rows(text: io.TextIOWrapper, name: str) -> list[Line]:
    """A flat object, a list of them or one a line, as a header and rows numbered from 1."""
    source = text.read(_MAX_JSON + 1).strip()
    if len(source) > _MAX_JSON:
        raise FileError(f"{name} is over {_MAX_JSON // 10**6} MB, the limit for JSON. Use CSV")
    decoder = json.JSONDecoder(parse_float=Numeric, parse_int=Numeric, parse_constant=str)
    blank = re.compile(r"\s*")
    objects: list[Any] = []
    position = 0
    try:
        while position < len(source):
            value, position = decoder.raw_decode(source, position)
            objects += value if isinstance(value, list) else [value]
            position = blank.match(source, position).end()  # type: ignore[union-attr]
    except (ValueError, RecursionError) as error:
        raise FileError(f"{name} is not valid JSON: {error}") from None
    if not all(isinstance(item, dict) for item in objects):
        raise FileError(f"{name} must hold one JSON object a row")
    match objects:
        case [{"types": [{"type": _}, *_] as rows} as whole] if {*map(type, rows)} == {dict}:
            # A network, as the commands write one.
            objects = [row | {k: whole[k] for k in {"time_unit"} & {*whole}} for row in rows]

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return Boolean(json.dumps(value))
        return value if isinstance(value, str) else "" if value is None else json.dumps(value)

    header = list(dict.fromkeys(itertools.chain.from_iterable(objects)))
    rows = ([cell(item.get(column)) for column in header] for item in objects)
    return list(enumerate([header, *rows]))
