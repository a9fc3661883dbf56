"""One perishable shelf whose supply and demand are independent Markovian arrival processes."""

from pisjax.solver.markov.shelf import ShelfPerformance, fluid_model, solve
from pisjax.solver.markov.streams import Stream, modulated, poisson, renewal

__all__ = ["ShelfPerformance", "Stream", "fluid_model", "modulated", "poisson", "renewal", "solve"]
