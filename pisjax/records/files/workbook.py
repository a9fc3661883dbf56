"""An xlsx workbook's sheets as rows of text, spelled as a clean CSV would spell them."""

import contextlib
import datetime
import decimal
import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO, NamedTuple
from xml.etree import ElementTree

from pisjax._support.errors import FileError, require_extra
from pisjax._support.messages import named
from pisjax._support.text import fold, for_terminal, listed, quote
from pisjax.records.files import options
from pisjax.records.files.delimited import Line
from pisjax.records.files.numbers import Boolean, Numeric, Numeric1904, Uncomputed

if TYPE_CHECKING:
    import openpyxl
    from openpyxl.cell.read_only import ReadOnlyCell

_MAX_ROWS = 1_048_576  # the format's own limit
# An element's name may have any prefix, as in <x:f>.
_FORMULA = re.compile(rb"<(?:[\w.-]+:)?f[\s>/]")
_MERGED = re.compile(rb"""<(?:[\w.-]+:)?mergeCell\s[^>]*?ref\s*=\s*["']([^"']+)["']""")
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)["']""")
_STRICT = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
_DAY_ZERO = datetime.time(0)  # how 0 reads in a cell that is formatted as a date
# An error, such as #N/A, which calamine takes for an empty cell, and a cell past column Z or row
# 999,999, up to which calamine would fill a table.
_NOT_PLAIN = re.compile(rb"""\s(?:t\s*=\s*["']e["']|r\s*=\s*["'](?:[A-Z]{2}|[A-Z]\d{7}))""")
_PERCENT = re.compile(rb"""numFmtId\s*=\s*["'](?:9|10)["']|formatCode\s*=\s*(?:"[^"]*|'[^']*)%""")
_LARGE = 1_000_000  # bytes of a sheet, which take openpyxl about a third of a second
_OVERLAP = 256  # bytes, more than any of those patterns matches


class _Range(NamedTuple):
    """A merged range, by its first and last column and row, counted from 1."""

    left: int
    top: int
    right: int
    bottom: int


class _Survey(NamedTuple):
    """What a quick scan of a sheet finds. A plain sheet has nothing that `_NOT_PLAIN` matches."""

    has_formulas: bool
    is_plain: bool
    merged: list[_Range]


class Workbook:
    """The sheets of an xlsx file.

    openpyxl reads them as a stream. calamine is many times as fast, but it sees no formula, format
    or error, so it reads only the large sheets that have none that matters.
    """

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name, self._stream = name, stream
        with self._reading():
            self._archive = zipfile.ZipFile(stream)
            if sum(part.file_size for part in self._archive.infolist()) > options.MAX_BYTES:
                raise FileError(
                    f"{name} unpacks to more than {options.MAX_BYTES / 1e9:g} GB, which is the "
                    "limit. Export a shorter period, or daily counts"
                )
            books = [part for part in self._archive.namelist() if part.endswith("workbook.xml")]
            if not books:
                raise FileError(f"{name} is an archive but no xlsx file. Save it as xlsx or CSV")
            settings = self._archive.read(books[0])
            if _STRICT in settings:
                raise FileError(
                    f"{name} is a 'Strict Open XML Spreadsheet', which pisjax cannot read. Save "
                    "it with the file type 'Excel Workbook (*.xlsx)', or as CSV"
                )
        self._openpyxl = require_extra("openpyxl", "excel", "Reading an xlsx file")
        with self._reading():
            self._values = self._openpyxl.load_workbook(stream, read_only=True, data_only=True)
            # A program that cannot compute formulas stores 0 for each, and asks for them anew.
            self._has_placeholders = bool(_NEVER_COMPUTED.search(settings))
            self._parts = _sheet_parts(self._archive, books[0])
        self._number = Numeric1904 if self._values.epoch.year == 1904 else Numeric
        self._formulas: openpyxl.Workbook | None = None
        self._surveys: dict[str, _Survey] = {}
        self._plain_values: dict[str, list[list[object]]] = {}

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        # openpyxl's warnings pass, since the filters that could stop them belong to all threads.
        try:
            yield
        except (FileError, Warning):
            raise
        except Exception as error:  # a damaged file can fail in zip, zlib, XML or openpyxl
            raise FileError(
                f"{self.name} is a damaged workbook ({for_terminal(str(error))}). "
                "Open it in a spreadsheet and save it again"
            ) from error

    def titles(self, wanted: str | int | None) -> list[str]:
        """The sheet that the user named, or else all that are visible."""
        sheets = self._values.worksheets
        if wanted is None:
            return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        titles = [sheet.title for sheet in sheets]
        choices = {str(n): title for n, title in enumerate(titles, 1)}
        if isinstance(wanted, str):
            choices.update({fold(title): title for title in titles})
        if fold(str(wanted)) not in choices:
            raise FileError(
                f"{self.name} has no sheet {quote(str(wanted))}. "
                + named("sheet")
                + f" takes {listed(titles)}"
            )
        return [choices[fold(str(wanted))]]

    def rows(self, title: str) -> Iterator[Line]:
        """The rows of one sheet, numbered as the spreadsheet numbers them."""
        with self._reading():
            yield from enumerate(itertools.islice(self._cells(title), _MAX_ROWS), 1)

    def _cells(self, title: str) -> Iterator[list[str]]:
        def rows_of(book: "openpyxl.Workbook") -> "Iterator[tuple[ReadOnlyCell, ...]]":
            book[title].reset_dimensions()  # some programs record too small a range
            return book[title].iter_rows()

        if title not in self._surveys:
            self._surveys[title] = self._survey(title)
        has_formulas, is_plain, merged = self._surveys[title]
        rows: Iterator[list[str]]
        if has_formulas:
            if self._formulas is None:
                self._formulas = self._openpyxl.load_workbook(self._stream, read_only=True)
            pairs = zip(rows_of(self._values), rows_of(self._formulas), strict=True)
            rows = (list(map(self._spell_formula, *pair)) for pair in pairs)
        elif is_plain and self._is_large(title) and not self._has_percent_formats():
            rows = self._plain_cells(title)
        else:
            rows = ([_spell(cell, self._number) for cell in row] for row in rows_of(self._values))
        yield from _unmerged(rows, merged) if merged else rows

    def _is_large(self, title: str) -> bool:
        return self._archive.getinfo(self._parts[title]).file_size > _LARGE

    def _has_percent_formats(self) -> bool:
        styles = [part for part in self._archive.namelist() if part.endswith("styles.xml")]
        return any(_PERCENT.search(self._archive.read(part)) for part in styles)

    def _plain_cells(self, title: str) -> Iterator[list[str]]:
        if title not in self._plain_values:
            calamine = require_extra("python_calamine", "excel", "Reading a large xlsx file")
            self._stream.seek(0)
            book = calamine.CalamineWorkbook.from_filelike(self._stream)
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
            self._plain_values[title] = sheet.to_python(skip_empty_area=False)
        for row in self._plain_values[title]:
            yield [_spell_value(value, self._number) for value in row]

    def _survey(self, title: str) -> _Survey:
        """Scan a whole sheet, since its merged ranges are listed after its cells."""
        has_formulas, is_plain, references, tail = False, True, set(), b""
        with self._archive.open(self._parts[title]) as sheet:
            while block := sheet.read(1 << 20):
                block, tail = tail + block, block[-_OVERLAP:]
                has_formulas = has_formulas or bool(_FORMULA.search(block))
                is_plain = is_plain and not _NOT_PLAIN.search(block)
                references.update(_MERGED.findall(block))
        bounds = self._openpyxl.utils.range_boundaries
        merged = [_Range(*bounds(reference.decode())) for reference in references]
        return _Survey(has_formulas, is_plain, merged)

    def _spell_formula(self, cell: "ReadOnlyCell", source: "ReadOnlyCell") -> str:
        """A cell's text, given its `source` too, which is the cell with its formula.

        A formula that no spreadsheet has computed must not pass for an empty cell, or for 0.
        """
        is_empty = cell.value is None and cell.data_type == "n"
        is_placeholder = self._has_placeholders and cell.value in (0, _DAY_ZERO)
        if source.data_type == "f" and (is_empty or is_placeholder):
            return Uncomputed(getattr(source.value, "text", source.value) or "=", source.coordinate)
        return _spell(cell, self._number)


def _sheet_parts(archive: zipfile.ZipFile, book: str) -> dict[str, str]:
    """Each sheet's file in the archive, by its title, as the workbook's relationships give it."""
    folder, name = posixpath.split(book)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.attrib["name"]: posixpath.normpath(posixpath.join(folder, targets[link])).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and link
    }


def _unmerged(rows: Iterator[list[str]], merged: list[_Range]) -> Iterator[list[str]]:
    """Rows in which a merged range has its value wherever a reader would see it.

    Text across several columns may be a title, which must not pass for a header. So it is repeated
    down the rows only.
    """
    waiting = sorted(merged, key=lambda area: area.top, reverse=True)
    values: dict[_Range, str] = {}
    for number, cells in enumerate(rows, 1):
        while waiting and waiting[-1].top <= number:
            area = waiting.pop()
            value = cells[area.left - 1] if area.left <= len(cells) else ""
            values[area if isinstance(value, Numeric) else area._replace(right=area.left)] = value
        values = {area: value for area, value in values.items() if area.bottom >= number}
        if any(cells):
            for area, value in values.items():
                cells += [""] * (area.right - len(cells))
                cells[area.left - 1 : area.right] = [value] * (area.right - area.left + 1)
        yield cells


def _spell(cell: "ReadOnlyCell", number: type[Numeric]) -> str:
    """A cell as text, which is its value unless the cell shows a number as a percentage."""
    value = cell.value
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Numeric(f"{decimal.Decimal(repr(value)).scaleb(2):f}%")
    return _spell_value(value, number)


def _spell_value(value: object, number: type[Numeric]) -> str:
    """A value as text. A number is marked as the given kind of `Numeric`."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return Boolean(str(value).upper())
    if isinstance(value, int | float):
        return number(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
