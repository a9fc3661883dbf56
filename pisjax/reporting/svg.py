"""Pictures as inline SVG, whose text the browser sets in the page's fonts."""

import io
import re
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from pisjax._support.text import for_html, lines_for_terminal
from pisjax.reporting.plots.axes import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 72  # an inch
# These only measure the text. The second has a box for every letter that the first lacks.
_FONTS = ["DejaVu Sans", "Last Resort High-Efficiency"]
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])

_saving = threading.Lock()


def picture(
    draw: Callable[["Axes"], object], name: str, description: str, size: tuple[float, float]
) -> str:
    """An SVG element with what `draw` puts on its axes.

    Args:
        draw: Takes matplotlib axes.
        name: Unique within the page.
        description: What it shows, for a screen reader.
        size: In inches.
    """
    from markupsafe import Markup
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    figure = Figure(figsize=size, dpi=_POINTS, layout="constrained")
    draw(axes(figure.subplots()))
    for text in figure.findobj(Text):
        text.set(usetex=False, fontfamily=_FONTS)
    svg = _for_a_page(_as_svg(figure).partition("<svg ")[2], name)
    return Markup(f'<svg role="img" aria-label="{for_html(description)}" {lines_for_terminal(svg)}')


def _as_svg(figure: "Figure") -> str:
    """The figure as an SVG document whose text is text."""
    from matplotlib import rcParams
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    buffer = io.StringIO()
    # The setting is the whole process's, and `rc_context` would undo what other threads set.
    with _saving:
        before, rcParams["svg.fonttype"] = rcParams["svg.fonttype"], "none"
        try:
            FigureCanvasSVG(figure).print_svg(buffer, metadata=_NO_METADATA)
        finally:
            rcParams["svg.fonttype"] = before
    return buffer.getvalue()


def _for_a_page(svg: str, name: str) -> str:
    """The SVG without fonts of its own, and with ids that are unique and the same in each run.

    Only tags change, and never the text between them.
    """
    ids: dict[str, str] = {}

    def renamed(match: re.Match[str]) -> str:
        return match[1] + ids.setdefault(match[2], f"{name}-{len(ids)}")

    def tag(match: re.Match[str]) -> str:
        text = re.sub(r'xmlns(:\w+)?="[^"]*" ?', "", match[0])  # HTML implies them
        text = re.sub(r'font-family: [^;"]*;? ?', "", text)
        return re.sub(r'( id="|href="#|url\(#)([^")]+)', renamed, text)

    return re.sub(r"(^|<)[^<>]*>", tag, svg)
