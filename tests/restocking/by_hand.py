"""The rule's day as a plain loop over single units, and synthetic records for it."""

import collections

import numpy as np

from pisjax.records.groups import read_groups
from pisjax.records.options import RecordOptions
from pisjax.restocking.options import RestockOptions, checked_settings
from pisjax.restocking.problem import problem_of
from tests.daily import unit_loop
from tests.synthetic import START


def unit_by_unit(levels, typical, memory, demand, substitutes, lives, lead_time, wild_day=np.inf):
    """The counts of each day and type, for days from a Monday on. A level of NaN orders nothing."""
    types = range(len(lives))
    shelves, recent = [collections.deque() for _ in types], typical
    counts = collections.defaultdict(lambda: np.zeros(demand.shape))
    goals = []
    for day, asked in enumerate(demand):
        goals.append(np.round(np.array(levels[day % 7]) * recent / typical))
        recent += (min(asked.sum(), wild_day * max(recent / typical, 1)) - recent) / memory
    first = np.round(np.nan_to_num(goals[:7]).max(0) / (lead_time + 1))
    coming = [(day, k, int(first[k])) for day in range(lead_time) for k in types]
    for day, asked in enumerate(demand):
        for k in (k for k in types if not np.isnan(levels[day % 7][k])):
            awaited = sum(units for _, type_, units in coming if type_ == k)
            coming.append(
                (day + lead_time, k, max(0, int(goals[day][k]) - len(shelves[k]) - awaited))
            )
        for _, k, units in (order for order in coming if order[0] == day):
            shelves[k].extend([day] * units)
            counts["arrived"][day, k] += units
        coming = [order for order in coming if order[0] > day]
        unmet = [int(units) for units in asked]
        for rank in types:
            for k in sorted(types, key=lambda k: len(substitutes[k])):
                for shelf in (k, *substitutes[k])[rank : rank + 1]:
                    while unmet[k] and shelves[shelf]:
                        counts["age"][day, shelf] += day - shelves[shelf].popleft()
                        counts["issued"][day, shelf] += 1
                        counts["substituted"][day, k] += rank > 0
                        unmet[k] -= 1
        for k in types:
            while shelves[k] and shelves[k][0] + lives[k] - 1 <= day:
                shelves[k].popleft()
                counts["outdated"][day, k] += 1
            counts["stock"][day, k], counts["lost"][day, k] = len(shelves[k]), unmet[k]
    return counts


def followed(rule, demand, substitutes=((),)):
    """A trained rule's counts, by the manual's sum and the loop over units in `tests/daily`."""
    goals = goals_by_hand(rule, demand)

    def order(day, stock, on_order):
        short, gaps = [], [(rule.reorder_gap or {}).get(name, 0) for name in rule.types]
        for k, name in enumerate(rule.types):
            weights = (rule.weights or {}).get(name, [1])
            held = sum(n * weights[min(i, len(weights) - 1)] for i, n in enumerate(stock[k]))
            held += (rule.order_weight or {}).get(name, 1) * sum(on_order[k])
            short.append(max(goals[day, k] + gaps[k] - round(held + 1e-3), 0))
        is_due = any(units >= max(gap, 1) for units, gap in zip(short, gaps, strict=True))
        return short if is_due else [0] * len(short)

    return replayed(order, rule, substitutes, {"demand": demand})


def goals_by_hand(rule, demand):
    """The manual's goals, for days from a Monday on with none closed, and 0 with no order."""
    scales, is_wild, recent = [], [], rule.typical_demand
    for total in demand.sum(1).tolist():
        scales.append(recent / rule.typical_demand)
        is_wild.append(total > rule.wild_day * max(scales[-1], 1))
        recent += (min(total, rule.wild_day * max(scales[-1], 1)) - recent) / rule.memory_days
    goals = np.zeros(demand.shape)
    for k, name in enumerate(rule.types):
        levels, (a, b, c, d) = rule.levels[name], rule.adjustments[name]
        drift, rise, scatter, shortfall = [0] * 7, 0, rule.usual_scatter[name], 0
        for day, (asked, scale) in enumerate(zip(demand[:, k].tolist(), scales, strict=True)):
            if levels[day % 7] is not None:
                wait = next(n for n in range(1, 8) if levels[(day + n) % 7] is not None)
                days = range(day, day + wait + rule.lead_time)
                margin = b * rise + c * (scatter - rule.usual_scatter[name] * scale) + d * shortfall
                adjustment = a * sum(drift[x % 7] for x in days) + len(days) ** 0.5 * margin
                goals[day, k] = max(round(levels[day % 7] * scale + adjustment), 0)
            if is_wild[day] and not (day and is_wild[day - 1]):
                rise -= rise / 4
                continue
            expected = rule.usual_demand[name][day % 7] * scale + drift[day % 7]
            surprise = min(asked - expected, 5 * scatter + 1)
            drift[day % 7] += surprise / 12
            rise += (surprise - rise) / 4
            shortfall += (max(surprise - 2 * scatter, 0) - shortfall) / 28
            scatter += (abs(surprise) - scatter) / 90
    return goals


def replayed(order, rule, substitutes, days):
    return unit_loop.simulate(
        order, list(rule.shelf_life.values()), rule.lead_time, substitutes, days
    )


def table_of(demand, types=("platelets",)):
    """Daily counts of shape (days, types) as columns, from a Monday on."""
    dates = START + np.arange(len(demand)).astype("timedelta64[D]")
    return {"date": dates} | {f"{x} requested": demand[:, i] for i, x in enumerate(types)}


def problem_for(table, goals=None, rule=None, substitutes=None, **settings):
    """What `restock` would train or test on, for tests of its parts."""
    (records,) = read_groups(table, RecordOptions(substitutes=substitutes))
    asked = RestockOptions(goals=goals or {}, settings=checked_settings(settings))
    return problem_of(asked, records, rule)


def write(path, columns):
    lines = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


def de_moor_demand(random, days):
    """A gamma law of mean 4 and deviation 2, rounded."""
    return np.round(random.gamma(4, 1, (days, 1))).astype(int)
