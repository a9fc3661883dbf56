"""The optimal policy of one small shelf, by relative value iteration."""

import itertools

import numpy as np


def optimal_policy(
    life: int,
    lead_time: int,
    law: np.ndarray,
    *,
    lost: float,
    outdated: float,
    holding: float = 0.0,
    delivery: float = 0.0,
    newest_first: bool = False,
    most: int = 16,
) -> tuple[float, dict[tuple[int, ...], int]]:
    """The least cost of a day, and the best order in each state.

    A state is the units with 1 to `life` − 1 days left, and then those on order, with today's
    delivery first. `law` has the chances of a demand of 0, 1, … units, and `most` limits the units
    in stock and on order. `delivery` is a fee for each order.
    """
    width = life - 1 + lead_time
    states = [x for x in itertools.product(range(most + 1), repeat=width) if sum(x) <= most]
    codes = (most + 1) ** np.arange(width)[::-1]
    table = np.array(states).reshape(len(states), width)
    demand = np.flatnonzero(law > 1e-9)
    chances = law[demand] / law[demand].sum()
    issuing_order = range(life)[::-1] if newest_first else range(life)
    costs, successors = [], []
    for order in range(most + 1):
        line = np.column_stack([table, np.full(len(states), order)])
        line = np.repeat(line[:, None], len(demand), 1)
        unmet = np.tile(demand, (len(states), 1))
        for age in issuing_order:
            taken = np.minimum(line[..., age], unmet)
            line[..., age] -= taken
            unmet -= taken
        cost = lost * unmet + outdated * line[..., 0] + holding * line[..., 1:life].sum(-1)
        if order:
            cost = cost + delivery
        costs.append(np.where(table.sum(1) + order <= most, cost @ chances, np.inf))
        successors.append(np.searchsorted(table @ codes, line[..., 1:] @ codes))
    costs, successors = np.array(costs), np.minimum(successors, len(states) - 1)
    values, change = np.zeros(len(states)), np.array([0.0, 1.0])
    while np.ptp(change) > 1e-6:
        options = costs + values[successors] @ chances
        change = options.min(0) - values
        values = values + change / 2  # a whole step may cycle for ever
        values -= values[0]
    return float(change.mean()), dict(zip(states, options.argmin(0).tolist(), strict=True))
