"""What the plots share. Matplotlib is imported by the first plot, not by the package."""

from typing import Any

from pisjax.errors import require_extra


def pyplot() -> Any:
    return require_extra("matplotlib.pyplot", "plot", "Plotting")


def axes(ax: Any = None) -> Any:
    """The given axes, or those of a new figure."""
    if ax is None:
        _, ax = pyplot().subplots(figsize=(6.4, 3.6), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
