"""Markovian arrival processes: a chain with generator D₀ + D₁ whose D₁ transitions are arrivals."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax.model import checks
from pisjax.model.system import NamedNumbers
from pisjax.solver.fluid import chains


class Stream(NamedNumbers):
    """A Markovian arrival process, in your unit of time.

    Args:
        d0: The rates of the changes of phase that bring no arrival. Its diagonal makes the rows of
            `d0 + d1` sum to 0, so it follows from the rest and has no derivative of its own.
        d1: The rates of those that bring one.

    Raises:
        InputError: If a concrete rate is negative or not finite, a row of `d0 + d1` does not sum to
            0, or the phases have more than one closed class.
    """

    d0: Float[EitherArray, "n n"]
    d1: Float[EitherArray, "n n"]

    def __init__(self, d0: ArrayLike, d1: ArrayLike) -> None:
        self.d0, self.d1 = checked_matrices(d0, d1)

    @property
    def rate(self) -> Float[Array, ""]:
        """Arrivals per unit of time, in the long run."""
        return chains.stationary(chains.balanced(self.d0 + self.d1)) @ self.d1.sum(1)


def checked_matrices(d0: ArrayLike, d1: ArrayLike) -> tuple[EitherArray, EitherArray]:
    """A stream's two matrices, checked. Traced ones that make no stream are NaN."""
    silent, arriving = chains.transitions("d0", d0), checks.rate("d1", chains.square("d1", d1))
    if silent.shape != arriving.shape:
        raise InputError(
            f"d0 and d1 must have one shape, got {silent.shape} and {arriving.shape}", "d1"
        )
    factor = chains.check_generator("d0 + d1", silent, arriving)
    return silent * factor, arriving * factor


def poisson(rate: ArrayLike) -> Stream:
    """A Poisson stream.

    Args:
        rate: Arrivals per unit of time.
    """
    d1 = checks.scalar("rate", checks.rate("rate", rate)).reshape(1, 1)
    return Stream(-d1, d1)


def modulated(generator: ArrayLike, rates: ArrayLike) -> Stream:
    """A Poisson stream whose rate is `rates[i]` while a Markov chain is in state i.

    Args:
        generator: The chain's generator.
        rates: Arrivals per unit of time in each state.
    """
    matrix = chains.transitions("generator", generator)
    matrix = matrix * chains.check_generator("generator", matrix)
    d1 = chains.vector("rates", rates, len(matrix))[None, :] * np.eye(len(matrix))
    return Stream(matrix - d1, d1)


def renewal(initial: ArrayLike, subgenerator: ArrayLike) -> Stream:
    """A stream whose gaps are independent, with P(gap > t) = initial · e^(subgenerator t) · 1.

    Args:
        initial: The chance of starting in each phase.
        subgenerator: The rates between phases. What a row lacks of 0 ends the gap.
    """
    start, matrix = chains.phase_type(initial, subgenerator)
    return Stream(matrix, chains.exits(matrix)[:, None] * start[None, :])
