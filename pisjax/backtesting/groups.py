"""One answer for each group of records, where a group that has none does not stop the others."""

from collections.abc import Callable, Sequence
from typing import Any

from pisjax.backtesting.results import NoPlan
from pisjax.errors import InputError, message_of
from pisjax.runtime.progress import progress_bar


def for_each_group(answer: Callable[[Any], Any], fits: Sequence[Any], title: str) -> list[Any]:
    """`answer` of each fit, or a `NoPlan` with the cause."""
    each: list[Any] = []
    with progress_bar(title, len(fits)) as advance:
        for fit in fits:
            try:
                each.append(answer(fit))
            except InputError as error:
                each.append(NoPlan(fit, error))
            advance(1)
    causes = [found.cause for found in each if isinstance(found, NoPlan)]
    if len(causes) == len(each) and len(set(map(message_of, causes))) == 1:
        raise causes[0]  # the fault is the request's, not a group's
    return each
