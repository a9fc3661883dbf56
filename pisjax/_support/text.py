"""Text: comparing a user's as a person would, showing it harmlessly, and numbers in words."""

import functools
import html
import math
import re
import shlex
import unicodedata
from collections.abc import Iterable
from typing import SupportsFloat

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_INVISIBLE = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f"), " ")
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
# Controls, line separators, the marks that reverse the writing direction, and undecoded bytes.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def tidy(text: str) -> str:
    """`text` as it looks: accents composed, and no padding or invisible characters."""
    if text.isascii():
        return text.replace("\0", "").strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE | _SPACES).strip()


def fold(text: str) -> str:
    """`text` without the differences of letter case, width, dashes and spacing."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return " ".join(tidy(text).casefold().split())


def words(text: str) -> list[str]:
    """The letters and digits of `text`, in runs: `Supply A` and `supply_a` have the same."""
    return re.findall(r"[^\W_]+", fold(text))


@functools.lru_cache(4096)
def key(text: str) -> str:
    """What is left of a name for comparing it with another."""
    return "".join(words(text))


def is_typo(text: str, name: str) -> bool:
    """Whether one slip (two in a long name) turns `name` into `text`. A swap counts as one."""
    a, b = key(text), key(name)
    allowed = 1 if len(b) < 9 else 2
    if len(b) < 4 or abs(len(a) - len(b)) > allowed:
        return False
    # The Damerau-Levenshtein distance, a row of its table at a time.
    older = old = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        new = [i]
        for j, y in enumerate(b, 1):
            cost = min(old[j] + 1, new[j - 1] + 1, old[j - 1] + (x != y))
            if i > 1 and j > 1 and x == b[j - 2] and y == a[i - 2]:
                cost = min(cost, older[j - 2] + 1)
            new.append(cost)
        older, old = old, new
    return old[-1] <= allowed


def for_terminal(text: str) -> str:
    """`text` on one line, with control characters spelled out so that they do nothing.

    Rich reads square brackets as markup: wrap the result in `rich.text.Text`.
    """
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def lines_for_terminal(text: str) -> str:
    """`text` with its line breaks kept, and other control characters spelled out."""
    return "\n".join(map(for_terminal, text.split("\n")))


def one_line(text: str) -> str:
    """`for_terminal(text)`, with a space for each line break or run of spaces."""
    return for_terminal(" ".join(text.split()))


def for_html(text: str) -> str:
    """`text` for an element's content or a quoted attribute."""
    return html.escape(one_line(text))


def for_spreadsheet(text: str) -> str:
    """`text` for a CSV cell, behind an apostrophe if a spreadsheet would run it as a formula.

    Text that looks escaped already gets another apostrophe, so that `from_spreadsheet` is exact.
    """
    # The CSV may be printed, so only its quoted line breaks and tabs stay as they are.
    text = "".join(
        part if part in ("\n", "\t") else for_terminal(part)
        for part in re.split("([\n\t])", re.sub("\r\n?", "\n", text))
    )
    if _PLAIN_NUMBER.fullmatch(text):
        return text
    return "'" + text if _is_like_a_formula(text) else text


def from_spreadsheet(cell: str) -> str:
    """A CSV cell without the apostrophe that `for_spreadsheet` puts before a formula's sign."""
    return cell[1:] if cell.startswith("'") and _is_like_a_formula(cell) else cell


def _is_like_a_formula(text: str) -> bool:
    return fold(text.lstrip("'")).startswith(("=", "+", "-", "@"))


def quote(text: str) -> str:
    """A user's value for a message: quoted, harmless and short."""
    text = tidy(text)
    return "'" + for_terminal(text if len(text) <= 60 else text[:57] + "...") + "'"


def as_argument(text: str) -> str:
    """A user's value as it is typed in a shell. Double quotes serve on Windows too."""
    text = for_terminal(text)
    if re.fullmatch(r"[\w+=,./:-]*", text):
        return text
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


def listed(texts: Iterable[str], most: int = 12) -> str:
    """Users' values for a message, quoted. Beyond `most` of them, the rest are only counted."""
    values = list(texts)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quote, values[:most])) + more


def number(value: SupportsFloat | None, digits: int = 4) -> str:
    """`value` to `digits` significant digits, or to the unit if it is larger. NaN is a dash."""
    if value is None or math.isnan(value):
        return "-"
    value = float(value)
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return f"{value:,.{max(digits - 1 - power, 0)}f}" if -5 <= power < 12 else scientific


def amount(value: SupportsFloat | None, digits: int = 4) -> str:
    """`value` to `digits` significant digits, or `<0.00001` if it is that small and not 0."""
    return "<0.00001" if value and abs(float(value)) < 1e-5 else number(value, digits)


def percent(value: SupportsFloat | None, digits: int = 4) -> str:
    """A fraction as a percentage."""
    return "-" if value is None or math.isnan(value) else amount(100 * float(value), digits) + "%"


def counted(count: float, thing: str, things: str = "") -> str:
    """A count with its noun, as in "1 day" and "2 days". `things` is an irregular plural."""
    text = f"{count:,.{max(5, len(f'{count:.0f}'))}g}"
    plural = things or thing + "s"
    return f"{text} {thing if text == '1' else plural}"
