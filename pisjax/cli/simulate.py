"""`pisjax simulate`."""

from typing import Any

import click

import pisjax as pj
from pisjax.cli import networks
from pisjax.cli.base import Command
from pisjax.cli.flags import FRACTION, NUMBER, progress_option
from pisjax.cli.inputs import Inputs, scenario_options
from pisjax.cli.output import Output, output_options
from pisjax.fields import CHANCE, SYSTEM


@click.command("simulate", cls=Command)
@scenario_options(SYSTEM)
@networks.network_option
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
@click.option("--replications", type=int, help="Independent runs.  [default: 64, or more on a GPU]")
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
    inputs: Inputs,
    network: str | None,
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
    import jax

    from pisjax import checks
    from pisjax.reporting import networks as network_tables
    from pisjax.reporting.solutions import simulation_columns, simulation_tables
    from pisjax.simulation.run import default_horizon

    checks.require("confidence", confidence, CHANCE)
    if network is None:
        cases = inputs.read(output, checks.check_values)
    else:
        table, labels = networks.read_table(network, inputs, output)
    system = cases.system() if network is None else table.network
    horizon = default_horizon(system) if horizon is None else horizon
    run = pj.simulate(system, horizon=horizon, key=jax.random.key(seed), **options)
    if network is not None:
        row = network_tables.simulation_row(table.network, run, seed, confidence)
        return networks.write(output, [row], network_tables.simulation_tables(row, labels), table)
    rows = cases.rows_from_columns(simulation_columns(run, horizon, seed, confidence))
    view = simulation_tables(rows, cases.tags(), cases.fields, cases.labels())
    output.write(rows, view, as_list=bool(inputs.file))
    output.finish()
