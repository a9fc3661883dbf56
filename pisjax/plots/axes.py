"""What the plots share. Matplotlib is imported by the first plot, not by the package."""

import unicodedata
from typing import Any

from pisjax.core.errors import require_extra


def pyplot() -> Any:
    return require_extra("matplotlib.pyplot", "plot", "Plotting")


def axes(ax: Any = None) -> Any:
    """The given axes, or those of a new figure."""
    if ax is None:
        _, ax = pyplot().subplots(figsize=(6.4, 3.6), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shortened(text: str, width: int) -> str:
    """A user's name for a picture, without its middle if it is wider than so many letters."""

    def size(text: str) -> int:
        return sum(1 + (unicodedata.east_asian_width(x) in "WF") for x in text)

    short, keep = text, width // 2
    while size(short) > width:
        short, keep = f"{text[:keep].rstrip()}…{text[-keep:].lstrip()}", keep - 1
    return short


def lacking(text: str, font: Any) -> set[str]:
    """The letters that the font with these `FontProperties` cannot draw."""
    from matplotlib import font_manager

    found = font_manager.get_font(font_manager.findfont(font))
    return {x for x in text if not x.isascii() and not found.get_char_index(ord(x))}


def families_for(text: str) -> list[str] | None:
    """The usual font, and if need be one that has the other letters. None if there is none."""
    from matplotlib import font_manager

    usual = font_manager.FontProperties()
    if not (letters := "".join(lacking(text, usual))):
        return usual.get_family()
    fonts = font_manager.fontManager.ttflist
    for name in sorted({x.name for x in fonts if x.weight == 400 and "Last Resort" not in x.name}):
        if not lacking(letters, font_manager.FontProperties(family=[name])):
            return [*usual.get_family(), name]
    return None
