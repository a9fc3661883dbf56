"""The recorded demand, and what a backtest's shelves did with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pisjax.backtesting.backtest import Backtest
from pisjax.records.streams import DailyUnits, Records, day_number

_WINDOW = 28  # days, of the running mean
SHORTAGES = "C3"


def _color(index: int) -> str:
    """The colour of a type, which is never that of the shortages."""
    return f"C{(0, 1, 2, 4, 5, 6, 7, 8, 9)[index % 9]}"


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


def draw_demand(
    ax: Any,
    records: Records,
    types: Sequence[str],
    demand: Sequence[DailyUnits],
    supplies: Sequence[float],
) -> None:
    """Draw each type's daily requests, their running mean, and its planned supply."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    days, window = timeline(ax, records), np.ones(min(_WINDOW, records.days))
    styles: dict[str, dict[str, Any]] = {
        "requested": {"alpha": 0.35, "linewidth": 0.7},
        f"{len(window)}-day mean": {},
        "planned supply": {"linestyle": "--"},
    }
    thin, solid, dashed = styles.values()
    for index, (stream, supply) in enumerate(zip(demand, supplies, strict=True)):
        color, daily = _color(index), np.where(stream.covered, stream.daily, np.nan)
        sums, counts = (
            np.convolve(x, window, "same") for x in (np.nan_to_num(daily), stream.covered)
        )
        mean = np.where(stream.covered, sums / np.maximum(counts, 1), np.nan)
        ax.plot(days, daily, color=color, **thin)
        ax.plot(days, mean, color=color, **solid)
        ax.axhline(supply, color=color, **dashed)
    ax.set_ylabel("units a day")
    ax.set_ylim(bottom=0)
    colors = [Patch(color=_color(i), label=f"for {name}") for i, name in enumerate(types)]
    color, colors = ("0.3", colors) if len(types) > 1 else ("C0", [])
    lines = [Line2D([], [], color=color, label=label, **style) for label, style in styles.items()]
    legend_above(ax, [*colors, *lines], 3 if len(types) < 3 else 4)


def draw_backtest(ax: Any, records: Records, types: Sequence[str], test: Backtest) -> None:
    """Draw each type's stock as the days end, and the shortages on the right-hand scale."""
    days, handles = timeline(ax, records), []

    for index, name in enumerate(types):
        label = f"stock of {name}" if len(types) > 1 else "stock"
        handles.append(draw_stock(ax, days, test, index, _color(index), label))
    ax.set_ylabel("units in stock")
    ax.set_ylim(bottom=0)
    right = ax.twinx()
    right.spines[["top", "left"]].set_visible(False)
    handles.append(draw_shortages(right, days, test))
    right.set_ylim(0, 2.5 * max(test.lost.max(), 1e-3))
    right.set_ylabel("units lost a day", color=SHORTAGES)
    legend_above(ax, handles, 2 if len(types) < 3 else 4)


def draw_stock(
    ax: Any, days: np.ndarray, test: Backtest, index: int, color: str, label: str = ""
) -> Any:
    """Draw one type's median stock, in a band that holds eight draws in ten."""
    quantiles = np.quantile(test.stock[:, index], [0.1, 0.5, 0.9], axis=0)
    low, middle, high = (_dated(days, test, x) for x in quantiles)
    ax.fill_between(days, low, high, color=color, alpha=0.2, linewidth=0)
    return ax.plot(days, middle, color=color, linewidth=0.9, label=label)[0]


def draw_shortages(ax: Any, days: np.ndarray, test: Backtest) -> Any:
    """Draw the units lost on each day."""
    lost = _dated(days, test, test.lost)
    return ax.fill_between(days, lost, step="mid", color=SHORTAGES, label="shortages")


def _dated(days: np.ndarray, test: Backtest, values: np.ndarray) -> np.ndarray:
    every_day = np.full(len(days), np.nan)
    every_day[test.days] = values
    return every_day
