"""Run a function of independent points in cache-sized chunks, under every transformation.

Left to itself, `vmap` makes each intermediate as long as the whole batch, and reverse mode keeps
them all. The primitive here keeps the batch opaque until compilation:

- `vmap` folds its axis into the batch, so it costs what an array call costs;
- the derivative of a pointwise function is again one, and so is its transpose. Each is run chunk
  by chunk from the inputs, so a gradient's memory is bounded by the chunk too.

`custom_vmap` and `custom_vjp` each give a part of this, but together they rule out forward mode.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from pisjax.numerics.loops import Loop, repeat, repeat_forward, repeat_reverse

Columns = Sequence[Array]
Kernel = Callable[..., Columns]
Shapes = tuple[tuple[int, ...], ...]

_LANES = 8  # doubles in the widest vector register
_ACCELERATOR_FACTOR = 64  # a GPU is limited by its kernel launches, not by its cache


def pointwise(kernel: Kernel, columns: Columns, *, outputs: int, chunk: int) -> Columns:
    """`kernel(loop, *columns)`, evaluated about `chunk` points at a time.

    Args:
        kernel: A hashable function that closes over no traced value. It treats the entries along
            its arguments' first axis independently, and returns float64 vectors. `loop` is the
            fastest variant of `loops.repeat` that the derivatives being taken allow.
        columns: Arrays whose first axes have one length.
        outputs: How many vectors the kernel returns.
        chunk: How many points fit in a CPU's cache.
    """
    return _pointwise.bind(*columns, kernel=kernel, shapes=((),) * outputs, chunk=chunk)


def _run(*columns: Array, kernel: Kernel, shapes: Shapes, chunk: int, factor: int = 1) -> Columns:
    size = len(columns[0])
    if size == 0:
        return [jnp.zeros((0, *shape)) for shape in shapes]
    pieces = -(-size // (chunk * factor))
    if pieces == 1:
        return list(kernel(repeat_forward, *columns))
    length = -(-size // pieces)
    if length > _LANES:
        length += -length % _LANES

    def split(column: Array) -> Array:
        padding = [(0, pieces * length - size)] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, padding, mode="edge").reshape(pieces, length, *column.shape[1:])

    results = jax.lax.map(
        lambda piece: kernel(repeat_forward, *piece), [split(column) for column in columns]
    )
    return [result.reshape(-1, *result.shape[2:])[:size] for result in results]


def _restricted(kernel: Kernel, loop: Loop, columns: Columns, varied: tuple[int, ...]) -> Kernel:
    """The kernel as a function of the columns at the positions `varied` alone."""

    def function(*values: Array) -> Columns:
        changes = dict(zip(varied, values, strict=True))
        return list(kernel(loop, *(changes.get(i, column) for i, column in enumerate(columns))))

    return function


@dataclasses.dataclass(frozen=True)
class _Tangent:
    """(columns, tangents of the varied columns) to the tangents of all outputs."""

    kernel: Kernel
    varied: tuple[int, ...]

    def __call__(self, loop: Loop, *arguments: Array) -> Columns:
        columns, tangents = arguments[: -len(self.varied)], arguments[-len(self.varied) :]
        function = _restricted(self.kernel, loop, columns, self.varied)
        return jax.jvp(function, tuple(columns[i] for i in self.varied), tangents)[1]


@dataclasses.dataclass(frozen=True)
class _Cotangent:
    """(columns, cotangents of the used outputs) to the cotangents of the varied columns."""

    kernel: Kernel
    varied: tuple[int, ...]
    used: tuple[int, ...]

    def __call__(self, loop: Loop, *arguments: Array) -> Columns:
        columns, cotangents = arguments[: -len(self.used)], arguments[-len(self.used) :]
        alone = loop is repeat_forward and not isinstance(self.kernel, _Tangent | _Cotangent)
        function = _restricted(
            self.kernel, repeat_reverse if alone else repeat, columns, self.varied
        )

        def used_outputs(*values: Array) -> Columns:
            results = function(*values)
            return tuple(results[i] for i in self.used)

        return jax.vjp(used_outputs, *(columns[i] for i in self.varied))[1](cotangents)


def _abstract(*columns: Any, shapes: Shapes, **_: Any) -> list[Any]:
    first = columns[0]
    return [first.update(shape=(first.shape[0], *shape), weak_type=False) for shape in shapes]


def _batch(columns: Columns, axes: Sequence[int | None], **params: Any) -> tuple[Any, Any]:
    pairs = list(zip(columns, axes, strict=True))
    size = next(column.shape[axis] for column, axis in pairs if axis is not None)
    stacked = [
        jnp.broadcast_to(column, (size, *column.shape))
        if axis is None
        else jnp.moveaxis(column, axis, 0)
        for column, axis in pairs
    ]
    results = _pointwise.bind(*(jax.lax.collapse(column, 0, 2) for column in stacked), **params)
    leading = stacked[0].shape[:2]
    return [result.reshape(*leading, *result.shape[1:]) for result in results], [0] * len(results)


def _jvp(columns: Columns, tangents: Any, *, kernel: Kernel, **params: Any) -> tuple[Any, Any]:
    results = _pointwise.bind(*columns, kernel=kernel, **params)
    varied = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    moving = [tangents[i] for i in varied]
    return results, _pointwise.bind(*columns, *moving, kernel=_Tangent(kernel, varied), **params)


def _transpose(cotangents: Any, *arguments: Any, kernel: Kernel, chunk: int, **_: Any) -> list[Any]:
    unknown = tuple(i for i, argument in enumerate(arguments) if ad.is_undefined_primal(argument))
    used = tuple(i for i, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero))
    if not used:
        return [None] * len(arguments)
    if isinstance(kernel, _Tangent):
        count = len(arguments) - len(kernel.varied)
        columns = list(arguments[:count])
        transposed = _Cotangent(
            kernel.kernel, tuple(kernel.varied[i - count] for i in unknown), used
        )
    else:  # linear in the unknown columns, so its derivative at zero is itself
        columns = [
            jnp.zeros(argument.aval.shape) if i in unknown else argument
            for i, argument in enumerate(arguments)
        ]
        transposed = _Cotangent(kernel, unknown, used)
    results = _pointwise.bind(
        *columns,
        *(cotangents[i] for i in used),
        kernel=transposed,
        shapes=tuple(arguments[i].aval.shape[1:] for i in unknown),
        chunk=chunk,
    )
    found = dict(zip(unknown, results, strict=True))
    return [found.get(i) for i in range(len(arguments))]


_pointwise = Primitive("pisjax_pointwise")
_pointwise.multiple_results = True
_pointwise.def_impl(_run)
_pointwise.def_abstract_eval(_abstract)
batching.primitive_batchers[_pointwise] = _batch
ad.primitive_jvps[_pointwise] = _jvp
ad.primitive_transposes[_pointwise] = _transpose
mlir.register_lowering(_pointwise, mlir.lower_fun(_run), platform="cpu")
mlir.register_lowering(
    _pointwise, mlir.lower_fun(functools.partial(_run, factor=_ACCELERATOR_FACTOR))
)
