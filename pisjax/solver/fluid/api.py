"""The paper's fluid process (I_r, A_r) for any environment, in the user's unit of time.

States are ordered as in the paper, +1 … +n and then -1 … -n. An infinite r is the age process
itself, the limit (23) to (25).
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax.model import checks
from pisjax.model.fields import Rule
from pisjax.model.system import Environment
from pisjax.solver.fluid import chains, passage
from pisjax.solver.fluid.blocks import (
    Blocks,
    Conserved,
    Matrices,
    assemble,
    modulated_blocks,
    times,
)
from pisjax.solver.fluid.boundary import solve_boundaries
from pisjax.solver.fluid.profile import DEPTH, Profile, ladder
from pisjax.solver.numerics.special import clamped
from pisjax.solver.numerics.stack import Stack


class Model(eqx.Module):
    """One shelf as a fluid, from `model` or `pisjax.markov.fluid_model`. Its fields are private."""

    blocks: Blocks
    conserved: Conserved
    drift: Float[Array, ""]
    shelf_life: Float[Array, ""]


def model(
    supply: ArrayLike,
    demand: ArrayLike,
    environment: Environment | ArrayLike | None = None,
    shelf_life: ArrayLike = 1.0,
) -> Model:
    """A shelf with Poisson supply, whose demand rate follows an environment.

    Args:
        supply: The rate λ.
        demand: The rate μ, or one rate for each state of the environment.
        environment: A generator M, or the `Environment` of any method. By default there is one
            state, as on the paper's shelf B.
        shelf_life: The age at which a unit expires.
    """
    life = checks.scalar("shelf_life", checks.positive("shelf_life", shelf_life))
    supply = checks.load("supply", checks.scalar("supply", checks.rate("supply", supply)), life)
    demand = checks.load("demand", checks.rate("demand", demand), life)
    if isinstance(environment, Environment):
        if environment.spill is not None:
            raise InputError(
                "fluid.model takes single units, and this environment is that of a system with "
                "sizes. Use pisjax.solve and pisjax.distributions",
                "environment",
            )
        states = environment
    else:
        generator = np.zeros((1, 1)) if environment is None else environment
        matrix = chains.transitions("environment", generator)
        factor = chains.check_generator("environment", matrix)
        states = _chain(checks.load("environment", matrix, life) * factor)
    size = len(states.mass)
    if demand.shape not in ((), (size,)):
        raise InputError(
            f"demand must be one rate, or one for each of the environment's {size} states, "
            f"got shape {demand.shape}",
            "demand",
        )
    return _model(supply, demand, states, life)


@jax.jit
def _chain(matrix: Array) -> Environment:
    """The environment that is the Markov chain with this generator."""
    n = len(matrix)
    generator = chains.balanced(matrix) + 0 * matrix  # a NaN on the diagonal is kept
    return Environment(generator, chains.stationary(generator), jnp.ones(n), jnp.zeros(n))


@jax.jit
def _model(supply: Array, demand: Array, environment: Environment, life: Array) -> Model:
    demand = jnp.broadcast_to(demand * life, environment.mass.shape)
    scaled = eqx.tree_at(lambda e: e.generator, environment, environment.generator * life)
    blocks, conserved = modulated_blocks(scaled, supply * life, demand)
    drift = supply * life - environment.stationary @ (demand * environment.mass)
    return Model(blocks, conserved, drift, life)


def _checked_fall_rate(model: Model, r: ArrayLike) -> EitherArray:
    """The rate `r`, once both arguments have been checked."""
    if not isinstance(model, Model):
        raise TypeError(f"expected the result of pisjax.fluid.model, got {type(model).__name__}")
    rule = Rule(lambda x: x > 0, "more than 0")
    return checks.scalar("r", checks.guarded("r", checks.real("r", r), rule))


def matrices(model: Model, r: ArrayLike = 1.0) -> Matrices:
    """Q at level 0, between the boundaries and at the top, and R: (3) and (4), or (21) and (22).

    Args:
        model: The shelf.
        r: The rate at which the level falls. It must be finite.
    """
    return _matrices(model, checks.positive("r", _checked_fall_rate(model, r)))


@jax.jit
def _matrices(model: Model, r: Array) -> Matrices:
    *generators, rates = assemble(model.blocks, r)
    q_lower, q, q_upper = (generator / model.shelf_life for generator in generators)
    return Matrices(q_lower, q, q_upper, rates)


class Stationary(eqx.Module):
    """The stationary law of the fluid.

    Attributes:
        atoms: The row [p(+), p(-)]: the chances of being at the shelf life and at level 0.
    """

    atoms: Float[Array, " 2*n"]
    _profile: Profile = eqx.field(repr=False)
    _slowness: Float[Array, ""] = eqx.field(repr=False)
    _life: Float[Array, ""] = eqx.field(repr=False)

    def density(self, age: ArrayLike) -> Float[Array, "*age 2*n"]:
        """The row [f(+, x), f(-, x)] of equation (8).

        Args:
            age: The level x. The density is 0 outside the shelf life.
        """
        return _density(self, checks.number("age", age))


@jax.jit
def _density(law: Stationary, age: Array) -> Array:
    levels, outside = clamped(age.ravel(), law._life)
    rising, falling, _ = law._profile.at(levels)
    rows = jnp.concatenate([rising, falling * law._slowness], axis=1) * ~outside[:, None]
    return rows.reshape(*age.shape, rows.shape[1]) / law._life


def solve_profile(
    blocks: Blocks, conserved: Conserved, columns: Stack, drift: Array
) -> tuple[Array, Profile]:
    """The atom at level 0 and the flows above it, conditioned as in (24)."""
    atom, overflow, *_ = solve_boundaries(blocks, conserved, columns, drift)
    rungs = ladder(blocks, columns, conserved)
    entering = overflow if blocks.expiring is None else overflow @ blocks.expiring
    bottom, top = times(atom, blocks.restart).array[0], entering.array[0]
    # The ladder rounds differently from the solve, and it is the ladder that must add up to 1.
    mass = (atom @ conserved.mass).entry() + Profile(rungs, bottom, top).total()[0]
    return atom.array[0] / mass, Profile(rungs, bottom / mass, top / mass)


def stationary(model: Model, r: ArrayLike = np.inf) -> Stationary:
    """Propositions 2 and 9: the null-space solve of (9), and the density (8).

    Args:
        model: The shelf.
        r: The rate at which the level falls.
    """
    return _stationary(model, _checked_fall_rate(model, r))


@jax.jit
def _stationary(model: Model, r: Array) -> Stationary:
    mass = model.conserved.mass
    atom, profile = solve_profile(model.blocks, model.conserved, mass, model.drift)
    # The level crosses each x as often downwards as upwards, so falling takes 1/r of rising's time.
    sigma = 1 / (1 + (profile.total()[0] + profile.top @ mass.array[:, 0]) / r)
    profile = profile._replace(bottom=profile.bottom * sigma, top=profile.top * sigma)
    atoms = jnp.concatenate([profile.top / r, atom * sigma])
    return Stationary(atoms, profile, 1 / r, model.shelf_life)


def starting_age(age: ArrayLike, life: Array) -> tuple[EitherArray, int]:
    """The checked age at the start of a passage, and the depth of `ladder` that it needs."""
    checked = checks.rate("age", age)
    ages, lives = checks.concrete(checked), checks.concrete(life)
    if ages is not None and lives is not None:
        limit = np.min(lives, initial=np.inf)
        rule = Rule(lambda x: x <= limit, f"at most the shelf life, {limit:g}")
        checks.require("age", ages, rule)
    starts_at_zero = ages is not None and not ages.any()
    return checked, 0 if starts_at_zero else DEPTH


def starting_levels(age: Array, life: Array) -> Array:
    """The ages in shelf lives, flattened. A traced age that is past the life gives NaN."""
    return (age / life * jnp.where(age <= life, 1.0, jnp.nan)).ravel()


def first_passage(
    model: Model, alpha: ArrayLike, age: ArrayLike = 0.0, r: ArrayLike = np.inf
) -> Inexact[Array, "..."]:
    """Propositions 6 and 10: E[e^(-ατ)] for the time τ until the level is 0.

    Args:
        model: The shelf.
        alpha: Real or complex, with a real part of 0 or more.
        age: The level to start from.
        r: The rate at which the level falls.

    Returns:
        [φ(+, x), φ(-, x)], of shape `alpha.shape + age.shape + (2n,)`.
    """
    r, alpha = _checked_fall_rate(model, r), checks.transform_argument("alpha", alpha)
    return _first_passage(model, alpha, r, *starting_age(age, model.shelf_life))


@functools.partial(jax.jit, static_argnames="depth")
def _first_passage(model: Model, alpha: Array, r: Array, age: Array, depth: int) -> Array:
    levels = starting_levels(age, model.shelf_life)
    rows = jax.lax.map(
        lambda alpha: passage.transform(model.blocks, model.conserved, alpha, 1 / r, levels, depth),
        alpha.ravel() * model.shelf_life,
    )
    return rows.reshape(*alpha.shape, *age.shape, rows.shape[-1])
