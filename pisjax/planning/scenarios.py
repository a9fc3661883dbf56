"""Plans for the rows of a table, which need not all set the same fields."""

from collections.abc import Mapping, Sequence

import numpy as np

from pisjax.planning.goals import arguments_among
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, with_error
from pisjax.runtime.progress import progress_bar
from pisjax.solver.methods.base import Method, checked_sizes
from pisjax.solver.solve import has_few_states

_LIGHT_BLOCK, _BLOCK = 2048, 64  # plans between two moves of the progress bar


def plan_scenarios(
    rows: Sequence[Mapping[str, float]], method: Method, tolerance: float | None
) -> list[Plan]:
    """A plan with its error for each row of fields. Rows that set the same ones go together."""
    kinds: dict[frozenset[str], list[int]] = {}
    for index, row in enumerate(rows):
        kinds.setdefault(frozenset(row), []).append(index)
    plans: dict[int, Plan] = {}
    with progress_bar("Planning", len(rows)) as advance:
        for names, indices in kinds.items():
            system = checked_sizes(arguments_among(rows[indices[0]])["system"], method)
            is_light = len(indices) > _BLOCK and has_few_states(method.specialize(system), system)
            size = _LIGHT_BLOCK if is_light else _BLOCK
            for block in (indices[i : i + size] for i in range(0, len(indices), size)):
                columns = {name: np.array([rows[i][name] for i in block]) for name in names}
                found = with_error(
                    optimize(**arguments_among(columns), method=method, tolerance=tolerance)
                )
                plans |= {index: found.at(place) for place, index in enumerate(block)}
                advance(len(block))
    return [plans[index] for index in range(len(rows))]
