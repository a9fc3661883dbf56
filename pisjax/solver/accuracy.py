"""The one policy for errors, orders, tolerances and trusted digits.

A result x is judged by `Exact`'s convergence in the order. For values r and r' at a high order and
at one a little lower,

    |x - truth| ≤ |x - r| + |r - truth|,

and the second term is below |r - r'| as long as the four orders between them halve the error.
They usually cut it tenfold or more.
"""

import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pisjax import checks, fields
from pisjax.errors import AccuracyWarning, InputError, named
from pisjax.model import Performance, System, filled, raveled
from pisjax.runtime.programs import Program
from pisjax.runtime.tracing import is_outermost
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact, PaddedExact
from pisjax.solver.solve import prepare, solve

SMALL_VALUE = 1e-4
"""Below this a plan's results are held to the tolerance times this, and not times themselves."""

NEGLIGIBLE = 1e-15
"""An error that is far below any loss target."""

_REFERENCE_ORDERS = (20, 32, 56)  # few, because each is compiled
_FRUGAL_ORDERS = (10, 8)
_LEAD = 6  # a reference's least lead over the order that it judges
_STEP = 4
_RAISED_ORDERS = (14, 17, 20, 23, 26)  # likewise few. Past them, rounding outweighs an order
_ROUNDING = 1e-13
_MAX_DIGITS = 10  # rounding is not part of every error estimate
_PROBES = 32
_CHUNK = 16  # points a call if there are many, and else 1: two compilations serve every shape


def rounding(load: Any) -> Any:
    """The solver's relative rounding error, which grows as the square of rate × life."""
    return 1e-12 + 1e-17 * load**2


def estimate_error(system: System, method: Method | None = None) -> Performance:
    """The estimated absolute error of every field of `solve(system, method)`.

    It is an estimate, not a bound. It costs about twenty times a default `solve`, and composes
    with `jit` and `vmap`.

    Args:
        system: The rates and shelf lives.
        method: The method to judge. The default is `Exact()`.
    """
    system, method = prepare(system, method)
    if is_outermost(system, method):
        return jax.device_put(Judge(system).solved(method)[1])
    size = _reference_order(method)
    references = (solve(system, PaddedExact(jnp.asarray(n), size)) for n in (size, size - _STEP))
    return _error(solve(system, method), *references)


def choose_order(system: System, *, rtol: float = fields.TOLERANCE, atol: float = 1e-8) -> Exact:
    """`Exact` at the least order whose estimated error is within `atol + rtol × value`.

    Args:
        system: It must be concrete. The tolerance applies to every field at every point.
        rtol, atol: The relative and the absolute tolerance.

    Warns:
        AccuracyWarning: If no order meets the tolerance. The most accurate one is returned.
    """
    system, _ = prepare(system, None)
    rtol, atol = (
        checks.setting("rtol", rtol, fields.RATE),
        checks.setting("atol", atol, fields.RATE),
    )
    if rtol == atol == 0:
        raise InputError("rtol and atol are both 0, which no order can meet", "rtol")
    require_concrete("choose_order", system)
    excess, order = Judge(system).least_order(rtol, atol)
    warn_if_missed(excess, order, f"rtol={rtol:g} and atol={atol:g}")
    return Exact(order)


def trusted_digits(value: ArrayLike, error: ArrayLike) -> np.ndarray:
    """The largest d, from 0 to 10, for which the relative error is at most 10⁻ᵈ.

    Args:
        value: A concrete result, such as `solve(system).lost`.
        error: Its absolute error, such as `estimate_error(system).lost`.
    """
    value, error = np.asarray(value), np.asarray(error)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        digits = np.where(error == 0, np.inf, np.floor(np.log10(np.abs(value) / error)))
    return np.clip(np.nan_to_num(digits), 0, _MAX_DIGITS).astype(int)


def checked_tolerance(tolerance: Any, method: Method | None) -> float | None:
    """The `tolerance` argument of a function that also takes a `method`."""
    if tolerance is None:
        return None
    if not isinstance(method, Exact | None):
        raise InputError(
            named("tolerance") + " sets the order of the exact method, and so cannot go with "
            f"{type(method).__name__}"
        )
    return checks.setting("tolerance", tolerance, fields.TOLERANCE_RULE)


def require_concrete(user: str, *arguments: Any) -> None:
    if not is_outermost(*arguments):
        raise TypeError(
            f"{user} needs concrete input, since an order fixes the traced shapes. Choose the "
            "order outside jit, vmap and grad, and pass it in as the method"
        )


def warn_if_missed(excess: float, order: int, wanted: str) -> None:
    if excess > 1:
        warnings.warn(
            "no order meets " + wanted + f": the estimated error at the best one, {order}, is "
            f"{excess:.2g} times that",
            AccuracyWarning,
            stacklevel=3,
        )


def in_words(tolerance: float) -> str:
    return named("tolerance", keyword=f"tolerance={tolerance:g}", flag=f"--tolerance {tolerance:g}")


def raised(order: int) -> int:
    """The next of the few orders to which a plan is raised."""
    return next((step for step in _RAISED_ORDERS if step >= order), order)


def excess(error: Performance, value: Performance, rtol: float, atol: Any) -> np.ndarray:
    """At each point, the worst field's error over its allowance. NaN counts as 0."""
    pairs = zip(jax.tree.leaves(error), jax.tree.leaves(value), strict=True)
    shares = [e / np.maximum(atol + rtol * np.abs(x), 1e-300) for e, x in pairs]
    return np.nan_to_num(np.max(shares, axis=0))


class Judge:
    """`Exact` at any order on one concrete system, in NumPy. Each order is solved only once.

    Args:
        system: The points.
        is_frugal: Whether to judge low orders by a cheaper reference, which is one more to compile.
    """

    def __init__(self, system: System, is_frugal: bool = False) -> None:
        self.system, self._is_frugal = system, is_frugal
        self._solved: dict[tuple[int, int], Performance] = {}

    def at(self, order: int, size: int) -> Performance:
        if (order, size) not in self._solved:
            self._solved[order, size] = self._solve(order, size)
        return self._solved[order, size]

    def among(self, index: np.ndarray) -> "Judge":
        """The judge of some points of the flattened system, with what is known of them."""
        system, solved = raveled((self.system, self._solved), self.system.shape, index)
        judge = Judge(system, self._is_frugal)
        judge._solved = solved
        return judge

    def _solve(self, order: int, size: int) -> Performance:
        shape = self.system.shape
        chunk = _CHUNK if self._is_frugal or math.prod(shape) > _PROBES else 1
        points, method = raveled(filled(self.system), shape), PaddedExact(np.asarray(order), size)
        table = _SOLVE.map(points, method, chunk=chunk)
        return Performance(*(column.reshape(shape) for column in table.T))

    def error(self, result: Performance, method: Method) -> Performance:
        """The error of `result`, which `method` gave."""
        size, lower = self._references(method)
        return _error(result, self.at(size, size), self.at(lower, size))

    def _references(self, method: Method) -> tuple[int, int]:
        if self._is_frugal and isinstance(method, Exact) and method.order < _FRUGAL_ORDERS[1]:
            return _FRUGAL_ORDERS
        return _reference_order(method), _reference_order(method) - _STEP

    def result(self, method: Method) -> Performance:
        if isinstance(method, Exact):
            return self.at(method.order, self._references(method)[0])
        return jax.tree.map(np.asarray, solve(self.system, method))

    def solved(self, method: Method) -> tuple[Performance, Performance]:
        """The result of `method`, and its error."""
        result = self.result(method)
        return result, self.error(result, method)

    def least_order(self, rtol: float, atol: float, lowest: int = 1) -> tuple[float, int]:
        """(error/tolerance, order) at the first order that passes, or else at the best."""

        def worst(judge: Judge, order: int) -> np.ndarray:
            result, error = judge.solved(Exact(order))
            return excess(error, result, rtol, atol).ravel()

        # A large batch is solved whole only at the orders that its hardest points pass.
        best, hardest, highest = (np.inf, lowest), None, max(_RAISED_ORDERS[-1], lowest)
        for order in range(lowest, highest + 1):
            if hardest is not None and order < highest and worst(hardest, order).max() > 1:
                continue
            found = worst(self, order)
            best = min(best, (float(found.max(initial=0.0)), order))
            if best[0] <= 1:
                break
            if found.size > _PROBES:
                hardest = self.among(np.argsort(found)[-_PROBES:])
        return best

    def tuned(self, tolerance: float) -> Exact:
        """The least order that gives every field its digits, small losses too.

        Where no order does, the best stands, and only an error above 1e-8 is worth a warning.
        """
        missed, order = self.least_order(tolerance, NEGLIGIBLE)
        if missed > 1:
            result, error = self.solved(Exact(order))
            missed = excess(error, result, tolerance, tolerance * SMALL_VALUE).max()
            warn_if_missed(missed, order, in_words(tolerance))
        return Exact(order)


def _reference_order(method: Method | None) -> int:
    order = method.order if isinstance(method, Exact) else 0
    return next(size for size in _REFERENCE_ORDERS if size >= order + _LEAD)


def _error(result: Performance, high: Performance, lower: Performance) -> Performance:
    return jax.tree.map(
        lambda x, r, rough: abs(x - r) + abs(r - rough) + _ROUNDING * abs(r), result, high, lower
    )


def _solve_points(system: System, method: PaddedExact) -> Any:
    return jnp.stack(jax.tree.leaves(solve(system, method)), axis=1)


_SOLVE = Program(_solve_points)
