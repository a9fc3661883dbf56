"""What a manager and a director ask of a restocking rule's days, as tables."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from pisjax._support.messages import in_prose
from pisjax._support.text import WEEKDAYS, amount, counted, percent
from pisjax.daily.issuing import serve
from pisjax.reporting.tables import Block, TextTable, mark_miss
from pisjax.restocking.results import NoRule, Restocking
from pisjax.restocking.stress import AFTERMATH

_YEAR = 365.25
_EVENTS = {  # what the records tell of, its label, and the count of the rule's days beside it
    "received": ("Units received", "arrived"),
    "returned": ("Units returned", "returned"),
    "discarded": ("Units discarded", "outdated"),
    "emergency": ("Emergency units", "lost"),
}


def _yearly(count: float, days: int) -> str:
    value = count * _YEAR / days
    return f"{value:,.1f}" if 0 < value < 10 else f"{value:,.0f}"


def manager_blocks(result: Restocking) -> Iterator[Block]:
    """Emergency orders, the worst day and empty shelves."""
    days, first, counts = result.problem.days, result.walk_forward.first, result.walk_forward.counts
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
        of_type = f" of {name}" if len(days.types) > 1 else ""
        events[f"Nights with an empty shelf{of_type}"] = stock == 0
    lines = [
        [label, *(_yearly(n, count) for n in (x.sum(), *np.bincount(weekdays, x, 7)))]
        for label, x in events.items()
    ]
    yield TextTable(["In a year", "All", *(day[:3] for day in WEEKDAYS)], [lines])


def units_given(result: Restocking) -> Float[np.ndarray, "shelves types"]:
    """What each shelf gave to the requests for each type, on the days of the test."""
    days, counts = result.problem.days, result.walk_forward.counts
    assert counts is not None
    available = counts.stock + counts.outdated + counts.issued - counts.returned
    given = np.zeros((len(days.types),) * 2)
    demand = days.demand[result.walk_forward.first :]
    for (type_, shelf), units in serve(days.substitutes, available.T, demand.T)[2].items():
        given[shelf, type_] = np.sum(np.asarray(units))
    return given


def substitution_blocks(result: Restocking, given: np.ndarray) -> Iterator[Block]:
    types, count = result.rule.types, result.heldout_days
    lines = [
        [types[type_], types[shelf], _yearly(units, count)]
        for (type_, shelf), units in np.ndenumerate(given.T)
        if units and type_ != shelf
    ]
    if lines:
        yield TextTable(["Requests for", "Received", "Units a year"], [lines], (0, 1))


def review_blocks(result: Restocking) -> Iterator[Block]:
    """A rule beside what the bank really did, and for a given one whether to train it again."""
    if result.actual:
        days, lines = result.heldout_days, []
        for event, daily in result.actual.items():
            label, count = _EVENTS[event]
            ours = getattr(result.walk_forward.counts, count).sum()
            lines.append([label, f"{ours:,.0f}", f"{daily.sum() * days:,.0f}"])
        yield TextTable([f"In those {days:,} days", "This rule", "The bank,\nreally"], [lines])
    if result.train_again:
        yield f"Train the rule again: {in_prose(result.train_again)}."
    elif result.problem.is_given and result.holds and result.is_heldout:
        yield (
            "There is no need to train the rule again yet. Do so once a year, or when your "
            "supply changes."
        )


def what_if_blocks(result: Restocking, sites: Sequence[Restocking]) -> Iterator[Block]:
    """Each question beside the base case. A pool stands once, beside the sum of all the sites."""
    own = {k: x for k, x in result.what_if.items() if x.records.group == result.records.group}
    pooled = {k: x for k, x in result.what_if.items() if k not in own}
    surges = {k: x for k, x in own.items() if _is_a_surge(x)}
    if yearly := {k: x for k, x in own.items() if k not in surges}:
        yield from _compared("As it is", [result], yearly)
    for words, other in surges.items():
        assert isinstance(other, Restocking)
        yield f"{words}: {_surge_in_words(other)}"
    if pooled and result is sites[-1]:
        yield from _compared(f"{len(sites)} sites apart", sites, pooled)


def _is_a_surge(result: Restocking | NoRule) -> bool:
    return isinstance(result, Restocking) and result.walk_forward.surge_day is not None


def _surge_in_words(result: Restocking) -> str:
    """One day says little of a year, so a surge is told by that day and by the weeks after it."""
    days, test = result.problem.days, result.walk_forward
    assert test.counts is not None and test.surge_day is not None
    day = test.surge_day - test.first
    lost, after = test.counts.lost[day], np.s_[day + 1 : day + 1 + AFTERMATH]
    short = counted(lost.sum(), "unit")
    if len(days.types) > 1 and lost.any():
        pairs = zip(lost, days.types, strict=True)
        short += f" ({in_prose(f'{units:,.0f} of {type_}' for units, type_ in pairs if units)})"
    return (
        f"with {days.demand[test.surge_day].sum():,.0f} units requested on a day with the usual "
        f"stock, {days.name(test.surge_day)}, the bank is short of {short}. In the "
        f"{len(test.counts.lost[after])} days after it, it is short of "
        f"{test.counts.lost[after].sum():,.0f}, and "
        f"{test.counts.outdated[after].sum():,.0f} expire."
    )


def _compared(
    title: str, base: Sequence[Restocking], others: Mapping[str, Restocking | NoRule]
) -> Iterator[Block]:
    """Each case's units and cost in a year, by the last days that all of them were tested on."""
    cases = {title: base}
    for words, other in others.items():
        if isinstance(other, Restocking) and other.feasible and other.heldout:
            cases[words] = [other]
    days = min(result.heldout_days for each in cases.values() for result in each)
    if days:
        lines, costs = [], []
        for label, each in cases.items():
            asked, arrived, lost, outdated, cost = np.sum([_totals(x, days) for x in each], 0)
            costs.append(cost * _YEAR / days)
            loss = mark_miss(percent(lost / max(asked, 1), 2), any(x.holds is False for x in each))
            change = f"{costs[-1] - costs[0]:+,.0f}" if len(costs) > 1 else ""
            units = (_yearly(x, days) for x in (arrived, lost, outdated))
            lines.append([label, *units, loss, amount(costs[-1], 3), change])
        headings = ["In a year", "Units\nordered", "Units\nlost", "Units\nexpired", "Demand\nlost"]
        columns = [*headings, "Cost", "Change\nin cost"]
        if len(base[0].rule.types) > 1:
            columns.insert(len(headings), "Worst\ntype")
            for line, each in zip(lines, cases.values(), strict=True):
                line.insert(len(headings), _worst_type(each, days))
        yield TextTable(columns, [lines])
        method = (
            f"Each was tested on the same {days:,} days: another setting with a rule trained for "
            "it, and another demand with the rule as it is."
        )
        is_plain = (base[0].problem.goals.prices.supply == 1).all()
        yield f"{method} A unit costs 1." if is_plain else method
    for words, other in others.items():
        if words not in cases:
            yield f"{words}: " + other.explain()


def _worst_type(results: Sequence[Restocking], days: int) -> str:
    """The largest share of a type's demand that any of these sites lost on the last days."""
    shares: list[tuple[float, str]] = []
    for result in results:
        assert result.walk_forward.counts is not None
        lost, asked = result.walk_forward.counts.lost[-days:], result.problem.days.demand[-days:]
        shares += zip(lost.sum(0) / np.maximum(asked.sum(0), 1), result.rule.types, strict=True)
    share, type_ = max(shares)
    return f"{type_} {percent(share, 2)}" if share else "-"


def _totals(result: Restocking, days: int) -> np.ndarray:
    """The demand, the units that came, were lost and expired, and the cost, of the last days."""
    prices, counts = result.problem.goals.prices, result.walk_forward.counts
    assert counts is not None
    cost = prices.total(prices.supply * counts.arrived, counts)
    cost = cost.sum(1) + result.problem.goals.fee * (counts.ordered > 0).any(1)
    each = result.problem.days.demand, counts.arrived, counts.lost, counts.outdated, cost
    return np.array([x[-days:].sum() for x in each])
