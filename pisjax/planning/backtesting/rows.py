"""The results of `plan` as the rows that the commands write."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pisjax._support.messages import with_flags
from pisjax.model import fields
from pisjax.model.by_type import shelves_of
from pisjax.model.fields import SUPPLIES
from pisjax.model.system import values_of
from pisjax.planning.backtesting.verdict import weekly
from pisjax.planning.row import with_columns, with_reserve_ages, with_results
from pisjax.records.fitting import columns
from pisjax.records.fitting.results import Fit, summary_row

if TYPE_CHECKING:
    from pisjax.planning.backtesting.results import (
        BacktestedPlan,
        NoPlan,
        PlanWithTests,
        TestedPlan,
    )

_JUDGED = (
    *("", "backtest_", "even_", "model_backtest_", "spread_", "model_spread_"),
    *("fresh_", "model_fresh_"),
)
"""The prefixes of the columns that are held against the targets."""


def backtested_row(result: "BacktestedPlan") -> dict[str, Any]:
    """The flat row of a plan for one or two types."""
    row = _shared_row(result, "failed backtest")
    for name in SUPPLIES:
        row[f"weekly_{name}"] = weekly(row[name]) if math.isfinite(row[name]) else None
    sources = {
        "backtest_{}": (result.backtest, "mean"),
        "backtest_{}_low": (result.backtest, "low"),
        "backtest_{}_high": (result.backtest, "high"),
        "even_{}": (result.backtest, "even"),
        "model_backtest_{}": (result.model_backtest, "mean"),
        "spread_{}": (result.spread, "mean"),
        "model_spread_{}": (result.model_spread, "mean"),
        "fresh_{}": (result.fresh_years, "mean"),
        "model_fresh_{}": (result.model_fresh_years, "mean"),
    }
    for target in fields.TARGETS:
        for pattern, (test, part) in sources.items():
            value = float(getattr(getattr(test, part), target.keyword)) if test else None
            row[pattern.format(target.keyword)] = value
    misses = []
    for prefix in _JUDGED:
        reached = {name: row[prefix + name] for name in result.targets.as_dict()}
        misses += [prefix + name for name in fields.missed(reached, row)]
    row["misses"] = " ".join(misses)
    row["backtest_draws"] = result.backtest.draws if result.backtest else None
    row["backtest_warnings"] = " ".join(map(with_flags, result.doubts))
    return _with_fit(row, result.fit)


def network_row(result: "TestedPlan") -> dict[str, Any]:
    """The row of a network's plan: the totals, and last, under "types", a row for each type."""
    row = _shared_row(result, "failed test")
    if result.defaulted:
        # The rows may be read again with another target, which a default must then follow.
        for place, type_row in enumerate(row["types"]):
            type_row["loss_target"] = type_row["max_type_loss"]
            if place in result.defaulted:
                type_row["max_type_loss"] = None
    tests = {
        "simulated": result.simulation,
        "backtest": result.backtest,
        "fresh": result.fresh_years,
    }
    for prefix, test in tests.items():
        if test is not None:
            row = with_results(row, test.mean, prefix + "_{}")
            row = with_results(row, test.stderr, prefix + "_{}_stderr")
    type_rows = row.pop("types")
    row["notes"] = " ".join(map(with_flags, result.notes))
    row["warnings"] = " ".join(map(with_flags, result.doubts))
    if result.fit is not None:
        row |= summary_row(result.fit)
        for type_row in type_rows:
            type_row["weekly_supply"] = weekly(type_row["supply"])
    return columns.with_leading_columns(result.group, row | {"types": type_rows})


def unplanned_row(result: "NoPlan") -> dict[str, Any]:
    """The row of a group that has no plan."""
    message = with_flags(result.explain())
    row = {"status": "not planned", "converged": False, "holds": False, "message": message}
    if isinstance(result.fit, Fit):
        return _with_fit(row, result.fit)
    return result.fit.as_dict() | row


def _shared_row(result: "PlanWithTests", failure: str) -> dict[str, Any]:
    """The plan's row with the user's own limits, and what the tests changed.

    `failure` is the status of a plan that has converged, and yet does not hold.
    """
    plan, model_plan = result.plan, result.model_plan
    prices = dict(plan.shadow_prices)
    for name, asked in result.targets.as_dict().items():
        used = getattr(plan.targets, name)  # which moves in proportion with the user's target
        prices[name] = prices[name] * np.divide(
            used, asked, np.ones_like(used), where=used < np.inf
        )
    row = dataclasses.replace(
        plan, targets=result.targets, bounds=model_plan.bounds, shadow_prices=prices
    ).as_row()
    for name, used in values_of(plan.targets).items():
        row[f"tightened_{name}"] = float(used)
    row["message"] = with_flags(result.explain())
    row["holds"] = result.holds
    row["tightened"] = result.is_tightened
    row["model_cost"] = float(model_plan.cost)
    if result.holds is False and plan.converged:
        row |= {"status": failure, "converged": False}
    row = with_reserve_ages(row, model_plan.system, "model_reserve_age")
    return with_columns(row, {"model_supply": shelves_of(model_plan.system).supply})


def _with_fit(row: dict[str, Any], fit: Fit) -> dict[str, Any]:
    """The row with the fit's columns that it lacks, but for those of today's supply."""
    fitted = {
        name: value
        for name, value in fit.as_dict().items()
        if name in columns.ALL and name not in row and not name.startswith(SUPPLIES)
    }
    return columns.with_leading_columns(fit.group, row | fitted)
