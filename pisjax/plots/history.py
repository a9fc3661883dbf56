"""The recorded demand, and what a backtest's shelves did with it."""

from typing import Any

import numpy as np

from pisjax.fitting.backtested import BacktestedPlan
from pisjax.fitting.streams import Records, day_number

_SMOOTH = 28  # days


def _timeline(ax: Any, records: Records) -> np.ndarray:
    if records.is_numbered:
        ax.set_xlabel("day")
        return day_number(records.start.toordinal()) + np.arange(records.days)
    from matplotlib import dates

    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return np.datetime64(records.start) + np.arange(records.days).astype("timedelta64[D]")


def _legend(ax: Any, handles: list[Any]) -> None:
    legend = ax.legend(
        handles=handles, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a type's name is the user's text


def draw_demand(ax: Any, found: BacktestedPlan, types: list[str]) -> None:
    """Each day's requests, their running mean, and the planned supply."""
    records, handles = found.fit.records, []
    assert records is not None
    days, window = _timeline(ax, records), np.ones(min(_SMOOTH, records.days))
    supplies = found.plan.system.supply_a, found.plan.system.supply_b
    for index, (name, stream) in enumerate(zip(types, records.streams[1::2], strict=False)):
        assert stream is not None
        color, daily = f"C{index}", np.where(stream.covered, stream.daily, np.nan)
        sums, counts = (
            np.convolve(x, window, "same") for x in (np.nan_to_num(daily), stream.covered)
        )
        mean = np.where(stream.covered, sums / np.maximum(counts, 1), np.nan)
        own = f"{name}: " * (len(types) > 1)
        handles += [
            *ax.plot(days, daily, color=color, alpha=0.35, linewidth=0.7, label=f"{own}requested"),
            *ax.plot(days, mean, color=color, label=f"{own}{len(window)}-day mean"),
            ax.axhline(
                float(supplies[index]), color=color, linestyle="--", label=f"{own}planned supply"
            ),
        ]
    ax.set_ylabel("units a day")
    ax.set_ylim(bottom=0)
    _legend(ax, [*handles[::3], *handles[1::3], *handles[2::3]])


def draw_backtest(ax: Any, found: BacktestedPlan, types: list[str]) -> None:
    """The stock as each day ends, over the draws, and the shortages on the right-hand scale."""
    records, test, handles = found.fit.records, found.backtest, []
    assert records is not None and test is not None
    days = _timeline(ax, records)

    def dated(values: np.ndarray) -> np.ndarray:
        whole = np.full(records.days, np.nan)
        whole[test.days] = values
        return whole

    for index, name in enumerate(types):
        low, middle, high = map(dated, np.quantile(test.stock[:, index], [0.1, 0.5, 0.9], axis=0))
        ax.fill_between(days, low, high, color=f"C{index}", alpha=0.2, linewidth=0)
        label = f"stock of {name}" if len(types) > 1 else "stock"
        handles += ax.plot(days, middle, color=f"C{index}", linewidth=0.9, label=label)
    ax.set_ylabel("units in stock")
    ax.set_ylim(bottom=0)
    right = ax.twinx()
    right.spines[["top", "left"]].set_visible(False)
    handles.append(
        right.fill_between(days, dated(test.lost), step="mid", color="C3", label="shortages")
    )
    right.set_ylim(0, 2.5 * max(test.lost.max(), 1e-3))
    right.set_ylabel("units lost a day", color="C3")
    _legend(ax, handles)
