"""`pisjax optimize`."""

from __future__ import annotations

from collections.abc import Iterator

import click

from pisjax.cli import messages
from pisjax.cli.base import Command
from pisjax.cli.options import MethodChoice, method_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.pictures import check_report, report_option
from pisjax.cli.scenarios import Source, fitted, label, scenario_options
from pisjax.fields import PLAN_INPUTS, STANDARD_ERRORS
from pisjax.reporting.tables import Part, footnote


@click.command("optimize", cls=Command)
@scenario_options(PLAN_INPUTS)
@method_options()
@report_option
@output_options
def command(source: Source, choice: MethodChoice, report: str | None, output: Output) -> None:
    """Find the cheapest supply rates that meet your targets.

    Give one scenario as flags, or many in FILE: CSV, xlsx or JSON, with a row a scenario and
    columns named like the flags. Other columns are carried through, and flags fill in missing
    ones. If targets cannot be met, the plan that comes nearest is shown and the exit status is 1.

    \b
    Examples:
      pisjax optimize --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%
      pisjax optimize sites.csv --max-loss 0.1% --max-outdating 5% --output plans.csv
      pisjax optimize rates.csv --cost-a 1.3 --max-loss 0.1% --confidence 95%
    """
    from pisjax.planning.goals import check_question
    from pisjax.planning.many import plan_each
    from pisjax.planning.plan import doubts_of
    from pisjax.planning.studies import life_step
    from pisjax.reporting import plans as tables

    check_report(report, output, source.file)
    batch = source.read(output, check_question)
    if "confidence" not in batch.fields and any(name in source.flags for name in STANDARD_ERRORS):
        messages.warn("the standard errors have no effect without --confidence.")
    rows = [scenario.values for scenario in batch.scenarios]
    plans = plan_each(rows, **choice.as_keywords())
    for index, plan in enumerate(plans):
        if not plan.converged:
            batch.fail(index, plan.explain())
        for doubt in doubts_of(plan) if plan.converged else []:
            batch.warn(index, doubt)
    if report is not None:
        from pisjax.reporting import page

        cases = [
            page.Case(plan, batch.words(own), label(own), own.place, fitted(own))
            for own, plan in zip(batch.scenarios, plans, strict=True)
        ]
        is_short = batch.failures > sum(not plan.converged for plan in plans)
        problems = ["Some rows of the table could not be read, and are missing from this page."]
        page.write(cases, report, life_change=life_step(batch.timed), problems=problems * is_short)

    def view() -> Iterator[Part]:
        if len(plans) == 1:
            yield from tables.one_plan(plans[0], label(batch.scenarios[0]), batch.words())
        else:
            yield tables.overview(plans, batch.labels(), batch.words())
            yield f"{footnote(batch.words())} {tables.method_note(plans)}"

    batch.finish(output, batch.flat([[plan.as_row()] for plan in plans]), view)
