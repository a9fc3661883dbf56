"""An exact discrete-event simulation, as a check on the solver that shares no formula with it."""
