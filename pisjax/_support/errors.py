"""What can go wrong: the errors, and the categories of warnings."""

import importlib
from types import ModuleType

from pisjax._support.messages import Message, Name


class InputError(ValueError):
    """An argument, a flag or a file is not valid. The message names the cause.

    Args:
        message: What is wrong.
        field: The input at fault. By default, the first that the message names.

    Attributes:
        field: Its name as a column or a sweep's axis would have it, such as "supply_a" or
            "max_loss", or else its keyword. None if no single input is at fault.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        names = (part.field for part in Message(message).parts if isinstance(part, Name))
        self.field = field or next(names, None)


class FileError(InputError):
    """A file cannot be read or written. The message names the place, the cause and the remedy.

    Args:
        message: What is wrong.
        field: The option that would settle it, if there is one.
    """


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for, or than it looks."""


class ModelWarning(UserWarning):
    """The records are not the steady, independent streams that the model assumes."""


def require_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say which extra `feature` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            feature + f" needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'From the pisjax checkout, run: pip install ".[{extra}]"'
        ) from error
