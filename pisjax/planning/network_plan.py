"""The result of `optimize` for a network."""

from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pisjax.model import Record
from pisjax.numerics.special import Real
from pisjax.planning import explanation, network_row
from pisjax.planning.plan import Plan, on_host


class NetworkPath(Record):
    """As `SearchPath`."""

    supply: Float[Array, "... steps types"]
    cost: Real
    excess: Real


class NetworkHandover(Record):
    """As `Handover`."""

    steps: Int[Array, "..."]
    close: Bool[Array, "..."]
    supply: Float[Array, "... types"]
    cost: Real
    excess: Real


class NetworkPlan(Plan):
    """A `Plan` whose `system` is a `Network`.

    In `binding` and `shadow_prices`, "type_loss", "min_supply" and "max_supply" are by type.
    """

    system: Any
    performance: Any
    path: Any
    handover: Any = None

    def explain(self) -> str:
        self._require_one("explain")
        return explanation.explain_network(on_host(self))

    def as_row(self) -> dict[str, Any]:
        self._require_one("as_row")
        return network_row.plan_row(on_host(self))

    def _supply_text(self) -> str:
        pairs = zip(self.system.types, np.asarray(self.system.supply), strict=True)
        return "supply={" + ", ".join(f"{name!r}: {rate:.6g}" for name, rate in pairs) + "}"
