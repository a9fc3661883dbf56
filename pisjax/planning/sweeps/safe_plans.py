"""A sweep of a network's plans, in which the default goals follow the axes."""

import dataclasses
from typing import Any, Self

import equinox as eqx

from pisjax.model.defaults import price_where_equal
from pisjax.model.network import by_type
from pisjax.planning.sweeps.job import Job, Point, nested
from pisjax.planning.sweeps.plans import PlanJob


class SafePlanJob(PlanJob):
    """`optimize` at each point, with those defaults of `with_safe_defaults` that vary by point.

    Attributes:
        defaulted: The types whose target for the loss is the point's `max_loss`.
        prices_substitution: Whether a substitution has its default price at the point's costs.
    """

    defaulted: tuple[str, ...] = eqx.field(static=True, default=())
    prices_substitution: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, job: Job, defaulted: tuple[str, ...], prices_substitution: bool) -> Self:
        """The job of plans, with these defaults."""
        values = {field.name: getattr(job, field.name) for field in dataclasses.fields(job)}
        return cls(**values, defaulted=defaulted, prices_substitution=prices_substitution)

    def _request(self, point: Point) -> dict[str, Any]:
        defaults = {f"max_type_loss[{name}]": point["max_loss"] for name in self.defaulted}
        if self.prices_substitution:
            costs = by_type("cost", nested(point)["cost"], self.types)
            defaults["cost_substituted"] = price_where_equal(costs)
        return super()._request(point | defaults)

    def fixed_inputs(self) -> dict[str, float | str]:
        """The fixed inputs and the defaults, so that no store mixes plans of two kinds."""
        inputs = super().fixed_inputs()
        for name in self.defaulted:
            inputs[f"max_type_loss[{name}]"] = "max_loss"
        if self.prices_substitution:
            inputs["cost_substituted"] = "default"
        return inputs
