"""The choices that a file may leave open, and the limits on its size."""

import dataclasses
import io
from collections.abc import Mapping

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import quote

MAX_BYTES = 4_000_000_000
"""The limit on a text file, and on a workbook once unpacked."""

MAX_LINES = 30_000_000
"""The limit on a file's lines: ten years of 8,000 records a day."""

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_ORDERS = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}


@dataclasses.dataclass(kw_only=True)
class TextOptions:
    """How a file's text is written. Whatever is None is detected, or asked for if it is ambiguous.

    Attributes:
        encoding: A text encoding such as "cp1252". A byte-order mark overrides it.
        separator: One character, or "comma", "semicolon", "tab", "pipe" or "space".
        decimal: The decimal mark, "point" or "comma".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2025.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    named("encoding")
                    + f" must be one such as utf-8 or cp1252, got {quote(self.encoding)}"
                ) from None
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            self._standardise("separator", _SEPARATORS, "one character, comma, semicolon or tab")
        self._standardise("decimal", _MARKS, "point or comma")
        self._standardise("date_order", _ORDERS, "dmy, mdy or ymd")

    def _standardise(self, name: str, spellings: Mapping[str, str], wanted: str) -> None:
        """Replace an option by its standard spelling, or say what is `wanted` of it."""
        value = getattr(self, name)
        if value is not None:
            if value.lower() not in spellings:
                raise InputError(named(name) + f" must be {wanted}, got {quote(value)}")
            setattr(self, name, spellings[value.lower()])


@dataclasses.dataclass(kw_only=True)
class ReadOptions(TextOptions):
    """How to read one table.

    Attributes:
        sheet: The name of a workbook's sheet, or its position from 1.
        only_if_ambiguous: Whether the options only settle what the file leaves open, and never
            overrule what it shows. That suits options that were given for another file.
    """

    sheet: str | int | None = None
    only_if_ambiguous: bool = False
