"""A small sweep as a table."""

import dataclasses
from collections.abc import Iterator, Sequence

from pisjax.fields import FIELDS, SUPPLIES
from pisjax.reporting.formats import format_result
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Row, listing
from pisjax.sweeps.grid import Grid
from pisjax.sweeps.job import Job
from pisjax.wording import number


def grid_tables(job: Job, grid: Grid, rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """A line for each point: its axes, its main results or those asked for, and any fault."""
    columns = {}
    for name in grid.axes:
        heading = labels.heading(name) if FIELDS[name].record == "System" else name
        columns[heading] = [f"{row[name]:,.8g}" for row in rows]
    for name in job.headlines if job.fields == job.outputs else job.fields:
        digits = 6 if name in (*SUPPLIES, "cost") else 4  # near balance, the fifth digit matters
        if name in FIELDS:
            columns[labels.heading(name)] = [format_result(name, row[name], digits) for row in rows]
        else:
            columns[name] = [number(row[name], digits) for row in rows]
    for name, (y, x) in job.slopes().items():
        columns[f"d_{y} /\nd_{x}"] = [number(row[name]) for row in rows]
    columns[""] = [next((f"not {flag}" for flag in job.flags if not row[flag]), "") for row in rows]
    yield dataclasses.replace(listing(columns), left=[len(columns) - 1])
    yield labels.footnote
