"""The end of `pisjax plan`, and of `pisjax optimize --network`: plans and their tests."""

from collections.abc import Sequence
from typing import Any

import pisjax as pj
from pisjax.cli import messages
from pisjax.cli.output import Output
from pisjax.records.fitting.columns import with_group_prefix
from pisjax.reporting.tables import Row


def finish_tested(results: Sequence[Any], output: Output) -> None:
    """Say what may be wrong with the results of `plan`, and end with their status."""
    from pisjax.planning.backtesting.results import NoPlan

    labelled = [(getattr(result.fit, "group", {}), result) for result in results]
    for note in dict.fromkeys(note for result in results for note in getattr(result, "notes", ())):
        messages.note(note)
    answered = [(group, x) for group, x in labelled if not isinstance(x, NoPlan)]
    output.warn_below(with_group_prefix(group, x) for group, each in answered for x in each.doubts)
    for group, result in labelled:
        if isinstance(result, NoPlan) or result.holds is False:
            output.fail(with_group_prefix(group, result.explain()))
        elif not output.is_on_screen:
            messages.note(with_group_prefix(group, result.explain()))
    output.finish()


def show_tested_plans(
    results: Sequence[Any],
    rows: Sequence[Row],
    output: Output,
    report: str | None,
    time_unit: str = "day",
    **options: Any,
) -> None:
    """Write the results of `pisjax.plan`, and end the command. `options` are the report's."""
    from pisjax.reporting.backtests import tested_plans

    if report is not None and any(result.plan for result in results):
        pj.report(results, report, time_unit=time_unit, **options)
    elif report is not None:
        messages.warn("no report is written, since there is no plan to show.")
    groups = [getattr(result.fit, "group", {}) for result in results]
    output.write(rows, tested_plans(results, time_unit), bool(groups[0]), groups)
    finish_tested(results, output)
