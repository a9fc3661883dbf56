"""One plan's section of the page: its tests and its studies, as text, tables and pictures."""

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pisjax.model.by_type import shelves_of
from pisjax.planning.backtesting.results import PlanWithTests
from pisjax.planning.full_study import Curve, NetworkStudy, SystemStudy
from pisjax.planning.row import plan_row
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.audit import about, product_of
from pisjax.reporting.labels import Labels
from pisjax.reporting.plan_summary import ReportedPlan, assumptions_of, cards_of, warnings_of
from pisjax.reporting.plots import history, planning as planning_plots, shelves
from pisjax.reporting.plots.service import draw_service
from pisjax.reporting.sections import Item, Part, Section, short_names
from pisjax.reporting.solutions import network_tables
from pisjax.reporting.svg import picture
from pisjax.reporting.tables import Block
from pisjax.solver.distributions.curves import ShelfCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH = 7.4  # inches, of a picture that spans the page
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
_TIGHTER = " Its limits are tighter than yours, since that is what it took to hold in the tests."
_MARGIN = (
    "These figures are for the estimated demand. The plan leaves a margin for the error of that "
    "estimate, so they can lie well within the targets."
)
_CURVE = (
    "Each point is the cheapest plan for one loss target, with the other targets and bounds kept. "
    "Plans to the right are safer."
)
_FOLLOWING = " A type's target that equals the one for all demand moves with it."
_FAILS = " These are the model's plans: in the tests, the one at your chosen target does not hold."
_CHANGES = (
    "The first table shows one change with nothing done about it. The second shows the plan that "
    "would then be best."
)
_DISTRIBUTIONS = (
    "How often each shelf holds a given stock, and how old its oldest unit is. That unit is issued "
    "next: weight near 0 means shortages, and near the shelf life, outdating."
)


def plan_section(reported: ReportedPlan, study: SystemStudy | NetworkStudy, svg_id: str) -> Section:
    """The section of a plan that has been studied. `svg_id` is unique on the page."""
    parts: list[Part] = []
    if reported.tested:
        parts += _test_parts(reported.tested, reported.labels, svg_id)
    if isinstance(study, SystemStudy):
        parts += _system_parts(reported, study, svg_id)
    else:
        parts += _network_parts(reported, study, svg_id)
    records = reported.tested.fit.records if reported.tested and reported.tested.fit else None
    return Section(
        name=", ".join(filter(None, reported.tags.values())),
        source=reported.source,
        labels=reported.labels,
        cards=list(cards_of(reported)) if reported.is_usable else [],
        warnings=[notice.text for notice in warnings_of(reported)],
        parts=parts,
        assumptions=list(assumptions_of(reported)),
        product=product_of(records) if records else "",
        about=about(records) if records else "",
    )


def _test_parts(result: PlanWithTests, labels: Labels, svg_id: str) -> Iterator[Part]:
    """The supply and its tests, and then the recorded demand."""
    items: list[Item] = []
    if result.holds is not False:  # or else a warning has said why it does not
        items.append(backtests.explanation(result, labels))
    items += backtests.plan_tables(result, labels)
    if result.fit is None:
        yield "The plan, and how it fares in simulation", items
        return
    records, names, test = result.fit.records, short_names(labels), result.tests.get("backtest")
    if test:
        stock = picture(
            lambda ax: history.draw_backtest(ax, records, names, test),
            svg_id + "stock",
            "The backtest's stock and shortages over time",
            _size_of_panels(len(names) + 1),
        )
        items += [stock, _STOCK]
    yield "The plan, and how it fares on the records", items
    demand = picture(
        lambda ax: history.draw_demand(ax, records, names, shelves_of(result.plan.system).supply),
        svg_id + "demand",
        "The recorded demand over time",
        _size_of_panels(len(names)),
    )
    estimates = fits.estimate_tables(result.fit, labels, with_supply=False)
    yield "The recorded demand", [demand, *estimates]


def _size_of_panels(count: int) -> tuple[float, float]:
    """The width and the height, in inches, of a picture with so many panels."""
    rows, _ = history.panel_grid(count)
    return _WIDTH, 0.6 + 1.5 * rows


def _network_parts(reported: ReportedPlan, study: NetworkStudy, svg_id: str) -> Iterator[Part]:
    """A network's plan, unless its tests have shown it, and who serves whom."""
    plan, labels, names = reported.plan, reported.labels, short_names(reported.labels)
    if not reported.tested:
        yield (
            "The plan",
            [plans.plain_status(plan, labels), *network_tables(plan_row(plan), labels)],
        )
    grid = picture(
        lambda ax: draw_service(ax, names, study.substitutes, study.service),
        svg_id + "service",
        "The share of each type's demand that each shelf serves",
        (_WIDTH, min(1.2 + 0.4 * len(names), _WIDTH)),
    )
    yield "Who serves whom", [_SERVICE_GRID, grid]


def _system_parts(reported: ReportedPlan, study: SystemStudy, svg_id: str) -> Iterator[Part]:
    """A plan for one or two types as the model has it, and its studies."""
    plan, labels = reported.plan, reported.labels
    is_tightened = reported.tested is not None and reported.tested.is_tightened
    details = list(plans.one_plan(plan, reported.tags, labels))
    if reported.tested:
        lead = _IN_THE_MODEL + _TIGHTER if is_tightened else _IN_THE_MODEL
        yield "The same plan in the model", [lead, *details]
    elif plan.confidence and plan.converged:
        yield "The plan", [_MARGIN, *details]
    else:
        yield "The plan", details
    yield "The trade-off: what a tighter loss target takes", _tradeoff(study.curve, labels, svg_id)
    if not reported.is_usable:
        return
    lead = _CHANGES
    if is_tightened:
        lead += " A miss here is of the model's tighter limits."
    yield "Sensitivities: what a small change does", [lead, *_sensitivities(study, labels)]
    pictures = _distributions(reported, study.distributions, svg_id)
    yield "Stock and age distributions", [_DISTRIBUTIONS, *pictures]


def _tradeoff(curve: Curve, labels: Labels, svg_id: str) -> list[Item]:
    """The trade-off curve: a paragraph, its picture, and its figures folded away."""
    total = "cost" if labels.has_costs else "total supply"

    def draw(ax: "Axes") -> None:
        planning_plots.tradeoff(
            curve.tradeoff, mark=curve.chosen_loss, tightened=curve.tightened_loss, ax=ax
        )
        ax.set_ylabel(f"{total} {labels.per_time}")

    lead = _CURVE
    if curve.has_followers:
        lead += _FOLLOWING
    if curve.tightened_loss is not None:
        lead += _FAILS
    description = f"{total.capitalize()} and outdating against the loss target"
    drawn = picture(draw, svg_id + "curve", description, (_WIDTH, 3.8))
    table = next(plans.tradeoff_tables(plans.tradeoff_rows(curve.tradeoff), labels))
    return [lead, drawn, {"The curve's figures": table}]


def _sensitivities(study: SystemStudy, labels: Labels) -> list[Block]:
    if study.sensitivities is None:
        return ["They are left out: a change would pass the model's limits."]
    rows = plans.sensitivity_rows(study.sensitivities, study.rate_change, study.life_change)
    return list(plans.sensitivity_tables(rows, labels))


def _distributions(
    reported: ReportedPlan, distributions: Sequence[ShelfCurves], svg_id: str
) -> Iterator[Item]:
    """For each shelf that is ever stocked, pictures of its stock and its age."""
    labels, names = reported.labels, short_names(reported.labels)
    supply = shelves_of(reported.plan.system).supply

    def draw_stock(shelf: int, ax: "Axes") -> None:
        shelves.draw_stock(ax, np.asarray(distributions[shelf]["stock"]), names[shelf])

    def draw_age(shelf: int, ax: "Axes") -> None:
        shelves.draw_age(ax, distributions[shelf]["age"], names[shelf], names[-1])
        ax.set_xlabel(f"Age of the oldest unit, in {labels.time_units}")

    for shelf, name in enumerate(labels.types):
        if not supply[shelf]:
            yield f"The plan supplies no {name or 'units'}, so that shelf is always empty."
            continue
        where = f"shelf {name}" if name else "the shelf"
        yield [
            picture(
                functools.partial(draw, shelf),
                f"{svg_id}-{shelf}-{quantity}",
                f"The distribution of {quantity} on {where}",
                (5.2, 3.1),
            )
            for quantity, draw in (("stock", draw_stock), ("age", draw_age))
        ]
