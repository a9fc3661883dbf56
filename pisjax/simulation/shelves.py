"""What every simulation is given, and what it counts, for any number of types."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from pisjax import checks
from pisjax.errors import InputError
from pisjax.model import System, filled, raveled, sizes_of
from pisjax.network import Network, broadcast, numbers_of, ranked_substitutes
from pisjax.substitutes import A_FOR_B, Substitutes

ByType = Float[np.ndarray, " types"]


class Shelves(eqx.Module):
    """One concrete bank, with an entry for each type. The sizes are None for single units."""

    substitutes: Substitutes = eqx.field(static=True)
    supply: ByType
    demand: ByType
    life: ByType
    delivery_size: ByType | None = None
    request_size: ByType | None = None

    @property
    def sizes(self) -> tuple[Any, Any]:
        """Of deliveries and of requests."""
        if self.delivery_size is None:
            return np.ones(len(self.substitutes)), np.ones(len(self.substitutes))
        return self.delivery_size, self.request_size

    @property
    def deliveries(self) -> Any:
        return self.supply / self.sizes[0]

    @property
    def requests(self) -> Any:
        return self.demand / self.sizes[1]


class Tally(NamedTuple):
    """The units counted in each replication. The first three are by shelf, the rest by the type
    that was asked for.

    Attributes:
        issued: Given out.
        issued_age: The sum of their ages.
        outdated: Expired.
        requested: Asked for.
        substituted: Of those, served from another shelf.
        lost: Of those, served from none.
    """

    issued: Float[ArrayLike, "types replications"]
    issued_age: Float[ArrayLike, "types replications"]
    outdated: Float[ArrayLike, "types replications"]
    requested: Float[ArrayLike, "types replications"]
    substituted: Float[ArrayLike, "types replications"]
    lost: Float[ArrayLike, "types replications"]


def shelves_of(system: System | Network) -> list[Shelves]:
    """The system's points, in row-major order."""
    for name, value in (
        numbers_of(system) if isinstance(system, Network) else system.as_dict()
    ).items():
        if not checks.is_concrete(value):
            raise InputError(
                f"simulate needs a concrete {name}: call it outside jit and grad", name
            )
    # Adding 0 turns a rate of −0 into 0, whose waits are +inf.
    if isinstance(system, Network):
        given = numbers_of(broadcast(system, system.shape))
        names = ["supply", "demand", "shelf_life", "delivery_size", "request_size"]
        ones, count = np.ones_like(given["demand"]), len(system.types)
        rows = np.stack([given.get(x, ones) for x in (names if len(given) > 3 else names[:3])], -2)
        substitutes = ranked_substitutes(system)
        return [Shelves(substitutes, *x) for x in rows.reshape(-1, rows.shape[-2], count) + 0.0]
    points = jax.tree.map(lambda x: x + 0.0, raveled(filled(system), system.shape))
    pairs = [
        (points.supply_a, points.supply_b),
        (points.demand_a, points.demand_b),
        (points.shelf_life, points.shelf_life_b),
    ]
    if sizes_of(system):
        pairs.append((points.delivery_size_a, points.delivery_size_b))
        pairs.append((points.request_size_a, points.request_size_b))
    return [Shelves(A_FOR_B, *point) for point in np.moveaxis(np.array(pairs), -1, 0)]
