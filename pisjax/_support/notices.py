"""What pisjax says beside a result: what it assumed, and what to check.

A notice never excuses a wrong number. Where the right one cannot be had, raise an `InputError`.
"""

import dataclasses
import enum
import warnings
from collections.abc import Iterable, Mapping, Sequence

from pisjax._support.errors import ModelWarning
from pisjax._support.messages import Advice, Message


class Level(enum.StrEnum):
    """A note says what was assumed or left out. A warning says what to check or to arrange."""

    NOTE = "note"
    WARNING = "warning"


@dataclasses.dataclass(frozen=True)
class Notice:
    """One thing that a reader of a result should know.

    Args:
        kind: A short name for what it is about, such as "trend". Code tells notices apart by this,
            and never by their text.
        level: Whether it is a note or a warning.
        text: What is the matter, in whole sentences.
        advice: Which flags or keywords would settle it. A report leaves this out, since its
            readers run no command.
    """

    kind: str
    level: Level
    text: str
    advice: str = ""

    @property
    def message(self) -> Message:
        """The text, and then the advice."""
        if not self.advice:
            return Message(self.text)
        return Message(self.text, Advice(Message(" ", self.advice)))

    def of_group(self, group: Mapping[str, str]) -> "Notice":
        """The notice on one of several sites or products, led by that one's name."""
        if not group:
            return self
        return dataclasses.replace(self, text=Message(", ".join(group.values()), ": ", self.text))


def note(kind: str, text: str, advice: str = "") -> Notice:
    return Notice(kind, Level.NOTE, text, advice)


def warning(kind: str, text: str, advice: str = "") -> Notice:
    return Notice(kind, Level.WARNING, text, advice)


def at_level(level: Level, notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """The notices of one level, each once."""
    return tuple(dict.fromkeys(notice for notice in notices if notice.level is level))


class WithNotices:
    """A result that has `notices`."""

    notices: Sequence[Notice]

    @property
    def notes(self) -> tuple[Message, ...]:
        """The messages on what was assumed or left out."""
        return tuple(notice.message for notice in at_level(Level.NOTE, self.notices))

    @property
    def doubts(self) -> tuple[Message, ...]:
        """The messages on what to check, or why the result may mislead."""
        return tuple(notice.message for notice in at_level(Level.WARNING, self.notices))


def raise_warnings(notices: Iterable[Notice], stacklevel: int = 2) -> None:
    """Give each warning among these as a `ModelWarning`, as if the caller had warned itself."""
    for notice in at_level(Level.WARNING, notices):
        warnings.warn(notice.message, ModelWarning, stacklevel=stacklevel + 1)
