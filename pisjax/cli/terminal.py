"""Tables and paragraphs as the text that a terminal shows."""

import functools
import io
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from pisjax._support.messages import with_flags
from pisjax._support.text import for_terminal, lines_for_terminal
from pisjax.reporting.tables import Block, TextTable

if TYPE_CHECKING:
    from rich.table import Table


def render(blocks: Iterable[Block], on_screen: bool) -> str:
    """The blocks as text, in the width, styles and characters that standard output can show."""
    from rich.console import Console
    from rich.measure import Measurement

    # Without markup and emoji codes, a user's text stays text.
    plain_console = functools.partial(Console, markup=False, emoji=False, highlight=False)
    if on_screen:
        console = plain_console(file=sys.stdout)
    else:  # no colour, whatever the environment says
        console = plain_console(file=io.StringIO(), force_terminal=False, color_system=None)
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


def _drawn(table: TextTable) -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.headings):
        drawn.add_column(
            Text(lines_for_terminal(heading)),
            justify="left" if index in table.left else "right",
            no_wrap=True,
        )
    for index, lines in enumerate(table.sections):
        if index > 0:
            drawn.add_row()
        for cells in lines:
            drawn.add_row(*(Text(for_terminal(cell)) for cell in cells))
    return drawn
