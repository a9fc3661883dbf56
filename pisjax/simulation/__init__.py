"""An exact discrete-event simulation, as a check on the solver that shares no formula with it."""

from pisjax.simulation.run import Simulation, simulate

__all__ = ["Simulation", "simulate"]
