"""`solve`: check the input, flatten it into a batch of points, and run them in chunks."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTreeDef

from pisjax._support.errors import InputError
from pisjax._support.programs import quick_for_one_point
from pisjax._support.tracing import is_differentiated_eagerly
from pisjax.model import checks
from pisjax.model.by_type import without_zero_reserve
from pisjax.model.network import Network, NetworkPerformance, checked_network
from pisjax.model.system import (
    PERFORMANCE_FIELDS,
    Environment,
    Performance,
    System,
    checked,
    is_valid,
    sizes_of,
    without_sizes,
)
from pisjax.solver.methods.base import Method, checked_sizes
from pisjax.solver.methods.exact import Exact
from pisjax.solver.network import network_method, solve_network
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.numerics.loops import Loop
from pisjax.solver.numerics.pointwise import pointwise
from pisjax.solver.numerics.stack import SMALL, suits_batch_last
from pisjax.solver.performance import performance
from pisjax.solver.shelf_a import layers_of

_DEFAULT = Exact()


@overload
def solve(system: System, method: Method | None = None) -> Performance: ...
@overload
def solve(system: Network, method: Method | None = None) -> NetworkPerformance: ...
def solve(
    system: System | Network, method: Method | None = None
) -> Performance | NetworkPerformance:
    """The long-run performance of a system, or of every point of an array-valued one.

    Pure: it composes with `jit`, `vmap` and derivatives of any order and mode.

    Args:
        system: The rates, shelf lives, sizes and reserve, of a `System` or a `Network`.
        method: How shelf A sees shelf B. The default is `Exact()`. A network takes `Exact` only,
            by default at order 3 if its answer is an approximation anyway.

    Returns:
        A `Performance` whose fields have the shape `system.shape`. A traced point that is not a
        valid system gives NaN, at that point alone. A network gives a `NetworkPerformance`.

    Raises:
        InputError: If a concrete field is not valid.
    """
    if isinstance(system, Network):
        network = without_zero_reserve(checked_network(system))
        return _solve_network(network, network_method(system, method))
    system, method = prepare(system, method)
    if system.shape == () and is_differentiated_eagerly(system, method):
        return _solve_points(system, method)  # with no `jit`, so that each kernel compiles quickly
    return _solve_system(system, method)


def prepare(system: System, method: Method | None) -> tuple[System, Method]:
    """Check a public function's arguments, and return them ready to be traced."""
    system, method = checked("system", system, System), checked_method(method)
    system = without_zero_reserve(checked_sizes(system, method))
    return system, method.specialize(system)


def checked_method(method: Method | None) -> Method:
    """The `method` argument, or the default."""
    method = _DEFAULT if method is None else method
    checks.require_type("method", method, Method, "pisjax.Exact()")
    return method


@dataclasses.dataclass(frozen=True)
class _Kernel:
    """The solver on a chunk of columns: the system's fields, then the method's arrays."""

    structure: PyTreeDef
    static: Method

    def __call__(self, loop: Loop, *columns: Array) -> list[Array]:
        if len(columns[0]) == 1:
            point = [column[0] for column in columns]
            return [x[None] for x in self._solve(loop, point, batched=False)]
        return self._solve(loop, list(columns), batched=True)

    def _solve(self, loop: Loop, columns: list[Array], batched: bool) -> list[Array]:
        system, arrays = jax.tree.unflatten(self.structure, columns)
        # A product, unlike a `where`, makes the derivatives NaN as well.
        one_or_nan = fusion_barrier(jnp.where(is_valid(system), 1.0, jnp.nan))
        system = jax.tree.map(lambda x: x * one_or_nan, system)
        environment = (jax.vmap(self.environment) if batched else self.environment)(system, arrays)
        return [x * one_or_nan for x in jax.tree.leaves(performance(system, environment, loop))]

    def environment(self, system: System, arrays: Method) -> Environment:
        return environment_of(eqx.combine(arrays, self.static), system)


@eqx.filter_jit
def environment_of(method: Method, system: System) -> Environment:
    """The method's environment for one point, checked."""
    environment = method.environment(system)
    if not isinstance(environment, Environment):
        raise TypeError(f"{type(method).__name__}.environment must return a pisjax.Environment")
    environment = Environment(
        **{k: jnp.asarray(x, float) for k, x in environment.as_dict().items()}
    )
    if sizes_of(system) and environment.spill is None:  # as from a subclass of `Exact`
        without_sizes(system, type(method).__name__, "Use Exact()")
    n = environment.mass.size
    if [x.shape for x in jax.tree.leaves(environment)[:4]] != [(n, n), (n,), (n,), (n,)]:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in environment.as_dict().items())
        raise InputError(
            f"an Environment needs an n×n generator and n-vectors, got {shapes}", "method"
        )
    return environment


def states(method: Method, system: System) -> int:
    """Half the size of the fluid that a specialised method makes for systems like this one."""
    leaves, structure = jax.tree.flatten((method, jax.tree.map(lambda _: np.zeros(()), system)))
    types = (jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    n = _size(structure, *types)
    return (3 * n + 1) // 2 if sizes_of(system) else n


@functools.lru_cache(256, typed=True)
def _size(structure: PyTreeDef, *types: Hashable) -> int:
    """The states of the environment for a flattened (method, system), with types for arrays."""
    return eqx.filter_eval_shape(environment_of, *jax.tree.unflatten(structure, types)).mass.size


def has_few_states(method: Method, system: System | Network) -> bool:
    """Whether a method needs many points at once to keep the processor busy."""
    return isinstance(system, System) and states(method, system) <= SMALL


def chunk_of(method: Method, system: System) -> int:
    """How many points to solve at a time, so that a doubling step stays within a core's cache."""
    n, layers = states(method, system), layers_of(system)
    if suits_batch_last(n) and not sizes_of(system):
        return (128 if n <= 8 else 64) // layers
    return max(1, 18432 // n**2 // layers)


def _solve_points(
    system: System, method: Method, forward: int = 0, at_once: bool = False
) -> Performance:
    """`solve` on the arguments that `prepare` returns. The last two are as for `pointwise`."""
    arrays, static = eqx.partition(method, eqx.is_array)
    results = pointwise(
        _Kernel(jax.tree.structure((system, arrays)), static),
        jax.tree.leaves(system),
        jax.tree.leaves(arrays),
        outputs=len(PERFORMANCE_FIELDS),
        chunk=chunk_of(method, system),
        forward=forward,
        at_once=at_once,
    )
    return Performance(*results)


solve_traced = eqx.filter_jit(_solve_points)
_solve_system = quick_for_one_point(solve_traced)
_solve_network = quick_for_one_point(solve_network, rank=1)
