"""Choose the supply rates."""

from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, Status

__all__ = ["Bounds", "Costs", "Plan", "Status", "Targets", "Uncertainty", "optimize"]
