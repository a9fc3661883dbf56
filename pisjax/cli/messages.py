"""Notes, warnings and errors, on standard error."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence

import click

from pisjax._support.errors import ModelWarning
from pisjax._support.messages import with_flags
from pisjax._support.notices import Level, Notice, at_level
from pisjax._support.text import lines_for_terminal

GroupNotices = tuple[Mapping[str, str], Sequence[Notice]]
"""A result's group, such as {"site": "North"}, and its notices."""

_said: set[str] = set()
"""The notes, warnings and errors that this command has printed."""


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Within this block, a command prints each warning once, as a plain line.

    A `ModelWarning` is about a result, and so belongs below its tables, where the command prints
    the result's notices. It is held until the command ends, and is printed then if it has not been.
    """
    held: list[Warning | str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, ModelWarning):
            held.append(message)
        else:
            warn(message)

    _said.clear()
    # The filters belong to all threads. A command owns its process, and has started none yet.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and such, which go unread
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            for message in held:
                warn(message)


def harmless(message: object) -> str:
    """A message with flags for its inputs, and nothing that a terminal would act on."""
    return lines_for_terminal(with_flags(message))


def note(message: object) -> None:
    """Say on standard error what was assumed, unless this command has said the same already."""
    _say_once("Note", message)


def warn(message: object) -> None:
    """Print a warning on standard error, unless this command has said the same already."""
    _say_once("Warning", message)


def _say_once(level: str, message: object) -> None:
    text = harmless(message)
    if text not in _said:
        _said.add(text)
        click.echo(f"{level}: {text}", err=True)


def print_notes(notices: Iterable[Notice]) -> None:
    """Print the notes among these notices."""
    for notice in at_level(Level.NOTE, notices):
        note(notice.message)


def print_warnings(notices: Iterable[Notice]) -> None:
    """Print the warnings among these notices."""
    for notice in at_level(Level.WARNING, notices):
        warn(notice.message)


def led_by_groups(results: Iterable[GroupNotices]) -> list[Notice]:
    """The notes that all results share, and then their other notices, each led by its group."""
    results = list(results)
    shared, led = [], []
    for group, notices in results:
        for notice in notices:
            if notice.level is Level.NOTE and all(notice in others for _, others in results):
                shared.append(notice)
            else:
                led.append(notice.of_group(group))
    return shared + led


def complain(message: object) -> None:
    """Print an error on standard error, and carry on."""
    text = harmless(message)
    _said.add(text)
    click.echo(f"Error: {text}", err=True)


def describe(error: OSError) -> str:
    """The file that the operating system failed on, if there is one, and the cause."""
    place = f"{error.filename}: " if error.filename else ""
    return harmless(f"{place}{error.strerror or error}")
