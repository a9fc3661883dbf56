"""How a search for a plan ended."""

import enum


class Status(enum.IntEnum):
    """How a search ended. `Plan.status` holds these as integers, which compare equal to them."""

    CONVERGED = 0
    """The plan meets every target, and the conditions for an optimum."""
    INFEASIBLE = 1
    """No supply within the bounds meets the targets. The plan is the one that comes nearest."""
    OUT_OF_STEPS = 2
    """The search stopped early. The plan is the best so far, and may miss a target."""
    INVALID = 3
    """A traced input was not valid. The plan is NaN."""
