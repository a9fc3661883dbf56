"""Messages that name an input as its reader would write it.

An input is `Targets.loss` in Python, `--max-loss` on the command line and `max_loss` in a file.
A `Message` keeps such names apart from its other words, so that each can be spelled as needed.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self


class Name(NamedTuple):
    """An input as a column, as a keyword and as a flag. The last two may include a value."""

    field: str
    keyword: str
    flag: str


class Advice(NamedTuple):
    """The part of a warning that says what to do. A reader who runs no command is spared it."""

    text: "Message"


class Message(str):
    """Text whose inputs' names can be spelled in other ways. As a string, it has the keywords.

    Adding text to it with `+` keeps the names, and an f-string loses them.
    """

    parts: tuple[str | Name | Advice, ...]

    def __new__(cls, *parts: str | Name | Advice) -> Self:
        flat: list[str | Name | Advice] = []
        for part in parts:
            if isinstance(part, Message):
                flat.extend(part.parts)
            else:
                flat.append(part)
        self = super().__new__(cls, "".join(map(_with_keywords, flat)))
        self.parts = tuple(flat)
        return self

    def __getnewargs__(self) -> tuple[str | Name | Advice, ...]:  # type: ignore[override]
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def worded(self, spell: Callable[[Name], str]) -> "Message":
        """The message with each name spelled for good by `spell`, and its advice as plain text."""
        parts = Message(*(x.text if isinstance(x, Advice) else x for x in self.parts)).parts
        return Message(*(spell(part) if isinstance(part, Name) else part for part in parts))


def _with_keywords(part: str | Name | Advice) -> str:
    if isinstance(part, Name):
        return part.keyword
    if isinstance(part, Advice):
        return part.text
    return part


def advice(sentences: str) -> Message:
    """The end of a warning, which names the flags or keywords that would settle it."""
    return Message(Advice(" " + Message(sentences)))


def flag_of(field: str) -> str:
    """`--supply-a` for `supply_a`."""
    return "--" + field.replace("_", "-")


def named(
    field: str, value: str | None = None, *, keyword: str | None = None, flag: str | None = None
) -> Message:
    """An input's name for a message, with a value for it. `keyword` and `flag` override."""
    if not keyword:
        keyword = field if value is None else f'{field}="{value}"'
    if not flag:
        flag = flag_of(field) if value is None else f"{flag_of(field)} {value}"
    return Message(Name(field, keyword, flag))


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, keeping the names."""
    parts: list[str] = []
    for text in texts:
        if parts:
            parts.append(separator)
        parts.append(text)
    return Message(*parts)


def in_prose(texts: Iterable[str], word: str = "and") -> Message:
    """A list for a sentence, as in "a, b and c", keeping the names."""
    items = list(texts)
    head, last = joined(", ", items[:-1]), Message(*items[-1:])
    if head and last:
        return head + f" {word} " + last
    return head + last


def message_of(source: object) -> Message:
    """The message of an exception or a warning, or text as it is."""
    if isinstance(source, BaseException) and len(source.args) == 1:
        source = source.args[0]
    return Message(source if isinstance(source, str) else str(source))


def with_flags(source: object) -> str:
    """`message_of(source)` as the command line words it."""
    return str(message_of(source).worded(lambda name: name.flag))
