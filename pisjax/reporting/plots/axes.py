"""What the plots share. Matplotlib is imported by the first plot, not by the package."""

import unicodedata
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from pisjax._support.errors import require_extra

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.font_manager import FontProperties


def pyplot() -> ModuleType:
    """`matplotlib.pyplot`, or an error that says how to install it."""
    return require_extra("matplotlib.pyplot", "plot", "Plotting")


def axes(ax: "Axes | None" = None) -> "Axes":
    """The given axes, or those of a new figure, without their top and right edges."""
    if ax is None:
        _, new = pyplot().subplots(figsize=(6.4, 3.6), layout="constrained")
        return axes(new)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shortened(text: str, width: int) -> str:
    """A user's name for a picture, without its middle if it is wider than so many letters."""

    def size(text: str) -> int:
        return sum(2 if unicodedata.east_asian_width(x) in ("W", "F") else 1 for x in text)

    short, keep = text, width // 2
    while size(short) > width:
        short, keep = f"{text[:keep].rstrip()}…{text[-keep:].lstrip()}", keep - 1
    return short


def lacking(text: str, font: "FontProperties") -> set[str]:
    """The letters of `text` that this font cannot draw."""
    from matplotlib import font_manager

    found = font_manager.get_font(font_manager.findfont(font))
    return {x for x in text if not x.isascii() and not found.get_char_index(ord(x))}


def families_for(text: str) -> list[str] | None:
    """The font families that can draw `text`, the usual ones first. None if no font can."""
    from matplotlib import font_manager

    usual = font_manager.FontProperties()
    letters = "".join(lacking(text, usual))
    if not letters:
        return usual.get_family()
    fonts = font_manager.fontManager.ttflist
    for name in sorted({x.name for x in fonts if x.weight == 400 and "Last Resort" not in x.name}):
        if not lacking(letters, font_manager.FontProperties(family=[name])):
            return [*usual.get_family(), name]
    return None


def legend_above(ax: "Axes", handles: Sequence["Artist"], columns: int) -> None:
    """Put a legend of these lines and areas above the axes."""
    legend = ax.legend(
        handles=handles, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a type's name is the user's text


def percent_tick(fraction: float, _: int) -> str:
    """A tick's label, as a percentage of up to four digits with no exponent."""
    percentage = round(100 * fraction, 12)
    return np.format_float_positional(percentage, 4, fractional=False, trim="-") + "%"
