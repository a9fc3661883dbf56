"""The one table of the quantities.

Flags, file columns, sweep axes, checks, labels and the terms of a plan all derive from it. It
imports no numerical library, so that the command line can read its flags at once.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from pisjax._support.messages import Advice, Message, Name, named

MAX_LOAD = 1e6
"""The limit on a rate times either shelf life."""

MAX_SIZE = 1000
"""The limit on the mean units in a batch."""

MAX_LIFE_RATIO = 1e4
"""The limit on one shelf life over the other."""


class Rule(NamedTuple):
    """A test for NumPy and JAX arrays alike, which NaN fails, and the test in words."""

    holds: Callable[[Any], Any]
    wanted: str


def between(low: float, high: float) -> Rule:
    """From `low` to `high`, both included."""
    return Rule(lambda x: (x >= low) & (x <= high), f"from {low:g} to {high:,g}")


def whole(low: int, high: int) -> Rule:
    """A whole number from `low` to `high`."""
    wanted = f"a whole number from {low} to {high:,}"
    return Rule(lambda x: between(low, high).holds(x) & (x // 1 == x), wanted)


RATE = Rule(lambda x: (x >= 0) & (x < math.inf), "finite and 0 or more")
POSITIVE = Rule(lambda x: (x > 0) & (x < math.inf), "finite and more than 0")
NOT_NEGATIVE = Rule(lambda x: x >= 0, "0 or more")
FRACTION = Rule(lambda x: (x > 0) & (x < 1), "a fraction above 0 and below 1")
LIFTABLE = Rule(lambda x: (x > 0) & (x <= 1), "a fraction above 0, and at most 1")
"""For a target that named types have by default, and that 100% lifts."""

CHANCE = Rule(FRACTION.holds, "between 0 and 1")
SIZE = between(1, MAX_SIZE)
LOAD = Rule(lambda x: x <= MAX_LOAD, f"at most {MAX_LOAD:,.0f}")

TOLERANCE = 1e-4
"""The relative error that the commands allow by default."""

TOLERANCE_RULE = Rule(FRACTION.holds, "more than 0 and less than 1")

METHODS = {"exact": "Exact", "smooth-ph": "SmoothPH", "m3a": "M3A", "ea": "EA", "pa": "PA"}
"""Each method's name as a flag and in a row, and its class's."""

Unit = Literal["rate", "time", "units", "size", "share", "plain"]


@dataclasses.dataclass(frozen=True)
class Field:
    """One quantity.

    Attributes:
        name: As a column, an axis and, with dashes, a flag.
        record: The class that holds it.
        keyword: Its name there.
        unit: A share may be written, and is shown, as a percentage.
        label: In a planner's words. `{a}` and `{b}` stand for the types' names.
        heading: The same for a narrow column, with `|` where it breaks.
        rule: What an input must meet.
        help: An input's line in `--help`.
        default: What the commands take if it is given nowhere. With None it stays unset.
        required: Whether it must be given.
        loads: Whether it is a rate that the solver will meet, and so is held to `MAX_LOAD`.
        title: For a quantity that each type has, its label in a table with a column a type.
        follows: The quantity whose value it has while it is unset.
        counts: The quantities that a cost is charged on, that a target limits, that a bound
            holds, or that come in a size.
        sides: Whether a bound holds its rate from below, from above or both.
        harm: Whether more demand (1) or less (-1) harms a target, or either may (0).
        serves: The demands of which a target limits the share that is lost.
        motive: Whether it gives a plan a reason to supply anything.
        section: A result's group in a table.
        sublabel: A result's label when it stands indented below its total.
    """

    name: str
    record: str
    keyword: str
    unit: Unit
    label: str
    heading: str = ""
    rule: Rule = RATE
    help: str = ""
    default: float | None = None
    required: bool = False
    loads: bool = False
    title: str = ""
    follows: str | None = None
    counts: tuple[str, ...] = ()
    sides: tuple[Literal["min", "max"], ...] = ()
    harm: Literal[-1, 0, 1] = 0
    serves: tuple[str, ...] = ()
    motive: bool = False
    section: str = ""
    sublabel: str = ""

    @functools.cached_property
    def named(self) -> Message:
        """The field in a message: a flag on the command line, and a keyword in Python."""
        keyword = self.name if self.record == "System" else f"{self.record}.{self.keyword}"
        return named(self.name, keyword=self.name if self.sides else keyword)


def _system(name: str, unit: Unit, label: str, heading: str, help: str, **more: Any) -> Field:
    return Field(name, "System", name, unit, label, heading, help=help, **more)


def _size(name: str, label: str, heading: str, help: str, stream: str, **more: Any) -> Field:
    return _system(name, "size", label, heading, help, rule=SIZE, counts=(stream,), **more)


def _cost(name: str, keyword: str, label: str, *counts: str, **more: Any) -> Field:
    help = f"The cost of {label.format(a='A', b='B', time='day')}."
    return Field(name, "Costs", keyword, "plain", label, help=help, counts=counts, **more)


def _target(result: str, help: str, harm: Literal[-1, 0, 1], *serves: str) -> Field:
    """An upper limit on one of the `RESULTS`."""
    (base,) = (field for field in RESULTS if field.name == result)
    rule = FRACTION if base.unit == "share" else POSITIVE
    if result in ("loss_a", "loss_b", "substitution"):
        rule = LIFTABLE
    return Field(
        name=f"max_{result}",
        record="Targets",
        keyword=result,
        unit=base.unit,
        label=base.label,
        heading=f"Target:|{base.heading.replace('|', ' ')}",
        rule=rule,
        help=help,
        counts=(result,),
        harm=harm,
        serves=serves,
        motive=bool(serves),
    )


def _bound(name: str, supply: str, help: str, *sides: Literal["min", "max"]) -> Field:
    (label,) = (field.label for field in SYSTEM if field.name == supply)
    is_floor = "min" in sides
    return Field(
        name=name,
        record="Bounds",
        keyword=name,
        unit="rate",
        label=label,
        heading=name,
        rule=RATE if is_floor else NOT_NEGATIVE,
        help=help,
        loads=is_floor,
        counts=(supply,),
        sides=sides,
        motive=is_floor,
    )


def _type_bound(name: str, label: str, help: str, *, is_floor: bool) -> Field:
    """A bound on the supply of each type of a network."""
    return Field(
        name=name,
        record="Bounds",
        keyword=name,
        unit="rate",
        label=label,
        heading=label.replace(" ", "|"),
        rule=RATE if is_floor else NOT_NEGATIVE,
        help=help,
        counts=(f"{name}_a", f"{name}_b"),
        motive=is_floor,
    )


def _uncertainty(name: str, unit: Unit, help: str, rule: Rule = RATE) -> Field:
    return Field(name, "Uncertainty", name, unit, name, name, rule, help)


def _results(section: str, *rows: tuple[str, Unit, str, str, str]) -> list[Field]:
    """The results of one section of a table: each a name, unit, label, heading and sublabel."""
    return [
        Field(name, "Performance", name, unit, label, heading, section=section, sublabel=sublabel)
        for name, unit, label, heading, sublabel in rows
    ]


# fmt: off
SYSTEM = (
    _system("supply_a", "rate", "Supply of {a}", "Supply|{a}", "Units of A that arrive a day.",
            default=0.0, loads=True, title="Supply"),
    _system("demand_a", "rate", "Demand for {a}", "Demand|{a}", "Units of A requested a day.",
            required=True, loads=True, title="Demand"),
    _system("supply_b", "rate", "Supply of {b}", "Supply|{b}", "Units of B that arrive a day.",
            default=0.0, loads=True),
    _system("demand_b", "rate", "Demand for {b}", "Demand|{b}",
            "Units of B requested a day. A serves them if B is out.", required=True, loads=True),
    _system("shelf_life", "time", "Shelf life", "Shelf|life",
            "Days until a unit expires, or the time in the unit that a FILE's headings name.",
            rule=POSITIVE, default=1.0, title="Shelf life"),
    _system("shelf_life_b", "time", "Shelf life of {b}", "Life|of {b}",
            "B's own shelf life, if it differs from A's.", rule=POSITIVE, follows="shelf_life"),
    _size("delivery_size_a", "Units a delivery of {a}", "Delivery|of {a}",
          "The mean units in a delivery of A, if they do not come singly.", "supply_a",
          title="Delivery size"),
    _size("request_size_a", "Units a request for {a}", "Request|for {a}",
          "The mean units in a request for A, if they are not asked for singly.", "demand_a",
          title="Request size"),
    _size("delivery_size_b", "Units a delivery of {b}", "Delivery|of {b}",
          "The mean units in a delivery of B.", "supply_b"),
    _size("request_size_b", "Units a request for {b}", "Request|for {b}",
          "The mean units in a request for B.", "demand_b"),
    _system("reserve_age", "time", "Reserve age", "Reserve|age",
            "Give a unit of A for B only once it is so many days old. By default, at any age."),
)

RESULTS = (
    *_results(
        "loss",
        ("loss", "share", "Share of demand lost", "Demand|lost", ""),
        ("loss_a", "share", "Share of demand for {a} lost", "{a} demand|lost", "of demand for {a}"),
        ("loss_b", "share", "Share of demand for {b} lost", "{b} demand|lost", "of demand for {b}"),
        ("lost", "rate", "Demand lost", "Units|lost", ""),
        ("lost_a", "rate", "Demand for {a} lost", "Lost|{a}", "for {a}"),
        ("lost_b", "rate", "Demand for {b} lost", "Lost|{b}", "for {b}"),
        ("rerouted", "rate", "Demand for {b} that finds none", "Turned|to {a}", ""),
        ("substituted", "rate", "Demand for {b} served from {a}", "Served|from {a}",
         "served from {a}"),
        ("substitution", "share", "Share of all demand that {a} serves for {b}",
         "Demand|substituted", ""),
    ),
    *_results(
        "outdating",
        ("outdating", "share", "Share of supply that expires", "Supply|expired", ""),
        ("outdating_a", "share", "Share of {a} that expires", "{a} supply|expired",
         "of supply of {a}"),
        ("outdating_b", "share", "Share of {b} that expires", "{b} supply|expired",
         "of supply of {b}"),
        ("outdated_a", "rate", "Expiring on shelf {a}", "Expired|{a}", ""),
        ("outdated_b", "rate", "Expiring on shelf {b}", "Expired|{b}", ""),
    ),
    *_results(
        "stock",
        ("stock_a", "units", "Mean stock of {a}", "Stock|{a}", ""),
        ("stock_b", "units", "Mean stock of {b}", "Stock|{b}", ""),
        ("age", "time", "Mean age at issue", "Age at|issue", ""),
        ("age_a", "time", "Mean age at issue from shelf {a}", "Age|{a}", "from shelf {a}"),
        ("age_b", "time", "Mean age at issue from shelf {b}", "Age|{b}", "from shelf {b}"),
    ),
)
"""In the order in which a planner asks about them."""

COSTS = (
    _cost("cost_a", "supply_a", "a unit of {a} supplied", "supply_a", default=1.0,
          title="Cost of a unit"),
    _cost("cost_b", "supply_b", "a unit of {b} supplied", "supply_b", default=1.0),
    _cost("cost_holding", "holding", "a unit held for one {time}", "stock_a", "stock_b"),
    _cost("cost_outdated", "outdated", "a unit that expires, on top of its supply",
          "outdated_a", "outdated_b"),
    _cost("cost_lost", "lost", "a unit requested and not served", "lost", motive=True),
    _cost("cost_substituted", "substituted", "a unit of {a} given for {b}", "substituted"),
)

FEE = _cost("cost_delivery", "delivery", "a day with an order of any type")
"""Only `restock` and `pisjax.daily` have orders, and so take this cost."""

TARGETS = (
    _target("loss", "The most of all demand to lose, as 0.001 or 0.1%.", 1, "demand_a", "demand_b"),
    _target("loss_a", "The most of the demand for A to lose.", 1, "demand_a"),
    _target("loss_b", "The most of the demand for B to lose.", 1, "demand_b"),
    _target("outdating", "The most of all supply to let expire.", -1),
    # More demand makes each shelf younger, but may draw more of the issues from the older one.
    _target("age", "The highest mean age at issue, in days.", 0),
    _target("substitution", "The most of all demand to serve with another type.", 0),
)

BOUNDS = (
    _bound("min_supply_a", "supply_a", "The least supply of A.", "min"),
    _bound("max_supply_a", "supply_a", "The most supply of A that can be had.", "max"),
    _bound("min_supply_b", "supply_b", "The least supply of B.", "min"),
    _bound("max_supply_b", "supply_b", "The most supply of B that can be had.", "max"),
    _bound("fixed_supply_a", "supply_a", "Hold the supply of A at this rate.", "min", "max"),
    _bound("fixed_supply_b", "supply_b", "Hold the supply of B at this rate.", "min", "max"),
)

UNCERTAINTY = (
    _uncertainty("confidence", "share", "The chance with which each target must hold, such as 95%.",
                 between(0.5, 0.9999)),
    _uncertainty("demand_a_stderr", "rate",
                 "The standard error of the demand for A, for --confidence."),
    _uncertainty("demand_b_stderr", "rate",
                 "The standard error of the demand for B, for --confidence."),
)

TYPE_COST = Field("cost", "Costs", "supply", "plain", "Cost of a unit", "Cost of|a unit",
                  help="The cost of a unit supplied.", counts=("cost_a", "cost_b"))
TYPE_LOSS = Field("max_type_loss", "Targets", "type_loss", "share", "Share of demand lost",
                  "Target:|lost",
                  Rule(lambda x: LIFTABLE.holds(x) | (x == math.inf), LIFTABLE.wanted),
                  "The most of a type's demand to lose: --max-loss by default, and 100% lifts it.",
                  counts=("max_loss_a", "max_loss_b"), motive=True)
MIN_SUPPLY = _type_bound("min_supply", "Least supply", "The least supply of a type.", is_floor=True)
MAX_SUPPLY = _type_bound("max_supply", "Most supply", "The most of a type that can be had.",
                         is_floor=False)
FIXED_SUPPLY = _type_bound("fixed_supply", "Fixed supply", "Hold a type's supply at this rate.",
                           is_floor=True)

BY_TYPE = (TYPE_COST, TYPE_LOSS, MIN_SUPPLY, MAX_SUPPLY, FIXED_SUPPLY)
"""The goals that have a value for each type of a `Network`. Each `counts` a `System`'s two."""
# fmt: on

GOALS = (*COSTS, *TARGETS, *BOUNDS, *UNCERTAINTY)
FIELDS = {field.name: field for field in (*SYSTEM, *GOALS, FEE, *RESULTS)}

NETWORK_GOALS = tuple(
    x.name for x in (*COSTS, *TARGETS) if not any(x.name in each.counts for each in BY_TYPE)
)
"""The costs and targets that name neither A nor B, and so apply to any number of types."""

SUPPLIES = ("supply_a", "supply_b")
DEMANDS = ("demand_a", "demand_b")
UNIT_COSTS = ("cost_a", "cost_b")
STANDARD_ERRORS = ("demand_a_stderr", "demand_b_stderr")
RATES = tuple(field.name for field in SYSTEM if field.unit == "rate")
LIVES = ("shelf_life", "shelf_life_b")
SIZES = {field.counts[0]: field.name for field in SYSTEM if field.unit == "size"}
"""The name of each stream's size, by the name of its rate."""

PLAN_INPUTS = (*(field for field in SYSTEM if field.name not in SUPPLIES), *GOALS)
"""What a plan is given. It chooses the supply rates."""

HEADLINES = ("loss", "outdating", "stock_a", "stock_b", "age")
"""The results that a table of many scenarios has room for."""


def of_record(record: str) -> list[Field]:
    """The fields of the class with this name."""
    return [field for field in FIELDS.values() if field.record == record]


def is_priced(inputs: Mapping[str, float]) -> bool:
    """Whether a plan's cost is more than a count of the units supplied, which the defaults give."""
    prices = {inputs.get("cost_a", 1.0)}
    if inputs["demand_b"]:
        prices.add(inputs.get("cost_b", 1.0))
    others = (inputs.get(cost.name) for cost in COSTS if cost.name not in UNIT_COSTS)
    return prices not in ({0}, {1}) or any(others)


def missed(results: Mapping[str, float | None], inputs: Mapping[str, float | None]) -> list[str]:
    """The results that are over their targets among `inputs`, by more than a search's rounding."""
    return [
        target.keyword
        for target in TARGETS
        if (results.get(target.keyword) or 0) > (1 + 1e-5) * (inputs.get(target.name) or math.inf)
    ]


def bound_on(supply: str, *sides: str) -> Field:
    """The bound that holds `supply` from just these sides."""
    return next(field for field in BOUNDS if (field.counts, field.sides) == ((supply,), sides))


def filled_in(text: str, *types: str, time: str = "day") -> str:
    """A label or a heading with the types' names. The name of a single product may be empty."""
    a, b, *_ = *types, "B"
    if not a:
        text = re.sub(r"\s((of|for|on|from) )?(shelf )?\{a\}|\{a\} ", "", text)
    return text.format(a=a, b=b, time=time)


def in_a_sentence(name: str, *types: str) -> str:
    """A field's label, with a small first letter."""
    label = FIELDS[name].label
    return filled_in(label[0].lower() + label[1:], *(types or ["A"]))


def in_plain_words(message: str, *types: str) -> str:
    """A message for a reader who runs no command: without its advice, and with labels for names."""

    def spell(name: Name) -> str:
        types_needed = 2 if name.field.endswith("_b") else 1
        if name.field in RATES and len(types) >= types_needed:
            return in_a_sentence(name.field, *types)
        return name.field.replace("_", " ")

    parts = (part for part in Message(message).parts if not isinstance(part, Advice))
    return str(Message(*parts).worded(spell))
