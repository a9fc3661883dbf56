"""What a manager and a director ask of a restocking rule's days, as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from pisjax.core.errors import in_prose
from pisjax.core.text import WEEKDAYS, amount, counted, percent
from pisjax.daily.issuing import serve
from pisjax.reporting.tables import Block, TextTable, mark_miss
from pisjax.restocking.results import Restocking

_YEAR = 365.25


def _yearly(count: float, days: int) -> str:
    value = count * _YEAR / days
    return f"{value:,.{int(0 < value < 10)}f}"


def manager_blocks(result: Restocking) -> Iterator[Block]:
    """Emergency orders, the worst day and empty shelves."""
    days, first, counts = result.question.days, result.answer.first, result.answer.counts
    assert counts is not None
    lost, weekdays, count = counts.lost.sum(1), days.weekdays[first:], len(counts.lost)
    if worst := lost.max():
        day = first + int(lost.argmax())
        yield (
            f"An emergency order was needed on {counted((lost > 0).sum(), 'day')} of {count:,}, "
            f"which is {_yearly((lost > 0).sum(), count)} days a year. The worst day was "
            f"{WEEKDAYS[days.weekdays[day]]}, {days.name(day)}, with "
            f"{counted(worst, 'unit')} short "
            f"of {days.demand[day].sum():,.0f} requested."
        )
    else:
        yield (
            f"No emergency order was needed on any of the {count:,} days, so there is no worst day."
        )
    events = {"Days with an emergency order": lost > 0}
    for name, stock in zip(days.types, counts.stock.T, strict=True):
        events["Nights with an empty shelf" + f" of {name}" * (len(days.types) > 1)] = stock == 0
    lines = [
        [label, *(_yearly(n, count) for n in (x.sum(), *np.bincount(weekdays, x, 7)))]
        for label, x in events.items()
    ]
    yield TextTable(["In a year", "All", *(day[:3] for day in WEEKDAYS)], [lines])


def units_given(result: Restocking) -> Float[np.ndarray, "shelves types"]:
    """What each shelf gave to the requests for each type, on the days of the test."""
    days, counts = result.question.days, result.answer.counts
    assert counts is not None
    available = counts.stock + counts.outdated + counts.issued - counts.returned
    given = np.zeros((len(days.types),) * 2)
    demand: Any = days.demand[result.answer.first :]
    for (type_, shelf), units in serve(days.substitutes, available.T, demand.T)[2].items():
        given[shelf, type_] = np.sum(np.asarray(units))
    return given


def substitution_blocks(result: Restocking, given: np.ndarray) -> Iterator[Block]:
    types, count = result.rule.types, len(result.question.days) - result.answer.first
    lines = [
        [types[type_], types[shelf], _yearly(units, count)]
        for (type_, shelf), units in np.ndenumerate(given.T)
        if units and type_ != shelf
    ]
    if lines:
        yield TextTable(["Requests for", "Received", "Units a year"], [lines], (0, 1))


def review_blocks(result: Restocking) -> Iterator[Block]:
    """A rule beside what the bank really did, and for a given one whether to train it again."""
    if result.heldout and result.actual:
        count = len(result.question.days) - result.answer.first
        ours = {"received": result.heldout.ordered, "discarded": result.heldout.outdated}
        lines = [
            [f"Units {name}", f"{ours[name].value * count:,.0f}", f"{x.sum() * count:,.0f}"]
            for name, x in result.actual.items()
        ]
        yield TextTable([f"In those {count:,} days", "This rule", "The bank,\nreally"], [lines])
    if result.train_again:
        yield f"Train the rule again: {in_prose(result.train_again)}."
    elif result.question.is_given and result.holds and result.is_heldout:
        yield (
            "There is no need to train the rule again yet. Do so once a year, or when your "
            "supply changes."
        )


def what_if_blocks(result: Restocking, sites: Sequence[Restocking]) -> Iterator[Block]:
    """Each question beside the base case. A pool stands once, beside the sum of all the sites."""
    own = {k: x for k, x in result.what_if.items() if x.fit.group == result.fit.group}
    pooled = {k: x for k, x in result.what_if.items() if k not in own}
    if own:
        yield from _compared("As it is", [result], own)
    if pooled and result is sites[-1]:
        yield from _compared(f"{len(sites)} sites apart", sites, pooled)


def _compared(title: str, base: Sequence[Restocking], others: dict[str, Any]) -> Iterator[Block]:
    """In a year, by the last days that all of them were tested on."""
    failed = {
        k: x
        for k, x in others.items()
        if not (isinstance(x, Restocking) and x.feasible and x.heldout)
    }
    cases = {title: base} | {words: [x] for words, x in others.items() if words not in failed}
    tested = [x for each in cases.values() for x in each]
    if count := min(len(x.question.days) - x.answer.first for x in tested):
        lines, costs = [], []
        for label, each in cases.items():
            asked, arrived, lost, outdated, cost = np.sum([_totals(x, count) for x in each], 0)
            costs.append(cost * _YEAR / count)
            loss = mark_miss(percent(lost / max(asked, 1), 2), any(x.holds is False for x in each))
            change = f"{costs[-1] - costs[0]:+,.0f}" if len(costs) > 1 else ""
            units = (_yearly(x, count) for x in (arrived, lost, outdated))
            lines.append([label, *units, loss, amount(costs[-1], 3), change])
        headings = ["In a year", "Units\nordered", "Units\nlost", "Units\nexpired", "Demand\nlost"]
        yield TextTable([*headings, "Cost", "Change\nin cost"], [lines])
        is_plain = (base[0].question.goals.prices.supply == 1).all()
        yield (
            f"Each was trained anew, and tested on the same {count:,} days."
            + " A unit costs 1." * int(is_plain)
        )
    for words, x in failed.items():
        yield f"{words}: " + x.explain()


def _totals(result: Restocking, days: int) -> np.ndarray:
    """The demand, the units that came, were lost and expired, and the cost, of the last days."""
    prices, counts = result.question.goals.prices, result.answer.counts
    assert counts is not None
    cost = prices.total(prices.supply * counts.arrived, counts)
    each = result.question.days.demand, counts.arrived, counts.lost, counts.outdated, cost
    return np.array([x[-days:].sum() for x in each])
