"""A differentiable solver for two perishable inventories with one-way substitution."""

from pisjax.analysis.solve import solve
from pisjax.methods.base import Method
from pisjax.methods.ea import EA
from pisjax.methods.exact import Exact
from pisjax.methods.pa import PA
from pisjax.methods.smooth_ph import SmoothPH
from pisjax.model import Environment, Performance, System
from pisjax.planning import Bounds, Costs, Plan, Status, Targets, Uncertainty, optimize
from pisjax.simulation import Simulation, simulate
from pisjax.sweeps import sweep

__all__ = [
    "EA",
    "PA",
    "Bounds",
    "Costs",
    "Environment",
    "Exact",
    "Method",
    "Performance",
    "Plan",
    "Simulation",
    "SmoothPH",
    "Status",
    "System",
    "Targets",
    "Uncertainty",
    "optimize",
    "simulate",
    "solve",
    "sweep",
]
