"""A system's results under each of several methods, with how far to trust them."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax._support.programs import Effort, Program
from pisjax._support.progress import progress_bar
from pisjax.model.by_type import without_zero_reserve
from pisjax.model.system import System, sizes_of
from pisjax.solver.accuracy import SMALL_VALUE, ErrorEstimator, trusted_digits
from pisjax.solver.methods.base import Method, checked_sizes, name_of
from pisjax.solver.methods.exact import Exact
from pisjax.solver.orders import common_order, warn_if_missed
from pisjax.solver.shelf.poisson import on_scv

Columns = dict[str, np.ndarray | str | int | None]
"""By their names in a row of output. An array has an entry for each of the system's points."""

_NEGLIGIBLE = 1e-15  # an error that is far below any loss target


def assess(system: System, methods: Sequence[Method], tolerance: float | None) -> list[Columns]:
    """For each method: every field, its error, and what makes the system hard.

    With a tolerance, `Exact` takes the least order that meets it.
    """
    for method in methods:
        system = checked_sizes(system, method)
    estimator = ErrorEstimator(without_zero_reserve(system))
    found = []
    with progress_bar("Solving"):
        for method in methods:
            if tolerance and isinstance(method, Exact):
                method = _within(tolerance, estimator)
            found.append(_columns(estimator, method))
    return found


def _within(tolerance: float, estimator: ErrorEstimator) -> Exact:
    """The least order that gives every field its digits, small losses too.

    Where no order does, the best stands, and only an error above 1e-8 is worth a warning.
    """
    order, _ = common_order(estimator, tolerance, _NEGLIGIBLE)
    ratios = estimator.ratios(Exact(order), tolerance, max(tolerance * SMALL_VALUE, _NEGLIGIBLE))
    warn_if_missed(order, ratios.max(initial=0.0), tolerance)
    return Exact(order)


def _columns(estimator: ErrorEstimator, method: Method) -> Columns:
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


def _on_scv(system: System) -> Float[Array, "..."]:
    """The squared coefficient of variation of B's ON period, or NaN for a system with batches.

    It is the paper's sign of when its approximations fail.
    """
    if sizes_of(system):
        return jnp.full(system.shape, jnp.nan)
    return on_scv(system.supply_b, system.demand_b, system.life_b)


_ON_SCV = Program(_on_scv, Effort.LOW)
