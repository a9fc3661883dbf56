"""Notes, warnings and errors, on standard error."""

import click

from pisjax._support.messages import with_flags
from pisjax._support.text import lines_for_terminal


def harmless(message: object) -> str:
    """A message with flags for its inputs, and nothing that a terminal would act on."""
    return lines_for_terminal(with_flags(message))


def note(message: object) -> None:
    """Say on standard error what was assumed."""
    click.echo(f"Note: {harmless(message)}", err=True)


def warn(message: object) -> None:
    """Print a warning on standard error."""
    click.echo(f"Warning: {harmless(message)}", err=True)


def complain(message: object) -> None:
    """Print an error on standard error, and carry on."""
    click.echo(f"Error: {harmless(message)}", err=True)


def describe(error: OSError) -> str:
    """The file that the operating system failed on, if there is one, and the cause."""
    place = f"{error.filename}: " if error.filename else ""
    return harmless(f"{place}{error.strerror or error}")
