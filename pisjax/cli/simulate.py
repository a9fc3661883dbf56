"""`pisjax simulate`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import click
import jax
import numpy as np
from rich.console import RenderableType

import pisjax as pj
from pisjax import checks
from pisjax.cli import tables
from pisjax.cli.options import FRACTION, NUMBER, SYSTEM_FIELDS, progress_option
from pisjax.cli.output import Output, Row, output_options
from pisjax.cli.scenarios import Batch, Source, scenario_options

_DEFAULT_EVENTS = 1e8  # a few seconds' worth


@click.command("simulate")
@scenario_options(SYSTEM_FIELDS)
@click.option(
    "--horizon",
    type=NUMBER,
    help="Days to measure, summed over the replications.  [default: about 1e8 events' worth]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="INTEGER",
    help="The same seed gives the same result.  [default: 0]",
)
@click.option("--replications", default=64, show_default=True, help="Independent runs.")
@click.option(
    "--warm-up",
    type=NUMBER,
    help="Days that each replication runs before it is measured.  [default: from the rates]",
)
@click.option(
    "--confidence", type=FRACTION, default="95%", show_default=True, help="Of the intervals."
)
@progress_option
@output_options
def command(
    source: Source,
    horizon: float | None,
    seed: int,
    confidence: float,
    output: Output,
    **options: Any,
) -> None:
    """Check an answer by simulating the shelves event by event.

    The simulation shares no formula with 'pisjax solve', and takes scenarios as that does: as
    flags, or in FILE. Every result comes with a standard error and a confidence interval.

    \b
    Example:
      pisjax simulate --supply-a 25 --demand-a 20 --supply-b 30 --demand-b 30 --horizon 1e6
    """
    wanted = "between 0 and 1, such as 0.95 or 95%"
    checks.require("confidence", confidence, lambda x: (x > 0) & (x < 1), wanted)
    batch = source.read(output)
    system = batch.system()
    horizon = _default_horizon(system) if horizon is None else horizon
    run = pj.simulate(system, horizon=horizon, key=jax.random.key(seed), **options)
    low, high = run.interval(confidence)

    results = run.mean.as_dict() | {
        "horizon": horizon,
        "warm_up": run.warm_up,
        "replications": run.replications,
        "seed": seed,
        "confidence": confidence,
    }
    for suffix, performance in (("stderr", run.stderr), ("low", low), ("high", high)):
        results |= {f"{name}_{suffix}": value for name, value in performance.as_dict().items()}
    rows = batch.rows(results)
    batch.finish(output, rows, lambda: _view(batch, rows, batch.time))


def _default_horizon(system: pj.System) -> float:
    """A round horizon that takes about the same time whatever the rates."""
    rate = np.sum(
        np.maximum(system.supply_a, system.demand_a) + np.maximum(system.supply_b, system.demand_b)
    )
    return float(f"{_DEFAULT_EVENTS / rate:.0e}") if rate else 1.0


def _shown(row: Row, name: str, suffix: str = "") -> str:
    """An estimate or an end of its interval, down to the second digit of its standard error."""
    value, stderr = row[name + suffix], row[f"{name}_stderr"]
    digits = 2
    if 0 < value < math.inf and 0 < stderr < math.inf:
        digits += math.floor(math.log10(value)) - math.floor(math.log10(stderr))
    return tables.LABELS[name].show(value, min(max(digits, 1), 8))


def _view(batch: Batch, rows: Sequence[Row], time: str) -> Iterator[RenderableType]:
    first = rows[0]
    level = f"{100 * first['confidence']:g}% interval"

    def interval(row: Row, name: str) -> str:
        return f"{_shown(row, name, '_low')} to {_shown(row, name, '_high')}"

    times = tables.LABELS["age"].unit(time)
    note = f"Measured {first['horizon']:,.10g} {times} over {first['replications']:,} replications"
    if len(rows) == 1:
        cells = {
            "Estimate": lambda name: _shown(first, name),
            "Std. error": lambda name: tables.LABELS[name].show(first[f"{name}_stderr"], 2),
            level: lambda name: interval(first, name),
        }
        yield tables.system_table(batch.scenarios[0], first, time)
        yield tables.performance_table(cells, time)
        yield f"{note}, each after a warm-up of {tables.number(first['warm_up'], 2)} {times}."
    else:
        columns = tables.input_columns(batch.fields) | tables.result_columns(tables.HEADLINES[:1])
        columns[level] = lambda row: interval(row, tables.HEADLINES[0])
        columns |= tables.result_columns(tables.HEADLINES[1:], digits=3)
        yield tables.scenario_table(batch.scenarios, rows, columns)
        yield f"{note}, for each scenario. {tables.units_note(time)}"
