"""The price of a loss target, in cost and in outdating."""

from typing import TYPE_CHECKING

import numpy as np

from pisjax.errors import InputError
from pisjax.planning.plan import Status
from pisjax.planning.studies import TradeOff
from pisjax.plots.axes import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COST, _OUTDATING = "C0", "C1"


def tradeoff(curve: TradeOff, *, mark: float | None = None, ax: "Axes | None" = None) -> "Axes":
    """Cost on the left scale and outdating on the right, as the loss target tightens.

    Targets with no converged plan are left off the lines, and crossed on the bottom edge.

    Args:
        curve: From `pisjax.tradeoff`, for one system.
        mark: A loss target to point out, such as the one in force.
        ax: Where to draw. By default, a new figure.
    """
    if np.ndim(curve.plans.cost) != 1:
        shape = np.shape(curve.plans.cost)[:-1]
        raise InputError(f"the plot takes the curve of one system, got systems of shape {shape}")
    order = np.argsort(curve.losses)
    losses, status = np.asarray(curve.losses)[order], np.asarray(curve.plans.status)[order]
    cost, outdating = (
        np.where(status == Status.CONVERGED, np.asarray(values)[order], np.nan)
        for values in (curve.plans.cost, curve.plans.performance.outdating)
    )

    ax = axes(ax)
    from matplotlib.ticker import FuncFormatter, NullFormatter

    right = ax.twinx()
    right.spines[["top", "left"]].set_visible(False)
    lines = [
        *ax.plot(losses, cost, "o-", color=_COST, markersize=4, label="cost"),
        *right.plot(losses, outdating, "s--", color=_OUTDATING, markersize=4, label="outdating"),
    ]
    edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
    for kind, words in ((Status.INFEASIBLE, "cannot be met"), (Status.OUT_OF_STEPS, "not found")):
        if (missing := losses[status == kind]).size:
            color = "C3" if kind == Status.INFEASIBLE else "0.4"
            lines += ax.plot(missing, 0 * missing, "x", color=color, label=words, **edge)
    if mark is not None:
        lines.append(ax.axvline(mark, color="0.5", linestyle=":", label="chosen target"))

    ax.set(xscale="log", xlabel="target for the share of demand lost")
    ax.xaxis.set_inverted(True)  # safer to the right
    ax.xaxis.set_major_formatter(FuncFormatter(_percent))
    wide = losses[-1] >= 10 * losses[0]
    ax.xaxis.set_minor_formatter(NullFormatter() if wide else FuncFormatter(_percent))
    ax.ticklabel_format(axis="y", useOffset=False)
    right.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_ylabel("cost per unit of time", color=_COST)
    right.set_ylabel("share of supply that expires", color=_OUTDATING)
    ax.legend(handles=lines, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return ax


def _percent(fraction: float, _: int) -> str:
    return f"{100 * fraction:.4g}%"
