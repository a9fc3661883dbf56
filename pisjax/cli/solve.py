"""`pisjax solve`."""

import math

import click

from pisjax.cli.base import Command
from pisjax.cli.options import MethodChoice, method_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.scenarios import Source, label, scenario_options
from pisjax.fields import METHODS, RESULTS, SYSTEM


@click.command("solve", cls=Command)
@scenario_options(SYSTEM)
@method_options()
@click.option("--compare", is_flag=True, help="Set all methods side by side.")
@output_options
def command(source: Source, choice: MethodChoice, compare: bool, output: Output) -> None:
    """Work out the stock, loss and outdating that given rates lead to.

    Give one scenario as flags, or many in FILE: CSV, xlsx or JSON, with a row a scenario and
    columns named like the flags. Other columns are carried through, and flags fill in missing
    ones. Any unit of time will do in place of the day, if rates and shelf life share it.

    \b
    Examples:
      pisjax solve --supply-a 25.2 --demand-a 25 --supply-b 2 --demand-b 2 --shelf-life 42
      pisjax solve sites.csv --shelf-life 42 --output results.csv
    """
    from pisjax.checks import check_values
    from pisjax.reporting import solutions
    from pisjax.solver.assessment import assess
    from pisjax.solver.methods.base import method_named, name_of

    if compare and name_of(choice.method) != "exact":
        raise click.UsageError("--compare shows every method, so leave out --method.")
    batch = source.read(output, check_values)
    others = [method_named(name) for name in METHODS if compare and name != "exact"]
    found = assess(batch.system(), [choice.method, *others], choice.tolerance)
    answers = list(zip(*map(batch.rows, found), strict=True))
    for index, rows in enumerate(answers):
        for row in rows:
            if not all(math.isfinite(row[field.name]) for field in RESULTS):
                batch.fail(index, f"the method {row['method']} gives no answer for these rates")

    batch.finish(
        output,
        [row for rows in answers for row in rows],
        lambda: (
            solutions.one_solution(answers[0], label(batch.scenarios[0]), batch.words())
            if len(answers) == 1
            else solutions.solutions(answers, batch.labels(), batch.fields, batch.words())
        ),
    )
