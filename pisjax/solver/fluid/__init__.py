"""The fluid model of one perishable shelf in a random environment."""

from pisjax.solver.fluid.api import Model, Stationary, first_passage, matrices, model, stationary
from pisjax.solver.fluid.blocks import Matrices

__all__ = ["Matrices", "Model", "Stationary", "first_passage", "matrices", "model", "stationary"]
