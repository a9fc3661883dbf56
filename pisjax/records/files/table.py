"""The one reader: a CSV, xlsx or JSON file as a header and a stream of rows.

The caller says which column names it knows. The header is the row near the top with the most of
them, and the same count picks the separator and the sheet, so titles and notes need no rules.
"""

import collections
import contextlib
import dataclasses
import itertools
import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import BinaryIO

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax._support.text import counted, for_terminal, key, listed, quote, tidy, words
from pisjax._support.writing import Path
from pisjax.records.files import delimited, options
from pisjax.records.files.delimited import Line
from pisjax.records.files.encoding import WESTERN, as_text
from pisjax.records.files.flat_json import is_json, json_rows
from pisjax.records.files.numbers import Numeric
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.workbook import Workbook

Columns = Mapping[str, Collection[object]]
"""A table in memory, such as a dict of lists or a DataFrame."""

HeaderScore = Callable[[str], int]
"""How much a cell counts for its row being the header. Plain data counts against."""

Reshape = Callable[[Iterable[Line]], Iterable[Line]]
"""Turns a file's rows into those of a plain table, before its header is looked for."""

_SAMPLE = 100
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|\d)|```")  # but not #DIV/0!, #N/A or #7
_TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum", "summe", "gesamt", "totaal"}
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain xlsx or CSV",
    b"%PDF": "a PDF. Export the table as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}
TIME_UNITS = {
    word: unit
    for unit in ("hour", "day", "week", "month", "year")
    for word in (unit, unit + "s", unit[0])
}
_UNIT_WORDS = {*TIME_UNITS, "unit", "units", "bags", "per", "eur", "usd", "gbp", "fraction"}


def is_unit(text: str) -> bool:
    """Whether `text` is only a unit of measure, such as `units/day`, `%`, `$` or a dash."""
    return _UNIT_WORDS.issuperset(words(text)) and not text.startswith("#")


def is_total(cells: Iterable[str]) -> bool:
    """Whether a row is labelled as the sum of others."""
    return any(key(cell) in _TOTALS for cell in cells)


@dataclasses.dataclass
class _Header:
    """The header that one way of reading a file finds, and how well that went.

    Attributes:
        matches: The header's score.
        regularity: The share of the first rows that are as wide as the header.
        line: The header's line.
        names: Its cells.
        usual_width: The most common number of cells in the rows below it.
        below: The first of those rows.
        title: The text above the header.
    """

    matches: int
    regularity: float
    line: int
    names: list[str]
    usual_width: int
    below: list[list[str]]
    title: str = ""

    @property
    def rank(self) -> tuple[int, bool, float]:
        """What makes one separator better than another, the most important first."""
        return self.matches, len(self.names) > 1, self.regularity

    @classmethod
    def of(cls, rows: Iterable[Line], known: HeaderScore) -> "_Header":
        """The row near the top with the best score, or the first of several."""
        top = [row for row in itertools.islice(rows, _SAMPLE) if any(map(tidy, row[1]))]
        if not top:
            return cls(0, 0, 0, [], 0, [])
        scores = [_score(cells, known) for _, cells in top]
        index = scores.index(max(scores))
        line, header = top[index]
        widths = collections.Counter(len(cells) for _, cells in top[index + 1 :])
        usual = widths.most_common(1)[0][0] if widths else len(header)
        below = [cells for _, cells in top[index + 1 :]]
        title = " ".join(cell for _, cells in top[:index] for cell in cells)
        return cls(scores[index], widths[len(header)] / len(top), line, header, usual, below, title)


def _score(cells: list[str], known: HeaderScore) -> int:
    """How like a header a row is. A name that is repeated counts once."""
    by_name = {key(cell): known(cell) for cell in cells}
    return max(sum(by_name.values()), 0)


class Table:
    """A header, and rows that can be read once.

    Attributes:
        name: The file's name, and its sheet's, for messages.
        header: The column names as written. A column may have an empty one.
        matches: How well the header scored.
        separator: The character between cells, if the file has one.
        encoding_notice: A note that the file's code page had to be assumed, or None.
        title: The text above the header.
        short_lines: The lines of the rows read so far that have fewer cells than the header.
    """

    def __init__(
        self,
        name: str,
        header: _Header,
        rows: Iterable[Line],
        *,
        row_word: str = "line",
        separator: str | None = None,
        encoding_notice: Notice | None = None,
    ) -> None:
        self.encoding_notice = encoding_notice
        self.matches, self.title = header.matches, header.title
        self.short_lines: set[int] = set()
        self.name, self.separator = name, separator
        self.header = [tidy(cell) for cell in header.names]
        self.header_line, self._top = header.line, header.below
        self._usual_width, self._row_word = header.usual_width, row_word
        self._rows = itertools.dropwhile(lambda row: row[0] <= header.line, rows)

    def place(self, line: int, column: int | None = None) -> str:
        """Where a cell is, for a message."""
        place = f"{self.name}, {self._row_word} {line}" if line else self.name
        if column is None:
            return place
        name = self.header[column] if column < len(self.header) else ""
        return f"{place}, column {quote(name) if name else column + 1}"

    def first_rows(self) -> list[list[str]]:
        """Up to a hundred rows of tidy cells, without comments and totals."""
        rows = (row for row in self._top if not self._is_filler(row) and not is_total(row[:1]))
        return [self._padded([tidy(cell) for cell in row]) for row in rows]

    def sample(self, column: int) -> list[str]:
        """The cells of a column in the first rows, apart from empty ones."""
        return [row[column] for row in self.first_rows() if row[column]]

    def rows(self, reject: Callable[[int, str], None]) -> Iterator[Line]:
        """The rows below the header, each at least as wide as it.

        Empty rows, comments and repeats of the header are left out. A row whose cells may have
        slipped into the wrong columns goes to `reject`, with its line and a message.
        """
        width, first = len(self.header), self.header[0]
        # A row is held back until the next one's line shows whether it spanned several.
        held = next(self._rows, None)
        if held is None:
            return
        for following in itertools.chain(self._rows, [(0, [])]):
            row, held = held, following
            line, cells = row
            one_line = following[0] == line + 1
            # Nearly all rows pass this quick test, and need none of the slower ones.
            if one_line and len(cells) == width and cells[0][:1].isalnum() and cells[0] != first:
                yield row
            elif not self._is_filler(cells):
                if fault := self._fault(cells):
                    reject(line, f"{self.place(line)}: {fault}")
                else:
                    if self.separator and len(cells) < width:
                        self.short_lines.add(line)
                    yield line, self._padded(cells)

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self.header) - len(cells))

    def _is_filler(self, cells: list[str]) -> bool:
        """Whether a row is empty, a comment, or the header again."""
        texts = [text for text in map(tidy, cells) if text.strip("\x1a")]  # DOS's end of file
        if not texts or texts == [name for name in self.header if name]:
            return True
        is_short = len(texts) == 1 or len(cells) < len(self.header)
        return is_short and bool(_COMMENT.match(tidy(cells[0])))

    def _fault(self, cells: list[str]) -> str | None:
        """Why the cells of a delimited row may have slipped into the wrong columns, if they may."""
        if self.separator is None:
            return None
        width = len(self.header)
        is_ragged = len(cells) not in (width, self._usual_width)
        for cell in cells:
            # A cell that swallowed rows has a row's worth of separators for each line break.
            breaks = len(re.findall("[\r\n]+", cell.strip()))
            found, full_rows = cell.count(self.separator), breaks * (width - 1)
            if breaks and (
                found == full_rows or (found >= full_rows / 2 and (breaks > 3 or is_ragged))
            ):
                return 'a quotation mark (") is not closed, so the rows after it run on in one cell'
        stray_comma = self.separator == "," and is_ragged
        if len(cells) > width and (stray_comma or any(map(tidy, cells[width:]))):
            return (
                f"the row has {counted(len(cells), 'cell')} and the header {width:,}. A value "
                f"with {self.separator!r} in it needs quotation marks"
            )
        return None


def _from_columns(columns: Columns, known: HeaderScore, reshape: Reshape) -> Table:
    def spell(value: object) -> str:
        if isinstance(value, str):
            return value
        text = str(value)
        return "" if text in ("None", "nan", "NaT", "<NA>") else Numeric(text)

    names = [str(name) for name in columns]
    values = [columns[name] for name in columns]
    if len({len(column) for column in values}) != 1:
        raise FileError("the table needs columns, all of one length")
    below = enumerate(([*map(spell, row)] for row in zip(*values, strict=True)), 1)
    rows = iter(reshape(itertools.chain([(0, names)], below)))
    _, names = next(rows)
    top = list(itertools.islice(rows, _SAMPLE))
    header = dataclasses.replace(_Header.of([(0, names)], known), below=[row for _, row in top])
    return Table("the table", header, itertools.chain(top, rows), row_word="row")


def _no_header(table: Table, expected: str) -> str:
    """The first row is shown only if it looks like headings. A record may name a patient."""
    message = f"{table.name} has no header row with " + expected
    if not any(map(str.isdigit, "".join(table.header))):
        message += f". It starts with {listed(filter(None, table.header))}"
    if table.separator:
        message += ". If the cells are split wrongly, pass " + named("separator")
    return message


@contextlib.contextmanager
def open_table(
    path: Path | Columns,
    known: HeaderScore,
    expected: str,
    how: ReadOptions,
    reshape: Reshape = iter,
) -> Iterator[Table]:
    """Open a file by what it holds, whatever its name ends in.

    Args:
        path: The file. Columns by name, such as a dict or a DataFrame, pass for one.
        known: Whether a cell is the name of a column that the caller reads.
        expected: Those names in words, for the message if none is found.
        how: The user's choices.
        reshape: For a file that may be laid out otherwise.
    """
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "keys"):
            raise TypeError(f"expected a path, or columns by name, got {type(path).__name__}")
        yield _from_columns(path, known, reshape)
        return
    name = for_terminal(os.path.basename(path) or os.fspath(path))
    try:
        with _open_within_limit(path, name) as stream:
            start = stream.read(8)
            stream.seek(0)
            for signature, kind in _NOT_TABLES.items():
                if start.startswith(signature):
                    raise FileError(f"{name} is {kind}")
            read = _from_workbook if start.startswith(b"PK\x03\x04") else _from_text
            table = read(stream, name, known, how, reshape)
            if not table.header:
                raise FileError(f"{table.name} is empty")
            if not table.matches:
                raise FileError(_no_header(table, expected))
            yield table
    except OSError as error:
        raise FileError(f"cannot read {for_terminal(str(path))}: {error.strerror}") from error
    except UnicodeError as error:
        raise FileError(
            f"{name} is cut short, or its text is in another encoding ({error}). Save it as CSV "
            "UTF-8, or name its code page (cp1250, cp1251, cp1252, cp932, gbk, cp949) with "
            + named("encoding")
        ) from error


@contextlib.contextmanager
def _open_within_limit(path: Path, name: str) -> Iterator[BinaryIO]:
    """The file as a stream that can be read more than once, unless it is too large."""
    with contextlib.ExitStack() as stack:
        stream: BinaryIO = stack.enter_context(open(path, "rb"))
        if not stream.seekable():  # a pipe
            pipe, stream = stream, stack.enter_context(tempfile.TemporaryFile())
            while stream.tell() <= options.MAX_BYTES and (block := pipe.read(1 << 20)):
                stream.write(block)
        if stream.seek(0, os.SEEK_END) > options.MAX_BYTES:
            raise FileError(
                f"{name} is larger than {options.MAX_BYTES / 1e9:g} GB, which is the limit. "
                "Export a shorter period, fewer columns, or daily counts"
            )
        stream.seek(0)
        yield stream


def _from_text(
    stream: BinaryIO, name: str, known: HeaderScore, how: ReadOptions, reshape: Reshape
) -> Table:
    delimited.check_lines(stream, name)
    text = as_text(stream, how.encoding, how.only_if_ambiguous)
    notice = None
    if how.encoding is None and text.encoding == WESTERN:
        notice = note(
            "encoding",
            f"{name} is not UTF-8, so it is read as {WESTERN} (Western Windows).",
            "If names look wrong, give its code page with " + named("encoding") + ".",
        )
    if is_json(stream):
        rows = list(enumerate(json_rows(text, name)))
        below = [cells for _, cells in rows[1:_SAMPLE]]
        header = dataclasses.replace(_Header.of(rows[:1], known), below=below)
        return Table(name, header, rows, row_word="object", encoding_notice=notice)
    top = list(itertools.islice(text, _SAMPLE))
    separators = delimited.declared_separator(text) or delimited.SEPARATORS
    if how.separator:
        separators = separators + how.separator if how.only_if_ambiguous else how.separator
    headers = {x: _Header.of(reshape(delimited.split(top, x, name)), known) for x in separators}
    separator = max(headers, key=lambda x: headers[x].rank)
    header = headers[separator]
    text.seek(0)
    lines = reshape(delimited.split(text, separator, name))
    return Table(name, header, lines, separator=separator, encoding_notice=notice)


def _from_workbook(
    stream: BinaryIO, name: str, known: HeaderScore, how: ReadOptions, reshape: Reshape
) -> Table:
    book = Workbook(stream, name)

    def headers_of(sheet: str | int | None) -> dict[str, _Header]:
        return {x: _Header.of(reshape(book.rows(x)), known) for x in book.titles(sheet)}

    headers = headers_of(None if how.only_if_ambiguous else how.sheet)
    if how.only_if_ambiguous and how.sheet is not None and len(_with_tables(headers)) != 1:
        headers = headers_of(how.sheet)
    if not headers:
        raise FileError(f"{name} has no visible sheet. Name a hidden one with " + named("sheet"))
    title = max(headers, key=lambda x: (headers[x].matches, bool(headers[x].names)))
    header, rivals = headers[title], _with_tables(headers)
    if len(rivals) > 1:
        raise FileError(
            f"{name} has a table on sheets {listed(rivals)}. Choose one with "
            + named("sheet")
            + ". Records can take several, or "
            + named("sheet", "all")
        )
    header.title += f" {title}"
    name = f"{name}, sheet {quote(title)}" if len(book.titles(None)) > 1 else name
    return Table(name, header, reshape(book.rows(title)), row_word="row")


def _with_tables(headers: Mapping[str, _Header]) -> list[str]:
    """The titles of the sheets that hold a table.

    One known name may be a glossary's, so it counts only if no sheet has two.
    """
    least = 2 if any(header.matches >= 2 for header in headers.values()) else 1
    return [title for title, header in headers.items() if header.matches >= least]


def sheets_of(
    path: Path | Columns, wanted: Sequence[str | int], known: HeaderScore
) -> Sequence[str | int | None]:
    """The sheets to read one by one, where "all" stands for those with a table.

    A text file, or a workbook of which no sheet is asked for, has the one entry None.
    """
    if not wanted or not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return list(wanted[:1]) or [None]  # a pipe can be read only once
    if not zipfile.is_zipfile(path):
        return [None]
    if [str(sheet).lower() for sheet in wanted] != ["all"]:
        return list(wanted)
    with open(path, "rb") as stream:
        book = Workbook(stream, for_terminal(os.path.basename(path)))
        titles = book.titles(None)
        if "all" in map(key, titles):
            return list(wanted)
        found = _with_tables({title: _Header.of(book.rows(title), known) for title in titles})
        return found if found else [None]


def has_sheet(path: Path | Columns, sheet: str | int) -> bool:
    """Whether a file is a workbook that has this sheet."""
    if not isinstance(path, str | os.PathLike):
        return False
    if not os.path.isfile(path) or not zipfile.is_zipfile(path):
        return False
    with open(path, "rb") as stream, contextlib.suppress(FileError):
        return bool(Workbook(stream, "").titles(sheet))
    return False
