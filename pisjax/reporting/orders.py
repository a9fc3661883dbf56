"""A morning's order, with the sum behind it."""

from collections.abc import Iterator

from pisjax._support.text import number
from pisjax.reporting.tables import Block, listing
from pisjax.restocking.rules.morning import Order
from pisjax.restocking.rules.rule import has_weights, setting_of


def order_tables(found: Order) -> Iterator[Block]:
    yield found.explain()
    if found.delivery_date is None:
        return
    rule, held = found.rule, "the units in stock and on order"
    units = {"Goal": found.goal, "In stock": found.in_stock, "On order": found.on_order}
    if has_weights(rule):
        units["Weighted"], held = found.counted, "the weighted count"
    elif any(found.counted[x] != found.in_stock[x] + found.on_order[x] for x in rule.types):
        units["Counted"], held = found.counted, "the units that count"
    units["Order"] = found.order
    columns = {"Level": [f"{level:,.1f}" for level in found.level.values()]}
    columns |= {heading: [f"{x:,}" for x in each.values()] for heading, each in units.items()}
    yield listing(columns, [{"Type": name or "All units"} for name in rule.types])
    goal = "The goal is the level"
    if found.recent_demand is not None:
        goal += f" × recent demand {number(found.recent_demand, 3)} / {rule.typical_demand:,.10g}"
    packs = ", in whole packs" if (setting_of(rule, "pack") > 1).any() else ""
    yield f"{goal}. The order is the goal less {held}{packs}."
