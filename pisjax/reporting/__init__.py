"""Results for a planner to read: plain tables, and the HTML page that is made of them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pisjax.backtesting.results import BacktestedPlan, NoPlan
    from pisjax.fitting.results import Fit
    from pisjax.planning.plan import Plan
    from pisjax.solver.methods.base import Method


def report(
    plans: Plan
    | BacktestedPlan
    | Sequence[Plan | BacktestedPlan | NoPlan]
    | Mapping[Any, BacktestedPlan],
    path: str | os.PathLike[str] | None = None,
    *,
    fit: Fit | None = None,
    titles: Sequence[str] | None = None,
    types: tuple[str, str] | None = None,
    time_unit: str = "day",
    life_change: float = 1.0,
    method: Method | None = None,
) -> str:
    """One HTML page with each plan, its trade-off curve, sensitivities and distributions.

    It is the page of the commands' `--report`, and needs the `plot` extra.

    Args:
        plans: A concrete result of `optimize`, of any shape, a result of `plan`, or a list of them.
        path: A file to write the page to, which is replaced whole or not at all.
        fit: The fit that plans from `optimize` were made for, so that the page can describe it.
        titles: A name for each plan, such as its site.
        types: The names of types A and B. By default, the fit's.
        time_unit: The unit that the rates and lives are in.
        life_change: As for `sensitivities`.
        method: The method that made the plans, if it has parameters other than `Exact`'s order.

    Returns:
        The page.
    """
    from pisjax.reporting import page  # not before it is needed, as it brings in JAX

    cases, unplanned = page.cases_of(plans, fit, titles, types, time_unit, method)
    return page.write(cases, path, life_change=life_change, unplanned=unplanned)
