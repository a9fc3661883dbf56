"""The end of a command whose plans have been tested."""

from collections.abc import Sequence
from typing import Any

from pisjax.cli import messages
from pisjax.cli.output import Output
from pisjax.fitting.columns import with_group_prefix


def finish(results: Sequence[Any], output: Output) -> None:
    """Say what may be wrong with the results of `pisjax.plan`, and end with their status."""
    labelled = [(getattr(result.fit, "group", {}), result) for result in results]
    for note in dict.fromkeys(note for result in results for note in getattr(result, "notes", ())):
        messages.note(note)
    output.warn_below(
        with_group_prefix(g, x) for g, each in labelled if each.plan for x in each.doubts
    )
    for group, result in labelled:
        if result.holds is False:
            output.fail(with_group_prefix(group, result.explain()))
        elif not output.is_on_screen:
            messages.note(with_group_prefix(group, result.explain()))
    output.finish()
