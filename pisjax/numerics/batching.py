"""How the package's own primitives behave under `vmap`."""

from collections.abc import Callable
from typing import Any

from jax.extend.core import Primitive
from jax.interpreters import batching


def define_vmap(primitive: Primitive, rule: Callable[..., tuple[Any, Any]]) -> None:
    """Register `rule(operands, mapped, **params)`, which may assume that some operand is mapped."""

    def general(_: Any, operands: Any, mapped: Any, /, **params: Any) -> tuple[Any, Any]:
        if any(axis is not None for axis in mapped):
            return rule(operands, mapped, **params)
        result = primitive.bind(*operands, **params)
        return result, [None] * len(result) if primitive.multiple_results else None

    batching.fancy_primitive_batchers[primitive] = general
