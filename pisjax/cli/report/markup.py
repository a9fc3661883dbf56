"""The page's elements. Any string that is not `Html` is text, and is escaped."""

import importlib.resources
import io
import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any

from rich.table import Table

from pisjax.files import for_html

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is already safe."""


def tag(name: str, *content: str, **attributes: str) -> Html:
    """An element. Write `class_` for `class`."""
    opening = [name, *(f'{k.rstrip("_")}="{for_html(v)}"' for k, v in attributes.items() if v)]
    parts = (
        part if isinstance(part, Html) else "<br>".join(map(for_html, part.split("\n")))
        for part in content
    )
    return Html(f"<{' '.join(opening)}>{''.join(parts)}</{name}>\n")


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def cards(entries: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each with its name above and its unit below."""
    boxes = (
        tag("div", tag("dt", name), tag("dd", value, tag("small", unit)))
        for name, value, unit in entries
    )
    return tag("dl", *boxes, class_="cards")


def convert(part: object) -> Html:
    """A table or paragraph that was made for the terminal, so that both say the same."""
    if not isinstance(part, Table):
        return tag("p", str(part))
    kinds = ["number" if column.justify == "right" else "" for column in part.columns]

    def row(name: str, cells: Iterable[object]) -> Html:
        return tag(
            "tr",
            *(
                tag(name, text, class_="indent" if text.startswith("  ") else kind)
                for text, kind in zip(map(str, cells), kinds, strict=True)
            ),
        )

    lines = zip(*(column.cells for column in part.columns), strict=True)
    bodies = (
        tag("tbody", *(row("td", cells) for cells in section))
        for is_filled, section in itertools.groupby(lines, lambda cells: any(map(str, cells)))
        if is_filled
    )
    head = tag("thead", row("th", (column.header for column in part.columns)))
    return tag("div", tag("table", head, *bodies), class_="scroll")


def picture(
    draw: Callable[[Any], object], name: str, words: str, size: tuple[float, float]
) -> Html:
    """What `draw` puts on its axes, as inline SVG.

    Args:
        draw: Takes matplotlib axes.
        name: Unique within the page.
        words: What it shows, for a screen reader.
        size: In inches.
    """
    import matplotlib
    from matplotlib.figure import Figure

    buffer = io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": name, "text.usetex": False}
    with matplotlib.rc_context(settings):
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.subplots())
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", metadata=blank)
    svg = buffer.getvalue().partition("<svg ")[2]
    svg = re.sub(r'xmlns(:\w+)?="[^"]*" ?', "", svg)  # HTML implies them
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg)
    return Html(f'<svg role="img" aria-label="{for_html(words)}" {svg}')


def document(title: str, content: Iterable[Html]) -> str:
    """The whole page. Its policy forbids scripts and any request."""
    style = importlib.resources.files(__package__).joinpath("style.css").read_text("utf-8")
    head = Html(
        '<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
    )
    return "<!DOCTYPE html>\n" + tag(
        "html",
        tag("head", head, tag("title", title), tag("style", Html(style))),
        tag("body", tag("main", *content)),
        lang="en",
    )
