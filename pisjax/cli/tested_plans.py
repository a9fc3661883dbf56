"""The end of `pisjax plan`, and of `pisjax optimize --network`: plans and their tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pisjax as pj
from pisjax.cli import messages
from pisjax.cli.output import Output
from pisjax.records.fitting.columns import with_group_prefix
from pisjax.reporting.tables import Row

if TYPE_CHECKING:
    from pisjax.planning.backtesting.results import BacktestedPlan, NoPlan, TestedPlan


def show_tested_plans(
    results: Sequence[BacktestedPlan | TestedPlan | NoPlan],
    rows: Sequence[Row],
    output: Output,
    report: str | None,
    time_unit: str = "day",
    method: pj.Method | None = None,
) -> None:
    """Write the results of `pisjax.plan`, their notices and their verdicts, and end the command.

    Args:
        results, rows: A result and its row for each group.
        output: Where they go. The command fails if a group has no plan that holds.
        report: The file for a page on the plans, if one is asked for.
        time_unit: The name of the unit of time.
        method: The method with which that page works out its curves.
    """
    from pisjax.planning.backtesting.results import NoPlan
    from pisjax.reporting.backtests import tested_plans

    planned = [result for result in results if not isinstance(result, NoPlan)]
    if report is not None and planned:
        pj.report(results, report, time_unit=time_unit, method=method)
    elif report is not None:
        messages.warn("no report is written, since there is no plan to show.")
    groups = [result.group for result in results]
    output.write(rows, tested_plans(results, time_unit), bool(groups[0]), groups)
    output.print_notices((result.group, result.notices) for result in planned)
    for result in results:
        text = result.explain() if isinstance(result, NoPlan) else result.explain(time_unit)
        verdict = with_group_prefix(result.group, text)
        if result.holds is False:
            output.fail(verdict)
        elif not output.is_on_screen:
            messages.note(verdict)
    output.finish()
