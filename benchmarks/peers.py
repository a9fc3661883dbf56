"""Other ways to solve the three-state model: the paper's formulas as printed, and LINE."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import pisjax as pj
from pisjax._support.errors import require_extra


def _matrices(system: pj.System) -> tuple[Array, Array, Array, Array, Array]:
    """Equations (21) and (22) at r = 1, and the demand rates, for a shelf life of 1."""
    environment = pj.SmoothPH().environment(system)
    m, demand = environment.generator, system.demand_a + system.demand_b * environment.empty
    one, zero = jnp.eye(3), jnp.zeros((3, 3))
    supply, d = system.supply_a * one, jnp.diag(demand)
    lower = jnp.block([[zero, zero], [supply, m - supply]])
    inner = jnp.block([[m - d, d], [supply, -supply]])
    upper = jnp.block([[-one, one], [zero, zero]])
    return lower, inner, upper, jnp.block([[one, zero], [zero, -one]]), demand


def _as_printed(system: pj.System) -> tuple[Array, Array]:
    lower, inner, upper, r, demand = _matrices(system)
    # Two more columns make the same exponential give the integrals in (25) and (26).
    bordered = jnp.zeros((8, 8)).at[:6, :6].set(r @ inner).at[:3, 6].set(1.0).at[6, 7].set(1.0)
    exponential = jax.scipy.linalg.expm(bordered)
    balance = lower @ exponential[:6, :6] + upper
    p = jnp.linalg.solve(balance.at[:, 0].set(1.0).T, jnp.eye(6)[0])
    mass, tail = p @ lower @ exponential[:6, 6:]
    total = mass + p[3:].sum()
    return (mass + system.supply_a * (mass - tail)) / total, p[3:] @ demand / total


plain_baseline = jax.jit(jax.vmap(_as_printed))
"""`stock_a` and `lost` by `vmap` of (8) and (9). It is right only while the rates are small."""


def line_inputs(systems: pj.System) -> list[tuple[np.ndarray, ...]]:
    """The arguments of `line` for each point, prepared outside the timing."""
    return list(zip(*map(np.asarray, jax.vmap(_matrices)(systems)), strict=True))


def line(
    lower: np.ndarray, inner: np.ndarray, upper: np.ndarray, r: np.ndarray, demand: np.ndarray
) -> float:
    """`lost` by LINE's level-dependent fluid solver, conditioned as in (24)."""
    mfq = require_extra("line_solver.api.mam.mfq", "bench", "This benchmark")
    masses, *_ = mfq.mfq_ld_solve([inner], [r], [0 * inner], [1.0], Qt=[lower, upper])
    atom = np.ravel(masses[0])[3:]
    # Between the boundaries the "+" and "-" states hold equal mass.
    rising = (1 - atom.sum() - np.sum(masses[1])) / 2
    return atom @ demand / (rising + atom.sum())
