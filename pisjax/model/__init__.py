"""The public data types, and the checks of their input."""

from pisjax.model.system import (
    PERFORMANCE_FIELDS,
    Environment,
    Input,
    Performance,
    System,
    values_of,
)

__all__ = ["PERFORMANCE_FIELDS", "Environment", "Input", "Performance", "System", "values_of"]
