"""How far a result is from the model's true value, judged by `Exact`'s convergence in the order.

For a result x and values r and r' at a high order and at one a little lower,

    |x - truth| ≤ |x - r| + |r - truth|,

and the second term is below |r - r'| as long as the four orders between them halve the error.
They usually cut it tenfold or more.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

from pisjax import checks
from pisjax.analysis.solve import prepare, solve
from pisjax.methods.base import Method
from pisjax.methods.exact import Exact, PaddedExact
from pisjax.model import Performance, System

_REFERENCE_ORDERS = (20, 32, 56)  # few, because each is compiled
_LEAD = 6  # a reference's least lead over the order that it judges
_STEP = 4
_ROUNDING = 1e-13
_PROBES = 32


def estimate_error(system: System, method: Method | None = None) -> Performance:
    """The estimated absolute error of every field of `solve(system, method)`.

    It is an estimate, not a bound. It costs about twenty times a default `solve`, and composes
    with `jit` and `vmap`.
    """
    system, method = prepare(system, method)
    order = method.order if isinstance(method, Exact) else 0
    size = next(size for size in _REFERENCE_ORDERS if size >= order + _LEAD)
    return _error(solve(system, method), *_reference(system, size))


def choose_order(system: System, *, rtol: float = 1e-4, atol: float = 1e-8) -> Exact:
    """`Exact` at the least order whose estimated error is within `atol + rtol × value`.

    The tolerance applies to every field at every point. The system must be concrete.

    Warns:
        AccuracyWarning: If no order meets the tolerance. The most accurate one is returned.
    """
    system, _ = prepare(system, None)
    for name, value in (("rtol", rtol), ("atol", atol)):
        checks.require(name, checks.as_real(name, value), checks.is_rate, "finite and 0 or more")
    if rtol == atol == 0:
        raise ValueError("rtol and atol are both 0, which no order can meet")
    if any(checks.concrete(field) is None for field in system.as_dict().values()):
        raise TypeError(
            "choose_order needs a concrete system, since an order fixes the traced shapes. "
            "Call it outside jit, vmap and grad, and pass its result in as the method"
        )

    best, lowest = (np.inf, 1), 1
    for size in _REFERENCE_ORDERS[:2]:  # beyond these, rounding outweighs what an order adds
        orders = range(lowest, size - _LEAD + 1)
        best = min(best, _search(system, size, orders, rtol, atol))
        if best[0] <= 1:
            return Exact(order=best[1])
        lowest = orders.stop
    warnings.warn(
        f"no order meets rtol={rtol:g} and atol={atol:g}: the estimated error at the best one, "
        f"{best[1]}, is {best[0]:.2g} times that",
        checks.AccuracyWarning,
        stacklevel=2,
    )
    return Exact(order=best[1])


def _search(
    system: System, size: int, orders: range, rtol: float, atol: float
) -> tuple[float, int]:
    """(error/tolerance, order) at the first order that passes, or else at the best."""
    references = _reference(system, size)

    def excess(order: int, points: np.ndarray | None) -> np.ndarray:
        """error/tolerance of the worst field at each of the points, or at all of them."""
        part, (high, lower) = system, references
        if points is not None:
            part, high, lower = jax.tree.map(
                lambda x: np.broadcast_to(x, system.shape).ravel()[points], (part, high, lower)
            )
        errors = jax.tree.leaves(_error(_solve_at(part, order, size), high, lower))
        allowed = atol + rtol * np.abs(jax.tree.leaves(high))
        return np.max(np.divide(errors, np.maximum(allowed, 1e-300)), axis=0).ravel()

    # A large batch is solved whole only at the orders that its hardest points pass.
    best, hardest = (np.inf, orders[-1]), None
    for order in orders:
        if hardest is not None and order != orders[-1] and excess(order, hardest).max() > 1:
            continue
        found = excess(order, None)
        best = min(best, (float(found.max(initial=0.0)), order))
        if best[0] <= 1:
            break
        if found.size > _PROBES:
            hardest = np.argsort(found)[-_PROBES:]
    return best


def _solve_at(system: System, order: int, size: int) -> Performance:
    return solve(system, PaddedExact(jnp.asarray(order), size))


def _reference(system: System, size: int) -> tuple[Performance, Performance]:
    return _solve_at(system, size, size), _solve_at(system, size - _STEP, size)


@jax.jit
def _error(result: Performance, high: Performance, lower: Performance) -> Performance:
    return jax.tree.map(
        lambda x, r, rough: jnp.abs(x - r) + jnp.abs(r - rough) + _ROUNDING * jnp.abs(r),
        result,
        high,
        lower,
    )
