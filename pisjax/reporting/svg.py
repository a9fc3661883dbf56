"""Pictures as inline SVG, whose text the browser sets in its own fonts.

Matplotlib can leave text as text, but only by a setting of the whole process, which other threads
would see. So a renderer here does it, and nothing here changes a setting.
"""

import io
import re
from collections.abc import Callable
from typing import Any

from pisjax.core.text import for_html
from pisjax.plots.axes import axes, lacking

_POINTS = 72  # an inch
_ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}


def picture(
    draw: Callable[[Any], object], name: str, description: str, size: tuple[float, float]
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
        text.set_usetex(False)
    svg = _numbered(_rendered(figure).partition("<svg ")[2], name)
    return Markup(f'<svg role="img" aria-label="{for_html(description)}" {svg}')


def _rendered(figure: Any) -> str:
    from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
    from matplotlib.colors import to_hex

    texts = []

    class Renderer(RendererSVG):
        def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
            """A letter that the font lacks is measured as a wide one."""
            wide = dict.fromkeys(map(ord, lacking(s, prop)), "W")
            return super().get_text_width_height_descent(s.translate(wide), prop, ismath)

        def draw_text(
            self,
            gc: Any,
            x: float,
            y: float,
            s: str,
            prop: Any,
            angle: float,
            ismath: Any = False,
            mtext: Any = None,
        ) -> None:
            if ismath:
                return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            anchor, share = _ANCHORS[mtext.get_horizontalalignment() if mtext else "center"]
            width = self.get_text_width_height_descent(s, prop, False)[0]
            texts.append(
                f'<text transform="translate({x:.2f} {y:.2f}) rotate({-angle:g})" '
                f'x="{share * width:.2f}" text-anchor="{anchor}" fill="{to_hex(gc.get_rgb())}" '
                f'font-size="{prop.get_size_in_points():g}">{for_html(s)}</text>\n'
            )

    class Canvas(FigureCanvasSVG):
        def get_renderer(self) -> Any:
            """For the layout to measure with."""
            return renderer

    buffer, blank = io.StringIO(), dict.fromkeys(["Creator", "Date", "Format", "Type"])
    width, height = figure.get_size_inches() * _POINTS
    renderer = Renderer(width, height, buffer, metadata=blank)
    Canvas(figure)
    figure.draw(renderer)
    renderer.finalize()
    return buffer.getvalue().replace("</svg>", "".join(texts) + "</svg>")


def _numbered(svg: str, name: str) -> str:
    """The SVG with ids that are unique in the page and the same in each run. Only tags change."""
    ids: dict[str, str] = {}

    def renamed(match: re.Match[str]) -> str:
        return match[1] + ids.setdefault(match[2], f"{name}-{len(ids)}")

    def tag(match: re.Match[str]) -> str:
        text = re.sub(r'xmlns(:\w+)?="[^"]*" ?', "", match[0])  # HTML implies them
        return re.sub(r'( id="|href="#|url\(#)([^")]+)', renamed, text)

    return re.sub(r"(^|<)[^<>]*>", tag, svg)
