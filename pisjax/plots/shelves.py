"""Pictures of one shelf: its age and stock distributions, and a sample path."""

from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from pisjax import checks, distributions
from pisjax import shelf as closed_form
from pisjax.methods.base import Method
from pisjax.model import System, check_system
from pisjax.numerics import poisson
from pisjax.plots.axes import axes, pyplot
from pisjax.simulation import path as paths

Shelf = Literal["a", "b"]

_TAIL = 1e-5  # the chance left out of each side of a stock distribution
_MOST_BARS = 80
_MOST_UNITS = 20_000


def _check(system: System, shelf: Shelf) -> None:
    pyplot()
    check_system(system)
    if shelf not in ("a", "b"):
        raise ValueError(f"shelf must be 'a' or 'b', got {shelf!r}")
    if system.shape or any(checks.concrete(x) is None for x in jax.tree.leaves(system)):
        raise ValueError("a plot needs one concrete system: no arrays, and no jit or grad")


def _percent(chance: float) -> str:
    return f"{100 * chance:.3g}%" if chance >= 1e-6 else "under 0.0001%"


def age_distribution(
    system: System, method: Method | None = None, *, shelf: Shelf = "a", ax: Any = None
) -> Any:
    """Plot the density of the oldest unit's age, and for A its part with B empty."""
    _check(system, shelf)
    life = float(system.shelf_life if shelf == "a" else system.life_b)
    # A busy shelf has its mass in a thin layer at one end.
    layer = np.geomspace(1e-7, 0.1, 121)
    ages = life * np.unique(np.concatenate([np.linspace(0, 1, 201), layer, 1 - layer]))
    ax = axes(ax)
    if shelf == "a":
        density = distributions.age_density(system, ages, method)
        empty = distributions.age_cdf(system, ages, method)[0]
    else:
        density = closed_form.age_density(ages, system.supply_b, system.demand_b, life)
        empty = closed_form.averages(system.supply_b, system.demand_b, life).empty
    ax.plot(ages, density, color="C0", label="at any time")
    ax.fill_between(ages, density, color="C0", alpha=0.15, linewidth=0)
    if shelf == "a" and system.demand_b > 0:
        part = distributions.age_density(system, ages, method, b_empty=True)
        ax.fill_between(ages, part, color="C1", alpha=0.7, linewidth=0, label="while B is empty")
        ax.legend(frameon=False)
    ax.set_title(f"Shelf {shelf.upper()} is empty {_percent(float(empty))} of the time")
    ax.set(xlabel="Age of the oldest unit", ylabel="Density", ylim=(0, None))
    ax.margins(x=0.01)
    return ax


def stock_distribution(
    system: System, method: Method | None = None, *, shelf: Shelf = "a", ax: Any = None
) -> Any:
    """Plot the distribution of the number of units in stock, with its mean."""
    _check(system, shelf)
    if shelf == "a":
        chances = np.asarray(distributions.stock_pmf(system, method))
    else:
        levels = np.arange(poisson.reach(float(system.supply_b * system.life_b)) + 1)
        b = system.supply_b, system.demand_b, system.life_b
        chances = np.asarray(closed_form.stock_pmf(levels, *b))
    mean = chances @ np.arange(len(chances))
    low, high = chances.cumsum().searchsorted([_TAIL, 1 - _TAIL])
    ax = axes(ax)
    if high - low < _MOST_BARS:
        ax.bar(np.arange(low, high + 1), chances[low : high + 1], color="C0", alpha=0.7)
    else:
        edges = np.arange(low, high + 2) - 0.5
        ax.stairs(chances[low : high + 1], edges, fill=True, color="C0", alpha=0.7)
    ax.axvline(mean, color="black", linestyle="--", linewidth=1)
    ax.set_title(f"Shelf {shelf.upper()} holds {mean:,.{1 if mean >= 10 else 2}f} units on average")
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
    ax: Any = None,
) -> Any:
    """Plot the oldest unit's age over one run, above its fluid transform, as in Figure 1.

    `ax` is a pair of axes, and so is the result.
    """
    _check(system, shelf)
    run = getattr(paths.sample_path(system, horizon=horizon, key=key), shelf)
    if len(run.arrival) > _MOST_UNITS:
        raise ValueError(
            f"a horizon of {horizon:g} brings {len(run.arrival):,} units, too many to draw; "
            f"the limit is {_MOST_UNITS:,}"
        )
    ages, fluid = run.fluid(), run.fluid(r, jax.random.fold_in(key, 1))
    if ax is None:
        _, ax = pyplot().subplots(2, sharex=True, figsize=(7.5, 4.4), layout="constrained")
    upper, lower = map(axes, ax)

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
        x, y = (np.stack([v[start], v[start + 1], gaps], 1).ravel() for v in fluid[:2])
        lower.plot(x, y, color=color, label=f"$I_r$ = {label}")
    for each in (upper, lower):
        each.axhline(run.shelf_life, color="gray", linestyle=":", linewidth=1)
        each.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    upper.set_ylabel(f"Oldest age on {shelf.upper()}")
    lower.set(xlabel="Time", ylabel=f"Fluid level, r = {r:g}")
    return ax
