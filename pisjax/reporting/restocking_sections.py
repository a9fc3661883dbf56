"""A restocking rule's section of the page."""

from collections.abc import Iterator
from typing import Any

from pisjax.errors import in_prose
from pisjax.plots import restocking as plots
from pisjax.reporting.labels import Labels
from pisjax.reporting.restocking import order_blocks, outcome_blocks, rule_blocks
from pisjax.reporting.svg import picture
from pisjax.reporting.tables import listing, mark_miss
from pisjax.restocking.results import Restocking
from pisjax.restocking.tradeoff import target_curve
from pisjax.wording import amount, counted, percent

_SIZE = (7.4, 2.8)
_CARDS = {
    "loss": ("Lost", "demand"),
    "outdating": ("Expired", "supply"),
    "substitution": ("Substituted", "demand"),
}
_CURVE = (
    "Each point is a rule trained for one target, with your other targets kept. The figures are "
    "means over synthetic years, which are like the records but drift. A rule aims to hold in nine "
    "such years of ten, so its mean loss lies well under its target."
)
_ASSUMPTIONS = [
    "Each day, the order is placed, the delivery arrives, demand is served oldest unit first, and "
    "units on their last day are discarded.",
    "Every order is delivered in full and on time, and its units are fresh. What cannot be served "
    "at once is lost, and no unit is reserved or returned.",
    "The rule follows demand with a lag of some weeks. For a rise that you know of, order more.",
]


def restocking_contents(
    result: Restocking, name: str, index: int, labels: Labels
) -> dict[str, Any]:
    """What `page.html` shows of a rule. `index` is its place on the page."""
    parts = [("The rule", [*order_blocks(result), *rule_blocks(result)])]
    if result.heldout:
        seen = "days that it has not seen" if result.is_heldout else "the records"
        parts.append((f"How it does on {seen}", list(_test(result, f"days{index}"))))
    if result.feasible and (curve := list(_targets(result, f"targets{index}"))):
        parts.append(("What a tighter target would waste", curve))
    warnings = [f"Not a rule to use. {result.explain()}"] * (not result.feasible)
    assumptions = [*_times(result), *result.notes, *result.fit.notes, *_ASSUMPTIONS]
    return {
        "name": name,
        "title": name or f"Rule {index + 1}",
        "is_usable": result.feasible,
        "cards": list(_cards(result)),
        "warnings": [*map(labels.plain, [*warnings, *result.doubts])],
        "parts": parts,
        "assumptions": [*filter(None, map(labels.plain, assumptions))],
    }


def _cards(result: Restocking) -> Iterator[tuple[str, str, str]]:
    question, where = result.question, "on unseen days" if result.is_heldout else "on the records"
    limits = question.objective.set_limits(question.days.types)
    for measure, (title, whole) in _CARDS.items() if result.heldout else ():
        if measure != "substitution" or any(question.bank.substitutes):
            x = result.heldout.of(measure)  # type: ignore[union-attr]
            value = mark_miss(percent(x.value, 2), x.value > limits.get((measure, None), x.value))
            yield title, value, f"of {whole} {where} ({percent(x.low, 2)} to {percent(x.high, 2)})"


def _test(result: Restocking, svg_id: str) -> Iterator[Any]:
    days, counts = result.question.days, result.answer.counts
    assert counts is not None
    if result.feasible:
        yield result.explain()
    yield from outcome_blocks(result)
    yield "Stock and demand, day by day" + ", of all types together" * (len(days.types) > 1) + ":"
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


def _targets(result: Restocking, svg_id: str) -> Iterator[Any]:
    if not (curve := target_curve(result.question)):
        return
    chosen = result.question.objective.set_limits(result.question.days.types).get(("loss", None))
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


def _times(result: Restocking) -> Iterator[str]:
    bank, types = result.question.bank, result.question.days.types
    lives = in_prose((counted(life, "day") for life in sorted(set(bank.lives))), "or")
    arrival = f"after {counted(bank.lead_time, 'day')}" if bank.lead_time else "the same day"
    yield f"An order arrives {arrival}. A unit lasts {lives}, that of its arrival included."
    for name, others in zip(types, bank.substitutes, strict=True):
        if others:
            yield f"Once {name} is out, its requests turn to {in_prose(types[x] for x in others)}."
