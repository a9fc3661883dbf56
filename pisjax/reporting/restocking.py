"""A restocking rule's test as tables, and the whole result as a section of the page."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from pisjax._support.notices import Level, at_level
from pisjax._support.text import amount, counted, number, percent
from pisjax.model.resolved import Limit
from pisjax.records.fitting.columns import with_group_prefix
from pisjax.reporting import reviews
from pisjax.reporting.audit import about, audit_cards, place_of_o_negative, product_of
from pisjax.reporting.labels import Labels
from pisjax.reporting.plots import restocking as plots
from pisjax.reporting.plots.service import draw_service
from pisjax.reporting.rules import assumptions_of, order_blocks, rule_blocks
from pisjax.reporting.sections import Section
from pisjax.reporting.svg import picture
from pisjax.reporting.tables import Block, TextTable, listing, mark_miss
from pisjax.restocking.caveats import is_missed
from pisjax.restocking.outcomes import HEADLINES, RestockingOutcome, measured, worst_type
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.results import Restocking

_SIZE = (7.4, 2.8)
_CURVE = (
    "Each point is a rule trained for one target, with your other targets kept. The figures are "
    "means over synthetic years, which are like the records but drift and leap. A rule aims to "
    "hold in nine such years of ten, so its mean loss lies well under its target. Use them to "
    "compare targets with each other. For what the rule achieves, quote the recorded days above."
)
_A_DAY = (
    "Each day, the order is placed, the delivery arrives, demand is served oldest unit first, and "
    "units on their last day are discarded."
)
_DAILY = {
    "ordered": "Units ordered a day",
    "stock": "Units in stock overnight",
    "days_of_stock": "Days of stock",
    "cost": "Cost a day",
}
_BY_TYPE = {
    "loss": "Demand\nlost",
    "substitution": "Served with\nanother type",
    "outdating": "Supply\nexpired",
}


def restocking_tables(result: Restocking) -> Iterator[Block]:
    yield from order_blocks(result)
    if result.feasible:
        yield with_group_prefix(result.records.group, result.explain())
    yield from rule_blocks(result)
    yield from outcome_blocks(result)
    yield from reviews.review_blocks(result)


def outcome_blocks(result: Restocking) -> Iterator[Block]:
    """The rule beside the best constant order, and each type under the rule."""
    if result.heldout is None:
        return
    problem, days = result.problem, result.problem.days
    measures = [name for name in HEADLINES if name != "substitution" or any(days.substitutes)]
    own = [limit for limit in problem.limits if limit not in problem.goals.on_average]
    outcomes = {"This rule": result.heldout}
    if result.constant is not None:
        outcomes["Best constant\norder"] = result.constant
    limits = list(dict.fromkeys([*map(Limit, measures), *own]))
    if (worst := worst_type(result.heldout)) and Limit("loss", days.types.index(worst)) not in own:
        limits.insert(1, Limit("loss", days.types.index(worst)))
    prices = problem.goals.prices
    is_priced = (prices.supply != 1).any() or prices.of_one_each > prices.supply.sum()
    is_priced = is_priced or bool(problem.goals.fee)
    daily = [
        [label, "", *(x for y in outcomes.values() for x in (amount(y.of(name).value, 4), ""))]
        for name, label in _DAILY.items()
        if is_priced or name != "cost"
    ]
    headings = [f"{days.name(result.walk_forward.first)} to\n{days.name(-1)}", "Target"]
    headings += [x for heading in outcomes for x in (heading, "95%\ninterval")]
    shares = [_line(problem, list(outcomes.values()), limit) for limit in limits]
    yield TextTable(headings, [shares, _audited(problem, list(outcomes.values())), daily])
    if len(days.types) > 1:
        yield _by_type(problem, result.heldout, [name for name in _BY_TYPE if name in measures])
    yield _method(result)


def _audited(problem: RestockingProblem, outcomes: Sequence[RestockingOutcome]) -> list[list[str]]:
    """The lines of the shares that have no target, and that a bank is asked for."""
    types = problem.days.types
    shares: dict[str, tuple[str, str | None]] = {"Expired, as a share of issues": ("wastage", None)}
    if (place := place_of_o_negative(types)) is not None:
        shares["Share of O- issued to other groups"] = "to_others", types[place]
    if problem.goals.fee:
        shares["Share of days with an order"] = "deliveries", None
    return [
        [label, "", *(x for y in outcomes for x in (percent(y.of(*measure).value, 2), ""))]
        for label, measure in shares.items()
    ]


def _cell(problem: RestockingProblem, outcome: RestockingOutcome, limit: Limit) -> str:
    value = measured(outcome, limit).value
    return mark_miss(limit.shown(value), is_missed(problem, outcome, limit))


def _line(
    problem: RestockingProblem, outcomes: Sequence[RestockingOutcome], limit: Limit
) -> list[str]:
    """A measure's label and target, and its value and interval in each outcome."""
    label = limit.label(problem.days.types)
    target = limit.shown_target(problem.limits[limit]) if limit in problem.limits else ""
    cells = [label[0].upper() + label[1:], target]
    for outcome in outcomes:
        found = measured(outcome, limit)
        if limit.measure == "age":
            interval = f"{number(found.low, 2)} to {number(found.high, 2)}"
        else:
            interval = f"{number(100 * found.low, 2)} to {number(100 * found.high, 2)}%"
        cells += [_cell(problem, outcome, limit), interval]
    return cells


def _by_type(
    problem: RestockingProblem, outcome: RestockingOutcome, measures: Sequence[str]
) -> TextTable:
    lines = []
    for index, (name, own) in enumerate(outcome.by_type.items()):
        shares = (_cell(problem, outcome, Limit(measure, index)) for measure in measures)
        lines.append([name, *shares, amount(own.ordered.value, 3), amount(own.stock.value, 3)])
    headings = [_BY_TYPE[measure] for measure in measures]
    return TextTable(["This rule", *headings, "Ordered\na day", "Stock\novernight"], [lines])


def _method(result: Restocking) -> str:
    if not result.problem.is_given:
        return (
            "Each of those days was run with a rule and a constant order that were chosen on "
            "earlier days alone. The levels above were then trained on all the records."
        )
    followed = "The rule was followed as it stands, after some days to fill the shelves."
    if result.constant is None:
        return followed
    chosen = "with hindsight" if result.walk_forward.has_hindsight else "on the days before"
    return f"{followed} The constant order was chosen {chosen}."


def rule_section(
    result: Restocking, name: str, svg_id: str, sites: Sequence[Restocking]
) -> Section:
    """`svg_id` is unique on the page, and `sites` are all of its rules."""
    parts = [("The rule", [*order_blocks(result), *rule_blocks(result)])]
    if result.heldout:
        seen = "days that it has not seen" if result.is_heldout else "the records"
        parts.append((f"How it does on {seen}", list(_test(result, svg_id))))
        parts.append(
            (
                "Shortages and empty shelves",
                [*reviews.manager_blocks(result), *_service(result, svg_id)],
            )
        )
    if review := list(reviews.review_blocks(result)):
        parts.append(("The review", review))
    if questions := list(reviews.what_if_blocks(result, sites)):
        parts.append(("What if", questions))
    if result.feasible and (curve := list(_targets(result, svg_id + "targets"))):
        parts.append(("What a tighter target would waste", curve))
    warnings: list[str] = list(result.doubts)
    cards = []
    if not result.feasible:
        warnings.insert(0, "Not a rule to use. " + result.explain())
    elif result.heldout:
        cards = list(_cards(result, result.heldout))
    notes = [x.message for x in at_level(Level.NOTE, result.notices) if x.kind != "layout"]
    assumptions = [*assumptions_of(result), *notes, _A_DAY]
    return Section(
        name=name,
        source="",
        labels=Labels(result.rule.types),
        cards=cards,
        warnings=warnings,
        parts=parts,
        assumptions=assumptions,
        product=product_of(result.records),
        about=about(result.records),
    )


def _cards(result: Restocking, outcome: RestockingOutcome) -> Iterator[tuple[str, str, str]]:
    problem, where = result.problem, "on unseen days" if result.is_heldout else "on the records"

    def card(title: str, whole: str, limit: Limit) -> tuple[str, str, str]:
        found = measured(outcome, limit)
        value = mark_miss(percent(found.value, 2), is_missed(problem, outcome, limit))
        interval = f"{percent(found.low, 2)} to {percent(found.high, 2)}"
        return title, value, f"of {whole} {where} ({interval})"

    yield card("Lost", "demand", Limit("loss"))
    if worst := worst_type(outcome):
        limit = Limit("loss", result.rule.types.index(worst))
        yield card("Worst type", f"demand for {worst} lost", limit)
    yield card("Expired", "supply", Limit("outdating"))
    if any(problem.days.substitutes):
        yield card("Substituted", "demand", Limit("substitution"))
    place = place_of_o_negative(result.rule.types)
    to_others = None if place is None else outcome.of("to_others", result.rule.types[place]).value
    yield from audit_cards(outcome.wastage.value, outcome.days_of_stock.value, to_others)


def _test(result: Restocking, svg_id: str) -> Iterator[Block]:
    days, counts = result.problem.days, result.walk_forward.counts
    assert counts is not None
    if result.feasible and result.is_heldout:
        yield result.explain() + " These are the figures to quote."
    elif result.feasible:
        yield result.explain()
    yield from outcome_blocks(result)
    together = ", of all types together" if len(days.types) > 1 else ""
    yield f"Stock and demand, day by day{together}:"
    stock = "The stock and the demand of each day"
    yield picture(
        lambda ax: plots.draw_stock_and_demand(ax, days, counts), f"{svg_id}-stock", stock, _SIZE
    )
    yield (
        f"In all, {counted(float(counts.lost.sum()), 'unit')} could not be served and "
        f"{counts.outdated.sum():,.0f} expired:"
    )
    misses = "The shortages and the expiries of each day"
    yield picture(lambda ax: plots.draw_misses(ax, days, counts), f"{svg_id}-lost", misses, _SIZE)


def _service(result: Restocking, svg_id: str) -> Iterator[Block]:
    days = result.problem.days
    if any(days.substitutes):
        given = reviews.units_given(result)
        shares = given / np.maximum(days.demand[result.walk_forward.first :].sum(0), 1)
        yield "Who received which type, as a share of each type's requests:"
        size = (7.4, 1.4 + 0.35 * len(given))
        draw = functools.partial(
            draw_service, names=days.types, substitutes=days.substitutes, shares=shares
        )
        yield picture(draw, f"{svg_id}-service", "The shelves that served each type", size)
        yield from reviews.substitution_blocks(result, given)


def _targets(result: Restocking, svg_id: str) -> Iterator[Block]:
    if not (curve := result.other_targets):
        return
    chosen = result.problem.limits.get(Limit("loss"))
    yield _CURVE
    description = "Outdating and stock for each target"
    yield picture(lambda ax: plots.draw_targets(ax, curve, chosen), svg_id, description, (7.4, 3.2))
    yield listing(
        {
            "Target": [f"{100 * x.target:g}%" for x in curve],
            "Demand\nlost": [mark_miss(percent(x.loss, 2), x.loss > x.target) for x in curve],
            "Supply\nexpired": [percent(x.outdating, 2) for x in curve],
            "Stock\novernight": [amount(x.stock, 3) for x in curve],
        }
    )
