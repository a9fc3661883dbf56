"""The outcomes and the days of a rule's test, as rows for CSV or JSON."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.row_formats import write_rows
from pisjax._support.text import for_terminal
from pisjax._support.writing import Path
from pisjax.records.fitting.columns import with_leading_columns
from pisjax.restocking.outcomes import HEADLINES, MEASURES, RestockingOutcome
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules.saving import Cell
from pisjax.restocking.runs import recorded_run
from pisjax.restocking.walk_forward import WalkForward

Row = dict[str, Cell]

_COUNTS = ("ordered", "arrived", "issued", "substituted", "lost", "returned", "outdated", "stock")


def outcome_columns(prefix: str, outcome: RestockingOutcome | None) -> Row:
    """Each measure, with the interval of the main ones. With no outcome they are empty."""
    row: Row = {}
    for name in MEASURES:
        row[f"{prefix}_{name}"] = outcome.of(name).value if outcome else None
        if name in HEADLINES:
            row[f"{prefix}_{name}_low"] = outcome.of(name).low if outcome else None
            row[f"{prefix}_{name}_high"] = outcome.of(name).high if outcome else None
    return row


def daily_rows(problem: RestockingProblem, test: WalkForward) -> Iterator[Row]:
    """A row for each day of the test and each type, with all that it takes to replay the orders."""
    if test.counts is None or test.goals is None:
        return
    days, run, mornings = problem.days, recorded_run(problem), test.counts.state
    lives = np.broadcast_to(problem.lives, days.demand.shape)
    if run.days_left is not None:
        lives = np.asarray(run.days_left[0])
    returned = np.zeros(days.demand.shape) if run.returned is None else run.returned[0]
    units = {
        "demand": days.demand[test.first :],
        **{name: getattr(test.counts, name) for name in _COUNTS},
        "in_stock": mornings.stock.sum(2),
        "on_order": mornings.on_order.sum(2),
        "goal": test.goals,
        "days_left": lives[test.first :],
    }
    delivered = test.counts.arrived / np.maximum(_due(problem, test), 1)
    for day, type_ in np.ndindex(test.counts.stock.shape):
        row: Row = {"date": days.name(test.first + day), "type": days.types[type_]}
        row |= {name: int(each[day, type_]) for name, each in units.items()}
        shelf = enumerate(mornings.stock[day, type_], 1)
        row["in_stock_by_days_left"] = " ".join(f"{left}={x:.0f}" for left, x in shelf if x)
        row["returned_share"] = float(returned[test.first + day, type_])
        row["delivered_share"] = float(delivered[day, type_])
        yield with_leading_columns(days.records.group, row)


def _due(problem: RestockingProblem, test: WalkForward) -> np.ndarray:
    """The units that were ordered for each day's delivery."""
    assert test.counts is not None
    on_order = test.counts.state.on_order
    if not on_order.shape[2]:
        return np.asarray(test.counts.ordered)
    return on_order[..., 0] * problem.calendar.is_working[test.first :, None]


def require_no_workbook(path: Path) -> None:
    """Rows are text, and would destroy a filled morning sheet of that name."""
    if os.fspath(path).lower().endswith(".xlsx"):
        raise FileError(f"name a .csv or a .json file in place of {for_terminal(os.fspath(path))}")


def save_rows(path: Path, rows: Sequence[Row]) -> None:
    require_no_workbook(path)
    write_rows(path, rows)
