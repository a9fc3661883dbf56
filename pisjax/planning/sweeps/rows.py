"""A sweep as rows, one for each point, with its inputs and its results."""

import csv
from collections.abc import Callable
from typing import TextIO

import numpy as np

from pisjax.planning.sweeps.grid import Block, Grid, flatten
from pisjax.planning.sweeps.job import Job, Variables
from pisjax.planning.sweeps.memory import fill
from pisjax.planning.sweeps.run import Execution, run_blocks

Cell = float | bool | None
"""A value in a row. It is None where the point has no answer."""


def write_csv(job: Job, grid: Grid, how: Execution, kept: Variables, file: TextIO) -> None:
    """Run the sweep, and write each block's rows as it comes.

    The arrays in `kept` have the grid's shape, and are filled with the variables of their names.
    """
    writer = csv.writer(file, lineterminator="\n")
    has_header = False

    def write(columns: dict[str, list[Cell]]) -> None:
        nonlocal has_header
        if not has_header:
            writer.writerow(columns)
            has_header = True
        writer.writerows(zip(*columns.values(), strict=True))

    _in_columns(job, grid, how, kept, write)


def as_rows(job: Job, grid: Grid, how: Execution, kept: Variables) -> list[dict[str, Cell]]:
    """Run the sweep, and return all its rows.

    The arrays in `kept` have the grid's shape, and are filled with the variables of their names.
    """
    rows: list[dict[str, Cell]] = []

    def add(columns: dict[str, list[Cell]]) -> None:
        lines = zip(*columns.values(), strict=True)
        rows.extend(dict(zip(columns, line, strict=True)) for line in lines)

    _in_columns(job, grid, how, kept, add)
    return rows


def _in_columns(
    job: Job,
    grid: Grid,
    how: Execution,
    kept: Variables,
    take: Callable[[dict[str, list[Cell]]], None],
) -> None:
    """Hand each block's inputs and results to `take`, in the order of the rows."""

    def keep(block: Block, values: Variables) -> None:
        fill(kept, grid, block, values)
        inputs = job.points(flatten(grid.part(block)))
        columns = {name: inputs[name] for name in job.inputs if name in inputs}
        columns.update(job.as_columns(values))
        nothing = np.array(None)
        take({name: np.where(np.isnan(x), nothing, x).tolist() for name, x in columns.items()})

    run_blocks(job, grid, keep, how, in_order=True)
