"""A plan to report on, and what is said of it in brief: its headlines, warnings and assumptions."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pisjax._support.notices import Level, Notice, at_level, warning
from pisjax._support.text import counted, number, percent
from pisjax.model import fields
from pisjax.model.by_type import shelves_of, types_in, value_of, worst_type
from pisjax.model.fields import STANDARD_ERRORS
from pisjax.model.network import NetworkPerformance
from pisjax.model.system import Performance
from pisjax.planning.backtesting.results import PlanWithTests
from pisjax.planning.backtesting.verdict import weekly
from pisjax.planning.plan import Plan
from pisjax.planning.row import inputs_of
from pisjax.planning.status import method_warnings, rests_on_approximation
from pisjax.records.fitting import columns
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.audit import audit_cards, place_of_o_negative
from pisjax.reporting.cells import format_input, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.sections import Card
from pisjax.reporting.tables import Row, Tags
from pisjax.solver.methods.base import Method

_APPROXIMATE = "This plan comes from an approximation, and may miss its targets in the exact model."


@dataclasses.dataclass(frozen=True)
class ReportedPlan:
    """A plan to report on, and what else is known of it.

    Attributes:
        plan: In NumPy, with its error.
        labels: The names of its types and its unit of time.
        tags: The text that tells it from the others.
        fit_row: The row of the fit that it was made from.
        source: Where its inputs came from.
        method: The method that made it, if that is a user's own.
        tested: Its tests, and what led to it.
        defaults: A note for each default that its goals were given.
    """

    plan: Plan
    labels: Labels
    tags: Tags
    fit_row: Row
    source: str = ""
    method: Method | None = None
    tested: PlanWithTests | None = None
    defaults: Sequence[Notice] = ()

    @property
    def is_usable(self) -> bool:
        """Whether the plan has converged, and has failed no test."""
        return self.tested.holds is not False if self.tested else bool(self.plan.converged)


def cards_of(reported: ReportedPlan) -> Iterator[Card]:
    """The headline figures: the supply and its cost, and how it fares in its hardest test."""
    plan, labels = reported.plan, reported.labels
    yield from _supply_cards(plan, labels)
    if labels.has_costs:
        yield "Cost", format_supply(float(plan.cost)), labels.per_time
    performance, where = plan.performance, ""
    if reported.tested:
        where = ", in the model"
        hardest = next(iter(reported.tested.tests), None)
        if hardest in ("backtest", "simulation"):
            performance, where = reported.tested.tests[hardest].mean, f", in the {hardest}"
    yield "Lost", percent(performance.loss, 3), "of demand" + where
    if len(labels.types) > 1:
        worst = worst_type(performance)
        loss = percent(value_of(performance, "loss", worst), 3)
        yield "Worst type", loss, f"of demand for {labels.types[worst]} lost" + where
    if types_in(performance):
        yield "Substituted", percent(performance.substitution, 3), "of demand" + where
    yield "Expired", percent(performance.outdating, 3), "of supply" + where
    if reported.tested and reported.tested.fit:
        yield from _audit_cards(plan, performance, labels)


def _audit_cards(
    plan: Plan, performance: Performance | NetworkPerformance, labels: Labels
) -> Iterator[Card]:
    shelves, types = shelves_of(plan.system), range(len(labels.types))
    outdated, stock, lost = (
        np.array([value_of(performance, name, type_) for type_ in types])
        for name in ("outdated", "stock", "lost")
    )
    if isinstance(performance, NetworkPerformance):
        substituted = np.asarray(performance.by_type.substituted)
    else:
        substituted = np.array([0.0, performance.substituted])[: len(types)]
    demand = shelves.demand[: len(types)]
    issued = np.maximum(shelves.supply[: len(types)] - outdated, 1e-9)
    to_others = np.clip(1 - (demand - substituted - lost) / issued, 0, 1)
    place = place_of_o_negative(labels.types)
    yield from audit_cards(
        outdated.sum() / issued.sum(),
        stock.sum() / max(demand.sum(), 1e-9),
        None if place is None else to_others[place],
    )


def _supply_cards(plan: Plan, labels: Labels) -> Iterator[Card]:
    """The supply of each type, or of all together if there are more than two."""
    supplies = dict(zip(labels.of_each("supply"), shelves_of(plan.system).supply, strict=False))
    if len(supplies) > 2:
        supplies = {"Supply": sum(supplies.values())}
    for label, rate in supplies.items():
        if labels.time_unit == "day":
            count, units = counted(weekly(rate), "unit").split()
            yield label, count, f"{units} a week, or {format_supply(rate)} a day"
        else:
            yield label, format_supply(rate), labels.unit("supply_a")


def warnings_of(reported: ReportedPlan) -> Iterator[Notice]:
    """Every reason not to trust the plan."""
    plan, labels, tested = reported.plan, reported.labels, reported.tested
    if not reported.is_usable:
        why = backtests.explanation(tested, labels) if tested else plans.plain_status(plan, labels)
        yield warning("unusable", "Not a plan to use. " + why)
    if tested:
        yield from at_level(Level.WARNING, tested.notices)
    elif reported.is_usable:
        yield from _untested_warnings(reported)


def _untested_warnings(reported: ReportedPlan) -> Iterator[Notice]:
    """Why a plan that has converged, and has had no test, may miss its targets."""
    plan = reported.plan
    if not plan.order:
        yield warning("approximate-method", _APPROXIMATE)
    if rests_on_approximation(plan):
        yield warning("not-simulated", "This plan has not been simulated.")
    for notice in method_warnings(plan):
        text = reported.labels.plain(notice.text)
        yield dataclasses.replace(notice, text=text[0].upper() + text[1:])
    findings = columns.open_warnings(reported.fit_row)
    if findings:
        yield warning("findings", f"The records do not suit the model. {findings}")


def assumptions_of(reported: ReportedPlan) -> Iterator[str]:
    """A sentence or two for each thing that this plan takes for granted."""
    if reported.source and not reported.fit_row.get("fit_start"):
        yield f"The inputs come from {reported.source}."
    yield from (notice.text for notice in reported.defaults)
    if types_in(reported.plan.system):
        yield "A request is served from its own shelf, and then from its substitutes in order."
        if reported.tested and reported.tested.fit:
            yield from reported.tested.fit.notes
            yield "The demand is taken as exact."
        return
    inputs = inputs_of(reported.plan)
    yield _costs_counted(inputs, reported.labels)
    yield _demand_errors(inputs, reported.fit_row, reported.labels)
    yield from fits.describe_records(reported.fit_row, reported.labels)


def _costs_counted(inputs: Mapping[str, float], labels: Labels) -> str:
    """A sentence on what the plan minimises."""
    if not labels.has_costs:
        alike = "" if len(labels.types) == 1 else ", whichever its type"
        return (
            f"No prices tell one unit from another{alike}, so the plan is the least total supply."
        )
    names = labels.for_types(cost.name for cost in fields.COSTS)
    costs = (f"{format_input(x, inputs[x])} for {labels.label(x)}" for x in names if x in inputs)
    return f"The costs counted are {'; '.join(costs)}."


def _demand_errors(inputs: Mapping[str, float], fit_row: Row, labels: Labels) -> str:
    """Sentences on how well the demand is known, and whether the plan allows for that."""
    names = STANDARD_ERRORS[: len(labels.types)]
    errors = [inputs.get(name, fit_row.get(name)) or 0.0 for name in names]
    values = labels.with_types([number(error, 3) for error in errors], "for")
    if len(labels.types) == 1:
        spread = f"a standard error of {values}"
    else:
        spread = f"standard errors of {values}, in"
    estimate = f"The demand is an estimate, with {spread} units {labels.per_time}"
    if "confidence" in inputs:
        confidence = format_input("confidence", inputs["confidence"])
        return (
            f"{estimate}. Each target is to hold with {confidence} confidence. The supply is taken "
            "as exact."
        )
    if any(errors):
        return (
            f"{estimate}, but the plan takes it as exact. A target that the plan only just meets "
            "is then about as likely to be missed as met."
        )
    return "The demand is taken as exact."
