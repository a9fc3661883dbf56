"""The price of a loss target, in cost and in outdating."""

from typing import TYPE_CHECKING

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.text import for_terminal
from pisjax.model.by_type import shelves_of
from pisjax.model.fields import is_priced
from pisjax.planning.row import inputs_of
from pisjax.planning.status import Status
from pisjax.planning.studies import TradeOff
from pisjax.reporting.plots.axes import axes, families_for, legend_above, percent_tick, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COST, _OUTDATING = "C0", "C1"


def tradeoff(
    curve: TradeOff,
    *,
    mark: float | None = None,
    tightened: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Cost on the left scale and outdating on the right, as the loss target tightens.

    Targets with no converged plan are left off the lines, and crossed on the bottom edge. If no
    cost tells the units apart, the left scale is the total supply.

    Args:
        curve: From `pisjax.tradeoff`, for one system.
        mark: A loss target to point out, such as the one in force.
        tightened: The target that the model had to be given for a plan to hold on the records.
        ax: Where to draw. By default, a new figure.
    """
    if np.ndim(curve.plans.cost) != 1:
        shape = np.shape(curve.plans.cost)[:-1]
        raise InputError(f"the plot takes the curve of one system, got systems of shape {shape}")
    order = np.argsort(curve.losses)
    losses, status = np.asarray(curve.losses)[order], np.asarray(curve.plans.status)[order]
    plans, has_costs = curve.plans, is_priced(inputs_of(curve.plans.at(0)))
    name = "cost" if has_costs else "total supply"
    if has_costs or np.any(plans.cost):
        total = plans.cost
    else:
        total = shelves_of(plans.system).supply.sum(-1)
    cost, outdating = (
        np.where(status == Status.CONVERGED, np.asarray(values)[order], np.nan)
        for values in (total, plans.performance.outdating)
    )

    ax = axes(ax)
    from matplotlib.ticker import FuncFormatter, NullFormatter

    right = ax.twinx()
    right.spines[["top", "left"]].set_visible(False)
    lines = [
        *ax.plot(losses, cost, "o-", color=_COST, markersize=4, label=name),
        *right.plot(losses, outdating, "s--", color=_OUTDATING, markersize=4, label="outdating"),
    ]
    failures = (Status.INFEASIBLE, "cannot be met", "C3"), (Status.OUT_OF_STEPS, "not found", "0.4")
    bottom_edge = ax.get_xaxis_transform()
    for kind, label, color in failures:
        missing = losses[status == kind]
        if missing.size:
            lines += ax.plot(
                missing,
                0 * missing,
                "x",
                color=color,
                label=label,
                transform=bottom_edge,
                clip_on=False,
            )
    if mark is not None:
        lines.append(ax.axvline(mark, color="0.5", linestyle=":", label="chosen target"))
    if tightened is not None:
        lines.append(ax.axvline(tightened, color="C2", label="tightened for this plan"))
    if not (outdating > 1e-6).any():
        right.set_ylim(0, 1e-4)

    ax.set(xscale="log", xlabel="target for the share of demand lost")
    ax.xaxis.set_inverted(True)  # safer to the right
    ax.xaxis.set_major_formatter(FuncFormatter(percent_tick))
    wide = losses[-1] >= 10 * losses[0]
    ax.xaxis.set_minor_formatter(NullFormatter() if wide else FuncFormatter(percent_tick))
    ax.ticklabel_format(axis="y", useOffset=False)
    right.yaxis.set_major_formatter(FuncFormatter(percent_tick))
    ax.set_ylabel(f"{name} per unit of time", color=_COST)
    right.set_ylabel("share of supply that expires", color=_OUTDATING)
    legend_above(ax, lines, columns=3 if len(lines) > 4 else 4)
    return ax


def set_title(ax: "Axes", title: str, fallback: str) -> None:
    """Put a user's text above a curve's legend, or `fallback` if no font has its letters."""
    title = shortened(for_terminal(title), 52)
    if not title:
        return
    families = families_for(title)
    if families:
        ax.set_title(title, pad=28, parse_math=False, family=families)
    else:
        ax.set_title(fallback, pad=28, parse_math=False)
