"""One plan's section of the page: the studies that it needs, and its tables and pictures."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

from pisjax import fields
from pisjax.backtesting.results import BacktestedPlan, weekly
from pisjax.distributions import curves
from pisjax.errors import InputError, named
from pisjax.files.text import one_line
from pisjax.fitting import columns
from pisjax.planning import studies
from pisjax.planning.explanation import doubts_of
from pisjax.planning.plan import Plan, on_host
from pisjax.planning.row import inputs_of, plan_row
from pisjax.plots import history, planning as planning_plots, shelves
from pisjax.plots.axes import shortened
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.formats import format_input, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.svg import picture
from pisjax.reporting.tables import Block, Row, Tags
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.by_name import method_named
from pisjax.solver.methods.exact import at_order
from pisjax.wording import counted, number, percent

_RATE_CHANGE = 0.01
_APPROXIMATE = "This plan comes from an approximation, and may miss its targets in the exact model."
_NAME_WIDTH = 24  # letters, in a picture


@dataclasses.dataclass(frozen=True)
class Section:
    """A plan to report on, and what else is known of it.

    Attributes:
        plan: In NumPy, with its error.
        labels: The names of its types and its unit of time.
        tags: The text that tells it from the others.
        fit_row: The row of the fit that it was made from.
        source: Where its inputs came from.
        method: The method that made it, if its name does not say all.
        backtested: Its backtest, and what led to it.
    """

    plan: Plan
    labels: Labels
    tags: Tags
    fit_row: Row
    source: str = ""
    method: Method | None = None
    backtested: BacktestedPlan | None = None

    @property
    def is_usable(self) -> bool:
        return self.backtested.holds is not False if self.backtested else bool(self.plan.converged)


def contents(section: Section, index: int, life_change: float) -> dict[str, Any]:
    """What `page.html` shows of a section. `index` is its place on the page."""
    plan, labels, method = section.plan, section.labels, _method(section)
    name = ", ".join(filter(None, section.tags.values()))
    shown = {
        "name": name,
        "title": name or section.source or f"Plan {index + 1}",
        "plan": plan,
        "warnings": list(map(labels.plain, _warnings(section))),
        "details": list(plans.one_plan(plan, section.tags, labels)),
        "tradeoff": _tradeoff(section, method, f"curve{index}"),
        "assumptions": list(_assumptions(section)),
        "is_usable": section.is_usable,
        "history": section.backtested and _history(section.backtested, labels, f"history{index}"),
    }
    if section.is_usable:
        shown["cards"] = list(_cards(section))
        shown["sensitivities"] = _sensitivities(section, method, life_change)
        shown["shelves"] = list(_shelves(section, method, f"shelf{index}"))
    return shown


def _method(section: Section) -> Method:
    plan = section.plan
    if plan.order:
        return at_order(plan.order, section.method)
    if section.method is None and plan.method not in fields.METHODS:
        raise InputError(f"pass the {plan.method} that made the plan as " + named("method"))
    return section.method or method_named(plan.method)


def _cards(section: Section) -> Iterator[tuple[str, str, str]]:
    """The headline figures, each as a name, a value and a unit."""
    row, labels, backtested = plan_row(section.plan), section.labels, section.backtested
    for name in labels.by_type("supply"):
        if labels.time_unit == "day":
            count, units = counted(weekly(row[name]), "unit").split()
            yield labels.label(name), count, f"{units} a week, or {format_supply(row[name])} a day"
        else:
            yield labels.label(name), format_supply(row[name]), labels.unit(name)
    if labels.has_costs:
        yield "Cost", format_supply(row["cost"]), labels.per_time
    performance, where = section.plan.performance, ", in the model" if backtested else ""
    if backtested and backtested.backtest:
        performance, where = backtested.backtest.mean, ", in the backtest"
    yield "Lost", percent(performance.loss, 3), "of demand" + where
    yield "Expired", percent(performance.outdating, 3), "of supply" + where


def _warnings(section: Section) -> Iterator[str]:
    """Every reason not to trust the plan."""
    plan, labels = section.plan, section.labels
    if section.backtested:
        if not section.is_usable:
            yield f"Not a plan to use. {backtests.explanation(section.backtested, labels)}"
        yield from section.backtested.doubts
    elif not section.is_usable:
        yield f"Not a plan to use. {plans.plain_status(plan_row(plan), labels)}"
    else:
        if not plan.order:
            yield _APPROXIMATE
        for doubt in map(labels.plain, doubts_of(plan)):
            yield doubt[0].upper() + doubt[1:]
        if findings := columns.open_warnings(section.fit_row):
            yield f"The records do not suit the model. {findings}"


def _tradeoff(section: Section, method: Method, svg_id: str) -> dict[str, Any]:
    """The trade-off curve, through the user's loss target and the one that the plan has."""
    plan, labels = section.plan, section.labels
    used = inputs_of(plan).get("max_loss")
    chosen = (
        inputs_of(section.backtested.model_plan).get("max_loss") if section.backtested else used
    )
    losses = studies.losses_through(used, studies.losses_through(chosen))
    keywords = {"bounds": plan.bounds, "uncertainty": plan.uncertainty, "method": method}
    curve = studies.tradeoff(plan.system, plan.costs, plan.targets, losses=losses, **keywords)  # type: ignore[arg-type]
    curve = on_host(curve)
    total = "cost" if labels.has_costs else "total supply"

    def draw(ax: Any) -> None:
        tightened = used if used != chosen else None
        planning_plots.tradeoff(curve, mark=chosen, tightened=tightened, ax=ax)
        ax.set_ylabel(f"{total} {labels.per_time}")

    description = f"{total.capitalize()} and outdating against the loss target"
    return {
        "picture": picture(draw, svg_id, description, (7.4, 3.8)),
        "table": next(plans.tradeoff_tables(plans.tradeoff_rows(curve), labels)),
        "is_tightened": used != chosen,
    }


def _sensitivities(section: Section, method: Method, life_change: float) -> list[Block]:
    try:
        study = on_host(studies.around(section.plan, _RATE_CHANGE, life_change, method=method))
    except InputError:
        return ["They are left out: a change would pass the model's limits."]
    rows = plans.sensitivity_rows(study, _RATE_CHANGE, life_change)
    return list(plans.sensitivity_tables(rows, section.labels))


def short_names(labels: Labels) -> list[str]:
    """The types' names for a picture, where they must fit and still differ."""
    names = [shortened(one_line(name), _NAME_WIDTH) for name in labels.types]
    return [f"{x} ({n})" if names.count(x) > 1 else x for n, x in enumerate(names, 1)]


def _history(result: BacktestedPlan, labels: Labels, svg_id: str) -> dict[str, Any]:
    """The recorded demand, and how the plan fares on it."""
    records, test, types = result.fit.records, result.backtest, short_names(labels)
    assert records is not None
    supplies = [float(getattr(result.plan.system, name)) for name in labels.by_type("supply")]

    def svg(kind: str, description: str, draw: Callable[..., None], *data: Any) -> str:
        name = f"{svg_id}-{kind}"
        return picture(lambda ax: draw(ax, records, types, *data), name, description, (7.4, 3.0))

    explanation, *tables = backtests.plan_tables(result, labels)
    stock = "The backtest's stock and shortages over time"
    return {
        "tables": tables if result.holds is False else [explanation, *tables],  # a warning has it
        "estimates": list(fits.estimate_tables(result.fit, labels, with_supply=False)),
        "demand": svg(
            "demand", "The recorded demand over time", history.draw_demand, records.demand, supplies
        ),
        "stock": test and svg("stock", stock, history.draw_backtest, test),
        "is_tightened": result.is_tightened,
    }


def _shelves(section: Section, method: Method, svg_id: str) -> Iterator[dict[str, Any]]:
    """Each shelf's type, and if it is ever stocked, pictures of its stock and its age."""
    system, labels, names = section.plan.system, section.labels, short_names(section.labels)
    distributions = curves.of_both(system, method)

    def draw(ax: Any, index: int, kind: str) -> None:
        if kind == "stock":
            shelves.draw_stock(ax, distributions[index][kind], names[index])
        else:
            shelves.draw_age(ax, distributions[index][kind], names[index], names[-1])
            ax.set_xlabel(f"Age of the oldest unit, in {labels.time_units}")

    for index, (name, supply) in enumerate(
        zip(labels.types, labels.by_type("supply"), strict=True)
    ):
        pictures = [
            picture(
                functools.partial(draw, index=index, kind=kind),
                f"{svg_id}-{index}-{kind}",
                f"The distribution of {kind} on " + (f"shelf {name}" if name else "the shelf"),
                (5.2, 3.1),
            )
            for kind in (("stock", "age") if getattr(system, supply) else ())
        ]
        yield {"type": name or "units", "pictures": pictures}


def _assumptions(section: Section) -> Iterator[str]:
    """A sentence or two for each thing that this plan takes for granted."""
    labels, inputs = section.labels, inputs_of(section.plan)
    is_alone = len(labels.types) == 1
    if section.source and not section.fit_row.get("fit_start"):
        yield f"The inputs come from {section.source}."
    if labels.has_costs:
        names = labels.for_types(cost.name for cost in fields.COSTS)
        costs = (
            f"{format_input(x, inputs[x])} for {labels.label(x)}" for x in names if x in inputs
        )
        yield f"The costs counted are {'; '.join(costs)}."
    else:
        alike = "" if is_alone else ", whichever its type"
        yield f"No prices tell one unit from another{alike}, so the plan is the least total supply."
    errors = [inputs.get(x, section.fit_row.get(x)) or 0.0 for x in labels.by_type("demand_stderr")]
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
    yield from map(labels.plain, fits.describe_records(section.fit_row, labels))
