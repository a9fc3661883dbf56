"""Pictures of the recorded days, with a panel a type: the demand, and a backtest's stock."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pisjax.planning.backtesting.backtest import Backtest
from pisjax.records.streams import Records, day_number
from pisjax.reporting.plots.axes import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WINDOW = 28  # days, of the running mean


def timeline(ax: "Axes", records: Records) -> np.ndarray:
    """Label the x-axis with the records' days, and return them, as dates or as numbers."""
    if records.is_numbered:
        ax.set_xlabel("day")
        return day_number(records.start.toordinal()) + np.arange(records.days)
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, usetex=False))
    return np.datetime64(records.start) + np.arange(records.days).astype("timedelta64[D]")


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and the columns for so many panels."""
    across = 1 if count <= 3 else 2
    return math.ceil(count / across), across


def _panels(ax: "Axes", titles: Sequence[str]) -> list["Axes"]:
    """Axes in place of `ax`, each with a scale of its own, on which a rare type can be seen."""
    figure = ax.figure
    ax.remove()
    panels = [axes(figure.add_subplot(*panel_grid(len(titles)), n + 1)) for n in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
        panel.tick_params(labelsize="small")
    return panels


def draw_demand(
    ax: "Axes", records: Records, names: Sequence[str], supplies: Sequence[float]
) -> None:
    """Draw each type's daily requests, their running mean, and its planned supply."""
    figure, window = ax.figure, np.ones(min(_WINDOW, records.days))
    for panel, stream, supply in zip(_panels(ax, names), records.demand, supplies, strict=False):
        assert stream is not None
        days, daily = timeline(panel, records), np.where(stream.covered, stream.daily, np.nan)
        sums, counts = (
            np.convolve(x, window, "same") for x in (np.nan_to_num(daily), stream.covered)
        )
        mean = np.where(stream.covered, sums / np.maximum(counts, 1), np.nan)
        panel.plot(days, daily, color="C0", alpha=0.35, linewidth=0.7, label="requested")
        panel.plot(days, mean, color="C0", label=f"{len(window)}-day mean")
        panel.axhline(supply, color="C0", linestyle="--", label="planned supply")
        panel.set_ylim(bottom=0)
    figure.supylabel("units a day", fontsize="medium")
    figure.legend(handles=panel.get_lines(), frameon=False, loc="outside upper center", ncols=3)


def draw_backtest(ax: "Axes", records: Records, names: Sequence[str], test: Backtest) -> None:
    """Draw each type's median stock, in a band that holds eight draws in ten, and the shortages."""

    def dated(values: np.ndarray) -> np.ndarray:
        every_day = np.full(records.days, np.nan)
        every_day[test.days] = values
        return every_day

    ax.figure.supylabel("units", fontsize="medium")
    titles = [f"stock of {name}" if name else "stock" for name in names]
    *shelves, last = _panels(ax, [*titles, "lost a day"])
    for index, panel in enumerate(shelves):
        low, middle, high = map(dated, np.quantile(test.stock[:, index], [0.1, 0.5, 0.9], axis=0))
        days = timeline(panel, records)
        panel.fill_between(days, low, high, color="C0", alpha=0.2, linewidth=0)
        panel.plot(days, middle, color="C0", linewidth=0.9)
        panel.set_ylim(0, max(panel.get_ylim()[1], 1))
        if not test.stock[:, index].any():
            panel.set_yticks([])
            panel.text(0.5, 0.5, "no stock", color="0.4", ha="center", transform=panel.transAxes)
    last.fill_between(timeline(last, records), dated(test.lost), step="mid", color="C3")
    last.set_ylim(0, 1.1 * max(test.lost.max(), 1e-3))
