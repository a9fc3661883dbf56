"""Plans for the rows of a table, which need not all set the same fields."""

from collections.abc import Mapping, Sequence

import numpy as np

from pisjax.planning.goals import arguments_among
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, with_error_estimate
from pisjax.solver.methods.base import Method


def plan_scenarios(
    rows: Sequence[Mapping[str, float]], method: Method, tolerance: float | None
) -> list[Plan]:
    """A plan with its error for each row of fields. Rows that set the same ones go together."""
    kinds: dict[frozenset[str], list[int]] = {}
    for index, row in enumerate(rows):
        kinds.setdefault(frozenset(row), []).append(index)
    plans: dict[int, Plan] = {}
    for names, indices in kinds.items():
        columns = {name: np.array([rows[index][name] for index in indices]) for name in names}
        found = with_error_estimate(
            optimize(**arguments_among(columns), method=method, tolerance=tolerance)
        )
        plans |= {index: found.at(place) for place, index in enumerate(indices)}
    return [plans[index] for index in range(len(rows))]
