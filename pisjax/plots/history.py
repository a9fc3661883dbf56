"""Recorded days in pictures: the demand, a backtest and a rule's test. Also who serves whom."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pisjax.backtesting.backtest import Backtest
from pisjax.core.substitutes import Substitutes, choices
from pisjax.daily.replay import Rollout
from pisjax.plots.axes import axes
from pisjax.plots.planning import percent_tick
from pisjax.records.streams import Records, day_number
from pisjax.restocking.target_curve import TargetPoint
from pisjax.rules.recorded import RecordedDays

_WINDOW = 28  # days, of the running mean
_LEAST_SHOWN = 1e-3


def timeline(ax: Any, records: Records) -> np.ndarray:
    """The records' days, for which it labels the axis."""
    if records.is_numbered:
        ax.set_xlabel("day")
        return day_number(records.start.toordinal()) + np.arange(records.days)
    from matplotlib import dates

    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, usetex=False))
    return np.datetime64(records.start) + np.arange(records.days).astype("timedelta64[D]")


def legend_above(ax: Any, handles: list[Any], columns: int) -> None:
    legend = ax.legend(
        handles=handles, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a type's name is the user's text


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and the columns for so many panels."""
    across = 1 if count <= 3 else 2
    return math.ceil(count / across), across


def _panels(ax: Any, titles: Sequence[str]) -> list[Any]:
    """Axes in place of `ax`, each with a scale of its own, on which a rare type can be seen."""
    figure = ax.figure
    ax.remove()
    panels = [axes(figure.add_subplot(*panel_grid(len(titles)), n + 1)) for n in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
        panel.tick_params(labelsize="small")
    return panels


def draw_demand(ax: Any, records: Records, names: Sequence[str], supplies: Sequence[float]) -> None:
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


def draw_backtest(ax: Any, records: Records, names: Sequence[str], test: Backtest) -> None:
    """Draw each type's median stock, in a band that holds eight draws in ten, and the shortages."""

    def dated(values: np.ndarray) -> np.ndarray:
        every_day = np.full(records.days, np.nan)
        every_day[test.days] = values
        return every_day

    ax.figure.supylabel("units", fontsize="medium")
    *shelves, last = _panels(
        ax, [*(f"stock of {x}" if x else "stock" for x in names), "lost a day"]
    )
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


def _dated(ax: Any, days: RecordedDays, *daily: Any) -> tuple[np.ndarray, np.ndarray]:
    """The last days of the records, and counts of all types on them, with NaN in the gaps."""
    places = days.places[-len(daily[0]) :]
    dates = timeline(ax, days.records)[places[0] : places[-1] + 1]
    shown = np.full((len(daily), len(dates)), np.nan)
    shown[:, places - places[0]] = np.sum(daily, axis=2)
    return dates, shown


def draw_stock_and_demand(ax: Any, days: RecordedDays, counts: Rollout) -> None:
    """Draw the stock as each day ends, and that day's demand."""
    demand = days.demand[-len(counts.stock) :]
    dates, (stock, asked) = _dated(ax, days, counts.stock, demand)
    area = {"step": "mid", "alpha": 0.45, "linewidth": 0}
    handles = [
        ax.fill_between(dates, stock, color="C0", label="in stock overnight", **area),
        *ax.plot(dates, asked, ".", color="0.15", markersize=2, label="requested"),
    ]
    ax.set_ylabel("units")
    ax.set_ylim(bottom=0)
    legend_above(ax, handles, 2)


def draw_misses(ax: Any, days: RecordedDays, counts: Rollout) -> None:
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


def draw_targets(ax: Any, curve: Sequence[TargetPoint], chosen: float | None) -> None:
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
