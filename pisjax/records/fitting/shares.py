"""The model's loss and outdating at the fitted rates, and the range that the fit leaves them.

The loss can change a thousandfold within the rates' intervals, so no linearisation would do. The
intervals are quantiles over a Latin hypercube of plausible rates and sizes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from pisjax._support.programs import Program
from pisjax.model.by_type import as_keywords, shelves_of, type_count, types_in, value_of
from pisjax.model.fields import MAX_LOAD
from pisjax.model.network import Network, broadcast
from pisjax.model.system import System, filled, raveled
from pisjax.records.fitting.counts import Summary
from pisjax.records.fitting.findings import StreamKey
from pisjax.records.fitting.results import Estimate
from pisjax.records.fitting.sizes import Size
from pisjax.solver.methods.base import Method
from pisjax.solver.network import network_method
from pisjax.solver.solve import checked_method, solve

_DRAWS = 1023  # with the estimate itself, they fill whole chunks
_CHUNK = 32  # so few draws would not repay the kernels of a wide batch

Laws = Mapping[StreamKey, Summary | Size]
"""The uncertainty of each rate and size."""


class Shares(NamedTuple):
    """The model's shares of demand that is lost and of supply that is outdated."""

    loss: Estimate
    outdating: Estimate
    loss_by_type: tuple[float, ...]


def model_shares(
    system: System | Network, laws: Laws, confidence: float, method: Method | None
) -> Shares:
    """Solve the fitted system, and plausible ones around it."""
    numbers = as_keywords(types_in(system), _draws(system, laws))
    points: System | Network
    if isinstance(system, Network):
        networks = system.replace(**numbers)
        points = broadcast(networks, networks.shape)
        method = network_method(system, method)
    else:
        systems = system.replace(**numbers)
        points = raveled(filled(systems), systems.shape)
        method = checked_method(method).specialize(systems)
    loss, outdating, *by_type = _SHARES.map(points, method, chunk=_CHUNK)
    return Shares(
        _estimate(loss, confidence),
        _estimate(outdating, confidence),
        tuple(float(values[0]) for values in by_type),
    )


def _draws(system: System | Network, laws: Laws) -> dict[StreamKey, np.ndarray]:
    """For each rate and size, its estimate and then `_DRAWS` plausible values."""
    random, shelves, draws = np.random.default_rng(0), shelves_of(system), {}
    largest = np.nextafter(MAX_LOAD / shelves.life.max(), 0)
    is_present = shelves.supply + shelves.demand > 0
    for (quantity, type_), law in laws.items():
        plausible = law.quantile((random.permutation(_DRAWS) + 0.5) / _DRAWS)
        if isinstance(law, Summary):  # within the model's limit, and 0 for a type that is absent
            plausible = np.where(is_present[type_], np.minimum(plausible, largest), 0.0)
        draws[quantity, type_] = np.append(value_of(system, quantity, type_), plausible)
    return draws


def _estimate(values: np.ndarray, confidence: float) -> Estimate:
    """A share with its interval, from its value at the estimates and then at each draw."""
    value, draws = float(values[0]), values[1:]
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
    return Estimate(value, float(draws.std()), min(low, value), max(high, value))


def _shares(system: System, method: Method) -> tuple[Float[Array, ""], ...]:
    """The loss, the outdating, and the loss of each type."""
    performance = solve(system, method)
    by_type = (value_of(performance, "loss", type_) for type_ in range(type_count(system)))
    return performance.loss, performance.outdating, *by_type


_SHARES = Program(_shares)
