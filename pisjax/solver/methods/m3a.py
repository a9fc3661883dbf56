"""The paper's three-moment approximation."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from pisjax._support.errors import AccuracyWarning, InputError
from pisjax.model import checks
from pisjax.model.system import Environment, System, check_system
from pisjax.solver.methods import erlang_coxian
from pisjax.solver.methods.base import Method, checked_sizes, markov_environment
from pisjax.solver.shelf.on_series import leading_terms

MAX_PHASES = 256

# Spare phases change no value, so a few sizes serve all rates and share their compilations.
_SIZES = (2, 5, 12, 24, 64)
_FASTEST = 1e8  # per life of A, which the slabs reach with doublings to spare


class M3A(Method):
    """B's ON period is the Erlang-Coxian law that has its first three moments.

    Two phases suffice once (supply_b + demand_b) × life exceeds about 7. As B's rates fall to 0 the
    ON period becomes constant, and the fit needs at least 3/((supply_b + demand_b) × life) phases.
    Values jump slightly where that number changes: `SmoothPH` is the smooth counterpart.

    Args:
        phases: The most phases to use, from 2 to 256. By default, as many as the system needs, up
            to 64; B's rates and life must then be known, as they are under `grad` but not under
            `jit` or `vmap`. A point that needs more keeps the exact mean, and the exact variance
            too if the SCV is at least 1/`phases`.

    Warns:
        AccuracyWarning: If `phases` is left open, and a point needs more than 64.
    """

    phases: int | None = eqx.field(static=True)

    def __init__(self, phases: int | None = None) -> None:
        self.phases = None if phases is None else checks.whole("phases", phases, 2, MAX_PHASES)

    @staticmethod
    def phases_needed(system: System) -> Int[Array, "..."]:
        """How many phases match three moments, at each point. The count stops at about 10,000.

        Args:
            system: Only shelf B matters.
        """
        check_system(system)
        system = checked_sizes(system, M3A())
        count = _phases_needed(system.supply_b, system.demand_b, system.life_b)
        return jnp.broadcast_to(count, system.shape)

    def specialize(self, system: System) -> "M3A":
        system = checked_sizes(system, self)
        if self.phases is not None:
            return self
        with jax.ensure_compile_time_eval():  # B may be concrete inside a jit that traces A
            most = checks.concrete(_most_phases(system.supply_b, system.demand_b, system.life_b))
        if most is None:
            raise InputError(
                "M3A() chooses its number of phases from supply_b, demand_b and B's shelf life, "
                "which are traced here. Fix it with M3A(phases=24) or M3A().specialize(system), "
                "or use SmoothPH() or Exact()",
                "phases",
            )
        if most > _SIZES[-1]:
            warnings.warn(
                f"M3A() stops at {_SIZES[-1]} phases, and matching three moments takes {most:,} "
                "at some points. There it keeps only the mean, and the variance if it can",
                AccuracyWarning,
                stacklevel=4,
            )
        return M3A(next((size for size in _SIZES if size >= most), _SIZES[-1]))

    def environment(self, system: System) -> Environment:
        system = checked_sizes(system, self)
        phases, life = self.specialize(system).phases, system.life_b
        assert phases is not None
        supply, lives = system.supply_b * life, life / system.shelf_life
        terms = leading_terms(supply, system.demand_b * life)
        chain = erlang_coxian.fit(*terms, phases, _FASTEST * lives)
        initial, onward, leave, times = erlang_coxian.representation(chain, phases, lives)
        rates = jnp.diag(onward, 1).at[:-1, -1].set(leave).at[-1, :-1].set(supply * initial)
        return markov_environment(rates / life, jnp.append(supply * times, chain.last))


@jax.jit
def _phases_needed(supply: Array, demand: Array, life: Array) -> Array:
    supply, demand, life = jnp.broadcast_arrays(supply, demand, life)
    return erlang_coxian.phases_needed(*leading_terms(supply * life, demand * life))


@jax.jit
def _most_phases(supply: Array, demand: Array, life: Array) -> Array:
    """The most phases that any point needs. One with no demand for B needs none."""
    count = _phases_needed(supply, demand, life)
    return jnp.where(jnp.broadcast_to(demand, count.shape) > 0, count, 0).max(initial=0)
