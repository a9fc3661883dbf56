"""Arguments of functions that may be traced: a bad concrete one raises, a bad traced one is NaN."""

import numbers
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pisjax import checks
from pisjax.model import MAX_LOAD


def guarded(name: str, value: Any, holds: Callable[[Any], Any], wanted: str) -> Any:
    """`value`, checked if it is concrete, and otherwise NaN wherever `holds` is false."""
    if checks.concrete(value) is not None:
        checks.require(name, value, holds, wanted)
        return value
    # A product, unlike a `where`, makes the derivatives NaN as well.
    return value * jnp.where(holds(value), 1.0, jnp.nan)


def real(name: str, value: Any) -> Any:
    checks.require_x64()
    return checks.as_real(name, value)


def rate(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), checks.is_rate, "finite and 0 or more")


def positive(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), checks.is_positive, "finite and more than 0")


def number(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), lambda x: x == x, "a number")


def probability(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), lambda x: (x >= 0) & (x <= 1), "between 0 and 1")


def load(name: str, rates: Any, life: Any) -> Any:
    """`rates`, under the limit that a `System` has."""
    known_rates, known_life = checks.concrete(rates), checks.concrete(life)
    if known_rates is None or known_life is None:
        rates, life = jnp.broadcast_arrays(rates, life)
        return rates * jnp.where(abs(rates) * life <= MAX_LOAD, 1.0, jnp.nan)
    product, wanted = abs(known_rates) * known_life, f"at most {MAX_LOAD:,.0f}"
    checks.require(f"{name} × shelf_life", product, lambda x: x <= MAX_LOAD, wanted)
    return rates


def level(age: Any, life: Any) -> tuple[Any, Any]:
    """An age in shelf lives, moved to the nearer end if it is outside them, and whether it was."""
    outside = (age < 0) | (age > life)
    return jnp.where(outside, 1.0 * (age > 0), jnp.where(outside, 0.0, age) / life), outside


def real_or_complex(name: str, value: Any) -> Any:
    """`value` in float64, or in complex128 if it is complex."""
    checks.require_x64()
    if not any(np.iscomplexobj(leaf) for leaf in jax.tree.leaves(value)):
        return checks.as_real(name, value)
    array = checks.concrete(value)
    return (jnp.asarray(value) if array is None else array).astype(np.complex128)


def transform_argument(name: str, value: Any) -> Any:
    """The argument of a Laplace transform."""
    value = real_or_complex(name, value)
    return guarded(
        name,
        value,
        lambda x: (x.real >= 0) & (abs(x) < np.inf),
        "finite, with a real part of 0 or more",
    )


def scalar(name: str, value: Any) -> Any:
    if np.ndim(value):
        raise ValueError(
            f"{name} must be one number, got shape {np.shape(value)}: use jax.vmap for many"
        )
    return value


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A whole number that sets a shape, and so cannot be traced."""
    if isinstance(value, np.ndarray | jax.Array) and np.ndim(value) == 0:
        known = checks.concrete(value)
        value = value if known is None else known.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a concrete whole number, got {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}, got {value}")
    return int(value)
