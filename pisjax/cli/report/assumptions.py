"""What a plan rests on, in words: the model, the inputs and, after `pisjax fit`, the records."""

from collections.abc import Iterator

from pisjax.cli import planning, tables
from pisjax.files import Scenario, parse_number
from pisjax.fitting.results import NO_FINDINGS, WARNINGS

MODEL = (
    "Units and requests arrive one at a time, at random, at steady rates, and independently of "
    "each other and of the stock (four Poisson streams). Batches, weekday patterns and seasons "
    "make loss and outdating higher than shown. Ordering to need makes them lower.",
    "Units arrive fresh and expire when they reach the shelf life. The oldest is issued first, "
    "and none is reserved or returned.",
    "A request for B is served from A while B is empty. B never serves a request for A.",
    "A request that cannot be served at once is lost. It does not wait.",
    "All figures are long-run averages. A single month or year can differ widely from them.",
)

CREDIT = "The model is that of Liu, Adan and Perry, EURANDOM report 2010-036."

_COSTS = {
    "cost_a": "a unit of A supplied",
    "cost_b": "a unit of B supplied",
    "cost_holding": "a unit held for one {time}",
    "cost_outdated": "a unit that expires",
    "cost_lost": "a request lost",
    "cost_substituted": "a request for B served from A",
}


def findings(scenario: Scenario) -> str:
    """What `fit` found against the Poisson assumption, if the scenario came from it."""
    return scenario.carried.get(WARNINGS, "")


def of_plan(scenario: Scenario, time: str) -> Iterator[str]:
    """A sentence or two for each thing that this plan takes as given."""
    values = scenario.values
    if scenario.place:
        yield f"The inputs come from {scenario.place}."
    costs = (f"{tables.given(values[k])} for {words}" for k, words in _COSTS.items() if k in values)
    yield f"The costs counted are {', '.join(costs).format(time=time)}."
    errors = [values.get(f"demand_{shelf}_stderr", 0.0) for shelf in "ab"]
    spread = (
        f"standard errors of {tables.number(errors[0], 3)} for A and {tables.number(errors[1], 3)} "
        f"for B, in {tables.LABELS['demand_a'].unit(time)}"
    )
    if "confidence" in values:
        yield (
            f"The demand is an estimate, with {spread}. Each target is to hold with "
            f"{tables.given(100 * values['confidence'])}% confidence. The supply is taken as exact."
        )
    elif any(errors):
        yield (
            f"The demand is an estimate, with {spread}, but the plan takes it as exact. A target "
            "that binds is then about as likely to be missed as met: --confidence adds a margin."
        )
    else:
        yield "The demand is taken as exact."
    yield from _records(scenario)


def _records(scenario: Scenario) -> Iterator[str]:
    carried = scenario.carried
    if not (carried.get("fit_start") and carried.get("fit_end")):
        return
    types = [f"{s.upper()} is {carried[k]}" for s in "ab" if carried.get(k := f"fit_type_{s}")]
    yield (
        f"The rates were fitted to records from {carried['fit_start']} to {carried['fit_end']}"
        f"{', where ' + ' and '.join(types) if types else ''}. {carried.get('fit_notes', '')}"
    )
    if WARNINGS in carried:
        yield findings(scenario) or NO_FINDINGS

    def number(name: str) -> float:
        return parse_number(carried[name], None, fraction=True)

    def share(name: str) -> str:
        return tables.percent(number(f"fit_{name}"), 3)

    try:
        yield (
            f"In those records the supply was {planning.rate(number('supply_a'))} of A and "
            f"{planning.rate(number('supply_b'))} of B a day. At that supply the model loses "
            f"{share('loss')} of demand (its interval is {share('loss_low')} to "
            f"{share('loss_high')}), and {share('outdating')} of supply expires."
        )
        yield (
            f"Replayed through the two shelves, the records lose {share('replayed_loss')} of "
            f"demand, and {share('replayed_outdating')} of supply expires."
        )
    except (KeyError, ValueError):
        return  # the fit had no shelf life or no replay, or its columns have been edited
