"""A picture of which shelf serves which type's demand."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pisjax.model.substitutes import Substitutes, choices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SHOWN = 1e-3


def draw_service(
    ax: "Axes", names: Sequence[str], substitutes: Substitutes, shares: np.ndarray
) -> None:
    """A grid of the share of each type's demand, by row, that each shelf serves, by column."""
    from matplotlib import colormaps
    from matplotlib.patches import Rectangle

    for type_, shelves in enumerate(choices(substitutes)):
        for shelf in shelves:
            share = shares[shelf, type_]
            depth = np.sqrt(share)  # so that a few per cent show
            color = colormaps["Blues" if shelf == type_ else "Oranges"](0.1 + 0.75 * depth)
            ax.add_patch(
                Rectangle((shelf - 0.47, type_ - 0.45), 0.94, 0.9, color=color, linewidth=0)
            )
            text = f"{share:.1%}" if share >= _LEAST_SHOWN else f"<{_LEAST_SHOWN:.1%}"
            ink = "white" if depth > 0.7 else "black"
            size = min(9, 80 / len(names))
            ax.text(shelf, type_, text, color=ink, fontsize=size, ha="center", va="center")
    is_crowded = max(map(len, names)) * len(names) > 60
    ax.set_xticks(range(len(names)), names, parse_math=False, rotation=90 if is_crowded else 0)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(names) - 0.5, -0.5))
    ax.set(xlabel="Served from the shelf of", ylabel="Requests for")
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
