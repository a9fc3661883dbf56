"""A plan's reserve in a manager's words: what to do, what that keeps back, and what it saves."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pisjax._support.text import amount, counted, percent
from pisjax.model.by_type import Shelves, shelves_of, types_in

if TYPE_CHECKING:
    from pisjax.planning.plan import Plan


def reserve_advice(plan: "Plan", time_unit: str, types: Sequence[str] = ()) -> list[str]:
    """Sentences on the reserves of one concrete plan. There are none unless it has or chose any.

    Args:
        plan: In NumPy.
        time_unit: The name of its unit of time.
        types: The names of A and B, if they have any.
    """
    shelves, types = shelves_of(plan.system), types_in(plan.system) or types or ("A", "B")
    if shelves.reserve_age is None or not math.isfinite(plan.cost):
        return []
    sentences = [
        _instruction(shelves, shelf, types, time_unit)
        for shelf, age in enumerate(shelves.reserve_age)
        if age > 0
    ]
    if plan.without_reserve is None or not plan.converged:
        return sentences
    if not sentences:
        return ["Keep no reserve: it would save nothing."]
    return [*sentences, _saving(plan, plan.without_reserve)]


def _instruction(shelves: Shelves, shelf: int, types: Sequence[str], time_unit: str) -> str:
    """When one shelf may serve other types, and how many units it then keeps for its own."""
    assert shelves.reserve_age is not None
    age, life = float(shelves.reserve_age[shelf]), float(shelves.life[shelf])
    name = types[shelf] or "a unit"
    others = types[1 - shelf] if len(types) == 2 else "other types"
    if age >= life:
        return f"Give no {name} for {others}."
    if life == 1:  # which is then the unit of time
        last = f"the last {percent(1 - age, _digits(age, life))} of its life"
    else:
        last = "its last " + counted(float(f"{life - age:.{_digits(age, life)}g}"), time_unit)
    # With first in, first out, the units under that age are the arrivals of so long a time.
    units = float(f"{shelves.supply[shelf] * age:.2g}")
    kept = "about " + counted(round(units), "unit") if units >= 1 else "less than a unit"
    return f"Give {name} for {others} only in {last}, which keeps back {kept}."


def _digits(age: float, life: float) -> int:
    """The digits of the time left that give the age itself to two or more."""
    return min(max(3, 2 + math.ceil(math.log10(life / age))), 5)


def _saving(plan: "Plan", without: "Plan") -> str:
    """What the reserves save, beside the best plan that has none."""
    if not without.converged:
        return "With no reserve, no supply was found that meets the targets."
    new, old = _surplus(plan), _surplus(without)
    if without.cost == 0:  # with no costs, a plan is the least supply
        return f"In the model, the reserve lowers the supply by {amount(max(old - new, 0), 3)}."
    saved = max(1 - float(plan.cost / without.cost), 0)
    text = f"In the model, the reserve saves {percent(saved, 2)} of the cost"
    if 0 < new < old:
        text += f", and {percent(1 - new / old, 2)} of the supply beyond demand"
    return text + "."


def _surplus(plan: "Plan") -> float:
    shelves = shelves_of(plan.system)
    return float((shelves.supply - shelves.demand).sum())
