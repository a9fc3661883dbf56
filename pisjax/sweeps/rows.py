"""A sweep as rows, a point each, in row-major order."""

import csv
import itertools
from collections.abc import Callable
from typing import Any, TextIO

import numpy as np

from pisjax.sweeps.grid import Block, Grid, flatten
from pisjax.sweeps.job import Job, Variables
from pisjax.sweeps.run import How, fill, run_blocks


def write_csv(job: Job, grid: Grid, how: How, kept: Variables, file: TextIO) -> None:
    """Write each block as it comes. The arrays in `kept` are filled with their variables."""
    writer, blocks = csv.writer(file, lineterminator="\n"), itertools.count()

    def write(columns: dict[str, list[Any]]) -> None:
        if not next(blocks):
            writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))

    _in_columns(job, grid, how, kept, write)


def as_rows(job: Job, grid: Grid, how: How, kept: Variables) -> list[dict[str, Any]]:
    """All the rows in memory. `kept` is as for `write_csv`."""
    rows: list[dict[str, Any]] = []

    def add(columns: dict[str, list[Any]]) -> None:
        lines = zip(*columns.values(), strict=True)
        rows.extend(dict(zip(columns, line, strict=True)) for line in lines)

    _in_columns(job, grid, how, kept, add)
    return rows


def _in_columns(
    job: Job, grid: Grid, how: How, kept: Variables, take: Callable[[dict[str, list[Any]]], None]
) -> None:
    """Hand over each block's inputs and results, with None where there is no answer."""

    def keep(block: Block, values: Variables) -> None:
        fill(kept, grid, block, values)
        inputs = job.points(flatten(grid.part(block)))
        columns = {name: inputs[name] for name in job.inputs if name in inputs}
        columns |= {name: value.ravel() for name, value in values.items()}
        nothing = np.array(None)
        take({name: np.where(np.isnan(x), nothing, x).tolist() for name, x in columns.items()})

    run_blocks(job, grid, keep, how, in_order=True)
