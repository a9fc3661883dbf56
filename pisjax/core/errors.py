"""What can go wrong, in messages that name an input as its reader would write it.

An input is `Targets.loss` in Python, `--max-loss` on the command line and `max_loss` in a file.
A `Message` keeps such names apart from its other words, so that each door can spell them its way.
"""

import importlib
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, NamedTuple, Self


class Name(NamedTuple):
    """An input as a column, as a keyword and as a flag. The last two may include a value."""

    field: str
    keyword: str
    flag: str


class Advice(NamedTuple):
    """The part of a warning that says what to do. A reader who runs no command is spared it."""

    keyword: "Message"


class Message(str):
    """Text that reads with keywords, and can be worded otherwise. `+` keeps the names in it."""

    parts: tuple[str | Name | Advice, ...]

    def __new__(cls, *parts: str | Name | Advice) -> Self:
        flat = tuple(p for part in parts for p in getattr(part, "parts", [part]))
        self = super().__new__(cls, "".join(getattr(part, "keyword", part) for part in flat))  # type: ignore[misc]
        self.parts = flat
        return self

    def __getnewargs__(self) -> Any:
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def worded(self, spell: Callable[[Name], str]) -> "Message":
        """With each name as `spell` has it, whoever reads it next."""
        parts = Message(*(x.keyword if isinstance(x, Advice) else x for x in self.parts)).parts
        return Message(*(spell(part) if isinstance(part, Name) else part for part in parts))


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
    usual = (field, flag_of(field))
    if value is not None:
        usual = (f'{field}="{value}"', f"{flag_of(field)} {value}")
    return Message(Name(field, keyword or usual[0], flag or usual[1]))


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, keeping the names."""
    return Message(*[part for text in texts for part in (separator, text)][1:])


def in_prose(texts: Iterable[str], word: str = "and") -> Message:
    """As in "a, b and c"."""
    items = list(texts)
    return joined(f" {word} ", filter(None, [joined(", ", items[:-1]), *items[-1:]]))


def message_of(source: object) -> Message:
    """The message of an exception or a warning, or text as it is."""
    if isinstance(source, BaseException) and len(source.args) == 1:
        source = source.args[0]
    return Message(source if isinstance(source, str) else str(source))


def with_flags(source: object) -> str:
    """`message_of(source)` as the command line words it."""
    return str(message_of(source).worded(lambda name: name.flag))


class InputError(ValueError):
    """An argument, a flag or a file is not valid. The message names the cause.

    Args:
        message: What is wrong.
        field: The input at fault. By default, the first that the message names.

    Attributes:
        field: Its name as a column or a sweep's axis would have it, such as "supply_a" or
            "max_loss", or else its keyword. None if no single input is at fault.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        names = (part.field for part in Message(message).parts if isinstance(part, Name))
        self.field = field or next(names, None)


class FileError(InputError):
    """A file cannot be read or written. The message names the place, the cause and the remedy.

    Args:
        message: What is wrong.
        field: The option that would settle it, if there is one.
    """


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for, or than it looks."""


class ModelWarning(UserWarning):
    """The records are not the steady, independent streams that the model assumes."""


def require_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say which extra `feature` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            feature + f" needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'From the pisjax checkout, run: pip install ".[{extra}]"'
        ) from error
