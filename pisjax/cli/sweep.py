"""`pisjax sweep`."""

import contextlib
import csv
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

import click
import numpy as np
from rich.console import RenderableType

from pisjax import checks, plots
from pisjax.cli import planning, tables
from pisjax.cli.axes import Axis
from pisjax.cli.options import (
    SYSTEM_FIELDS,
    Field,
    MethodChoice,
    flag_name,
    group,
    method_options,
    progress_option,
    require_flags,
)
from pisjax.cli.output import Output, Row, output_options
from pisjax.cli.pictures import check_picture, save_picture
from pisjax.cli.planning import PLAN_FIELDS
from pisjax.cli.scenarios import system_of
from pisjax.files import for_terminal, replacing
from pisjax.model import LIVES, RATES
from pisjax.planning.goals import SUPPLIES
from pisjax.sweeps import cluster, run
from pisjax.sweeps.devices import Values
from pisjax.sweeps.grid import Block, Grid, flatten
from pisjax.sweeps.job import Job
from pisjax.sweeps.request import request

_FIELDS = (
    *SYSTEM_FIELDS,
    *(Field(f.name, f.help, fraction=f.fraction) for f in PLAN_FIELDS if f not in SYSTEM_FIELDS),
)
_MOST_POINTS = {"table": 10_000, "json": 100_000}  # these formats are built in memory
_MOST_LINES = 6  # a second axis with more values makes a heat map


def _names(flag: str, argument: str, help: str) -> Any:
    def split(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> Any:
        names = [name for value in values for name in value.split(",")]
        return [name.strip().lower().replace("-", "_") for name in names] or None

    return click.option(flag, argument, metavar="NAMES", multiple=True, callback=split, help=help)


@click.command("sweep")
@group("inputs", dict, **{field.name: field.option(Axis(field.fraction)) for field in _FIELDS})
@method_options(tolerance=False)
@_names("--fields", "fields", "The results to keep, such as loss,stock_a.  [default: all]")
@_names("--gradients", "gradients", "The results to differentiate, or 'all'.")
@_names("--wrt", "wrt", "The inputs to differentiate in.  [default: the axes]")
@output_options
@click.option("--plot", metavar="FILE", help="Draw a heat map or lines, as PNG, SVG or PDF.")
@click.option("--plot-field", metavar="NAME", help="The result to draw.  [default: loss, or cost]")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on the Dask cluster there.")
@click.option("--chunk-size", type=int, help="The most points to compute at once.")
@progress_option
def command(
    inputs: dict[str, Any],
    method: MethodChoice,
    output: Output,
    plot: str | None,
    plot_field: str | None,
    scheduler: str | None,
    progress: bool | None,
    **choices: Any,
) -> None:
    """Solve a whole grid of scenarios, or plan for each.

    Each rate or life takes one number, a list (20,25,30), or COUNT values from FIRST to LAST
    (20:30:11, or 1:1000:4:log for even ratios). Every list or range is an axis of the grid.
    With a cost, a target or a bound, each point is a plan as from optimize, and these can be
    axes too.

    With --output NAME.zarr the sweep is written chunk by chunk, and the same command resumes it
    if it is stopped. CSV has no size limit either, but starts afresh.

    \b
    Examples:
      pisjax sweep --supply-a 20:30:11 --demand-a 20 --supply-b 25,30,35 --demand-b 30
      pisjax sweep --supply-a 15:35:1000 --demand-a 20 --supply-b 20:40:1000 --demand-b 30 \\
          --method smooth-ph --output grid.zarr --plot loss.png
      pisjax sweep --demand-a 25 --demand-b 2 --shelf-life 28,35,42 --max-loss 1e-5:1e-2:4:log
    """
    job, grid = _request(inputs, method, choices)
    drawn = _check_plot(plot, plot_field, job, grid, output)
    path = output.path or ""
    if os.path.normpath(path).lower().endswith(".zarr"):
        if output.format != "table":
            raise click.UsageError("--output NAME.zarr sets the format, so leave out --format.")
        run.to_store(job, grid, path, scheduler, progress)
        click.echo(f"{grid.size:,} points are in {for_terminal(path)}.", err=True)
        if plot:
            _draw(run.open_store(job, path), drawn, plot)
        return

    output.check()
    if grid.size > _MOST_POINTS.get(output.format, np.inf):
        raise ValueError(
            f"a grid of {grid.size:,} points is too large for the format {output.format}, whose "
            f"limit is {_MOST_POINTS[output.format]:,}. Write it to Zarr with --output NAME.zarr, "
            "or to CSV with --output NAME.csv"
        )
    picture = run.allocate(grid, {drawn: float} if plot else {})
    with cluster.connected(scheduler) as client, _row_writer(job, grid, output, inputs) as write:

        def keep(block: Block, values: Values) -> None:
            write(_columns(job, grid, block, values))
            for name, array in picture.items():
                array[grid.region(block)] = values[name]

        run.stream(job, grid, keep, client, progress)
    if plot:
        _draw(run.labelled(job, grid, picture), drawn, plot)


def _request(
    inputs: dict[str, Any], method: MethodChoice, choices: dict[str, Any]
) -> tuple[Job, Grid]:
    require_flags(_FIELDS, inputs)
    given = {"shelf_life": 1.0} | {name: x for name, x in inputs.items() if x is not None}
    is_plan = not given.keys() <= {*RATES, *LIVES}
    if is_plan:
        for supply in given.keys() & SUPPLIES:
            if f"fixed_{supply}" in given:
                raise click.UsageError(f"Give {flag_name(supply)} or its --fixed form, not both.")
            given[f"fixed_{supply}"] = given.pop(supply)
        given = {f.name: f.default for f in PLAN_FIELDS if f.default is not None} | given
    axes = {f.name: given[f.name] for f in _FIELDS if np.ndim(given.get(f.name, 0))}
    if not axes:
        raise click.UsageError("Give at least one flag a list or a range, such as 20:30:11.")

    fixed = {name: value for name, value in given.items() if name not in axes}
    base = fixed | {name: _stand_in(name, fixed) for name in axes}
    if is_plan:
        planning.check(base)
    arguments = planning.arguments(base) if is_plan else {"system": system_of(base)}
    choices["gradients"] = choices["gradients"] == ["all"] or choices["gradients"] or False
    return request(grid=axes, method=method.fixed(), **arguments, **choices)


def _stand_in(name: str, fixed: dict[str, float]) -> float:
    """A value for a swept field that no check objects to, so that the fixed ones can be checked."""
    if name in LIVES:
        other = fixed.get("shelf_life_b" if name == "shelf_life" else "shelf_life", 0.0)
        return other if other > 0 else 1e-9
    if name.startswith("max_supply"):
        return np.inf
    if name.startswith("fixed"):
        return fixed.get(name.replace("fixed", "min"), 0.0)
    return 0.5 if name.startswith(("max", "confidence")) else 0.0


def _columns(job: Job, grid: Grid, block: Block, values: Values) -> dict[str, list[Any]]:
    """A block's inputs and results, with None where there is no answer."""
    inputs = job.fixed | flatten(grid.part(block))
    columns = {name: inputs[name] for name in job.inputs if name in inputs}
    columns |= {name: value.ravel() for name, value in values.items()}
    size = grid.count(block)
    return {
        name: np.where(np.isnan(x), None, np.broadcast_to(x, size)).tolist()  # type: ignore[call-overload]
        for name, x in columns.items()
    }


@contextlib.contextmanager
def _row_writer(
    job: Job, grid: Grid, output: Output, inputs: dict[str, Any]
) -> Iterator[Callable[[dict[str, list[Any]]], None]]:
    """Takes blocks of columns. CSV goes out as it comes, and the other formats at the end."""
    if output.format == "csv":
        target = replacing(output.path) if output.path else contextlib.nullcontext(sys.stdout)
        with target as stream:
            yield _csv_writer(stream)
        return
    rows: list[Row] = []
    yield lambda columns: rows.extend(
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
    time = output.unit(any(inputs[life] is not None for life in LIVES))
    output.write(rows, lambda: _view(job, grid, rows, time))


def _csv_writer(stream: TextIO) -> Callable[[dict[str, list[Any]]], None]:
    writer, started = csv.writer(stream, lineterminator="\n"), False

    def write(columns: dict[str, list[Any]]) -> None:
        nonlocal started
        if not started:
            writer.writerow(columns)
            started = True
        writer.writerows(zip(*columns.values(), strict=True))

    return write


def _view(job: Job, grid: Grid, rows: list[Row], time: str) -> Iterator[RenderableType]:
    def column(name: str) -> tuple[str, list[str]]:
        heading = name.replace("_d_", " /\nd_")
        label = tables.LABELS.get(name, tables.Label(name, heading, "plain"))
        digits = 6 if name in (*SUPPLIES, "cost") else 4  # near balance, the fifth digit matters
        return label.heading, [
            tables.given(row[name]) if name in grid.axes else label.show(row[name], digits)
            for row in rows
        ]

    slopes = [name for name in job.variables() if name not in (*job.fields, *job.flags)]
    results = job.headlines if job.fields == job.outputs else job.fields
    columns = dict(map(column, [*grid.axes, *results, *slopes]))
    columns[""] = [next((f"not {flag}" for flag in job.flags if not row[flag]), "") for row in rows]
    lines = zip(*columns.values(), strict=True)
    yield tables.table(list(columns), [lines], left=[len(columns) - 1])
    yield tables.units_note(time)


def _check_plot(path: str | None, field: str | None, job: Job, grid: Grid, output: Output) -> str:
    """The variable to draw. A picture that cannot be made is refused before any computing."""
    if path is None:
        if field is not None:
            raise click.UsageError("--plot-field needs --plot FILE.")
        return ""
    check_picture(path, output)
    rank = sum(np.unique(axis).size > 1 for axis in grid.axes.values())
    if rank not in (1, 2):
        raise click.UsageError(f"--plot needs one or two axes, and this grid has {rank}.")
    variables = list(job.variables())
    usual = job.headlines[0] if job.headlines[0] in variables else variables[0]
    field = usual if field is None else field.lower().replace("-", "_")
    if field not in variables:
        raise click.UsageError(f"--plot-field must be among {', '.join(variables)}.")
    checks.require_extra("xarray", "sweep", "--plot")
    return field


def _draw(data: Any, field: str, path: str) -> None:
    sizes = [size for dim in data.dims if (size := np.unique(data[dim]).size) > 1]
    draw = plots.heatmap if len(sizes) == 2 and min(sizes) > _MOST_LINES else plots.lines
    save_picture(path, lambda figure: draw(data, field, ax=figure.subplots()))
