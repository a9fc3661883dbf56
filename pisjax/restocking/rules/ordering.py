"""From the units that a bank is short of its goals to the order that it places."""

import numpy as np
from jaxtyping import Float

from pisjax.restocking.rules.rule import RestockingRule, setting_of

TIE = 1e-3
"""Added to a weighted count before it is rounded, so that every program rounds a half upwards."""

Units = Float[np.ndarray, " types"]


def largest_order(rule: RestockingRule) -> Units:
    """The most whole packs' worth that each type's cap allows."""
    pack = setting_of(rule, "pack")
    return pack * np.floor(setting_of(rule, "max_order") / pack)


def is_worth_a_delivery(rule: RestockingRule, short: Units) -> bool:
    """Whether the bank has come down to the rule's reorder point, if that has one."""
    return bool(short.sum() >= (rule.reorder_gap or 0))


def wanted_order(rule: RestockingRule, short: Units) -> Units:
    """The whole packs that bring so many units at the fill rate, before any cap."""
    if not is_worth_a_delivery(rule, short):
        return np.zeros_like(short)
    pack = setting_of(rule, "pack")
    return pack * np.ceil(np.round(short / setting_of(rule, "fill_rate") + TIE) / pack)
