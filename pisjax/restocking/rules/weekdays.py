"""Some days of the week, from a user's words and back."""

import re
from collections.abc import Iterable, Sequence

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import WEEKDAYS, quote
from pisjax.restocking.rules.values import is_list

Week = tuple[bool, ...]
"""For each day from Monday on, whether it is one of them."""

_SPANS = {"weekdays": "mon-fri", "daily": "mon-sun", "all": "mon-sun", "every day": "mon-sun"}
_EXAMPLES = "Give days or ranges, as in mon-fri or mon,wed,fri"


def checked_weekdays(name: str, days: str | Iterable[str]) -> Week:
    """The input `name`: weekdays and ranges of them, which may wrap, as in "sun-thu"."""
    text = ",".join(map(str, days)) if is_list(days) else str(days)
    text = _SPANS.get(text.lower(), text)
    chosen: set[int] = set()
    for part in re.findall(r"[^\s,;]+", re.sub(r"\s*[-–]\s*|\s+to\s+", "-", text)):
        ends = [_weekday(name, word) for word in part.split("-", 1)]
        length = (ends[-1] - ends[0]) % 7 + 1
        chosen.update((ends[0] + day) % 7 for day in range(length))
    if not chosen:
        raise InputError(named(name) + f" names no {name.partition('_')[0]} day. {_EXAMPLES}")
    return tuple(day in chosen for day in range(7))


def _weekday(name: str, word: str) -> int:
    for index, day in enumerate(WEEKDAYS):
        if len(word) > 1 and day.lower().startswith(word.lower()):
            return index
    raise InputError(named(name) + f" has {quote(word)}, which is no weekday. {_EXAMPLES}")


def weekdays_in_words(week: Sequence[bool]) -> str:
    """As in "Mon to Fri" or "Mon, Thu"."""
    names = [day[:3] for day in WEEKDAYS]
    chosen = [day for day in range(7) if week[day]]
    if len(chosen) == 7:
        return "every day"
    firsts = [day for day in chosen if not week[day - 1]]
    if len(firsts) == 1 and len(chosen) > 2:
        return f"{names[firsts[0]]} to {names[(firsts[0] + len(chosen) - 1) % 7]}"
    return ", ".join(names[day] for day in chosen)
