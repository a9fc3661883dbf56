"""Who serves whom in a network, and its history with a panel for each type."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pisjax.backtesting.backtest import Backtest
from pisjax.plots import history
from pisjax.plots.axes import axes
from pisjax.records.streams import Records
from pisjax.substitutes import Substitutes, choices

PANELS_ACROSS = 2

_LEAST_SHOWN = 1e-3


def draw_service(
    ax: Any, names: Sequence[str], substitutes: Substitutes, shares: np.ndarray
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
            ink, size = "white" if depth > 0.7 else "black", min(9, 80 / len(names))
            ax.text(shelf, type_, text, color=ink, fontsize=size, ha="center", va="center")
    is_crowded = max(map(len, names)) * len(names) > 60
    ax.set_xticks(range(len(names)), names, parse_math=False, rotation=90 * is_crowded)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(names) - 0.5, -0.5))
    ax.set(xlabel="Served from the shelf of", ylabel="Requests for")
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def draw_demands(
    ax: Any, records: Records, names: Sequence[str], supplies: Sequence[float]
) -> None:
    """Each type's daily requests, their running mean, and its planned supply."""
    figure = ax.figure
    panels = _panels(ax, names)
    for panel, name, demand, supply in zip(panels, names, records.demand, supplies, strict=True):
        assert demand is not None
        history.draw_demand(panel, records, [name], [demand], [supply])
        legend = panel.get_legend()
        legend.remove()
        panel.set_ylabel("")
    figure.supylabel("units a day", fontsize="medium")
    figure.legend(handles=legend.legend_handles, frameon=False, loc="outside upper center", ncols=3)


def draw_stocks(ax: Any, records: Records, names: Sequence[str], test: Backtest) -> None:
    """Each type's stock as the days end, and then the shortages of all types."""
    figure = ax.figure
    *shelves, last = _panels(ax, [*names, "Lost a day, of all types"])
    for index, panel in enumerate(shelves):
        history.draw_stock(panel, history.timeline(panel, records), test, index, "C0")
        panel.set_ylim(0, max(panel.get_ylim()[1], 1))
        if not test.stock[:, index].any():
            panel.set_yticks([])
            panel.text(0.5, 0.5, "no stock", color="0.4", ha="center", transform=panel.transAxes)
    history.draw_shortages(last, history.timeline(last, records), test)
    last.set_ylim(0, 1.1 * max(test.lost.max(), 1e-3))
    figure.supylabel("units", fontsize="medium")


def _panels(ax: Any, titles: Sequence[str]) -> list[Any]:
    """Axes in place of `ax`, each with a scale of its own, on which a rare type can be seen."""
    figure = ax.figure
    ax.remove()
    rows = math.ceil(len(titles) / PANELS_ACROSS)
    panels = [axes(figure.add_subplot(rows, PANELS_ACROSS, n + 1)) for n in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
        panel.tick_params(labelsize="small")
    return panels
