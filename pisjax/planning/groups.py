"""One result for each of several sites or products, where one that fails stops no other."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pisjax._support.errors import InputError
from pisjax._support.messages import Message, message_of
from pisjax._support.progress import progress_bar

Group = TypeVar("Group")
Result = TypeVar("Result")
StandIn = TypeVar("StandIn")


def for_each_group(
    groups: Sequence[Group],
    result_of: Callable[[Group], Result],
    stand_in: Callable[[Group, InputError], StandIn],
    title: str,
) -> list[Result | StandIn]:
    """The result of each group, or a stand-in for a group that is refused.

    Args:
        groups: Each group's fit or records.
        result_of: Makes a group's result, or raises an `InputError`.
        stand_in: Makes what takes a result's place, from the group and that error.
        title: The text of the progress bar.

    Raises:
        InputError: If every group is refused with the same message. The fault is then the
            request's, and not a group's.
    """
    results: list[Result | StandIn] = []
    errors = []
    with progress_bar(title, len(groups)) as advance:
        for group in groups:
            try:
                results.append(result_of(group))
            except InputError as error:
                errors.append(error)
                results.append(stand_in(group, error))
            advance(1)
    if len(errors) == len(groups) and len(set(map(message_of, errors))) == 1:
        raise errors[0]
    return results


def not_planned(cause: InputError) -> Message:
    """What a stand-in says of itself, in whole sentences."""
    text = "Not planned. " + message_of(cause)
    return text if text.endswith(".") else text + "."
