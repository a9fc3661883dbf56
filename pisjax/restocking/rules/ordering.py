"""From the units that a bank is short of its goals to the order that it places."""

import numpy as np
from jaxtyping import Float

from pisjax.restocking.rules.rule import RestockingRule, each_type, setting_of

TIE = 1e-3
"""Added to a weighted count before it is rounded, so that every program rounds a half upwards."""

Units = Float[np.ndarray, " types"]


def largest_order(rule: RestockingRule) -> Units:
    """The most whole packs' worth that each type's cap allows."""
    pack = setting_of(rule, "pack")
    return pack * np.floor(setting_of(rule, "max_order") / pack)


def reorder_shortage(rule: RestockingRule) -> Units:
    """How far each type must be under its goal to call for a delivery."""
    return np.maximum(each_type(rule, "reorder_gap", 0), 1)


def wanted_order(rule: RestockingRule, short: Units) -> Units:
    """The whole packs that bring so many units at the fill rate, before any cap."""
    if (short < reorder_shortage(rule)).all():
        return np.zeros_like(short)
    pack = setting_of(rule, "pack")
    return pack * np.ceil(np.round(short / setting_of(rule, "fill_rate") + TIE) / pack)
