"""Choose the supply rates."""

from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, Status
from pisjax.planning.studies import Sensitivities, TradeOff, sensitivities, tradeoff

__all__ = [
    "Bounds",
    "Costs",
    "Plan",
    "Sensitivities",
    "Status",
    "Targets",
    "TradeOff",
    "Uncertainty",
    "optimize",
    "sensitivities",
    "tradeoff",
]
