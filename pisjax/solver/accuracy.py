"""The estimated error of a result, and the digits that can be trusted.

A result x is judged by `Exact`'s convergence in the order. For values r and r' at a high order and
at one a little lower,

    |x - truth| ≤ |x - r| + |r - truth|,

and the second term is below |r - r'| as long as the four orders between them halve the error.
They usually cut it tenfold or more.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.arrays import SameArray
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.programs import Program
from pisjax._support.tracing import is_outermost
from pisjax.model import checks, fields
from pisjax.model.system import Performance, System, filled, raveled
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact, PaddedExact, interpolates
from pisjax.solver.methods.loewner import USUAL_PAIRS, Loewner
from pisjax.solver.solve import prepare, solve

SMALL_VALUE = 1e-4
"""Below this a plan's results are held to the tolerance times this, and not times themselves."""


class Resolution(NamedTuple):
    """How finely shelf B is resolved, in a program that serves every resolution up to `most`.

    Attributes:
        used: The order of `Exact`'s series, or the number of `Loewner`'s pairs of nodes.
        most: The largest that the program has room for.
        interpolates: Whether those count pairs of nodes.
    """

    used: int
    most: int
    interpolates: bool = False


_REFERENCE_ORDERS = (20, 32, 56)
# The two references for the small methods of a sweep with a tolerance.
_LOW_ORDERS = Resolution(10, 10), Resolution(8, 10)
_LOW_PAIRS = Resolution(USUAL_PAIRS, USUAL_PAIRS, True), Resolution(4, USUAL_PAIRS, True)
_LEAD = 6  # a reference's least lead over the order that it judges
_STEP = 4
_CHUNK = 16
_FEW = 32  # points
_ROUNDING = 1e-13
_MAX_DIGITS = 10  # rounding is not part of every error estimate


def rounding(load: SameArray) -> SameArray:
    """The solver's relative rounding error, which grows as the square of rate × life."""
    return 1e-12 + 1e-17 * load**2


def estimate_error(system: System, method: Method | None = None) -> Performance:
    """The estimated absolute error of every field of `solve(system, method)`.

    It is an estimate, not a bound. It costs many times a default `solve`, and composes with
    `jit` and `vmap`.

    Args:
        system: The rates and shelf lives.
        method: The method to judge. The default is `Exact()`.
    """
    system, method = prepare(system, method)
    if is_outermost(system, method):
        return jax.device_put(ErrorEstimator(system).solved(method)[1])
    size = _reference_order(method)
    references = (solve(system, PaddedExact(jnp.asarray(n), size)) for n in (size, size - _STEP))
    return _error(solve(system, method), *references)


def compile_estimate(system: System, method: Method | None) -> None:
    """Compile the program that estimates the method's error on systems like this one."""
    order = _reference_order(method)
    _solve_at(system, Resolution(order, order), is_many=False)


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


def checked_tolerance(tolerance: float | None, method: Method | None) -> float | None:
    """The `tolerance` argument of a function that also takes a `method`."""
    if tolerance is None:
        return None
    if not isinstance(method, Exact | None):
        raise InputError(
            named("tolerance") + " sets the order of the exact method, and so cannot go with "
            f"{type(method).__name__}"
        )
    return checks.setting("tolerance", tolerance, fields.TOLERANCE_RULE)


def error_ratio(
    error: Performance, value: Performance, rtol: float, atol: float | np.ndarray
) -> np.ndarray:
    """At each point, the worst field's error over `atol + rtol × value`. NaN counts as 0."""
    pairs = zip(jax.tree.leaves(error), jax.tree.leaves(value), strict=True)
    shares = [e / np.maximum(atol + rtol * np.abs(x), 1e-300) for e, x in pairs]
    return np.nan_to_num(np.max(shares, axis=0))


class ErrorEstimator:
    """Results and their errors on one concrete system, in NumPy. Each order is solved only once.

    Args:
        system: The points.
        is_many: Whether the points are a sample of very many. Low orders then get references of a
            low order too, which is quicker.
    """

    def __init__(self, system: System, is_many: bool = False) -> None:
        self.system, self._is_many = system, is_many
        self._solved: dict[Resolution, Performance] = {}

    def result(self, method: Method) -> Performance:
        """`solve(system, method)`."""
        high = self._references(method)[0]
        if isinstance(method, Loewner):
            return self._at(high._replace(used=int(method.pairs)))
        if type(method) is Exact:  # a subclass may have an environment of its own
            if interpolates(method, self.system):
                return self._at(_LOW_PAIRS[0])
            return self._at(high._replace(used=method.order))
        return jax.tree.map(np.asarray, solve(self.system, method))

    def error(self, result: Performance, method: Method) -> Performance:
        """The error of `result`, which `method` gave."""
        return _error(result, *map(self._at, self._references(method)))

    def solved(self, method: Method) -> tuple[Performance, Performance]:
        """The result of `method`, and its error."""
        result = self.result(method)
        return result, self.error(result, method)

    def ratios(self, method: Method, rtol: float, atol: float) -> np.ndarray:
        """The `error_ratio` of `method`, with the points flattened."""
        result, error = self.solved(method)
        return error_ratio(error, result, rtol, atol).ravel()

    def among(self, index: np.ndarray) -> "ErrorEstimator":
        """The estimator for some of the flattened points, with what is known of them."""
        system, solved = raveled((self.system, self._solved), self.system.shape, index)
        estimator = ErrorEstimator(system, self._is_many)
        estimator._solved = solved
        return estimator

    def _references(self, method: Method) -> tuple[Resolution, Resolution]:
        """The two resolutions by which `method` is judged, the finer one first."""
        if isinstance(method, Loewner):
            return _LOW_PAIRS
        if self._is_many and isinstance(method, Exact) and method.order < _LOW_ORDERS[1].used:
            return _LOW_ORDERS
        order = _reference_order(method)
        return Resolution(order, order), Resolution(order - _STEP, order)

    def _at(self, resolution: Resolution) -> Performance:
        if resolution not in self._solved:
            self._solved[resolution] = _solve_at(self.system, resolution, self._is_many)
        return self._solved[resolution]


def _reference_order(method: Method | None) -> int:
    order = method.order if isinstance(method, Exact) else 0
    return next(size for size in _REFERENCE_ORDERS if size >= order + _LEAD)


def _error(result: Performance, high: Performance, lower: Performance) -> Performance:
    return jax.tree.map(
        lambda x, r, rough: abs(x - r) + abs(r - rough) + _ROUNDING * abs(r), result, high, lower
    )


def _solve_at(system: System, resolution: Resolution, is_many: bool) -> Performance:
    """`solve` in NumPy. All resolutions that differ only in `used` share a compilation.

    Few points are solved one at a time, unless `is_many` says that more will follow.
    """
    chunk = _CHUNK if is_many or math.prod(system.shape) > _FEW else 1
    kind = Loewner if resolution.interpolates else PaddedExact
    method = kind(np.asarray(resolution.used), resolution.most)
    points = raveled(filled(system), system.shape)
    table = _SOLVE.map(points, method, chunk=chunk)
    return Performance(*(column.reshape(system.shape) for column in table.T))


def _solve(system: System, method: Method) -> Float[Array, "points fields"]:
    return jnp.stack(jax.tree.leaves(solve(system, method)), axis=1)


_SOLVE = Program(_solve)
