"""Run a function of independent points in cache-sized chunks, under every transformation.

Left to itself, `vmap` makes each intermediate as long as the whole batch, and reverse mode keeps
them all. The primitive here keeps the batch opaque until compilation:

- `vmap` folds its axis into the batch, so it costs what an array call costs;
- the derivative of a pointwise function is again one, and so is its transpose. Each is run chunk
  by chunk from the inputs, so a gradient's memory is bounded by the chunk too;
- a batch that is sharded over devices stays so, and each device runs its own points.

`custom_vmap` and `custom_vjp` each give a part of this, but together they rule out forward mode.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jax.sharding import PartitionSpec
from jaxtyping import Array

from pisjax.numerics.batching import accelerator_width, define_vmap, padded
from pisjax.numerics.loops import Loop, repeat, repeat_forward, repeat_reverse

try:
    from jax.experimental.shard_alike import shard_alike
except ImportError:  # gone from JAX 0.12, where only a leading automatic axis keeps its sharding

    def shard_alike(x: Any, y: Any) -> Any:  # type: ignore[misc]
        return x, y


Columns = Sequence[Array]
Kernel = Callable[..., Columns]
Shapes = tuple[tuple[int, ...], ...]

_LANES = 8  # doubles in the widest vector register


def pointwise(
    kernel: Kernel,
    columns: Columns,
    shared: Columns = (),
    *,
    outputs: int,
    chunk: int,
    forward: int = 0,
    at_once: bool = False,
) -> Columns:
    """`kernel(loop, *columns, *shared)`, evaluated about `chunk` points at a time.

    Args:
        kernel: A hashable function that closes over no traced value. It treats the entries along
            its arguments' first axis independently, and returns float64 vectors. `loop` is the
            fastest variant of `loops.repeat` that the derivatives being taken allow.
        columns: Arrays with an entry a point, which broadcast to the shape of the results.
        shared: Arrays that are the same for all points. The kernel gets a copy a point.
        outputs: How many vectors the kernel returns.
        chunk: How many points fit in a CPU's cache. An accelerator takes a multiple of that.
        forward: So many of the innermost derivatives are sure to be taken in forward mode. Their
            values and tangents then come from one kernel, which reverse mode could not take apart.
        at_once: Whether an accelerator takes all the points, since the caller has divided them.
    """
    rank = max(x.ndim for x in columns)
    zeros = (jnp.expand_dims(jnp.zeros_like(x), range(rank - x.ndim)) for x in columns)
    first = functools.reduce(operator.add, zeros)
    spread = [_spread(x, first, 0) for x in columns] + [_spread(x, first, x.ndim) for x in shared]
    shapes = ((),) * outputs
    return _pointwise.bind(
        *spread, kernel=kernel, shapes=shapes, chunk=chunk, forward=forward, at_once=at_once
    )


def _spread(x: Any, batch: Array, trailing: int) -> Array:
    """x with the shape and the sharding of `batch`, before its last `trailing` axes."""
    zero = jnp.zeros_like(batch, x.dtype).reshape(batch.shape + (1,) * trailing)
    return zero + jnp.expand_dims(x, range(zero.ndim - x.ndim))


def _run(*columns: Array, shapes: Shapes, forward: int, **params: Any) -> Columns:
    """Give each device its points. The first column has the batch's shape."""
    batch, sharding = columns[0].shape, jax.typeof(columns[0]).sharding
    mesh, size = sharding.mesh, math.prod(batch)

    def flat(x: Array) -> Array:
        return x.reshape(math.prod(x.shape[: len(batch)]), *x.shape[len(batch) :])

    def shaped(results: Columns, batch: tuple[int, ...]) -> Columns:
        return [x.reshape((*batch, *x.shape[1:])) for x in results]

    def on_devices(function: Callable[..., Columns], spec: Any, axes: Any) -> Kernel:
        # Nothing passes between the devices, so there is nothing for the check to find.
        return jax.shard_map(
            function, mesh=mesh, in_specs=spec, out_specs=spec, axis_names={*axes}, check_vma=False
        )

    def local(*columns: Array) -> Columns:
        return shaped(chunked(*map(flat, columns)), columns[0].shape)

    chunked = functools.partial(_chunked, shapes=shapes, **params)
    if mesh.explicit_axes:
        columns = tuple(
            jax.sharding.reshard(x, sharding) for x in columns
        )  # outside `set_mesh` too
        return on_devices(local, sharding.spec, (*mesh.explicit_axes, *mesh.auto_axes))(*columns)
    # The compiler alone knows how automatic axes are used, and it cannot divide a loop.
    devices = math.prod(mesh.shape[axis] for axis in mesh.auto_axes)
    if not 1 < devices <= size:
        return local(*columns)
    filled = (padded(flat(x), size + -size % devices) for x in columns)
    results = on_devices(chunked, PartitionSpec(mesh.auto_axes), mesh.auto_axes)(*filled)
    inputs = sum(x for x in columns if x.shape == batch and x.dtype == columns[0].dtype)
    results = shaped([x[:size] for x in results], batch)
    return [shard_alike(x, inputs)[0] if x.shape == batch else x for x in results]


def _chunked(
    *columns: Array, kernel: Kernel, shapes: Shapes, chunk: int, at_once: bool, on_cpu: bool = True
) -> Columns:
    size = len(columns[0])
    if size == 0:
        return [jnp.zeros((0, *shape)) for shape in shapes]
    if on_cpu:
        pieces = -(-size // max(chunk, _LANES))
    else:
        pieces = 1 if at_once else -(-size // accelerator_width(chunk, _derivatives(kernel)))
    if pieces == 1:
        return list(kernel(repeat_forward, *columns))
    length = -(-size // pieces)
    if length > _LANES:
        length += -length % _LANES

    def split(column: Array) -> Array:
        return padded(column, pieces * length).reshape(pieces, length, *column.shape[1:])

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
    """(columns, tangents of the varied columns) to the tangents of all outputs, or to both."""

    kernel: Kernel
    varied: tuple[int, ...]
    with_values: bool = False

    def __call__(self, loop: Loop, *arguments: Array) -> Columns:
        columns, tangents = arguments[: -len(self.varied)], arguments[-len(self.varied) :]
        function = _restricted(self.kernel, loop, columns, self.varied)
        values, slopes = jax.jvp(function, tuple(columns[i] for i in self.varied), tangents)
        return values + slopes if self.with_values else slopes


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

        results = jax.vjp(used_outputs, *(columns[i] for i in self.varied))[1](cotangents)
        # A point that the caller has masked adds nothing, though it may be NaN. Finite results
        # stay, since their derivatives in the cotangents are not 0.
        masked = functools.reduce(
            jnp.logical_and, ((x == 0).all(range(1, x.ndim)) for x in cotangents)
        )
        return [
            jnp.where(jnp.expand_dims(masked, range(1, x.ndim)) & ~jnp.isfinite(x), 0.0, x)
            for x in results
        ]


def _derivatives(kernel: Kernel) -> int:
    return 1 + _derivatives(kernel.kernel) if isinstance(kernel, _Tangent | _Cotangent) else 0


def _abstract(*columns: Any, shapes: Shapes, **_: Any) -> list[Any]:
    first = columns[0]
    return [first.update(shape=(*first.shape, *shape), weak_type=False) for shape in shapes]


def _batch(columns: Columns, axes: Sequence[int | None], **params: Any) -> tuple[Any, Any]:
    pairs = list(zip(columns, axes, strict=True))
    rank = columns[0].ndim - (axes[0] is not None)
    mapped = next(jnp.moveaxis(x, axis, 0) for x, axis in pairs if axis is not None)
    first = jnp.sum(mapped, range(rank + 1, mapped.ndim))  # only its type is used
    stacked = [
        _spread(x, first, x.ndim - rank) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in pairs
    ]
    results = _pointwise.bind(*stacked, **params)
    return results, [0] * len(results)


def _jvp(columns: Columns, tangents: Any, *, kernel: Kernel, **params: Any) -> tuple[Any, Any]:
    varied = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    moving, shapes = [tangents[i] for i in varied], params["shapes"]
    if params["forward"]:
        params |= {"shapes": 2 * shapes, "forward": params["forward"] - 1}
        both = _pointwise.bind(*columns, *moving, kernel=_Tangent(kernel, varied, True), **params)
        return both[: len(shapes)], both[len(shapes) :]
    results = _pointwise.bind(*columns, kernel=kernel, **params)
    return results, _pointwise.bind(*columns, *moving, kernel=_Tangent(kernel, varied), **params)


def _transpose(cotangents: Any, *arguments: Any, kernel: Kernel, **params: Any) -> list[Any]:
    unknown = tuple(i for i, argument in enumerate(arguments) if ad.is_undefined_primal(argument))
    used = tuple(i for i, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero))
    if not used:
        return [None] * len(arguments)
    first = arguments[0]
    shapes = {i: arguments[i].aval.shape[first.ndim :] for i in unknown}
    if isinstance(kernel, _Tangent):
        count = len(arguments) - len(kernel.varied)
        columns = list(arguments[:count])
        transposed = _Cotangent(
            kernel.kernel, tuple(kernel.varied[i - count] for i in unknown), used
        )
    else:  # linear in the unknown columns, so its derivative at zero is itself
        columns = [
            _spread(jnp.zeros(shapes[i]), first, len(shapes[i])) if i in unknown else argument
            for i, argument in enumerate(arguments)
        ]
        transposed = _Cotangent(kernel, unknown, used)
    params |= {"kernel": transposed, "shapes": tuple(shapes.values()), "forward": 0}
    results = _pointwise.bind(*columns, *(cotangents[i] for i in used), **params)
    found = dict(zip(unknown, results, strict=True))
    return [found.get(i) for i in range(len(arguments))]


def _lowering(on_cpu: bool) -> Any:
    lower = mlir.lower_fun(functools.partial(_run, on_cpu=on_cpu))

    def plain(aval: Any) -> Any:
        """Inside a caller's `shard_map`, without the varying axes that the loops would trip on."""
        if not aval.sharding.mesh.manual_axes:
            return aval
        return jax.typeof(jax.ShapeDtypeStruct(aval.shape, aval.dtype, sharding=aval.sharding))

    def rule(context: Any, *operands: Any, **params: Any) -> Any:
        avals = {name: [*map(plain, getattr(context, name))] for name in ("avals_in", "avals_out")}
        return lower(context.replace(**avals), *operands, **params)

    return rule


_pointwise = Primitive("pisjax_pointwise")
_pointwise.multiple_results = True
_pointwise.def_impl(_run)
_pointwise.def_abstract_eval(_abstract)
define_vmap(_pointwise, _batch)
ad.primitive_jvps[_pointwise] = _jvp
ad.primitive_transposes[_pointwise] = _transpose
mlir.register_lowering(_pointwise, _lowering(on_cpu=True), platform="cpu")
mlir.register_lowering(_pointwise, _lowering(on_cpu=False))
