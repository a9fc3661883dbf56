"""`pisjax simulate`."""

import click

import pisjax as pj
from pisjax.cli.base import Command
from pisjax.cli.flags import FRACTION, NUMBER, progress_option
from pisjax.cli.inputs import Inputs, scenario_options
from pisjax.cli.output import Output, output_options
from pisjax.model.fields import CHANCE, SYSTEM


@click.command("simulate", cls=Command)
@scenario_options(SYSTEM)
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
    horizon: float | None,
    seed: int,
    confidence: float,
    output: Output,
    replications: int | None,
    warm_up: float | None,
    progress: bool | None,
) -> None:
    """Check an answer by simulating the shelves event by event.

    The simulation shares no formula with 'pisjax solve', and takes scenarios as that does: as
    flags, or in FILE. Every result comes with a standard error and a confidence interval.

    \b
    Example:
      pisjax simulate --supply-a 25 --demand-a 20 --supply-b 30 --demand-b 30 --horizon 1e6
    """
    import jax

    from pisjax.model import checks
    from pisjax.reporting.solutions import simulation_rows, simulation_tables
    from pisjax.solver.simulation.run import default_horizon

    checks.require("confidence", confidence, CHANCE)
    cases = inputs.read(output, checks.check_values)
    system = cases.system()
    run = pj.simulate(
        system,
        horizon=default_horizon(system) if horizon is None else horizon,
        key=jax.random.key(seed),
        replications=replications,
        warm_up=warm_up,
        progress=progress,
    )
    rows = cases.rows([[row] for row in simulation_rows(system, run, seed, confidence)])
    view = simulation_tables(rows, cases.tags(), cases.fields, cases.labels())
    output.write(rows, view, as_list=bool(inputs.file))
    output.finish()
