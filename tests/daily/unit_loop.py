"""A bank's days as a plain loop over single units, each of which is its number of days left."""

import collections
import itertools
import math

import numpy as np
from scipy import stats


def simulate(
    order, lives, lead_time, substitutes, days, shelves=None, coming=None, shares=None, caps=None
):
    """The counts of one run. `order(day, stock, on_order)` gives a number for each type.

    `days` has arrays by day and type: `demand`, and any of `newest_first`, `life_left`, `returned`,
    `delivered` and `can_order`. `life_left` may be a function of the units due. A type's
    substitutes may be a dict of their chances. `shares` turns each share into units.
    """
    shares, caps = shares or Rounding(), caps or [math.inf] * len(lives)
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
            wish = round(min(max(wishes[k], 0), caps[k]))
            coming[k].append(wish if today("can_order", True)[k] else 0)
            counts["ordered"][day, k] = coming[k][-1]
        due = [coming[k].pop(0) for k in types]
        is_by_order = callable(days.get("life_left"))
        life_left = days["life_left"](np.array(due)) if is_by_order else today("life_left", None)
        for k in types:
            units = due[k]
            if "delivered" in days:
                units = shares.part(("delivered", day, 0, k), units, days["delivered"][day][k])
            counts["arrived"][day, k] = units
            new = [lives[k]] * units
            if life_left[k] is not None:
                new = shares.delivery(day, k, units, np.asarray(life_left[k]))
            shelves[k] = sorted(shelves[k] + new)

        unmet, newest = list(demand[day]), list(today("newest_first", 0))
        issued = [[] for _ in types]
        for rank, k in itertools.product(types, sorted(types, key=lambda k: len(substitutes[k]))):
            choices = k, *substitutes[k]
            if rank >= len(choices):
                continue
            shelf = choices[rank]
            willing = unmet[k]
            if rank and isinstance(substitutes[k], dict) and substitutes[k][shelf] < 1:
                place = "substitutes", day, rank - 1, k
                willing = shares.part(place, unmet[k], substitutes[k][shelf])
            while willing and shelves[shelf]:
                willing -= 1
                issued[shelf].append(shelves[shelf].pop(-1 if newest[k] > 0 else 0))
                if rank > 0:
                    counts["substituted"][day, k] += 1
                unmet[k], newest[k] = unmet[k] - 1, newest[k] - 1

        for k in types:
            by_age = np.array([issued[k].count(left) for left in range(1, life + 1)])
            share = today("returned", None)[k]
            back = [] if share is None else shares.returns(day, k, by_age, share)
            shelves[k] += back
            counts["issued"][day, k], counts["returned"][day, k] = len(issued[k]), len(back)
            counts["issued_age"][day, k] = sum(lives[k] - left for left in issued[k])
            counts["lost"][day, k], counts["outdated"][day, k] = unmet[k], shelves[k].count(1)
            shelves[k] = [left - 1 for left in shelves[k] if left > 1]
            counts["stock"][day, k] = len(shelves[k])
    return counts


def whole_units(by_days_left, share=1, whole=round):
    """A share of these counts as single units, rounding their running total from the newest on."""
    units, so_far = [], 0
    for left in range(len(by_days_left), 0, -1):
        so_far += by_days_left[left - 1]
        units += [left] * (whole(so_far * share) - len(units))
    return units


class Rounding:
    """Each day's shares are rounded alone, as a restocking rule's are."""

    def part(self, place, units, share):
        return round(units * share)

    def delivery(self, day, type_, units, shares):
        return whole_units(units * shares)

    def returns(self, day, type_, by_days_left, share):
        return whole_units(by_days_left, share)


class Carrying:
    """Each share keeps an account of the units that it is owed."""

    def __init__(self):
        self.owed = collections.Counter()

    def part(self, place, units, share, most=math.inf):
        account = place[0], *place[2:]
        self.owed[account] += units * share
        paid = min(max(math.floor(self.owed[account] + 0.5), 0), units, most)
        self.owed[account] -= paid
        return int(paid)

    def delivery(self, day, type_, units, shares):
        lives, reached = [0] * units, units
        for k in range(len(shares)):  # the first units get one more day each
            reached = self.part(("life_left", day, k, type_), units, shares[k:].sum(), reached)
            lives[:reached] = [k + 1] * reached
        return lives

    def returns(self, day, type_, by_days_left, share):
        owed = self.owed["returned", 0, type_]
        self.part(("returned", day, 0, type_), by_days_left.sum(), share)
        return whole_units(by_days_left, share, lambda x: math.floor(x + owed + 0.5))


class Drawing:
    """Each count is SciPy's binomial quantile of a given uniform draw."""

    def __init__(self, uniforms):
        self.uniforms = uniforms

    def part(self, place, units, share):
        if units == 0:
            return 0
        return int(stats.binom.ppf(self.uniforms[place[0]][place[1:]], units, min(share, 1)))

    def delivery(self, day, type_, units, shares):
        lives, reached = [1] * units, units
        for k in range(1, len(shares)):
            chance = shares[k:].sum() / shares[k - 1 :].sum() if reached else 0
            reached = self.part(("life_left", day, k, type_), reached, chance)
            lives[:reached] = [k + 1] * reached
        return lives

    def returns(self, day, type_, by_days_left, share):
        back = []
        for k, units in enumerate(by_days_left):
            back += [k + 1] * self.part(("returned", day, k, type_), units, share)
        return back
