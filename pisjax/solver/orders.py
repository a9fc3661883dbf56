"""The least order at which `Exact` meets a tolerance, and a result with how far to trust it."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from pisjax.core import fields
from pisjax.core.errors import AccuracyWarning, InputError, named
from pisjax.model import checks
from pisjax.model.system import System, sizes_of
from pisjax.runtime.programs import Effort, Program
from pisjax.runtime.progress import progress_bar
from pisjax.runtime.tracing import is_outermost
from pisjax.shelf.poisson import on_scv
from pisjax.solver.accuracy import SMALL_VALUE, ErrorEstimator, trusted_digits
from pisjax.solver.methods.base import Method, checked_sizes, name_of
from pisjax.solver.methods.exact import Exact
from pisjax.solver.solve import prepare

_NEGLIGIBLE = 1e-15  # an error that is far below any loss target
HIGHEST = 26
"""Past this order, rounding outweighs what another one gains."""

_HARDEST = 32  # points


def choose_order(system: System, *, rtol: float = fields.TOLERANCE, atol: float = 1e-8) -> Exact:
    """`Exact` at the least order whose estimated error is within `atol + rtol × value`.

    Args:
        system: It must be concrete. The tolerance applies to every field at every point.
        rtol, atol: The relative and the absolute tolerance.

    Warns:
        AccuracyWarning: If no order meets the tolerance. The most accurate one is returned.
    """
    system, _ = prepare(system, None)
    rtol = checks.setting("rtol", rtol, fields.RATE)
    atol = checks.setting("atol", atol, fields.RATE)
    if rtol == atol == 0:
        raise InputError("rtol and atol are both 0, which no order can meet", "rtol")
    require_concrete("choose_order", system)
    order, ratio = common_order(ErrorEstimator(system), rtol, atol)
    warn_if_missed(order, ratio, f"rtol={rtol:g} and atol={atol:g}")
    return Exact(order)


def first_within(
    estimator: ErrorEstimator, candidates: Sequence[Method], rtol: float, atol: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the first candidate that meets the tolerance, or else the most accurate.

    Returns:
        Their places, and the ratio of error to tolerance at each, with the points flattened.
    """
    count = math.prod(estimator.system.shape)
    places, least = np.zeros(count, int), np.full(count, np.inf)
    waiting = np.arange(count)
    for place, method in enumerate(candidates):
        if not len(waiting):
            break
        ratios = estimator.ratios(method, rtol, atol)
        places[waiting] = np.where(ratios < least[waiting], place, places[waiting])
        least[waiting] = np.minimum(least[waiting], ratios)
        waiting, estimator = waiting[ratios > 1], estimator.among(ratios > 1)
    return places, least


def least_orders(
    estimator: ErrorEstimator, lowest: int, rtol: float, atol: float
) -> tuple[np.ndarray, np.ndarray]:
    """`first_within` among the orders from `lowest` up, with orders for places."""
    candidates = [Exact(order) for order in range(lowest, max(lowest, HIGHEST) + 1)]
    places, ratios = first_within(estimator, candidates, rtol, atol)
    return lowest + places, ratios


def common_order(estimator: ErrorEstimator, rtol: float, atol: float) -> tuple[int, float]:
    """The least order that serves all points, or else the best, and its worst ratio of error.

    All the points are solved only at the orders that the hardest few call for.
    """
    order, worst = 1, {}
    while True:
        ratios = estimator.ratios(Exact(order), rtol, atol)
        worst[order] = float(ratios.max(initial=0.0))
        if worst[order] <= 1 or order == HIGHEST:
            return min(worst.items(), key=lambda tried: tried[1])
        hardest = estimator.among(np.argsort(ratios)[-_HARDEST:])
        order = int(least_orders(hardest, order + 1, rtol, atol)[0].max())


def require_concrete(user: str, *arguments: Any) -> None:
    """Raise unless an order can be chosen for these."""
    if not is_outermost(*arguments):
        raise TypeError(
            f"{user} needs concrete input, since an order fixes the traced shapes. Choose the "
            "order outside jit, vmap and grad, and pass it in as the method"
        )


def warn_if_missed(order: int, ratio: float, wanted: str | float) -> None:
    """Warn if the best order's error is over what is `wanted`: a `tolerance`, or one in words."""
    if not isinstance(wanted, str):
        wanted = named("tolerance", keyword=f"tolerance={wanted:g}", flag=f"--tolerance {wanted:g}")
    if ratio > 1:
        warnings.warn(
            "no order meets " + wanted + f": the estimated error at the best one, {order}, is "
            f"{ratio:.2g} times that",
            AccuracyWarning,
            stacklevel=3,
        )


def assess(
    system: System, methods: Sequence[Method], tolerance: float | None
) -> list[dict[str, Any]]:
    """For each method: every field, its error, and what makes the system hard.

    With a tolerance, `Exact` takes the least order that meets it.
    """
    for method in methods:
        system = checked_sizes(system, method)
    estimator = ErrorEstimator(system)
    with progress_bar("Solving"):
        chosen = (
            _within(tolerance, estimator) if tolerance and isinstance(method, Exact) else method
            for method in methods
        )
        return [_columns(estimator, method) for method in chosen]


def _within(tolerance: float, estimator: ErrorEstimator) -> Exact:
    """The least order that gives every field its digits, small losses too.

    Where no order does, the best stands, and only an error above 1e-8 is worth a warning.
    """
    order, _ = common_order(estimator, tolerance, _NEGLIGIBLE)
    ratios = estimator.ratios(Exact(order), tolerance, max(tolerance * SMALL_VALUE, _NEGLIGIBLE))
    warn_if_missed(order, ratios.max(initial=0.0), tolerance)
    return Exact(order)


def _columns(estimator: ErrorEstimator, method: Method) -> dict[str, Any]:
    system = estimator.system
    values, errors = (part.as_dict() for part in estimator.solved(method))
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = np.where(values["rerouted"] > 0, values["rerouted"] / np.asarray(system.demand_a), 0)
    return {
        **values,
        "method": name_of(method),
        "order": method.order if isinstance(method, Exact) else None,
        "digits": np.min([trusted_digits(values[name], errors[name]) for name in values], axis=0),
        "eta": eta,
        "on_scv": _ON_SCV(system),
        **{f"{name}_error": error for name, error in errors.items()},
    }


def _on_scv(system: System) -> Any:
    """The paper's sign of when its approximations fail, which says nothing of batches."""
    if sizes_of(system):
        return jnp.full(system.shape, jnp.nan)
    return on_scv(system.supply_b, system.demand_b, system.life_b)


_ON_SCV = Program(_on_scv, Effort.LOW)
