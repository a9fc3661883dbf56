"""`pisjax sweep`."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import click

from pisjax.cli import flags
from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.ranges import Axis
from pisjax.cli.side_files import check_picture, picture_file
from pisjax.errors import InputError, flag_of, require_extra
from pisjax.fields import GOALS, LIVES, SUPPLIES, SYSTEM, bound_on
from pisjax.files.text import for_terminal
from pisjax.reporting.labels import LIFE, Labels

if TYPE_CHECKING:
    from pisjax.sweeps.grid import Grid
    from pisjax.sweeps.job import Job

_FIELDS = (*SYSTEM, *GOALS)
_MOST_POINTS = {"table": 10_000, "json": 100_000}  # these formats are built in memory


def _names(flag: str, argument: str, help: str) -> Any:
    def split(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> Any:
        names = [name for value in values for name in value.split(",")]
        return [name.strip().lower().replace("-", "_") for name in names] or None

    return click.option(flag, argument, metavar="NAMES", multiple=True, callback=split, help=help)


@click.command("sweep", cls=Command)
@flags.group("inputs", flags.without_none, **flags.field_flags(_FIELDS, Axis))
@flags.method_options(None)
@_names("--fields", "fields", "The results to keep, such as loss,stock_a.  [default: all]")
@_names("--gradients", "gradients", "The results to differentiate, or 'all'.")
@_names("--wrt", "wrt", "The inputs to differentiate in.  [default: the axes]")
@output_options
@click.option("--plot", metavar="FILE", help="Draw a heat map or lines, as PNG, SVG or PDF.")
@click.option("--plot-field", metavar="NAME", help="The result to draw.  [default: loss, or cost]")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on the Dask cluster there.")
@click.option("--chunk-size", type=int, help="The most points to compute at once.")
@flags.progress_option
def command(
    inputs: dict[str, Any],
    solver: flags.Keywords,
    output: Output,
    plot: str | None,
    plot_field: str | None,
    scheduler: str | None,
    progress: bool | None,
    **options: Any,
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
    from pisjax.reporting.sweeps import grid_tables
    from pisjax.sweeps import rows, run

    job, grid = _job_and_grid(inputs, solver, options)
    drawn = _check_plot(plot, plot_field, job, grid, output)
    how, path = run.How(scheduler, None, progress), output.path or ""
    if os.path.normpath(path).lower().endswith(".zarr"):
        if output.format != "table":
            raise click.UsageError("--output NAME.zarr sets the format, so leave out --format.")
        store = run.to_store(job, grid, path, how)
        click.echo(f"{grid.size:,} points are in {for_terminal(path)}.", err=True)
        if plot:
            _draw(run.open_store(store), drawn, plot)
        return

    output.check()
    if grid.size > _MOST_POINTS.get(output.format, math.inf):
        raise InputError(
            f"a grid of {grid.size:,} points is too large for the format {output.format}, whose "
            f"limit is {_MOST_POINTS[output.format]:,}. Write it to Zarr with --output NAME.zarr, "
            "or to CSV with --output NAME.csv"
        )
    picture = run.allocate(grid, {drawn: float} if plot else {})
    if output.format == "csv":
        with output.stream() as stream:
            rows.write_csv(job, grid, how, picture, stream)
    else:
        points = rows.as_rows(job, grid, how, picture)
        labels = Labels(time_unit=output.time_unit or ("day" if inputs.keys() & LIVES else LIFE))
        output.write(points, grid_tables(job, grid, points, labels), as_list=True)
    if plot:
        _draw(run.labelled(job, grid, picture), drawn, plot)


def _job_and_grid(
    inputs: dict[str, Any], solver: flags.Keywords, options: dict[str, Any]
) -> tuple[Job, Grid]:
    from pisjax.model import values_of
    from pisjax.planning.goals import Costs, Uncertainty, check_asks_for_supply
    from pisjax.sweeps.arguments import job_and_grid

    flags.require(_FIELDS, inputs)
    values, is_planning = dict(inputs), any(goal.name in inputs for goal in GOALS)
    if is_planning:
        for supply in values.keys() & SUPPLIES:
            if (held := bound_on(supply, "min", "max").name) in values:
                raise click.UsageError(f"Give {flag_of(supply)} or its --fixed form, not both.")
            values[held] = values.pop(supply)
        check_asks_for_supply(values)
        values = values_of(Costs()) | flags.defaults_of(GOALS) | values
        if "confidence" in values:
            values = values_of(Uncertainty()) | values
    values = flags.defaults_of(SYSTEM) | values
    axes = {f.name: values[f.name] for f in _FIELDS if getattr(values.get(f.name), "ndim", 0)}
    if not axes:
        raise click.UsageError("Give at least one flag a list or a range, such as 20:30:11.")
    options["gradients"] = options["gradients"] == ["all"] or options["gradients"] or False
    return job_and_grid(values, axes, is_planning=is_planning, **solver, **options)


def _check_plot(path: str | None, field: str | None, job: Job, grid: Grid, output: Output) -> str:
    """The variable to draw. A picture that cannot be made is refused before any computing."""
    if path is None:
        if field is not None:
            raise click.UsageError("--plot-field needs --plot FILE.")
        return ""
    check_picture(path, output)
    rank = sum(len(set(axis)) > 1 for axis in grid.axes.values())
    if rank not in (1, 2):
        raise click.UsageError(f"--plot needs one or two axes, and this grid has {rank}.")
    variables = list(job.variables())
    usual = job.headlines[0] if job.headlines[0] in variables else variables[0]
    field = usual if field is None else field.lower().replace("-", "_")
    if field not in variables:
        raise click.UsageError(f"--plot-field must be among {', '.join(variables)}.")
    require_extra("xarray", "sweep", "--plot")
    return field


def _draw(data: Any, field: str, path: str) -> None:
    from pisjax.plots.sweeps import draw_sweep

    with picture_file(path) as figure:
        draw_sweep(data, field, figure.subplots())
