"""The least order at which `Exact` meets a tolerance."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import PyTree

from pisjax._support.errors import AccuracyWarning, InputError
from pisjax._support.messages import named
from pisjax._support.tracing import is_outermost
from pisjax.model import checks, fields
from pisjax.model.system import System
from pisjax.solver.accuracy import ErrorEstimator
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact
from pisjax.solver.solve import prepare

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
    """For each point, the least order from `lowest` up that meets the tolerance, or else the best.

    Returns:
        Those orders, and the ratio of error to tolerance at each, with the points flattened.
    """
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


def require_concrete(caller: str, *arguments: PyTree) -> None:
    """Raise, in the name of `caller`, if JAX is tracing the arguments or the call itself."""
    if not is_outermost(*arguments):
        raise TypeError(
            f"{caller} needs concrete input, since an order fixes the traced shapes. Choose the "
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
