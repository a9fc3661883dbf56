"""`pisjax sensitivities`."""

from collections.abc import Iterator

import click

import pisjax as pj
from pisjax.cli.base import Command
from pisjax.cli.options import FRACTION, NUMBER, MethodChoice, method_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.scenarios import Source, scenario_options, title
from pisjax.fields import PLAN_INPUTS
from pisjax.reporting.tables import Part, footnote
from pisjax.runtime.progress import progress_bar


@click.command("sensitivities", cls=Command)
@click.option(
    "--rate-change",
    type=FRACTION,
    default="1%",
    show_default=True,
    help="How much to raise each rate.",
)
@click.option("--life-change", type=NUMBER, help="Days to add to the shelf life.  [default: 1]")
@scenario_options(PLAN_INPUTS)
@method_options()
@output_options
def command(
    source: Source,
    rate_change: float,
    life_change: float | None,
    choice: MethodChoice,
    output: Output,
) -> None:
    """Show what 1% more of each rate, or a day more of shelf life, does to the best plan.

    It takes the flags and the FILE of optimize. Each change is shown twice: with the supply left
    as planned, and after planning again.

    \b
    Examples:
      pisjax sensitivities --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%
      pisjax sensitivities sites.csv --max-loss 0.1% --rate-change -5%
    """
    from pisjax.planning.goals import arguments_among, check_question
    from pisjax.planning.plan import on_host
    from pisjax.planning.studies import life_step
    from pisjax.reporting.plans import sensitivity_rows, sensitivity_tables

    batch = source.read(output, check_question)
    life_change = life_step(batch.timed) if life_change is None else life_change
    steps = {"rate_change": rate_change, "life_change": life_change}
    groups = []
    count = len(batch.scenarios)
    with progress_bar("Planning", count) as advance:
        for index, scenario in enumerate(batch.scenarios):
            given = arguments_among(scenario.values) | choice.as_keywords()
            given |= steps
            found = on_host(pj.sensitivities(**given))
            if not found.plan.converged:
                batch.fail(index, found.plan.explain())
            groups.append(sensitivity_rows(found, **steps))
            advance(1)

    def view() -> Iterator[Part]:
        for scenario, rows in zip(batch.scenarios, groups, strict=True):
            yield from filter(None, [title(scenario)])
            yield from sensitivity_tables(rows, batch.words(scenario))
        yield footnote(batch.words())

    batch.finish(output, batch.flat(groups), view)
