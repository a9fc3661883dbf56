"""`pisjax solve`."""

import math

import click

import pisjax as pj
from pisjax.cli import messages
from pisjax.cli.base import Command
from pisjax.cli.flags import Keywords, method_options
from pisjax.cli.inputs import Inputs, scenario_options
from pisjax.cli.output import Output, output_options
from pisjax.model.fields import METHODS, RESULTS, SYSTEM


@click.command("solve", cls=Command)
@scenario_options(SYSTEM)
@method_options()
@click.option("--compare", is_flag=True, help="Set all methods side by side.")
@output_options
def command(inputs: Inputs, solver: Keywords, compare: bool, output: Output) -> None:
    """Work out the stock, loss and outdating that given rates lead to.

    Give one scenario as flags, or many in FILE: CSV, xlsx or JSON, with a row a scenario and
    columns named like the flags. Other columns are carried through, and flags fill in missing
    ones. Any unit of time will do in place of the day, if rates and shelf life share it.

    \b
    Examples:
      pisjax solve --supply-a 25.2 --demand-a 25 --supply-b 2 --demand-b 2 --shelf-life 42
      pisjax solve sites.csv --shelf-life 42 --output results.csv
      pisjax solve --network examples/eight_types.csv
    """
    from pisjax.model.checks import check_values
    from pisjax.model.system import stacked
    from pisjax.planning.row import system_row, with_results
    from pisjax.reporting.solutions import approximation_note, network_tables, solution_tables
    from pisjax.solver.assessment import assess
    from pisjax.solver.methods.base import name_of
    from pisjax.solver.methods.by_name import method_named

    if compare and inputs.network:
        raise click.UsageError("--compare is for two types: a network has one method.")
    if compare and name_of(solver["method"]) != "exact":
        raise click.UsageError("--compare shows every method, so leave out --method.")
    cases = inputs.read(output, check_values)
    if cases.network:
        network = cases.network.network
        row = with_results(system_row(network), pj.solve(network, solver["method"]))
        output.write(cases.rows([[row]]), network_tables(row, cases.labels()), as_list=False)
        if row["approximate"] and not output.is_on_screen:
            messages.note(approximation_note(row))
        return
    methods = [solver["method"]]
    if compare:
        methods += [method_named(name) for name in METHODS if name != "exact"]
    system = stacked([scenario.values for scenario in cases.scenarios])
    results = assess(system, methods, solver["tolerance"])
    answers = list(zip(*map(cases.rows_from_columns, results), strict=True))
    for scenario, rows in zip(cases.scenarios, answers, strict=True):
        for row in rows:
            if not all(math.isfinite(row[field.name]) for field in RESULTS):
                fault = f"the method {row['method']} gives no answer for these rates"
                output.fail(scenario.with_place(fault))
    view = solution_tables(answers, cases.tags(), cases.fields, cases.labels())
    output.write([row for rows in answers for row in rows], view, as_list=bool(inputs.file))
    output.finish()
