"""The methods by the names that the command line and the rows of results give them."""

from pisjax.core.fields import METHODS
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.ea import EA
from pisjax.solver.methods.exact import Exact
from pisjax.solver.methods.m3a import M3A
from pisjax.solver.methods.pa import PA
from pisjax.solver.methods.smooth_ph import SmoothPH

_CLASSES = {kind.__name__: kind for kind in (Exact, SmoothPH, M3A, EA, PA)}


def method_named(name: str) -> Method:
    """One of `METHODS`, with its defaults. It is the reverse of `name_of`."""
    return _CLASSES[METHODS[name]]()
