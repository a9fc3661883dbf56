"""`solve`: check the input, flatten it into a batch of points, and run them in chunks."""

import dataclasses
import functools
from typing import Any, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax.core.errors import InputError
from pisjax.model import checks
from pisjax.model.network import Network, NetworkPerformance, checked_network
from pisjax.model.system import (
    PERFORMANCE_FIELDS,
    Environment,
    Performance,
    System,
    checked,
    filled,
    is_valid,
    sizes_of,
    without_sizes,
)
from pisjax.numerics.kernels import fusion_barrier
from pisjax.numerics.loops import Loop
from pisjax.numerics.pointwise import pointwise
from pisjax.numerics.special import ratio
from pisjax.numerics.stack import SMALL, suits_batch_last
from pisjax.runtime.programs import quick_for_one_point
from pisjax.shelf.batches import Flows, flows
from pisjax.shelf.poisson import averages
from pisjax.solver.methods.base import Method, checked_sizes
from pisjax.solver.methods.exact import Exact
from pisjax.solver.network import network_method, solve_network
from pisjax.solver.shelf_a import served

_DEFAULT = Exact()


@overload
def solve(system: System, method: Method | None = None) -> Performance: ...
@overload
def solve(system: Network, method: Method | None = None) -> NetworkPerformance: ...
def solve(system: System | Network, method: Method | None = None) -> Any:
    """The long-run performance of a system, or of every point of an array-valued one.

    Pure: it composes with `jit`, `vmap` and derivatives of any order and mode.

    Args:
        system: The rates, shelf lives and sizes, of a `System` or a `Network`.
        method: How shelf A sees shelf B. The default is `Exact()`. A network takes `Exact` only,
            by default at order 3 if its answer is an approximation anyway.

    Returns:
        A `Performance` whose fields have the shape `system.shape`. A traced point that is not a
        valid system gives NaN, at that point alone. A network gives a `NetworkPerformance`.

    Raises:
        InputError: If a concrete field is not valid.
    """
    if isinstance(system, Network):
        return _solve_network(checked_network(system), network_method(system, method))
    return _solve_system(*prepare(system, method))


def prepare(system: System, method: Method | None) -> tuple[System, Method]:
    """Check a public function's arguments, and return them ready to be traced."""
    system, method = checked("system", system, System), checked_method(method)
    system = checked_sizes(system, method)
    return system, method.specialize(system)


def checked_method(method: Method | None) -> Method:
    """The `method` argument, or the default."""
    method = _DEFAULT if method is None else method
    checks.require_type("method", method, Method, "pisjax.Exact()")
    return method


@dataclasses.dataclass(frozen=True)
class _Kernel:
    """The solver on a chunk of columns: the system's fields, then the method's arrays."""

    structure: Any
    static: Method

    def __call__(self, loop: Loop, *columns: Array) -> list[Array]:
        if len(columns[0]) == 1:
            return [
                x[None] for x in self._solve(loop, [column[0] for column in columns], batched=False)
            ]
        return self._solve(loop, list(columns), batched=True)

    def _solve(self, loop: Loop, columns: list[Array], batched: bool) -> list[Array]:
        system, arrays = jax.tree.unflatten(self.structure, columns)
        # A product, unlike a `where`, makes the derivatives NaN as well.
        poison = fusion_barrier(jnp.where(is_valid(system), 1.0, jnp.nan))
        system = jax.tree.map(lambda x: x * poison, system)
        environment = (jax.vmap(self.environment) if batched else self.environment)(system, arrays)
        return [x * poison for x in jax.tree.leaves(performance(system, environment, loop))]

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
def _size(structure: Any, *types: Any) -> int:
    return eqx.filter_eval_shape(environment_of, *jax.tree.unflatten(structure, types)).mass.size


def has_few_states(method: Method, system: System | Network) -> bool:
    """Whether a method needs many points at once to keep the processor busy."""
    return isinstance(system, System) and states(method, system) <= SMALL


def chunk_of(method: Method, system: System) -> int:
    """So many points keep a doubling step within a core's cache."""
    n = states(method, system)
    if suits_batch_last(n) and not sizes_of(system):
        return 128 if n <= 8 else 64
    return max(1, 18432 // n**2)


@eqx.filter_jit
def solve_traced(
    system: System, method: Method, forward: int = 0, at_once: bool = False
) -> Performance:
    """`solve` on arguments that are prepared. The last two are as for `pointwise`."""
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


_solve_system = quick_for_one_point(solve_traced)
_solve_network = quick_for_one_point(solve_network, rank=1)


def shelf_b(system: System) -> Flows:
    """Shelf B in closed form."""
    rates = system.supply_b, system.demand_b, system.life_b
    if sizes_of(system):
        whole: Any = filled(system)
        return flows(*rates, whole.delivery_size_b, whole.request_size_b)
    b = averages(*rates)
    issued = system.demand_b * b.stocked
    return Flows(b.stock, b.outdated, system.demand_b * b.empty, issued, issued * b.age)


def performance(system: System, environment: Environment, loop: Loop) -> Performance:
    a, b = served(system, environment, loop), shelf_b(system)
    return Performance(
        stock_a=a.stock,
        stock_b=b.stock,
        outdated_a=a.outdated,
        outdated_b=b.outdated,
        rerouted=b.unmet,
        substituted=a.substituted,
        lost=a.lost_a + a.lost_b,
        lost_a=a.lost_a,
        lost_b=a.lost_b,
        loss=ratio(a.lost_a + a.lost_b, system.demand_a + system.demand_b),
        loss_a=ratio(a.lost_a, system.demand_a),
        loss_b=ratio(a.lost_b, system.demand_b),
        outdating=ratio(a.outdated + b.outdated, system.supply_a + system.supply_b),
        outdating_a=ratio(a.outdated, system.supply_a),
        outdating_b=ratio(b.outdated, system.supply_b),
        age=ratio(a.aged + b.aged, a.issued + b.issued),
        age_a=ratio(a.aged, a.issued),
        age_b=ratio(b.aged, b.issued),
        substitution=ratio(a.substituted, system.demand_a + system.demand_b),
    )
