"""The fluid model of a perishable shelf, as the blocks of its generators.

The level is the oldest unit's age, in shelf lives. It rises at rate 1 in the "+" states. When the
oldest unit leaves, the level falls at rate r in the "-" states until it meets the next unit's
arrival. The environment stands still meanwhile, so r changes the time spent falling and nothing
else, and the blocks are kept at r = 1:

    Q = [[rise, remove],      Q_lower = [[0,       0   ],      Q_upper = [[-I, I],
         [find, fall  ]]                 [restart, idle]]                 [ 0, 0]]

There may be more "-" states than "+" states. Two more blocks then say which "-" state follows each
"+" state at the top, and in which state of the environment each leaves the empty shelf.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax.model.system import Environment
from pisjax.solver.numerics.stack import Stack, block


class Blocks(NamedTuple):
    """The blocks above. One with a single row stands for the diagonal matrix of that row.

    `supply` is its rate if it is Poisson. Then `find` is that rate, and `remove` is diagonal.
    """

    rise: Stack
    remove: Stack
    find: Stack
    fall: Stack
    restart: Stack
    idle: Stack
    landing: Stack | None = None
    expiring: Stack | None = None
    supply: Float[Array, "*batch"] | None = None


class Conserved(NamedTuple):
    """The column e that adds the states up to a probability, and a row π with πe = 1."""

    mass: Stack
    stationary: Stack


def times(matrix: Stack, factor: Stack) -> Stack:
    """`matrix @ factor`, where a factor with a single row stands for a diagonal matrix."""
    return matrix * factor if factor.rows == 1 else matrix @ factor


def times_left(factor: Stack, matrix: Stack) -> Stack:
    """`factor @ matrix`, where a factor with a single row stands for a diagonal matrix."""
    return factor.T * matrix if factor.rows == 1 else factor @ matrix


def dense(factor: Stack) -> Stack:
    """One of the `Blocks` as a square matrix."""
    return factor * factor.eye() if factor.rows == 1 else factor


def modulated_blocks(
    environment: Environment,
    supply: Float[Array, "*batch"],
    demand: Float[Array, "*batch n"],
    batch_last: bool = False,
) -> tuple[Blocks, Conserved]:
    """Equation (21): Poisson supply, and demand at a rate set by the environment's state."""
    generator = Stack.of(environment.generator, batch_last).fusion_barrier()
    demands = Stack.of(demand[..., None, :], batch_last)
    supplies = Stack.of(jnp.broadcast_to(supply[..., None, None], demands.array.shape), batch_last)
    blocks = Blocks(
        rise=generator - dense(demands),
        remove=demands,
        find=supplies,
        fall=-supplies,
        restart=supplies,
        idle=generator - dense(supplies),
        supply=supply,
    )
    return blocks, Conserved(
        mass=Stack.of(environment.mass[..., :, None], batch_last),
        stationary=Stack.of(environment.stationary[..., None, :], batch_last),
    )


class Matrices(NamedTuple):
    """The paper's Q and R matrices.

    Args:
        q_lower, q, q_upper: The generators at level 0, between the boundaries and at level 1.
        r: The level's rates, on the diagonal.
    """

    q_lower: Float[Array, "2*n 2*n"]
    q: Float[Array, "2*n 2*n"]
    q_upper: Float[Array, "2*n 2*n"]
    r: Float[Array, "2*n 2*n"]


def assemble(blocks: Blocks, r: ArrayLike = 1.0) -> Matrices:
    """The paper's matrices, for a level that falls at rate `r`."""
    rise, remove, find, fall, restart, idle = map(dense, blocks[:6])
    zero = Stack(jnp.zeros_like(rise.data), rise.batch_last)
    one = zero + rise.eye()
    return Matrices(
        q_lower=block([[zero, zero], [restart, idle]]).array,
        q=block([[rise, remove], [find * r, fall * r]]).array,
        q_upper=block([[-one * r, one * r], [zero, zero]]).array,
        r=block([[one, zero], [zero, -one * r]]).array,
    )
