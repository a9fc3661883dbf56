"""`pisjax sweep`."""

from __future__ import annotations

import dataclasses
import math
import os
from typing import TYPE_CHECKING, Any

import click

from pisjax._support.errors import InputError, require_extra
from pisjax._support.messages import flag_of
from pisjax._support.row_formats import excel_mark
from pisjax._support.text import for_terminal
from pisjax.cli import flags
from pisjax.cli.base import Command
from pisjax.cli.inputs import Inputs, print_defaults
from pisjax.cli.output import Output, output_options
from pisjax.cli.reports import check_picture, picture_file
from pisjax.model.fields import BY_TYPE, GOALS, LIVES, PLAN_INPUTS, SUPPLIES, SYSTEM, bound_on
from pisjax.records.files.options import ReadOptions
from pisjax.reporting.labels import LIFE, Labels

if TYPE_CHECKING:
    import numpy as np
    import xarray

    from pisjax.model.network import Network
    from pisjax.planning.sweeps.grid import Grid
    from pisjax.planning.sweeps.job import Job

_FIELDS = (*SYSTEM, *GOALS)
_MOST_POINTS = {"table": 10_000, "json": 100_000}  # these formats are built in memory
_OF_A_NETWORK = {
    name: flags.by_type_flag(
        name, f"With --network: a type's {name.replace('_', ' ')}.", flags.Axis()
    )
    for name in ("supply", "demand", "delivery_size", "request_size")
}


def _names(flag: str, argument: str, help: str) -> flags.Decorator:
    """A flag for a list of fields' names, such as `loss,supply[O-]`."""

    def as_field(text: str) -> str:
        name, bracket, type_ = text.strip().partition("[")  # a type keeps its spelling
        return name.lower().replace("-", "_") + bracket + type_

    def split(
        ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
    ) -> list[str] | None:
        return [as_field(text) for value in values for text in value.split(",")] or None

    return click.option(flag, argument, metavar="NAMES", multiple=True, callback=split, help=help)


@click.command("sweep", cls=Command)
@flags.group("inputs", flags.without_none, **flags.field_flags(_FIELDS, flags.Axis))
@flags.network_options
@flags.group(
    "by_type", flags.without_none, **_OF_A_NETWORK, **flags.by_type_flags(BY_TYPE, flags.Axis)
)
@flags.group("reading", ReadOptions, **flags.READ_FLAGS)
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
    network: flags.NetworkFile | None,
    by_type: flags.Keywords,
    reading: ReadOptions,
    solver: flags.Keywords,
    output: Output,
    plot: str | None,
    plot_field: str | None,
    scheduler: str | None,
    progress: bool | None,
    fields: list[str] | None,
    gradients: list[str] | None,
    wrt: list[str] | None,
    chunk_size: int | None,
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
      pisjax sweep --network examples/eight_types.csv --shelf-life 21,35,42 --supply O-=2:4:5
    """
    from pisjax.planning.sweeps import memory, rows, run
    from pisjax.planning.sweeps.arguments import job_and_grid
    from pisjax.planning.sweeps.safe_plans import SafePlanJob
    from pisjax.reporting.solutions import grid_tables

    if network is None:
        if by_type:
            raise click.UsageError(f"{flag_of(next(iter(by_type)))} needs --network.")
        flags.refuse_reserve_by_type(inputs, "--network")
        asked = _of_a_system(inputs)
    else:
        asked = _of_a_network(inputs, by_type, network, reading, output)
    if not asked.axes:
        raise click.UsageError("Give at least one flag a list or a range, such as 20:30:11.")
    slopes: bool | list[str] = gradients or False
    if gradients == ["all"]:
        slopes = True
    job, grid = job_and_grid(
        asked.inputs,
        asked.axes,
        **solver,
        is_planning=asked.is_planning,
        network=asked.network,
        fields=fields,
        gradients=slopes,
        wrt=wrt,
        chunk_size=chunk_size,
    )
    if asked.defaulted or asked.prices_substitution:
        job = SafePlanJob.of(job, asked.defaulted, asked.prices_substitution)
    drawn = _check_plot(plot, plot_field, job, grid, output)
    how, path = run.Execution(scheduler, None, progress), output.path or ""
    if os.path.normpath(path).lower().endswith(".zarr"):
        if output.format != "table":
            raise click.UsageError("--output NAME.zarr sets the format, so leave out --format.")
        store = run.to_store(job, grid, path, how)
        click.echo(f"{grid.size:,} points are in {for_terminal(path)}.", err=True)
        if plot:
            _draw(run.open_store(store), drawn, plot)
        return

    output.check(network.path if network else None)
    if grid.size > _MOST_POINTS.get(output.format, math.inf):
        raise InputError(
            f"a grid of {grid.size:,} points is too large for the format {output.format}, whose "
            f"limit is {_MOST_POINTS[output.format]:,}. Write it to Zarr with --output NAME.zarr, "
            "or to CSV with --output NAME.csv"
        )
    picture = memory.allocate(grid, {drawn: float} if plot else {})
    if output.format == "csv":
        with output.stream() as stream:
            if output.path:  # the types' names are the only text
                stream.write(excel_mark("".join(job.types)))
            rows.write_csv(job, grid, how, picture, stream)
    else:
        points = rows.as_rows(job, grid, how, picture)
        labels = Labels(time_unit=output.time_unit or asked.time_unit)
        output.write(points, grid_tables(job, grid, points, labels), as_list=True)
    if plot:
        _draw(memory.labelled(job, grid, picture), drawn, plot)


@dataclasses.dataclass(frozen=True)
class _Request:
    """What the flags ask to sweep.

    Attributes:
        inputs: The numbers of the system and its goals, by field.
        axes: The values of the fields that vary.
        defaulted: The types whose target for the loss follows an axis of `max_loss`.
        prices_substitution: Whether a substitution's default price follows an axis of costs.
    """

    inputs: dict[str, Any]
    axes: dict[str, np.ndarray]
    is_planning: bool
    time_unit: str
    network: Network | None = None
    defaulted: tuple[str, ...] = ()
    prices_substitution: bool = False


def _of_a_system(inputs: dict[str, Any]) -> _Request:
    """The sweep of the two types A and B. In a sweep of plans, a supply that is given is held."""
    from pisjax.model.goals import Costs, Uncertainty, check_asks_for_supply
    from pisjax.model.system import values_of

    flags.require(_FIELDS, inputs)
    values, is_planning = dict(inputs), any(goal.name in inputs for goal in GOALS)
    if is_planning:
        for supply in SUPPLIES:
            if supply not in values:
                continue
            held = bound_on(supply, "min", "max").name
            if held in values:
                raise click.UsageError(f"Give {flag_of(supply)} or its --fixed form, not both.")
            values[held] = values.pop(supply)
        check_asks_for_supply(values)
        values = values_of(Costs()) | flags.defaults_of(GOALS) | values
        if "confidence" in values:
            values = values_of(Uncertainty()) | values
    values = flags.defaults_of(SYSTEM) | values
    axes = {f.name: values[f.name] for f in _FIELDS if getattr(values.get(f.name), "ndim", 0)}
    return _Request(values, axes, is_planning, "day" if inputs.keys() & LIVES else LIFE)


def _of_a_network(
    inputs: dict[str, Any],
    by_type: flags.Keywords,
    table: flags.NetworkFile,
    reading: ReadOptions,
    output: Output,
) -> _Request:
    """The sweep of a network. While its table is read, each axis stands in as its first value."""
    from pisjax.model.checks import check_values
    from pisjax.planning.sweeps.arguments import inputs_of

    is_planning = any(goal.name in inputs | by_type for goal in (*GOALS, *BY_TYPE))
    if is_planning and "supply" in by_type:
        by_type["fixed_supply"] = by_type.pop("supply") | by_type.get("fixed_supply", {})
    axes = {}

    def first(name: str, values: float | np.ndarray | flags.Keywords) -> Any:
        if isinstance(values, dict):
            return {type_: first(f"{name}[{type_}]", x) for type_, x in values.items()}
        if isinstance(values, float):
            return values
        axes[name.removesuffix("[*]")] = values
        return float(values[0])

    given = {name: first(name, values) for name, values in inputs.items()}
    each = {name: first(name, values) for name, values in by_type.items()}
    numbers = {name: each.pop(name) for name in _OF_A_NETWORK if name in each}
    source = Inputs(PLAN_INPUTS if is_planning else SYSTEM, given, None, reading, table, each)
    # The output may be a store, which is checked as it is opened.
    cases = source.read(dataclasses.replace(output, path=None), check_values, [*axes, *numbers])
    fixed = {
        k: {t: x for t, x in v.items() if f"{k}[{t}]".removesuffix("[*]") not in axes}
        for k, v in numbers.items()
    }
    assert cases.network is not None
    network = cases.network.network.replace(**{name: x for name, x in fixed.items() if x})
    if not is_planning:
        return _Request(inputs_of(network, {}), axes, False, cases.time_unit, network)
    (scenario,) = cases.scenarios
    safe = cases.safe_goals(scenario)
    print_defaults([safe])
    arguments = cases.safe_arguments(scenario, safe)
    goals = {name: arguments[name] for name in ("costs", "targets", "bounds")}
    varies_cost = any(name.startswith("cost[") for name in axes)
    is_priced = "cost_substituted" in inputs or not any(network.substitutes.values())
    return _Request(
        inputs_of(network, goals),
        axes,
        True,
        cases.time_unit,
        network,
        defaulted=tuple(network.types[x] for x in safe.defaulted) if "max_loss" in axes else (),
        prices_substitution=varies_cost and not is_priced,
    )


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
    variables = [name for name, dtype in job.variables().items() if not dtype.shape]
    usual = job.headlines[0] if job.headlines[0] in variables else variables[0]
    field = usual if field is None else field.lower().replace("-", "_")
    if field not in variables:
        raise click.UsageError(f"--plot-field must be among {', '.join(variables)}.")
    require_extra("xarray", "sweep", "--plot")
    return field


def _draw(data: xarray.Dataset, field: str, path: str) -> None:
    from pisjax.reporting.plots.sweeps import draw_sweep

    with picture_file(path) as figure:
        draw_sweep(data, field, figure.subplots())
