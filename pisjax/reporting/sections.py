"""One plan's section of the page: the studies that it needs, and its tables and pictures."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.programs import Effort, Program
from pisjax._support.text import counted, number, one_line, percent
from pisjax.model import fields
from pisjax.model.by_type import shelves_of, types_in, value_of, worst_type
from pisjax.model.fields import STANDARD_ERRORS
from pisjax.model.network import ranked_substitutes
from pisjax.model.system import System
from pisjax.planning import studies
from pisjax.planning.backtesting.results import PlanWithTests
from pisjax.planning.backtesting.verdict import tests_of, weekly
from pisjax.planning.plan import Plan, on_host
from pisjax.planning.row import inputs_of, plan_row
from pisjax.planning.status import method_caveats
from pisjax.records.fitting import columns
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.cells import format_input, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.plots import history, planning as planning_plots, shelves
from pisjax.reporting.plots.axes import shortened
from pisjax.reporting.plots.service import draw_service
from pisjax.reporting.solutions import network_tables
from pisjax.reporting.svg import picture
from pisjax.reporting.tables import Block, Row, Tags
from pisjax.solver.distributions import curves
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.by_name import method_named
from pisjax.solver.methods.exact import at_order
from pisjax.solver.network import service

_RATE_CHANGE = 0.01
_APPROXIMATE = "This plan comes from an approximation, and may miss its targets in the exact model."
_NAME_WIDTH = 24  # letters, in a picture
_STOCK = (
    "The stock as each day ends: the line is the median of the draws, and the band holds eight in "
    "ten. Shortages are a mean over all draws."
)
_SERVICE_GRID = (
    "Each row is the demand for one type, and shows the share of it that each shelf serves in the "
    "model. Blue is the type's own shelf and orange a substitute. A cell is blank where that shelf "
    "may not serve the type."
)
_IN_THE_MODEL = (
    "From here on the figures are the model's, for steady streams with the fitted rates."
)
_TIGHTER = " Its limits are tighter than yours, since that is what it took to hold on the records."
_MARGIN = (
    "These figures are for the estimated demand. The plan leaves a margin for the error of that "
    "estimate, so they can lie well within the targets."
)
_CURVE = (
    "Each point is the cheapest plan for one loss target, with the other targets and bounds kept. "
    "Plans to the right are safer."
)
_FOLLOWING = " A type's target that equals the one for all demand moves with it."
_CHANGES = (
    "The first table shows one change with nothing done about it. The second shows the plan that "
    "would then be best."
)
_DISTRIBUTIONS = (
    "How often each shelf holds a given stock, and how old its oldest unit is. That unit is issued "
    "next: weight near 0 means shortages, and near the shelf life, outdating."
)
_SERVICE = Program(service, Effort.LOW)

Part = tuple[str, list[Any]]
"""A heading, and the sentences, tables, pictures and lists of pictures under it."""


class Section(NamedTuple):
    """What the page shows of one plan or rule.

    Attributes:
        name, source: What tells it from the others, and where its inputs came from.
        cards: The headline figures, each as a name, a value and a unit. An unusable one has none.
    """

    name: str
    source: str
    labels: Labels
    cards: list[tuple[str, str, str]]
    warnings: list[str]
    parts: list[Part]
    assumptions: list[str]


@dataclasses.dataclass(frozen=True)
class ReportedPlan:
    """A plan to report on, and what else is known of it.

    Attributes:
        plan: In NumPy, with its error.
        labels: The names of its types and its unit of time.
        tags: The text that tells it from the others.
        fit_row: The row of the fit that it was made from.
        source: Where its inputs came from.
        method: The method that made it, if its name does not say all.
        backtested: Its tests, and what led to it.
        notes: The defaults that its goals were given, if it has no tests to say so.
    """

    plan: Plan
    labels: Labels
    tags: Tags
    fit_row: Row
    source: str = ""
    method: Method | None = None
    backtested: PlanWithTests | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_usable(self) -> bool:
        return self.backtested.holds is not False if self.backtested else bool(self.plan.converged)


def plan_section(reported: ReportedPlan, svg_id: str, life_change: float) -> Section:
    """`svg_id` is unique on the page."""
    labels, plan, parts = reported.labels, reported.plan, list[Part]()
    if reported.backtested:
        parts += _test_parts(reported.backtested, labels, svg_id)
    if isinstance(plan.system, System):
        parts += _model_parts(reported, svg_id, life_change)
    else:
        parts += _network_parts(reported, svg_id)
    name = ", ".join(filter(None, reported.tags.values()))
    warnings, assumptions = list(_warnings(reported)), list(_assumptions(reported))
    cards = list(_cards(reported)) if reported.is_usable else []
    return Section(name, reported.source, labels, cards, warnings, parts, assumptions)


def _test_parts(result: PlanWithTests, labels: Labels, svg_id: str) -> Iterator[Part]:
    """The supply and its tests, and then the recorded demand."""
    names, test = short_names(labels), tests_of(result).get("backtest")

    def panels(
        kind: str, description: str, count: int, draw: Callable[..., None], data: Any
    ) -> str:
        size = 7.4, 0.6 + 1.5 * history.panel_grid(count)[0]
        return picture(
            lambda ax: draw(ax, result.fit.records, names, data), svg_id + kind, description, size
        )

    # If it does not hold, a warning has said why.
    items = [backtests.explanation(result, labels)] * (result.holds is not False)
    items += backtests.plan_tables(result, labels)  # type: ignore[arg-type]
    if test:
        stock = "The backtest's stock and shortages over time"
        items += [panels("stock", stock, len(names) + 1, history.draw_backtest, test), _STOCK]
    yield f"The plan, and how it fares {'on the records' if result.fit else 'in simulation'}", items
    if result.fit:
        supply, description = shelves_of(result.plan.system).supply, "The recorded demand over time"
        demand = panels("demand", description, len(names), history.draw_demand, supply)
        yield "The recorded demand", [demand, *fits.estimate_tables(result.fit, labels, False)]


def _network_parts(reported: ReportedPlan, svg_id: str) -> Iterator[Part]:
    plan, names = reported.plan, short_names(reported.labels)
    if not reported.backtested:
        status = plans.plain_status(plan, reported.labels)
        yield "The plan", [status, *network_tables(plan_row(plan), reported.labels)]
    shares = _SERVICE(plan.system, at_order(plan.order, None))
    grid = picture(
        lambda ax: draw_service(ax, names, ranked_substitutes(plan.system), shares),
        svg_id + "service",
        "The share of each type's demand that each shelf serves",
        (7.4, min(1.2 + 0.4 * len(names), 7.4)),
    )
    yield "Who serves whom", [_SERVICE_GRID, grid]


def _model_parts(reported: ReportedPlan, svg_id: str, life_change: float) -> Iterator[Part]:
    """A two-type plan in the model, and its studies."""
    plan, labels, method = reported.plan, reported.labels, _method(reported)
    is_tightened = bool(reported.backtested and reported.backtested.is_tightened)
    details = list(plans.one_plan(plan, reported.tags, labels))
    if reported.backtested:
        yield "The same plan in the model", [_IN_THE_MODEL + _TIGHTER * is_tightened, *details]
    else:
        yield "The plan", [_MARGIN] * bool(plan.confidence and plan.converged) + details
    yield "The trade-off: what a tighter loss target takes", _tradeoff(reported, method, svg_id)
    if reported.is_usable:
        lead = _CHANGES + " A miss here is of the model's tighter limits." * is_tightened
        tables = _sensitivities(reported, method, life_change)
        yield "Sensitivities: what a small change does", [lead, *tables]
        yield "Stock and age distributions", [_DISTRIBUTIONS, *_shelves(reported, method, svg_id)]


def _method(reported: ReportedPlan) -> Method:
    plan = reported.plan
    if plan.order:
        return at_order(plan.order, reported.method)
    if reported.method is None and plan.method not in fields.METHODS:
        raise InputError(f"pass the {plan.method} that made the plan as " + named("method"))
    return reported.method or method_named(plan.method)


def _cards(reported: ReportedPlan) -> Iterator[tuple[str, str, str]]:
    """The headline figures, each as a name, a value and a unit."""
    plan, labels, tests = reported.plan, reported.labels, tests_of(reported.backtested)
    supplies = dict(zip(labels.of_each("supply"), shelves_of(plan.system).supply, strict=False))
    for label, rate in (
        supplies if len(supplies) <= 2 else {"Supply": sum(supplies.values())}
    ).items():
        if labels.time_unit == "day":
            count, units = counted(weekly(rate), "unit").split()
            yield label, count, f"{units} a week, or {format_supply(rate)} a day"
        else:
            yield label, format_supply(rate), labels.unit("supply_a")
    if labels.has_costs:
        yield "Cost", format_supply(float(plan.cost)), labels.per_time
    performance, where = plan.performance, ", in the model" if reported.backtested else ""
    for kind in {"backtest", "simulation"} & {next(iter(tests), "")}:
        performance, where = tests[kind].mean, f", in the {kind}"
    yield "Lost", percent(performance.loss, 3), "of demand" + where
    if len(labels.types) > 1:
        worst = worst_type(performance)
        loss = percent(value_of(performance, "loss", worst), 3)
        yield "Worst type", loss, f"of demand for {labels.types[worst]} lost" + where
    if types_in(performance):
        yield "Substituted", percent(performance.substitution, 3), "of demand" + where
    yield "Expired", percent(performance.outdating, 3), "of supply" + where


def _warnings(reported: ReportedPlan) -> Iterator[str]:
    """Every reason not to trust the plan."""
    plan, labels = reported.plan, reported.labels
    if reported.backtested:
        if not reported.is_usable:
            yield "Not a plan to use. " + backtests.explanation(reported.backtested, labels)
        yield from reported.backtested.doubts
    elif not reported.is_usable:
        yield f"Not a plan to use. {plans.plain_status(plan, labels)}"
    else:
        if not plan.order:
            yield _APPROXIMATE
        if getattr(plan.performance, "is_approximate", False):
            yield "This plan has not been simulated."
        for doubt in map(labels.plain, method_caveats(plan)):
            yield doubt[0].upper() + doubt[1:]
        if findings := columns.open_warnings(reported.fit_row):
            yield f"The records do not suit the model. {findings}"


def _tradeoff(reported: ReportedPlan, method: Method, svg_id: str) -> list[Any]:
    """The trade-off curve, through the user's loss target and the one that the plan has."""
    plan, labels = reported.plan, reported.labels
    asked = inputs_of(reported.backtested.model_plan if reported.backtested else plan)
    used, chosen = inputs_of(plan).get("max_loss"), asked.get("max_loss")
    losses = studies.losses_through(used, studies.losses_through(chosen))
    following = [x for x in ("loss_a", "loss_b") if chosen and asked.get(f"max_{x}") == chosen]
    curve = on_host(studies.curve_through(plan, losses, following, method))
    total = "cost" if labels.has_costs else "total supply"

    def draw(ax: Any) -> None:
        tightened = used if used != chosen else None
        planning_plots.tradeoff(curve, mark=chosen, tightened=tightened, ax=ax)
        ax.set_ylabel(f"{total} {labels.per_time}")

    description = f"{total.capitalize()} and outdating against the loss target"
    fails = (
        " These are the model's plans: on the records, the one at your chosen target does not hold."
    )
    table = next(plans.tradeoff_tables(plans.tradeoff_rows(curve), labels))
    drawn = picture(draw, svg_id + "curve", description, (7.4, 3.8))
    lead = _CURVE + (_FOLLOWING if following else "") + (fails if used != chosen else "")
    return [lead, drawn, {"The curve's figures": table}]


def _sensitivities(reported: ReportedPlan, method: Method, life_change: float) -> list[Block]:
    try:
        study = on_host(
            studies.sensitivities_of(reported.plan, _RATE_CHANGE, life_change, method=method)
        )
    except InputError:
        return ["They are left out: a change would pass the model's limits."]
    rows = plans.sensitivity_rows(study, _RATE_CHANGE, life_change)
    return list(plans.sensitivity_tables(rows, reported.labels))


def short_names(labels: Labels) -> list[str]:
    """The types' names for a picture, where they must fit and still differ."""
    names = [shortened(one_line(name), _NAME_WIDTH) for name in labels.types]
    return [f"{x} ({n})" if names.count(x) > 1 else x for n, x in enumerate(names, 1)]


def _shelves(reported: ReportedPlan, method: Method, svg_id: str) -> Iterator[Any]:
    """For each shelf that is ever stocked, pictures of its stock and its age."""
    system, labels, names = reported.plan.system, reported.labels, short_names(reported.labels)
    distributions = curves.of_both(system, method)

    def draw(ax: Any, index: int, kind: str) -> None:
        if kind == "stock":
            shelves.draw_stock(ax, np.asarray(distributions[index]["stock"]), names[index])
        else:
            shelves.draw_age(ax, distributions[index]["age"], names[index], names[-1])
            ax.set_xlabel(f"Age of the oldest unit, in {labels.time_units}")

    for index, name in enumerate(labels.types):
        pictures = [
            picture(
                functools.partial(draw, index=index, kind=kind),
                f"{svg_id}-{index}-{kind}",
                f"The distribution of {kind} on " + (f"shelf {name}" if name else "the shelf"),
                (5.2, 3.1),
            )
            for kind in (("stock", "age") if value_of(system, "supply", index) else ())
        ]
        yield pictures or f"The plan supplies no {name or 'units'}, so that shelf is always empty."


def _assumptions(reported: ReportedPlan) -> Iterator[str]:
    """A sentence or two for each thing that this plan takes for granted."""
    labels, inputs = reported.labels, inputs_of(reported.plan)
    is_alone = len(labels.types) == 1
    if reported.source and not reported.fit_row.get("fit_start"):
        yield f"The inputs come from {reported.source}."
    yield from getattr(reported.backtested, "notes", reported.notes)
    if types_in(reported.plan.system):
        yield "A request is served from its own shelf, and then from its substitutes in order."
        if reported.backtested and reported.backtested.fit:
            yield from reported.backtested.fit.notes
            yield "The demand is taken as exact."
        return
    if labels.has_costs:
        names = labels.for_types(cost.name for cost in fields.COSTS)
        costs = (
            f"{format_input(x, inputs[x])} for {labels.label(x)}" for x in names if x in inputs
        )
        yield f"The costs counted are {'; '.join(costs)}."
    else:
        alike = "" if is_alone else ", whichever its type"
        yield f"No prices tell one unit from another{alike}, so the plan is the least total supply."
    errors = [
        inputs.get(x, reported.fit_row.get(x)) or 0.0 for x in STANDARD_ERRORS[: len(labels.types)]
    ]
    values = labels.with_types([number(error, 3) for error in errors], "for")
    spread = f"a standard error of {values}" if is_alone else f"standard errors of {values}, in"
    estimate = f"The demand is an estimate, with {spread} units {labels.per_time}"
    if "confidence" in inputs:
        confidence = format_input("confidence", inputs["confidence"])
        yield (
            f"{estimate}. Each target is to hold with {confidence} confidence. The supply is taken "
            "as exact."
        )
    elif any(errors):
        yield (
            f"{estimate}, but the plan takes it as exact. A target that the plan only just meets "
            "is then about as likely to be missed as met."
        )
    else:
        yield "The demand is taken as exact."
    yield from fits.describe_records(reported.fit_row, labels)
