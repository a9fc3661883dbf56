"""The generalisation that ends section 4 of the paper.

Let supply be (C₀, C₁) and demand (D₀, D₁). A state pairs the demand's phase now with the supply's
phase just after the oldest unit came. While the level rises only demand moves. While it falls, the
supply is played forward until the next unit is found. On an empty shelf both move:

    rise = I ⊗ D₀       remove = I ⊗ D₁      idle = C₀ ⊗ I + I ⊗ (D₀ + D₁)
    fall = C₀ ⊗ I       find = restart = C₁ ⊗ I

The units behind the oldest are no longer a Poisson number, so (26) fails. Little's law holds: the
mean stock is the total age of the units that leave, per unit of time.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax.model import checks
from pisjax.model.system import NamedNumbers
from pisjax.solver.fluid import chains
from pisjax.solver.fluid.api import Model
from pisjax.solver.fluid.blocks import Blocks, Conserved
from pisjax.solver.fluid.boundary import solve_boundaries
from pisjax.solver.markov.streams import Stream, checked_matrices
from pisjax.solver.numerics.special import not_negative, ratio
from pisjax.solver.numerics.stack import Stack, block


class ShelfPerformance(NamedNumbers):
    """Long-run averages of one shelf, in the streams' unit of time.

    Attributes:
        stock: Mean number of units on the shelf.
        outdated: Units that expire per unit of time.
        lost: Requests per unit of time that find the shelf empty.
        empty: The fraction of time with no stock.
        loss: The fraction of demand that is lost. For bursty demand it is not `empty`.
        outdating: The fraction of supply that expires.
        age: Mean age at issue.
    """

    stock: Float[Array, ""]
    outdated: Float[Array, ""]
    lost: Float[Array, ""]
    empty: Float[Array, ""]
    loss: Float[Array, ""]
    outdating: Float[Array, ""]
    age: Float[Array, ""]


def fluid_model(supply: Stream, demand: Stream, shelf_life: ArrayLike = 1.0) -> Model:
    """The shelf for the functions of `pisjax.fluid`: its matrices, densities and passage times.

    With n phases of demand, state i·n + j has supply in phase i and demand in phase j.

    Args:
        supply, demand, shelf_life: As for `solve`.
    """
    life = checks.scalar("shelf_life", checks.positive("shelf_life", shelf_life))
    matrices = []
    for name, stream in {"supply": supply, "demand": demand}.items():
        if not isinstance(stream, Stream):
            raise TypeError(
                f"{name} must be a Stream, such as pisjax.markov.poisson(rate), got {stream!r}"
            )
        parts = checked_matrices(stream.d0, stream.d1)
        matrices.append([checks.load(name, part, life) for part in parts])
    return _fluid_model(*matrices, life)


@jax.jit
def _fluid_model(supply: list[Array], demand: list[Array], life: Array) -> Model:
    def per_life(d0: Array, d1: Array) -> tuple[Array, Array, Array]:
        d0, d1 = chains.balanced(d0, d1.sum(1)) * life + 0 * d0, d1 * life
        return d0, d1, chains.stationary(chains.balanced(d0 + d1))

    (c0, c1, supply_phases), (d0, d1, demand_phases) = per_life(*supply), per_life(*demand)
    rise, remove = (Stack(jnp.kron(jnp.eye(len(c0)), part)) for part in (d0, d1))
    fall, find = (Stack(jnp.kron(part, jnp.eye(len(d0)))) for part in (c0, c1))
    phases = jnp.kron(supply_phases, demand_phases)
    return Model(
        Blocks(rise, remove, find, fall, restart=find, idle=fall + rise + remove),
        Conserved(mass=Stack(jnp.ones((len(phases), 1))), stationary=Stack(phases[None, :])),
        drift=supply_phases @ c1.sum(1) - demand_phases @ d1.sum(1),
        shelf_life=life,
    )


def solve(supply: Stream, demand: Stream, shelf_life: ArrayLike = 1.0) -> ShelfPerformance:
    """The long-run performance of the shelf. Pure, and differentiable in all three arguments.

    Args:
        supply, demand: The two streams.
        shelf_life: The age at which a unit expires, as one number.
    """
    return _solve(fluid_model(supply, demand, shelf_life))


@jax.jit
def _solve(model: Model) -> ShelfPerformance:
    mass, life = model.conserved.mass, model.shelf_life
    columns = block([[mass, model.blocks.remove @ mass]])
    atom, overflow, moments, _ = solve_boundaries(
        model.blocks, model.conserved, columns, model.drift
    )
    empty, lost = not_negative((atom @ columns).array[0])
    _, issued, _, issued_age = not_negative(moments.array[0])
    outdated = not_negative((overflow @ mass).entry())
    return ShelfPerformance(
        stock=issued_age + outdated,
        outdated=outdated / life,
        lost=lost / life,
        empty=empty,
        loss=ratio(lost, lost + issued),
        outdating=ratio(outdated, outdated + issued),
        age=ratio(issued_age, issued) * life,
    )
