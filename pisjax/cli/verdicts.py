"""The end of a command whose plans have been tested."""

from collections.abc import Callable, Sequence
from typing import Any

from pisjax.cli import messages
from pisjax.cli.output import Output
from pisjax.fitting.columns import with_group_prefix


def finish(
    results: Sequence[Any],
    output: Output,
    has_failed: Callable[[Any], bool] = lambda result: result.holds is False,
) -> None:
    """Say what may be wrong with the results of `plan` or `restock`, and end with their status."""
    from pisjax.backtesting.results import NoPlan

    labelled = [(getattr(result.fit, "group", {}), result) for result in results]
    for note in dict.fromkeys(note for result in results for note in getattr(result, "notes", ())):
        messages.note(note)
    answered = [(group, x) for group, x in labelled if not isinstance(x, NoPlan)]
    output.warn_below(with_group_prefix(group, x) for group, each in answered for x in each.doubts)
    for group, result in labelled:
        if isinstance(result, NoPlan) or has_failed(result):
            output.fail(with_group_prefix(group, result.explain()))
        elif not output.is_on_screen:
            messages.note(with_group_prefix(group, result.explain()))
    output.finish()
