"""Tables and paragraphs as text for a terminal."""

import io
import sys
from collections.abc import Iterable
from typing import Any

from pisjax.files.text import for_terminal, lines_for_terminal
from pisjax.reporting.tables import Block, TextTable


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
                console.print(lines_for_terminal(block))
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
