"""The warnings of a tested plan: why it may still not hold in the time ahead."""

import dataclasses
from collections.abc import Iterable, Iterator

from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, warning
from pisjax._support.text import number, percent
from pisjax.model.by_type import as_keywords, types_in, value_of
from pisjax.model.resolved import missed_limits
from pisjax.model.system import System, replace_unchecked
from pisjax.planning.backtesting.backtest import Backtest, is_within
from pisjax.planning.backtesting.demand_process import History
from pisjax.planning.backtesting.results import BacktestedPlan, PlanWithTests
from pisjax.planning.backtesting.verdict import against
from pisjax.planning.plan import series_at_order_of
from pisjax.planning.status import method_warnings
from pisjax.records.fitting.results import Finding
from pisjax.solver.accuracy import ErrorEstimator

_SENSITIVE = 1.5  # of a target, at one standard error more demand
_UNSETTLED = (
    "Supply and demand are so close that the shelves take longer to settle than the backtest could "
    "run, so it may be further off than its intervals say."
)
_DRIFT = (
    "The demand drifts, and no constant supply can follow it, so this plan may well miss its "
    "targets in a busy year. If you can order what you need, pisjax restock gives a rule that "
    "follows."
)
_IN_THE_DEMAND = ("bursts", "regular", "weekdays", "swings")  # what a backtest takes as it is


def warnings_about(result: PlanWithTests, history: History | None) -> Iterator[Notice]:
    """Every warning of a tested plan. `history` is its recorded demand, if it has records."""
    backtest = result.tests.get("backtest")
    if history and backtest:
        yield from _standing_order_warning(result, backtest)
        yield from history.weaknesses(result.limits, result.types)
    elif history and history.why_unproven:
        yield _unproven_warning(history.why_unproven, has_tests=bool(result.tests))
    if result.fit:
        yield from open_findings(result.fit.findings, is_tested=backtest is not None)
    if isinstance(result, BacktestedPlan) and result.plan.converged:
        if backtest and not result.fresh_years:  # which allow for that error
            yield from _demand_error_warning(result)
        elif not backtest:
            for notice in method_warnings(result.plan):
                yield dataclasses.replace(notice, text="In the model, " + notice.text)
    if not all(test.is_settled for kind, test in result.tests.items() if kind != "spread"):
        yield warning("unsettled", _UNSETTLED)


def _standing_order_warning(result: PlanWithTests, test: Backtest) -> Iterator[Notice]:
    """A warning, if a supply that holds when it comes at random would miss as a standing order."""
    misses = missed_limits(test.even, result.limits)
    if not misses or not is_within(test, result.limits):
        return
    outcome = in_prose(
        against(limit, result.types, value_of(test.even, *limit), result.limits[limit])
        for limit in misses
    )
    remedy = ""
    if any(limit.measure == "loss" for limit in misses):
        least = named("min_supply" if types_in(test.even) else "min_supply_a")
        remedy = "To order that way, raise " + least + " until it is met."
    yield warning("even-order", f"If this supply comes as an even daily order, {outcome}.", remedy)


def _demand_error_warning(result: BacktestedPlan) -> Iterator[Notice]:
    """A warning, if one standard error more demand would miss a target widely."""
    plan = result.plan
    if plan.uncertainty is not None or not plan.order:
        return
    assert isinstance(plan.system, System)
    demands = [estimate for estimate in result.fit.by_type.demand if estimate]
    more = {("demand", type_): x.value + x.stderr for type_, x in enumerate(demands)}
    system = replace_unchecked(plan.system, **as_keywords(None, more))
    busier = ErrorEstimator(system).result(series_at_order_of(plan))
    ratios = [
        value_of(busier, *limit) / target
        for limit, target in result.limits.items()
        if limit.measure == "loss"
    ]
    if max(ratios, default=0) > _SENSITIVE:
        share = sum(more.values()) / sum(estimate.value for estimate in demands) - 1
        yield warning(
            "uncertain-demand",
            f"The records fix the demand only to about {percent(share, 2)}. With that much more, "
            f"the model loses {number(max(ratios), 2)} times the target.",
            "To allow for it, give a " + named("confidence") + " such as 95%.",
        )


def _unproven_warning(why: str, has_tests: bool) -> Notice:
    """The warning of a plan that its records cannot prove, for the reason `why`."""
    if not has_tests:
        return warning("unproven", f"The plan is the model's alone: {why}.")
    return warning(
        "unproven",
        f"The plan is not proven: {why}. They hide bursts and weekdays, so it may well miss its "
        "targets. Daily counts would tell.",
    )


def open_findings(findings: Iterable[Finding], is_tested: bool) -> Iterator[Notice]:
    """A warning for each of a fit's findings that neither a size nor the backtest has answered."""
    has_drift = False
    for finding in findings:
        is_demand = finding.rate.startswith("demand")
        if is_demand and finding.kind in ("trend", "swings"):
            has_drift = True
        if is_demand and finding.kind == "trend":
            text = "A trend makes this history a poor guide. " + finding.text
            yield dataclasses.replace(finding, text=text)
        elif not _is_answered(finding, is_tested):
            yield finding
    if has_drift:
        yield warning("drift", _DRIFT)


def _is_answered(finding: Finding, is_tested: bool) -> bool:
    """Whether the plan allows for a finding, or is not touched by it."""
    if finding.is_modelled:
        return True
    if finding.rate.startswith("demand") and finding.kind in _IN_THE_DEMAND:
        return is_tested
    if finding.kind == "regular":
        return finding.rate.startswith("supply")
    return finding.kind in ("trend", "ordering")  # of today's supply, which the plan replaces
