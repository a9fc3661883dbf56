"""A bank's days as a plain loop over single units, each of which is its number of days left."""

import collections
import itertools

import numpy as np


def simulate(order, lives, lead_time, substitutes, days, shelves=None, coming=None):
    """The counts of one run. `order(day, stock, on_order)` gives a number for each type.

    `days` has arrays by day and type: `demand`, and any of `newest_first`, `life_left`, `returned`
    and `can_order`.
    """
    demand, types, life = days["demand"], range(len(lives)), max(lives)
    shelves = shelves or [[] for _ in types]
    coming = coming or [[0] * lead_time for _ in types]
    counts = collections.defaultdict(lambda: np.zeros(demand.shape))

    def today(name, default):
        return days[name][day] if days.get(name) is not None else [default] * len(lives)

    for day in range(len(demand)):
        stock = [[shelf.count(left) for left in range(1, life + 1)] for shelf in shelves]
        wishes = list(order(day, stock, [list(x) for x in coming]))
        for k in types:
            coming[k].append(round(max(wishes[k], 0)) if today("can_order", True)[k] else 0)
            counts["ordered"][day, k] = coming[k][-1]
            counts["arrived"][day, k] = units = coming[k].pop(0)
            shares = today("life_left", None)[k]
            shares = np.arange(1, life + 1) == lives[k] if shares is None else shares
            shelves[k] = sorted(shelves[k] + whole_units(units * shares))

        unmet, newest = list(demand[day]), list(today("newest_first", 0))
        issued = [[] for _ in types]
        for rank, k in itertools.product(types, sorted(types, key=lambda k: len(substitutes[k]))):
            choices = k, *substitutes[k]
            if rank >= len(choices):
                continue
            shelf = choices[rank]
            while unmet[k] and shelves[shelf]:
                issued[shelf].append(shelves[shelf].pop(-1 if newest[k] > 0 else 0))
                if rank > 0:
                    counts["substituted"][day, k] += 1
                unmet[k], newest[k] = unmet[k] - 1, newest[k] - 1

        for k in types:
            by_age = np.array([issued[k].count(left) for left in range(1, life + 1)])
            back = whole_units(by_age, today("returned", 0)[k])
            shelves[k] += back
            counts["issued"][day, k], counts["returned"][day, k] = len(issued[k]), len(back)
            counts["issued_age"][day, k] = sum(lives[k] - left for left in issued[k])
            counts["lost"][day, k], counts["outdated"][day, k] = unmet[k], shelves[k].count(1)
            shelves[k] = [left - 1 for left in shelves[k] if left > 1]
            counts["stock"][day, k] = len(shelves[k])
    return counts


def whole_units(by_days_left, share=1):
    """A share of these counts as single units, rounding their running total from the newest on."""
    units, so_far = [], 0
    for left in range(len(by_days_left), 0, -1):
        so_far += by_days_left[left - 1]
        units += [left] * (round(so_far * share) - len(units))
    return units
