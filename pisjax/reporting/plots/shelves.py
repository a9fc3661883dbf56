"""Pictures of one shelf: its age and stock distributions, and a sample path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from pisjax._support.errors import InputError
from pisjax._support.text import percent
from pisjax.model.system import System, check_single
from pisjax.reporting.plots.axes import axes, pyplot
from pisjax.solver import distributions
from pisjax.solver.distributions import curves
from pisjax.solver.distributions.steady import Shelf, check_shelf
from pisjax.solver.methods.base import Method
from pisjax.solver.simulation import path as paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TAIL = 1e-5  # the chance left out of each side of a stock distribution
_MOST_BARS = 80
_MOST_UNITS = 20_000


def _check(system: System, shelf: Shelf) -> None:
    """Refuse before any work is done, if Matplotlib is missing or the input cannot be drawn."""
    pyplot()
    check_single(system, "a plot")
    check_shelf(shelf)


def _set_title(ax: "Axes", name: str, text: str) -> None:
    gap = "\n" if len(name) > 6 else " "
    ax.set_title(f"Shelf {name}{gap}{text}" if name else f"The shelf {text}", parse_math=False)


def age_distribution(
    system: System, method: Method | None = None, *, shelf: Shelf = "a", ax: "Axes | None" = None
) -> "Axes":
    """Plot the density of the oldest unit's age, and for A its part with B empty.

    Args:
        system: One concrete system.
        method: As in `solve`.
        shelf: "a" or "b".
        ax: Where to draw. By default, a new figure.
    """
    _check(system, shelf)
    return draw_age(axes(ax), curves.age(system, method, shelf), shelf.upper(), "B")


def draw_age(ax: "Axes", curve: curves.Curve, name: str, other: str) -> "Axes":
    """Draw the density of age on shelf `name`, and its part while shelf `other` is empty."""
    ages, density, part = (np.asarray(curve[name]) for name in ("ages", "density", "with_b_empty"))
    ax.plot(ages, density, color="C0", label="at any time")
    ax.fill_between(ages, density, color="C0", alpha=0.15, linewidth=0)
    if part.any():
        label = f"while {other} is empty".replace("$", r"\$")
        ax.fill_between(ages, part, color="C1", alpha=0.7, linewidth=0, label=label)
        ax.legend(frameon=False)
    _set_title(ax, name, f"is empty {percent(float(curve['empty']), 3)} of the time")
    ax.set(xlabel="Age of the oldest unit", ylabel="Density", ylim=(0, None))
    ax.margins(x=0.01)
    return ax


def stock_distribution(
    system: System, method: Method | None = None, *, shelf: Shelf = "a", ax: "Axes | None" = None
) -> "Axes":
    """Plot the distribution of the number of units in stock, with its mean.

    Args:
        system: One concrete system.
        method: As in `solve`.
        shelf: "a" or "b".
        ax: Where to draw. By default, a new figure.
    """
    _check(system, shelf)
    chances = distributions.stock_pmf(system, method, shelf=shelf)
    return draw_stock(axes(ax), np.asarray(chances), shelf.upper())


def draw_stock(ax: "Axes", chances: np.ndarray, name: str) -> "Axes":
    """Draw the chance of each stock on shelf `name`."""
    mean = chances @ np.arange(len(chances))
    low, high = chances.cumsum().searchsorted([_TAIL, 1 - _TAIL])
    if high - low < _MOST_BARS:
        ax.bar(np.arange(low, high + 1), chances[low : high + 1], color="C0", alpha=0.7)
    else:
        edges = np.arange(low, high + 2) - 0.5
        ax.stairs(chances[low : high + 1], edges, fill=True, color="C0", alpha=0.7)
    ax.axvline(mean, color="black", linestyle="--", linewidth=1)
    _set_title(ax, name, f"holds {mean:,.{1 if mean >= 10 else 2}f} units on average")
    ax.set(xlabel="Units in stock", ylabel="Fraction of the time")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax


def sample_path(
    system: System,
    *,
    horizon: float,
    key: PRNGKeyArray,
    r: float = 1.0,
    shelf: Shelf = "a",
    ax: "Sequence[Axes] | None" = None,
) -> "Sequence[Axes]":
    """Plot the oldest unit's age over one run, above its fluid transform: the paper's Figure 1.

    Args:
        system: One concrete system.
        horizon: How long to run.
        key: A JAX random key.
        r: The rate at which the fluid falls.
        shelf: "a" or "b".
        ax: A pair of axes, as the result is. By default, a new figure's.
    """
    _check(system, shelf)
    run = getattr(paths.sample_path(system, horizon=horizon, key=key), shelf)
    if len(run.arrival) > _MOST_UNITS:
        raise InputError(
            f"a horizon of {horizon:g} brings {len(run.arrival):,} units, too many to draw; "
            f"the limit is {_MOST_UNITS:,}",
            "horizon",
        )
    ages, fluid = run.fluid(), run.fluid(r, jax.random.fold_in(key, 1))
    pair = _two_rows() if ax is None else ax
    upper, lower = map(axes, pair)

    upper.plot(ages.time, ages.level, color="C0")
    expired = np.isfinite(run.departure) & ~run.issued
    for chosen, marker, label in ((run.issued, "o", "issued"), (expired, "s", "outdated")):
        times = run.departure[chosen]
        upper.plot(times, times - run.arrival[chosen], marker, ms=4, color="black", label=label)
    upper.lines[-2].set_markerfacecolor("white")
    upper.plot(run.unmet, 0 * run.unmet, "x", color="C3", label="request unmet")

    for chosen, color, label in ((fluid.plus, "C0", "+"), (~fluid.plus, "C1", "−")):
        start = np.flatnonzero(chosen[:-1])
        gaps = np.full(len(start), np.nan)
        x, y = (
            np.stack([v[start], v[start + 1], gaps], 1).ravel() for v in (fluid.time, fluid.level)
        )
        lower.plot(x, y, color=color, label=f"$I_r$ = {label}")
    for each in (upper, lower):
        each.axhline(run.shelf_life, color="gray", linestyle=":", linewidth=1)
        each.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    upper.set_ylabel(f"Oldest age on {shelf.upper()}")
    lower.set(xlabel="Time", ylabel=f"Fluid level, r = {r:g}")
    return pair


def _two_rows() -> "Sequence[Axes]":
    _, pair = pyplot().subplots(2, sharex=True, figsize=(7.5, 4.4), layout="constrained")
    return pair
