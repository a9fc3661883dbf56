"""`plan`: from records to a supply that would have held on them."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

from pisjax import checks, fields
from pisjax.backtesting.backtest import LEVEL, Backtest, history_of, run_backtest
from pisjax.backtesting.doubts import UNSETTLED, open_findings, unproven
from pisjax.backtesting.groups import for_each_group
from pisjax.backtesting.network import plan_for_network
from pisjax.backtesting.results import BacktestedPlan, standing_order_warning
from pisjax.backtesting.tightening import Trial, tighten
from pisjax.errors import InputError, named
from pisjax.fields import DEMANDS, SIZES, STANDARD_ERRORS
from pisjax.fitting.estimate import FitOptions
from pisjax.fitting.fit import fit_groups, require_no_reading, warn_and_key_by_group
from pisjax.fitting.network_results import NetworkFit
from pisjax.fitting.results import Fit, types_of
from pisjax.model import System, checked, unchecked, values_of
from pisjax.network import Network
from pisjax.planning.explanation import doubts_of
from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, on_host, with_error_estimate
from pisjax.records.sources import Sources
from pisjax.solver import accuracy
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact
from pisjax.wording import number, percent

_SENSITIVE = 1.5  # of a target, at one standard error more demand


def plan(
    records: Sources | Fit | NetworkFit | Network,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    confidence: float | None = None,
    method: Method | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Fit the records, find the cheapest supply, and tighten it until it holds on those records.

    The model's targets are never loosened: a short history that lost nothing proves little.

    Args:
        records: As for `fit`, or a `Fit` that has a shelf life. They need no supply.
            Or a `Network`, whose plan is then tested by simulation alone.
        costs, targets, bounds: As for `optimize`, with single numbers, in days.
        confidence: The chance with which each target must hold in the model, given the errors of
            the fitted demand. By default, the demand is taken as exact.
        method, tolerance: As for `optimize`.
        seed: Of the backtest's draws.
        options: The keywords of `fit`, such as `type_a` and `shelf_life`. Also any size, such as
            `delivery_size_a`, to use in place of the fitted one.

    Returns:
        A `BacktestedPlan`. Check its `holds`. With `by`, a dict of them, as from `fit`. A group
        that cannot be planned has `holds` False, `plan` None, and the cause in `explain()`.

        A network, or records with `substitutes`, give a `TestedPlan`. It must hold in a simulation
        too. With more than two types, its target for substitution is 5% unless you give one.

    Warns:
        ModelWarning: For each of its `doubts`, and for each group that cannot be planned.
    """
    sizes = {k: x for k in SIZES.values() if (x := options.pop(k, None)) is not None}
    goals = costs, targets or Targets(), bounds or Bounds()
    keywords: dict[str, Any] = {"method": method, "tolerance": tolerance}
    if isinstance(records, Network | NetworkFit) or options.get("substitutes"):
        for name, value in (sizes | {"confidence": confidence, "tolerance": tolerance}).items():
            if value is not None:
                raise InputError(named(name) + " is for the two types A and B, and not a network")
        planner: Any = functools.partial(plan_for_network, goals, method, seed)
    else:
        goals = _checked_goals(*goals, sizes, confidence)  # before the long read
        planner = functools.partial(_plan_for_system, goals, keywords, sizes, confidence, seed)
    if isinstance(records, Fit | NetworkFit | Network):
        require_no_reading(options)
        fits: list[Any] = [records]
    else:
        reading = FitOptions(**options, method=method, confidence=confidence or LEVEL)
        fits = fit_groups(records, reading, with_loss=False)
    each = for_each_group(planner, fits, "Planning")
    groups = [(getattr(x.fit, "group", {}), x, x.doubts) for x in each]
    return warn_and_key_by_group(groups, options.get("by"))


def _checked_goals(
    costs: Costs, targets: Targets, bounds: Bounds, sizes: dict[str, Any], confidence: float | None
) -> tuple[Costs, Targets, Bounds]:
    costs, targets = checked("costs", costs, Costs), checked("targets", targets, Targets)
    bounds = checked("bounds", bounds, Bounds)
    values = values_of(costs, targets, bounds) | sizes
    for name, value in (
        values | ({} if confidence is None else {"confidence": confidence})
    ).items():
        checks.setting(fields.FIELDS[name].named, value, fields.FIELDS[name].rule)
    return costs, targets, bounds


def _plan_for_system(
    goals: tuple[Costs, Targets, Bounds],
    keywords: dict[str, Any],
    sizes: dict[str, Any],
    confidence: float | None,
    seed: int,
    fit: Fit,
) -> BacktestedPlan:
    """The model's plan, tightened until it holds on the records. `keywords` are `optimize`'s."""
    costs, targets, bounds = goals
    # Today's supply plays no part, however large it is.
    system = dataclasses.replace(fit, supply_a=None, supply_b=None).system.replace(**sizes)
    if confidence is not None:
        errors = zip(STANDARD_ERRORS, (getattr(fit, x).stderr for x in DEMANDS), strict=True)
        keywords = keywords | {"uncertainty": Uncertainty(**dict(errors), confidence=confidence)}

    def planned(targets: Targets, bounds: Bounds) -> Plan:
        return on_host(optimize(system, costs, targets, bounds=bounds, **keywords))

    def tested(draw_set: int, supplied: System) -> list[Backtest]:
        return [run_backtest(histories(draw_set), supplied, targets, LEVEL)]

    histories = functools.lru_cache(1)(functools.partial(history_of, fit, system, seed))
    history = histories(0)
    model_plan = planned(targets, bounds)
    if not history.can_run or not math.isfinite(model_plan.cost):
        model_plan = with_error_estimate(model_plan)
        untested = [f"The plan is the model's alone: {history.why_unproven}."] * bool(
            history.why_unproven
        )
        doubts = (*untested, *_doubts(fit, model_plan, is_tested=False))
        return BacktestedPlan(model_plan, None, model_plan, None, fit, targets, bounds, doubts)

    model_trial = final = Trial(model_plan, tested(0, model_plan.system))
    if model_plan.converged:
        final = tighten(model_trial, targets, bounds, planned, tested)
    chosen, (test,), (model_test,) = with_error_estimate(final.plan), final.tests, model_trial.tests
    model_plan = chosen if final is model_trial else model_plan
    if history.why_unproven:
        doubts = (unproven(history.why_unproven), *_doubts(fit, chosen, is_tested=False))
        spreads = test, model_test
        return BacktestedPlan(
            chosen, None, model_plan, None, fit, targets, bounds, doubts, *spreads
        )
    doubts = (
        *standing_order_warning(fit, test, targets),
        *history.weaknesses(_loss_targets(fit, targets)),
        *_doubts(fit, chosen, is_tested=True),
        *_demand_error_warning(fit, chosen, targets),
        *[UNSETTLED] * (not test.is_settled),
    )
    return BacktestedPlan(chosen, test, model_plan, model_test, fit, targets, bounds, doubts)


def _loss_targets(fit: Fit, targets: Targets) -> dict[str, tuple[float, list[int]]]:
    """Each loss that has a target, in words, with that and the types whose demand it is of."""
    return {
        fields.in_a_sentence(field.keyword, *types_of(fit)): (
            float(limit),
            list(map(DEMANDS.index, field.serves)),
        )
        for field in fields.TARGETS
        if field.is_loss_target and (limit := getattr(targets, field.keyword)) is not None
    }


def _demand_error_warning(fit: Fit, plan: Plan, targets: Targets) -> Iterator[str]:
    """Warn if one standard error more demand would miss a target widely, as with a long life."""
    if plan.uncertainty is not None or not plan.converged or not plan.order:
        return
    rates = {name: getattr(fit, name) for name in DEMANDS}
    more = {name: rate.value + rate.stderr for name, rate in rates.items()}
    found = accuracy.ErrorEstimator(unchecked(plan.system, **more)).result(Exact(int(plan.order)))
    losses = (field.keyword for field in fields.TARGETS if field.is_loss_target)
    ratios = [getattr(found, name) / x for name in losses if (x := getattr(targets, name))]
    if max(ratios, default=0) > _SENSITIVE:
        share = sum(more.values()) / sum(rate.value for rate in rates.values()) - 1
        yield (
            f"The records fix the demand only to about {percent(share, 2)}. With that much more, "
            f"the model loses {number(max(ratios), 2)} times the target. To allow for it, give a "
            + named("confidence")
            + " such as 95%."
        )


def _doubts(fit: Fit, plan: Plan, is_tested: bool) -> Iterator[str]:
    yield from open_findings(fit.findings, is_tested)
    if plan.converged and not is_tested:
        yield from ("In the model, " + doubt for doubt in doubts_of(plan))
