"""An xlsx workbook's sheets as rows of text, spelled as a clean CSV would spell them."""

import contextlib
import datetime
import decimal
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

from pisjax import checks
from pisjax.files import options
from pisjax.files.delimited import Row
from pisjax.files.errors import FileError
from pisjax.files.numbers import Stored
from pisjax.files.text import fold, for_terminal, listed, quote

_MAX_ROWS = 1_048_576  # the format's own limit
_NO_VALUE = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


class Workbook:
    """The sheets of an xlsx file, read as a stream."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name = name
        with self._reading():
            archive = zipfile.ZipFile(stream)
            if sum(part.file_size for part in archive.infolist()) > options.MAX_BYTES:
                raise FileError(
                    f"{name} unpacks to more than {options.MAX_BYTES / 1e9:g} GB, which is the "
                    "limit. Export a shorter period, or daily counts"
                )
            if not any(part.endswith("workbook.xml") for part in archive.namelist()):
                raise FileError(f"{name} is an archive but no xlsx file. Save it as xlsx or CSV")
        openpyxl = checks.require_extra("openpyxl", "excel", "Reading an xlsx file")
        with self._reading():
            self._values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            # A formula that no spreadsheet has computed would pass for an empty cell.
            self._formulas = (
                openpyxl.load_workbook(stream, read_only=True) if _lacks_values(archive) else None
            )

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                yield
        except FileError:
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
            choices |= {fold(title): title for title in titles}
        if fold(str(wanted)) not in choices:
            raise FileError(
                f"{self.name} has no sheet {quote(str(wanted))}. --sheet takes {listed(titles)}"
            )
        return [choices[fold(str(wanted))]]

    def rows(self, title: str) -> Iterator[Row]:
        """The rows of one sheet, numbered as the spreadsheet numbers them."""
        rows = enumerate(itertools.islice(self._cells(title), _MAX_ROWS), 1)
        while True:
            with self._reading():  # not held across a yield, where it would hide others' warnings
                batch = list(itertools.islice(rows, 256))
            if not batch:
                return
            yield from batch

    def _cells(self, title: str) -> Iterator[list[str]]:
        def rows_of(book: Any) -> Any:
            book[title].reset_dimensions()  # some programs record too small a range
            return book[title].iter_rows()

        if self._formulas is None:
            return ([_spell(cell) for cell in row] for row in rows_of(self._values))
        return (
            [
                _spell(formula if cell.value is None and cell.data_type == "n" else cell)
                for cell, formula in zip(*rows, strict=True)
            ]
            for rows in zip(rows_of(self._values), rows_of(self._formulas), strict=True)
        )


def _lacks_values(archive: zipfile.ZipFile) -> bool:
    for part in archive.namelist():
        if "worksheets/" in part and part.endswith(".xml"):
            with archive.open(part) as sheet:
                tail = b""
                while block := sheet.read(1 << 20):
                    if _NO_VALUE.search(tail + block):
                        return True
                    tail = block[-20:]
    return False


def _spell(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return Stored(f"{decimal.Decimal(repr(value)).scaleb(2):f}%")
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
