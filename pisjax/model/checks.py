"""Input checks. Bad concrete input raises. Traced input cannot, so it becomes NaN."""

import functools
import itertools
import numbers
import operator
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.masking import nan_unless
from pisjax._support.messages import Message, joined, named
from pisjax._support.tracing import concrete, eagerly, is_concrete, uncopied
from pisjax.model import fields
from pisjax.model.fields import FIELDS, MAX_LIFE_RATIO, Rule

_LIFE_RATIO = Rule(
    fields.between(1 / MAX_LIFE_RATIO, MAX_LIFE_RATIO).holds,
    f"between {1 / MAX_LIFE_RATIO:g} and {MAX_LIFE_RATIO:,.0f}",
)


def require_x64() -> None:
    """Refuse to run in single precision, where the slabs lose every digit at large rates."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "pisjax needs 64-bit floats. Add this line at the start of your program:\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


def subject(name: str) -> Message:
    """An input as the subject of a message. A plain name is taken to be an argument's."""
    return name if isinstance(name, Message) else named(name)


def require_type(name: str, value: Any, kind: type, example: str = "") -> None:
    """Raise unless `value` is one of our classes."""
    if not isinstance(value, kind):
        such_as = f", such as {example}" if example else ""
        raise TypeError(f"{name} must be a pisjax.{kind.__name__}{such_as}, got {value!r}")


def by_label(value: Any) -> Any:
    """A pandas Series or DataFrame that is labelled with names, as a dict. Else `value` itself."""
    is_labelled = hasattr(value, "keys") and any(isinstance(key, str) for key in value.keys())  # noqa: SIM118
    return dict(value.items()) if is_labelled else value


def real(name: str, value: Any) -> Any:
    """`value` in float64. Host data stays in NumPy, where it remains concrete under `jit`."""
    require_x64()
    return floats(name, value)


def floats(name: str, value: Any) -> Any:
    """`real`, for a value that is also of use where JAX has only single precision."""
    try:
        array = value if isinstance(value, jax.Array) else concrete(value)
        if array is None:  # a list that holds tracers
            array = jnp.asarray(value)
        if _is_real(array.dtype):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(subject(name) + f" must be a real number or an array of them, got {value!r}")


@functools.cache
def _is_real(dtype: np.dtype) -> bool:
    return any(jnp.issubdtype(dtype, kind) for kind in (jnp.integer, jnp.floating))


def real_or_complex(name: str, value: Any) -> Any:
    """`value` in float64, or in complex128 if it is complex."""
    if not any(np.iscomplexobj(leaf) for leaf in jax.tree.leaves(value)):
        return real(name, value)
    require_x64()
    array = concrete(value)
    return (jnp.asarray(value) if array is None else array).astype(np.complex128)


def require(name: str, value: Any, rule: Rule) -> None:
    """Raise unless every entry of `value` meets the rule. Traced values pass."""
    if (array := uncopied(value)) is None:
        return
    with eagerly():
        good = rule.holds(array)
        holds = bool(np.all(good))
    if not holds:
        array, index = np.asarray(array), tuple(int(i) for i in np.argwhere(~np.asarray(good))[0])
        place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise InputError(subject(name) + f" must be {rule.wanted}, got {array[index]:.10g}{place}")


def guarded(name: str, value: Any, rule: Rule) -> Any:
    """`value`, checked if it is concrete, and otherwise NaN wherever it breaks the rule."""
    if not is_concrete(value):
        return nan_unless(value, rule.holds(value))
    require(name, value, rule)
    return value


def rate(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), fields.RATE)


def positive(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), fields.POSITIVE)


def number(name: str, value: Any) -> Any:
    return guarded(name, real(name, value), Rule(lambda x: x == x, "a number"))


def transform_argument(name: str, value: Any) -> Any:
    """The argument of a Laplace transform."""
    rule = Rule(
        lambda x: (x.real >= 0) & (abs(x) < np.inf), "finite, with a real part of 0 or more"
    )
    return guarded(name, real_or_complex(name, value), rule)


def load(name: str, rates: Any, life: Any) -> Any:
    """`rates`, under the limit that a `System` has."""
    if not is_concrete(rates, life):
        rates, life = jnp.broadcast_arrays(rates, life)
        return nan_unless(rates, fields.LOAD.holds(abs(rates) * life))
    require(named(name) + " × shelf_life", abs(np.asarray(rates)) * np.asarray(life), fields.LOAD)
    return rates


def scalar(name: str, value: Any) -> Any:
    if np.ndim(value):
        raise InputError(
            named(name) + f" must be one number, got shape {np.shape(value)}: use jax.vmap for many"
        )
    return value


def setting(name: str, value: Any, rule: Rule) -> float:
    """One number that steers a computation, and so cannot be traced."""
    array = concrete(real(name, value))
    if array is None or array.ndim:
        raise InputError(named(name) + f" must be one number, and concrete, got {value!r}")
    require(name, array, rule)
    return float(array)


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """A whole number that sets a shape or a count, and so cannot be traced."""
    if isinstance(value, np.ndarray | jax.Array) and not value.ndim and is_concrete(value):
        value = value.item()
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and least <= value and (most is None or value <= most):
        return int(value)
    span = f"of {least} or more" if most is None else f"from {least} to {most:,}"
    raise InputError(named(name) + f" must be a whole number {span}, got {value!r}")


def broadcast_shape(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    """The shape that the named arrays broadcast to."""
    shapes = {name: np.shape(value) for name, value in arrays.items()}
    try:
        return np.broadcast_shapes(*set(shapes.values()))
    except ValueError:
        listed = (
            (FIELDS[name].named if name in FIELDS else named(name)) + f" has shape {shape}"
            for name, shape in shapes.items()
            if shape
        )
        raise InputError("shapes do not broadcast: " + joined(", ", listed)) from None


def _conditions(values: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], str, Any, Rule]]:
    """Every condition on the given fields: those it involves, the sign between them, a value."""
    for name, value in values.items():
        yield (name,), "", value, FIELDS[name].rule
    lives = [name for name in fields.LIVES if name in values]
    for life, name in itertools.product(lives, values):
        if FIELDS[name].loads:
            yield (name, life), " × ", values[name] * values[life], fields.LOAD
    for a, b in itertools.combinations(lives, 2):
        yield (b, a), " / ", values[b] / values[a], _LIFE_RATIO
    bounds = (field for field in fields.BOUNDS if field.name in values)
    for low, high in itertools.permutations(bounds, 2):
        if low.counts == high.counts and "min" in low.sides and "max" in high.sides:
            gap = values[high.name] - values[low.name]
            yield (high.name, low.name), " - ", gap, fields.NOT_NEGATIVE


def check_values(values: Mapping[str, Any]) -> None:
    """Raise if a concrete one of these fields of the table is bad, alone or beside another."""
    broadcast_shape(values)
    known = {name: array for name, x in values.items() if (array := uncopied(x)) is not None}
    # NumPy is ten times as quick with a number as with an array of one.
    arrays = {name: x[()] if isinstance(x, np.ndarray) else x for name, x in known.items()}
    with eagerly():
        for names, sign, value, rule in _conditions(arrays):
            good = rule.holds(value)
            if good is not np.True_ and not good.all():
                require(joined(sign, (FIELDS[name].named for name in names)), value, rule)


def are_valid(values: Mapping[str, Any]) -> Any:
    """Where these fields, traced or not, meet the conditions of `check_values`."""
    with np.errstate(all="ignore"):
        tests = [rule.holds(value) for _, _, value, rule in _conditions(values)]
    return functools.reduce(operator.and_, tests) if tests else np.True_
