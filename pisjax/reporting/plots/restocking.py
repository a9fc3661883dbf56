"""Pictures of a restocking rule: its test on the recorded days, and the price of its target."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pisjax.daily.replay import Counts, Rollout
from pisjax.reporting.plots.axes import legend_above, percent_tick
from pisjax.reporting.plots.history import timeline
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.target_curve import TargetPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _dated(ax: "Axes", days: RecordedDays, *daily: Counts) -> tuple[np.ndarray, np.ndarray]:
    """The dates of counts that end with the records, and each count summed over the types.

    A sum is NaN on a date that was not recorded.
    """
    places = days.places[-len(daily[0]) :]
    dates = timeline(ax, days.records)[places[0] : places[-1] + 1]
    shown = np.full((len(daily), len(dates)), np.nan)
    shown[:, places - places[0]] = np.sum(daily, axis=2)
    return dates, shown


def draw_stock_and_demand(ax: "Axes", days: RecordedDays, counts: Rollout) -> None:
    """Draw the stock as each day ends, and that day's demand."""
    demand = days.demand[-len(counts.stock) :]
    dates, (stock, asked) = _dated(ax, days, counts.stock, demand)
    handles = [
        ax.fill_between(
            dates,
            stock,
            color="C0",
            label="in stock overnight",
            step="mid",
            alpha=0.45,
            linewidth=0,
        ),
        *ax.plot(dates, asked, ".", color="0.15", markersize=2, label="requested"),
    ]
    ax.set_ylabel("units")
    ax.set_ylim(bottom=0)
    legend_above(ax, handles, 2)


def draw_misses(ax: "Axes", days: RecordedDays, counts: Rollout) -> None:
    """Draw each day's shortage upwards, and its expiries downwards."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    dates, shown = _dated(ax, days, counts.lost, -counts.outdated)
    handles = [
        ax.vlines(dates, 0, np.nan_to_num(values), color=color, linewidth=1.2, label=label)
        for values, label, color in zip(shown, ("short", "expired"), ("C3", "C1"), strict=True)
    ]
    ax.axhline(0, color="0.5", linewidth=0.6)
    most = 1.1 * max(np.nanmax(np.abs(shown)), 1)
    ax.set(ylabel="units", ylim=(-most, most))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda units, _: f"{abs(units):,g}"))
    legend_above(ax, handles, 2)


def draw_targets(ax: "Axes", curve: Sequence[TargetPoint], chosen: float | None) -> None:
    """Draw the outdating on the left scale and the stock on the right, as the target tightens."""
    from matplotlib.ticker import FuncFormatter

    targets, _, outdating, stock = np.array(curve).T
    right = ax.twinx()
    right.spines[["top", "left"]].set_visible(False)
    handles = [
        *ax.plot(targets, outdating, "s-", color="C1", markersize=4, label="expired"),
        *right.plot(targets, stock, "o--", color="C0", markersize=4, label="stock"),
    ]
    if chosen is not None:
        handles.append(ax.axvline(chosen, color="0.5", linestyle=":", label="your target"))
    ax.set(xscale="log", xlabel="target for the share of demand lost")
    ax.set_xticks(targets, [percent_tick(x, 0) for x in targets])
    ax.minorticks_off()
    ax.xaxis.set_inverted(True)  # safer to the right
    ax.yaxis.set_major_formatter(FuncFormatter(percent_tick))
    ax.set_ylim(0, max(1.1 * outdating.max(), 1e-3))
    right.set_ylim(0, max(1.1 * stock.max(), 1))
    ax.set_ylabel("share of supply that expires", color="C1")
    right.set_ylabel("units in stock overnight", color="C0")
    legend_above(ax, handles, 3)
