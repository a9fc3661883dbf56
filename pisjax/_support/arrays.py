"""Arrays that may be NumPy's or JAX's."""

from typing import TypeVar

import numpy as np
from jaxtyping import Array, Float

Real = Float[Array, "..."]

EitherArray = Array | np.ndarray
"""Checked input is NumPy's where it is concrete, and so stays concrete under `jit`."""

SameArray = TypeVar("SameArray", Array, np.ndarray)
"""For a function that returns the kind of array that it is given."""
