"""A differentiable solver for two perishable inventories with one-way substitution."""

from pisjax.model import Environment, Performance, System

__all__ = ["Environment", "Performance", "System"]
