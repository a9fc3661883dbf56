"""A morning's order, with the sum behind it."""

from collections.abc import Iterator

from pisjax._support.messages import in_prose
from pisjax._support.text import counted, number
from pisjax.reporting.tables import Block, listing
from pisjax.restocking.rules.bookings import has_bookings
from pisjax.restocking.rules.morning import Order
from pisjax.restocking.rules.rule import RestockingRule, has_weights, setting_of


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
    terms, added = {"Level": found.level}, []
    if rule.adjustments:
        terms["Adjustment"] = found.adjustment
        added.append("the adjustment")
    if has_bookings(rule):
        terms["Booked"] = found.booked
        added.append("what the bookings bring")
    columns = {heading: [f"{x:z,.1f}" for x in each.values()] for heading, each in terms.items()}
    columns |= {heading: [f"{x:,}" for x in each.values()] for heading, each in units.items()}
    yield listing(columns, [{"Type": name or "All units"} for name in rule.types])
    goal = "The goal is the level"
    if found.recent_demand is not None:
        goal += f" × recent demand {number(found.recent_demand, 3)} / {rule.typical_demand:,.10g}"
    if added:
        goal += f", plus {in_prose(added)}"
    order = f"The order is the goal less {held}"
    if (setting_of(rule, "fill_rate") < 1).any():
        order += ", divided by the fill rate"
    if (setting_of(rule, "pack") > 1).any():
        order += ", in whole packs"
    yield " ".join([f"{goal}. {order}.", *reorder_point(rule)])


def reorder_point(rule: RestockingRule) -> Iterator[str]:
    """A sentence on when to order at all, if the rule has a reorder point."""
    gaps = {type_: gap for type_, gap in (rule.reorder_gap or {}).items() if gap}
    if gaps and len(rule.types) == 1:
        more = counted(sum(gaps.values()), "unit")
        yield (
            f"To save deliveries, the goal has {more} more, and nothing is ordered until the count "
            "is that far under it."
        )
    elif gaps:
        more = in_prose(f"{gap:,.0f} of {type_}" for type_, gap in gaps.items())
        yield (
            f"To save deliveries, the goals have {more} more, and nothing is ordered until one "
            "type's count is that far under its goal."
        )
