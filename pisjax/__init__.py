"""A differentiable solver for two perishable inventories with one-way substitution."""

from pisjax import distributions, fluid, markov, plots, shelf
from pisjax.analysis.accuracy import choose_order, estimate_error
from pisjax.analysis.solve import solve
from pisjax.checks import AccuracyWarning
from pisjax.files.fit import fit
from pisjax.fitting import Fit, ModelWarning
from pisjax.methods.base import Method
from pisjax.methods.ea import EA
from pisjax.methods.exact import Exact
from pisjax.methods.m3a import M3A
from pisjax.methods.pa import PA
from pisjax.methods.phase_type import PhaseType
from pisjax.methods.smooth_ph import SmoothPH
from pisjax.model import Environment, Performance, System
from pisjax.planning import (
    Bounds,
    Costs,
    Plan,
    Sensitivities,
    Status,
    Targets,
    TradeOff,
    Uncertainty,
    optimize,
    sensitivities,
    tradeoff,
)
from pisjax.simulation import Simulation, simulate
from pisjax.sweeps import sweep

__all__ = [
    "EA",
    "M3A",
    "PA",
    "AccuracyWarning",
    "Bounds",
    "Costs",
    "Environment",
    "Exact",
    "Fit",
    "Method",
    "ModelWarning",
    "Performance",
    "PhaseType",
    "Plan",
    "Sensitivities",
    "Simulation",
    "SmoothPH",
    "Status",
    "System",
    "Targets",
    "TradeOff",
    "Uncertainty",
    "choose_order",
    "distributions",
    "estimate_error",
    "fit",
    "fluid",
    "markov",
    "optimize",
    "plots",
    "sensitivities",
    "shelf",
    "simulate",
    "solve",
    "sweep",
    "tradeoff",
]
