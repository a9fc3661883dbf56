"""Pictures as inline SVG."""

import io
import re
from collections.abc import Callable
from typing import Any

from pisjax.files.text import for_html
from pisjax.plots.axes import axes


def picture(draw: Callable[[Any], object], name: str, words: str, size: tuple[float, float]) -> str:
    """What `draw` puts on its axes.

    Args:
        draw: Takes matplotlib axes.
        name: Unique within the page.
        words: What it shows, for a screen reader.
        size: In inches.
    """
    import matplotlib
    from markupsafe import Markup
    from matplotlib.figure import Figure

    buffer = io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": name, "text.usetex": False}
    with matplotlib.rc_context(settings):
        figure = Figure(figsize=size, layout="constrained")
        draw(axes(figure.subplots()))
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", metadata=blank)
    svg = buffer.getvalue().partition("<svg ")[2]
    svg = re.sub(r'xmlns(:\w+)?="[^"]*" ?', "", svg)  # HTML implies them
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg)
    return Markup(f'<svg role="img" aria-label="{for_html(words)}" {svg}')
