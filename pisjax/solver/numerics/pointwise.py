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

from pisjax._support.batching import MappedAxes, accelerator_width, define_vmap, padded
from pisjax._support.cores import on_accelerator
from pisjax._support.programs import Effort, options_for
from pisjax._support.tracing import is_differentiated_eagerly
from pisjax.solver.numerics.loops import repeat_forward
from pisjax.solver.numerics.pointwise_kernels import (
    Columns,
    Cotangent,
    Kernel,
    Tangent,
    nested_derivatives,
)

try:
    from jax.experimental.shard_alike import shard_alike
except ImportError:  # gone from JAX 0.12, where only a leading automatic axis keeps its sharding

    def shard_alike(x: Array, y: Array) -> tuple[Array, Array]:  # type: ignore[misc]
        return x, y


Shapes = tuple[tuple[int, ...], ...]

_VECTOR_WIDTH = 8  # doubles in the widest vector register


@dataclasses.dataclass(frozen=True)
class _Call:
    """The primitive's one parameter: the arguments of `pointwise` that are not arrays.

    `shapes` has the shape of each output at one point.
    """

    kernel: Kernel
    shapes: Shapes
    chunk: int
    forward: int
    at_once: bool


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
    call = _Call(kernel, ((),) * outputs, chunk, forward, at_once)
    rank = max(x.ndim for x in columns)
    if rank == 0 and is_differentiated_eagerly(columns, shared):
        return _pointwise.bind(*columns, *shared, call=call)
    zeros = (jnp.expand_dims(jnp.zeros_like(x), range(rank - x.ndim)) for x in columns)
    first = functools.reduce(operator.add, zeros)
    spread = [_spread(x, first, 0) for x in columns] + [_spread(x, first, x.ndim) for x in shared]
    return _pointwise.bind(*spread, call=call)


def _spread(x: Array, batch: Array, trailing: int) -> Array:
    """x with the shape and the sharding of `batch`, before its last `trailing` axes."""
    zero = jnp.zeros_like(batch, x.dtype).reshape(batch.shape + (1,) * trailing)
    return zero + jnp.expand_dims(x, range(zero.ndim - x.ndim))


def _run(*columns: Array, call: _Call, on_cpu: bool = True) -> Columns:
    """Give each device its points. The first column has the batch's shape."""
    batch, sharding = columns[0].shape, jax.typeof(columns[0]).sharding
    mesh, size = sharding.mesh, math.prod(batch)

    def flat(x: Array) -> Array:
        return x.reshape(math.prod(x.shape[: len(batch)]), *x.shape[len(batch) :])

    def shaped(results: Columns, batch: tuple[int, ...]) -> Columns:
        return [x.reshape((*batch, *x.shape[1:])) for x in results]

    def on_devices(
        function: Callable[..., Columns], spec: PartitionSpec, axes: Sequence[str]
    ) -> Kernel:
        # Nothing passes between the devices, so there is nothing for the check to find.
        return jax.shard_map(
            function, mesh=mesh, in_specs=spec, out_specs=spec, axis_names={*axes}, check_vma=False
        )

    def local(*columns: Array) -> Columns:
        return shaped(chunked(*map(flat, columns)), columns[0].shape)

    chunked = functools.partial(_chunked, call=call, on_cpu=on_cpu)
    if mesh.explicit_axes:
        # This works outside `set_mesh` too.
        columns = tuple(jax.sharding.reshard(x, sharding) for x in columns)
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


def _run_now(*columns: Array, call: _Call) -> Columns:
    """`_run` outside any `jit`. For one point that is mostly a wait for the compiler."""
    return _compiled_run(columns[0].size == 1, on_accelerator())(*columns, call=call)


@functools.cache
def _compiled_run(is_one_point: bool, is_on_accelerator: bool) -> Callable[..., Columns]:
    run = functools.partial(_run, on_cpu=not is_on_accelerator)
    options = options_for(Effort.LOW) if is_one_point else None
    return jax.jit(run, static_argnames="call", compiler_options=options)


def _chunked(*columns: Array, call: _Call, on_cpu: bool) -> Columns:
    """Run the kernel on one device's points, in pieces of equal length."""
    kernel, size = call.kernel, len(columns[0])
    if size == 0:
        return [jnp.zeros((0, *shape)) for shape in call.shapes]
    if on_cpu:
        pieces = math.ceil(size / max(call.chunk, _VECTOR_WIDTH))
    elif call.at_once:
        pieces = 1
    else:
        pieces = math.ceil(size / accelerator_width(call.chunk, nested_derivatives(kernel)))
    if pieces == 1:
        return list(kernel(repeat_forward, *columns))
    length = math.ceil(size / pieces)
    if length > _VECTOR_WIDTH:
        length += -length % _VECTOR_WIDTH

    def split(column: Array) -> Array:
        return padded(column, pieces * length).reshape(pieces, length, *column.shape[1:])

    results = jax.lax.map(
        lambda piece: kernel(repeat_forward, *piece), [split(column) for column in columns]
    )
    return [result.reshape(-1, *result.shape[2:])[:size] for result in results]


def _abstract(*columns: Any, call: _Call) -> list[Any]:
    """The abstract values of the outputs, from those of the columns."""
    first = columns[0]
    return [first.update(shape=(*first.shape, *shape), weak_type=False) for shape in call.shapes]


def _batch(columns: Columns, axes: MappedAxes, call: _Call) -> tuple[Columns, list[int]]:
    """The rule of `vmap`: its axis becomes the first of the batch."""
    pairs = list(zip(columns, axes, strict=True))
    rank = columns[0].ndim if axes[0] is None else columns[0].ndim - 1
    mapped = next(jnp.moveaxis(x, axis, 0) for x, axis in pairs if axis is not None)
    first = jnp.sum(mapped, range(rank + 1, mapped.ndim))  # only its type is used
    stacked = [
        _spread(x, first, x.ndim - rank) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in pairs
    ]
    results = _pointwise.bind(*stacked, call=call)
    return results, [0] * len(results)


def _jvp(
    columns: Columns, tangents: Sequence[Array | ad.Zero], *, call: _Call
) -> tuple[Columns, Columns]:
    varied = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    moving = [tangents[i] for i in varied]
    if call.forward:
        together = dataclasses.replace(
            call,
            kernel=Tangent(call.kernel, varied, with_values=True),
            shapes=call.shapes + call.shapes,
            forward=call.forward - 1,
        )
        both = _pointwise.bind(*columns, *moving, call=together)
        return both[: len(call.shapes)], both[len(call.shapes) :]
    results = _pointwise.bind(*columns, call=call)
    slopes = dataclasses.replace(call, kernel=Tangent(call.kernel, varied))
    return results, _pointwise.bind(*columns, *moving, call=slopes)


def _transpose(
    cotangents: Sequence[Array | ad.Zero], *arguments: Any, call: _Call
) -> list[Array | None]:
    """The cotangents of those arguments that are `ad.UndefinedPrimal`. The others are arrays."""
    kernel = call.kernel
    unknown = tuple(i for i, argument in enumerate(arguments) if ad.is_undefined_primal(argument))
    used = tuple(i for i, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero))
    if not used:
        return [None] * len(arguments)
    first = arguments[0]
    shapes = {i: arguments[i].aval.shape[first.ndim :] for i in unknown}
    if isinstance(kernel, Tangent):
        count = len(arguments) - len(kernel.varied)
        columns = list(arguments[:count])
        varied = tuple(kernel.varied[i - count] for i in unknown)
        transposed = Cotangent(kernel.kernel, varied, used)
    else:  # linear in the unknown columns, so its derivative at zero is itself
        columns = [
            _spread(jnp.zeros(shapes[i]), first, len(shapes[i])) if i in unknown else argument
            for i, argument in enumerate(arguments)
        ]
        transposed = Cotangent(kernel, unknown, used)
    reverse = dataclasses.replace(call, kernel=transposed, shapes=tuple(shapes.values()), forward=0)
    results = _pointwise.bind(*columns, *(cotangents[i] for i in used), call=reverse)
    found = dict(zip(unknown, results, strict=True))
    return [found.get(i) for i in range(len(arguments))]


def _lowering(on_cpu: bool) -> mlir.LoweringRule:
    lower = mlir.lower_fun(functools.partial(_run, on_cpu=on_cpu))

    def plain(aval: Any) -> Any:
        """Inside a caller's `shard_map`, without the varying axes that the loops would trip on."""
        if not aval.sharding.mesh.manual_axes:
            return aval
        return jax.typeof(jax.ShapeDtypeStruct(aval.shape, aval.dtype, sharding=aval.sharding))

    def rule(context: mlir.LoweringRuleContext, *operands: Any, call: _Call) -> Any:
        avals_in = [plain(aval) for aval in context.avals_in]
        avals_out = [plain(aval) for aval in context.avals_out]
        return lower(context.replace(avals_in=avals_in, avals_out=avals_out), *operands, call=call)

    return rule


_pointwise = Primitive("pisjax_pointwise")
_pointwise.multiple_results = True
_pointwise.def_impl(_run_now)
_pointwise.def_abstract_eval(_abstract)
define_vmap(_pointwise, _batch)
ad.primitive_jvps[_pointwise] = _jvp
ad.primitive_transposes[_pointwise] = _transpose
mlir.register_lowering(_pointwise, _lowering(on_cpu=True), platform="cpu")
mlir.register_lowering(_pointwise, _lowering(on_cpu=False))
