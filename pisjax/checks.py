"""Input checks. Concrete input raises; traced input cannot, so callers mask it with NaN."""

import importlib
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for, or than it looks."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""


def require_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say which extra `feature` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'From the pisjax checkout, run: pip install ".[{extra}]"'
        ) from error


def require_x64() -> None:
    """Refuse to run in single precision, where the slabs lose every digit at large rates."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "pisjax needs 64-bit floats. Add this line at the start of your program:\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


def concrete(value: Any) -> np.ndarray | None:
    """`value` as a NumPy array, or None while JAX is tracing it."""
    try:
        return np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def as_real(name: str, value: Any) -> Any:
    """`value` in float64. Host data stays in NumPy, where it remains concrete under `jit`."""
    message = f"{name} must be a real number or an array of them, got "
    try:
        array = value if isinstance(value, jax.Array) else concrete(value)
        if array is None:  # a list that holds tracers
            array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(message + repr(value)) from error
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.integer, jnp.floating)):
        raise ValueError(message + repr(value))
    return array.astype(np.float64)


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], wanted: str) -> None:
    """Raise unless `holds` is true of every entry of `value`. Traced values pass."""
    array = concrete(value)
    if array is None:
        return
    good = np.asarray(holds(array))
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name} must be {wanted}, got {array[index]:.10g}{place}")


def is_rate(x: Any) -> Any:
    """Finite and not negative; false for NaN. For NumPy and JAX arrays alike."""
    return (x >= 0) & (x < np.inf)


def is_positive(x: Any) -> Any:
    """Finite and above zero; false for NaN. For NumPy and JAX arrays alike."""
    return (x > 0) & (x < np.inf)


def broadcast_shape(fields: Mapping[str, Any]) -> tuple[int, ...]:
    """The shape that the named arrays broadcast to."""
    shapes = {name: np.shape(value) for name, value in fields.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"shapes do not broadcast: {listed}") from None
