"""What a terminal shows: notes, warnings and errors on standard error, and tables as text."""

import io
import sys
from collections.abc import Iterable
from typing import Any

import click

from pisjax.core.errors import with_flags
from pisjax.core.text import for_terminal, lines_for_terminal
from pisjax.reporting.tables import Block, TextTable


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
    place = f"{error.filename}: " if error.filename else ""
    return harmless(f"{place}{error.strerror or error}")


def render(blocks: Iterable[Block], on_screen: bool) -> str:
    """The blocks as text, in the width, styles and characters that standard output can show."""
    from rich.console import Console
    from rich.measure import Measurement

    place: dict[str, Any] = {"file": sys.stdout}
    if not on_screen:  # whatever the environment says of colour
        place = {"file": io.StringIO(), "force_terminal": False, "color_system": None}
    # Without markup and emoji codes, a user's text stays text.
    console = Console(**place, markup=False, emoji=False, highlight=False)
    width, unbounded = console.width, console.options.update_width(10_000)
    with console.capture() as capture:
        for block in blocks:
            if isinstance(block, TextTable):
                # A table keeps its natural width, since squeezing it would cut digits off.
                drawn = _drawn(block)
                console.width = Measurement.get(console, unbounded, drawn).maximum
                console.print(drawn)
            else:
                console.width = width
                console.print(lines_for_terminal(with_flags(block)))
            console.print()
    return "".join(line.rstrip() + "\n" for line in capture.get().rstrip().split("\n"))


def _drawn(table: TextTable) -> Any:
    from rich import box, table as rich_table
    from rich.text import Text

    drawn = rich_table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for index, heading in enumerate(table.headings):
        side: Any = "left" if index in table.left else "right"
        drawn.add_column(Text(lines_for_terminal(heading)), justify=side, no_wrap=True)
    for index, lines in enumerate(table.sections):
        if index:
            drawn.add_row()
        for cells in lines:
            drawn.add_row(*(Text(for_terminal(cell)) for cell in cells))
    return drawn
