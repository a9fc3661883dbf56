"""The fluid model of one perishable shelf in a random environment."""

from pisjax.fluid.api import Model, Stationary, first_passage, matrices, model, stationary
from pisjax.fluid.blocks import Matrices

__all__ = ["Matrices", "Model", "Stationary", "first_passage", "matrices", "model", "stationary"]
